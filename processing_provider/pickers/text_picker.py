"""A parameter's text box, with a button that opens its pick-list or the table of band roles."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingContext
from qgis.gui import QgsAbstractProcessingParameterWidgetWrapper, QgsProcessingGui
from qgis.PyQt.QtWidgets import QHBoxLayout, QLineEdit, QToolButton, QWidget

from ...jobs.offers import COLLECTIONS, TERRAIN_FEATURES, Findings
from ..translation import tr
from .band_table import BandTable, summary_of
from .chooser import Chooser
from .inspector import Inspector
from .pick_list import PickList
from .widget_lifetime import keep_python_half

_WITHOUT_IMAGERY = Findings("", (), {}, {"terrain": TERRAIN_FEATURES, "collections": COLLECTIONS})


class TextPicker(QgsAbstractProcessingParameterWidgetWrapper):
    inspector: Inspector | None = None
    chooser: Chooser | None = None  # the last one opened

    def createWidget(self) -> QWidget:
        widget, box, button = QWidget(), QLineEdit(), QToolButton()
        box.setToolTip(self.parameterDefinition().toolTip())
        button.setText("…")
        button.setToolTip(tr("Show the bands in a table") if self._offers == "bands" else tr("Choose from a list"))
        row = QHBoxLayout(widget)
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(box)
        row.addWidget(button)
        # Here, as the model designer never calls postInitialize.
        box.textChanged.connect(lambda text: self.widgetValueHasChanged.emit(self))
        button.clicked.connect(self._open)
        keep_python_half(widget)
        return widget

    @property
    def _offers(self) -> str:
        return str(self.parameterDefinition().metadata()["picker"])

    @property
    def _box(self) -> QLineEdit:
        return self.wrappedWidget().findChild(QLineEdit)

    def postInitialize(self, wrappers: list[Any]) -> None:
        by_name = {each.parameterDefinition().name(): each for each in wrappers}
        imagery = [name for name in self.parameterDefinition().metadata()["imagery"] if name in by_name]
        if imagery:
            # A batch may have hundreds of rows, and each would start a worker.
            self.inspector = Inspector.of(by_name, imagery, self.type() == QgsProcessingGui.WidgetType.Standard)
            self.inspector.changed.connect(self._show_conclusion)

    def _show_conclusion(self) -> None:
        if self.inspector and self._offers == "bands":
            findings = self.inspector.findings
            self._box.setPlaceholderText(summary_of(findings) if findings else tr("Looking at the imagery…"))

    def _open(self) -> None:
        box, inspector = self._box, self.inspector
        common = (self.parameterDefinition().description(), box.text(), box.window() or box)
        several = self._offers not in ("sensors", "collections")
        chooser = self.chooser = (
            BandTable(*common) if self._offers == "bands" else PickList(*common, self._offers, several)
        )
        chooser.accepted.connect(lambda: box.setText(chooser.text()))
        if inspector:
            inspector.ask()
            inspector.changed.connect(chooser.show_findings)
        chooser.show_findings(inspector.findings if inspector else _WITHOUT_IMAGERY)
        chooser.open()

    def setWidgetValue(self, value: Any, context: QgsProcessingContext) -> None:
        """The history of a script may hold a list."""
        if isinstance(value, list):
            keyed = self._offers in ("bands", "sensors") and any("=" in str(each) for each in value)
            value = (";" if keyed else ",").join(map(str, value))
        self._box.setText(value if isinstance(value, str) else "")

    def widgetValue(self) -> str:
        return str(self._box.text())
