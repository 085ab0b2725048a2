"""The row of drawing tools. Which are in it depends on what the layer is for."""

from __future__ import annotations

from dataclasses import dataclass

from qgis import core
from qgis.PyQt.QtCore import QSize, Qt
from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtWidgets import QSizePolicy, QToolButton

from ...jobs.folders import RESOURCES
from ..translation import tr
from .storage.label_files import BOXES, CORRECTIONS, EXAMPLES, LABELS


@dataclass(frozen=True)
class Tool:
    title: str
    key: str
    hint: str
    theme_icon: str = ""  # or else it has one of our own


TOOLS = {
    "name": Tool("Name", "C", "Click a cluster to give it the class.", "/mActionLabel.svg"),
    "patch": Tool("Patch", "P", "Click a patch of the map to give it the class.", "/mActionSelectPolygon.svg"),
    "box": Tool("Box", "B", "Drag a tight box around one object.", "/mActionAddBasicRectangle.svg"),
    "outline": Tool("Outline", "O", "Click an object. Shift-click adds a part, and Ctrl-click takes one away."),
    "complete": Tool("Complete", "C", "Drag over ground where every object is marked.", "/mIconSuccess.svg"),
    "brush": Tool("Brush", "B", "Drag to paint. [ and ] set the size."),
    "polygon": Tool("Polygon", "G", "Click each corner, and right-click to finish."),
    "erase": Tool("Erase", "E", "Drag to rub out. Right-click deletes."),
}
_PAINTING = ("outline", "brush", "polygon", "erase")
TOOLS_FOR = {
    LABELS: _PAINTING,
    EXAMPLES: _PAINTING,
    BOXES: ("box", "outline", "complete", "erase"),
    CORRECTIONS: ("patch", *_PAINTING),
    "": (),
}


def tool_button(name: str) -> QToolButton:
    tool, button = TOOLS[name], QToolButton()
    button.setText(tr(tool.title))
    button.setToolTip(f"{tr(tool.title)} ({tool.key})")
    own = str(RESOURCES / f"tool_{name}.svg")
    button.setIcon(core.QgsApplication.getThemeIcon(tool.theme_icon) if tool.theme_icon else QIcon(own))
    button.setIconSize(QSize(20, 20))
    button.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextUnderIcon)
    button.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
    button.setCheckable(True)
    return button
