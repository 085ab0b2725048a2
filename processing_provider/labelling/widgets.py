"""Small parts that the panel's pages share. They are set close, to fit a laptop's screen."""

from __future__ import annotations

from collections.abc import Callable, Collection

from qgis import core
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QPalette
from qgis.PyQt.QtWidgets import QHBoxLayout, QLabel, QSlider, QToolButton, QVBoxLayout, QWidget

from ..map_tags import MAP_OPACITY
from ..translation import tr

SPACING = 4


def note(text: str = "", quiet: bool = False, bold: bool = False, lines: int = 0) -> QLabel:
    """A label that wraps, and never takes a user's class name for HTML. It keeps room for so many `lines`."""
    label = QLabel(text)
    label.setWordWrap(True)
    label.setTextFormat(Qt.TextFormat.PlainText)
    if lines:
        label.setAlignment(Qt.AlignmentFlag.AlignTop)
        label.setMinimumHeight(lines * label.fontMetrics().lineSpacing())
    if bold:
        label.setStyleSheet("QLabel { font-weight: bold; }")
    if quiet:
        palette = label.palette()
        colour = palette.color(QPalette.ColorRole.WindowText)
        colour.setAlphaF(0.68)
        palette.setColor(QPalette.ColorRole.WindowText, colour)
        label.setPalette(palette)
    return label


def row_of(*widgets: QWidget, stretching: Collection[QWidget] = ()) -> QWidget:
    row = QWidget()
    layout = QHBoxLayout(row)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(SPACING)
    for each in widgets:
        layout.addWidget(each, int(each in stretching))
    return row


def column_of(parent: QWidget, *widgets: QWidget, stretching: Collection[QWidget] = (), margin: int = SPACING) -> None:
    layout = QVBoxLayout(parent)
    layout.setContentsMargins(*[margin] * 4)
    layout.setSpacing(SPACING)
    for each in widgets:
        layout.addWidget(each, int(each in stretching))


def icon_button(icon: str, tip: str, action: Callable[[], object]) -> QToolButton:
    button = QToolButton()
    button.setIcon(core.QgsApplication.getThemeIcon(icon))
    button.setToolTip(tip)
    button.setAutoRaise(True)
    button.clicked.connect(lambda: action())
    return button


def opacity_slider(on_move: Callable[[float], None]) -> QSlider:
    slider = QSlider(Qt.Orientation.Horizontal)
    slider.setToolTip(tr("Opacity"))
    slider.setRange(10, 100)
    slider.setValue(round(100 * MAP_OPACITY))
    slider.valueChanged.connect(lambda hundredths: on_move(hundredths / 100))
    return slider
