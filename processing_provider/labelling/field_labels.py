"""A layer of the user's own that is learnt from and never drawn in: field points, lines, plots or polygons."""

from __future__ import annotations

from qgis import core
from qgis.gui import QgsFieldComboBox
from qgis.PyQt.QtCore import QTimer, pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox, QDoubleSpinBox, QGridLayout, QLabel, QWidget

from ...jobs.errors import InputError
from ...jobs.limits import MAX_CLASSES
from .. import project_entries as entries
from ..handover import Handover
from ..translation import tr
from .storage.class_list import Wanted
from .storage.class_sources import classes_in_style, text_in, whole_number_in
from .storage.label_files import class_fields, purpose_of
from .storage.review import can_be_reviewed
from .workspace import LayerChoice

_LAYER, _FIELD, _RADIUS = "field_layer", "field_name", "plot_radius"


class FieldLabels(QWidget):
    changed = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.choice, self.field = LayerChoice(_is_offered, tr("None")), QgsFieldComboBox()
        self.radius, self._radius_title = QDoubleSpinBox(), QLabel(tr("Plot radius"))
        self.choice.setToolTip(tr("Points, lines or polygons from the field. The panel never changes them."))
        self.field.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.radius.setRange(0, 1000)
        self.radius.setSuffix(" m")
        self.radius.setSpecialValueText(tr("as drawn"))
        self.radius.setToolTip(tr("For points: how far around each its measurement holds"))
        self.choice.activated.connect(self._layer_chosen)
        self.field.activated.connect(self._chosen)
        self.radius.editingFinished.connect(self._chosen)
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.addWidget(QLabel(tr("Field data")), 0, 0)
        grid.addWidget(self.choice, 0, 1)
        grid.addWidget(self.field, 0, 2)
        grid.addWidget(self._radius_title, 1, 0)
        grid.addWidget(self.radius, 1, 1)
        grid.setColumnStretch(1, 3)
        grid.setColumnStretch(2, 2)
        self._of_values, self._reference, self._followed = False, "", ""
        self._copies: list[Handover] = []  # a training may still be reading an earlier one
        self._soon = QTimer(self)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self.changed)

    @property
    def layer(self) -> core.QgsVectorLayer | None:
        return self.choice.currentLayer() if self.field.currentField() else None

    def restore(self, of_values: bool) -> None:
        """As the project has it."""
        self._of_values, before = of_values, (self._followed, self.field.currentField())
        self.radius.setVisible(of_values)
        self._radius_title.setVisible(of_values)
        self.choice.choose(entries.read_layer(self._key(_LAYER)))
        self._follow()
        self.field.setField(entries.read_text(self._key(_FIELD)))
        self.radius.setValue(float(entries.read_text(_RADIUS) or 0))
        if before != (self._followed, self.field.currentField()):
            self._outdate()

    def remove_copies(self) -> None:
        for each in self._copies:
            each.remove_files()

    def reference(self) -> str:
        """How the worker finds a copy of the layer as it is now."""
        if not self._reference:
            context = core.QgsProcessingContext()
            context.setProject(core.QgsProject.instance())
            self._copies.append(copy := Handover(context))
            copied = copy.reference(self.layer, tr("Field data"))
            copy.write_files(core.QgsProcessingFeedback())
            self._reference = f"{copied}|field={self.field.currentField()}"
        return self._reference

    def classes(self) -> list[Wanted]:
        """With the names and colours of the layer's style, if that is by this field."""
        layer, field = self.layer, self.field.currentField()
        if layer is None:
            return []
        met = {*map(text_in, layer.uniqueValues(layer.fields().indexOf(field), MAX_CLASSES + 2))} - {""}
        cells = sorted(met, key=lambda cell: (whole_number_in(cell) or 0, cell))
        if len(cells) > MAX_CLASSES:
            raise InputError(
                tr("The field {0} has over {1} values. Choose the class field.").format(field, MAX_CLASSES)
            )
        styled = classes_in_style(layer)
        styled = styled if styled and layer.renderer().classAttribute() == field else []
        by_cell = {each.name if each.value is None else str(each.value): each for each in styled}
        return [by_cell.get(cell) or Wanted(cell, whole_number_in(cell)) for cell in cells]

    def _key(self, name: str) -> str:
        return f"{name}_of_values" if self._of_values else name

    def _follow(self) -> None:
        layer, earlier = self.choice.currentLayer(), core.QgsProject.instance().mapLayer(self._followed)
        kinds = core.QgsFieldProxyModel.Filter
        self.field.setFilters(kinds.Numeric if self._of_values else kinds.AllTypes)
        self.field.setLayer(layer)
        if earlier is not None:
            earlier.layerModified.disconnect(self._outdate)
            earlier.dataChanged.disconnect(self._outdate)
        self._followed = layer.id() if layer is not None else ""
        if layer is not None:
            layer.layerModified.connect(self._outdate)
            layer.dataChanged.connect(self._outdate)

    def _layer_chosen(self) -> None:
        self._follow()
        layer = self.choice.currentLayer()
        offered = [each for each in class_fields(layer) if self.field.findText(each) >= 0] if layer is not None else []
        self.field.setField(next(iter(offered), ""))
        self._chosen()

    def _chosen(self) -> None:
        entries.write(self._key(_LAYER), self.choice.currentLayer())
        entries.write(self._key(_FIELD), self.field.currentField())
        entries.write(_RADIUS, str(self.radius.value() or ""))
        self._outdate()

    def _outdate(self) -> None:
        self._reference = ""
        self._soon.start(0)


def _is_offered(layer: core.QgsMapLayer) -> bool:
    is_vector = isinstance(layer, core.QgsVectorLayer) and layer.isSpatial()
    return is_vector and not purpose_of(layer) and not can_be_reviewed(layer)
