"""A drop-down of the fields of several layers. Processing's own is empty when its parent holds more than one.

The other pickers reach Processing's dialogs by the same two ways as this one.
"""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingContext, QgsProcessingUtils, QgsProject, QgsVectorLayer
from qgis.gui import (
    QgsAbstractProcessingParameterWidgetWrapper,
    QgsGui,
    QgsProcessingGui,
    QgsProcessingParameterWidgetFactoryInterface,
)
from qgis.PyQt.QtWidgets import QComboBox

from .definitions import FIELD_WIDGET_TYPE, WIDGET_FACTORIES
from .pickers.text_picker import TextPicker
from .pickers.widget_lifetime import keep_python_half
from .translation import tr

_MOST_LAYERS_OPENED = 20


class FieldPicker(QgsAbstractProcessingParameterWidgetWrapper):
    def createWidget(self) -> QComboBox:
        box = QComboBox()
        box.setEditable(True)
        box.setToolTip(self.parameterDefinition().toolTip())
        box.lineEdit().setPlaceholderText(tr("Not set"))
        # Here, as the model designer never calls postInitialize.
        box.currentTextChanged.connect(lambda text: self.widgetValueHasChanged.emit(self))
        keep_python_half(box)
        return box

    @property
    def _box(self) -> QComboBox:
        """Asked for anew, as PyQGIS voids the Python object that createWidget returned."""
        return self.wrappedWidget()

    def postInitialize(self, wrappers: list[Any]) -> None:
        for wrapper in wrappers:
            if wrapper.parameterDefinition().name() == self.parameterDefinition().metadata()["layers"]:
                wrapper.widgetValueHasChanged.connect(self._offer_fields_of)
                self._offer_fields_of(wrapper)

    def _offer_fields_of(self, wrapper: Any) -> None:
        """Those that every chosen vector layer has."""
        context, chosen = QgsProcessingContext(), wrapper.parameterValue()
        context.setProject(QgsProject.instance())
        entries = chosen[:_MOST_LAYERS_OPENED] if isinstance(chosen, list) else [chosen]
        layers = [
            QgsProcessingUtils.mapLayerFromString(each, context) if isinstance(each, str) else each for each in entries
        ]
        names = [layer.fields().names() for layer in layers if isinstance(layer, QgsVectorLayer)]
        typed = self._box.currentText()
        self._box.clear()
        self._box.addItems(
            ["", *(name for each in names[:1] for name in each if all(name in other for other in names))]
        )
        self._box.setCurrentText(typed)

    def setWidgetValue(self, value: Any, context: QgsProcessingContext) -> None:
        self._box.setCurrentText(value if isinstance(value, str) else "")

    def widgetValue(self) -> str | None:
        return self._box.currentText() or None


def _picker_for(parameter: Any, kind: Any) -> Any:
    return (TextPicker if "picker" in parameter.metadata() else FieldPicker)(parameter, kind)


class FieldWidget:
    """Before QGIS 4.4, Processing makes this by name. There PyQGIS loses the Python half of a factory's widgets."""

    def __new__(cls, parameter: Any, dialog: Any, row: int = 0, col: int = 0) -> Any:
        kind, types = type(dialog).__name__, QgsProcessingGui.WidgetType
        if kind == "ModelerParametersDialog":  # there the layers are not known yet
            registry = QgsGui.processingGuiRegistry()
            widget = registry.createModelerParameterWidget(dialog.model, dialog.childId, parameter, dialog.context)
        else:
            widget = _picker_for(parameter, types.Batch if kind == "BatchAlgorithmDialog" else types.Standard)
        widget.setDialog(dialog)
        return widget


class FieldPickerFactory(QgsProcessingParameterWidgetFactoryInterface):
    def parameterType(self) -> str:
        return FIELD_WIDGET_TYPE

    def createWidgetWrapper(self, parameter: Any, kind: Any) -> Any:
        return _picker_for(parameter, kind)


def register_factory() -> None:
    factory = FieldPickerFactory()
    if QgsGui.processingGuiRegistry().addParameterWidgetFactory(factory):
        WIDGET_FACTORIES[FIELD_WIDGET_TYPE] = factory


def remove_factory() -> None:
    if factory := WIDGET_FACTORIES.pop(FIELD_WIDGET_TYPE, None):
        QgsGui.processingGuiRegistry().removeParameterWidgetFactory(factory)
