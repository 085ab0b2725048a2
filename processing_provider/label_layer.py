"""Creates a layer to draw labels in, with the user's classes as a drop-down and as colours."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from qgis import core
from qgis.gui import QgsFileWidget
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import QDialog, QDialogButtonBox, QFormLayout, QLabel, QPlainTextEdit, QWidget

from ..jobs.colours import colour_for
from ..jobs.errors import InputError
from ..jobs.legend import name_key
from .translation import tr

_FIELD, _LAYER = "class", "labels"
_OPACITY = 0.6


def classes_in(text: str) -> list[tuple[str, str]]:
    """Names and colours from one class a line, which may end in a colour: 'deep water #003366'."""
    found: dict[str, tuple[str, str]] = {}
    for line in filter(None, map(str.strip, text.splitlines())):
        coloured = re.fullmatch(r"(.+?)[\s,;]+(#[0-9a-fA-F]{6})", line)
        name = coloured[1] if coloured else line
        colour = coloured[2] if coloured else colour_for(name, [each for _, each in found.values()])
        found.setdefault(name_key(name), (name, colour.lower()))
    if len(found) < 2:
        raise InputError(tr("Type at least two classes, one a line."))
    return list(found.values())


def create_label_layer(
    path: str, classes: Sequence[tuple[str, str]], crs: core.QgsCoordinateReferenceSystem
) -> core.QgsVectorLayer:
    file = Path(path if path.lower().endswith(".gpkg") else f"{path}.gpkg")
    if not path or file.exists():
        raise InputError(tr("Choose a new file, so that no labels are overwritten."))
    template = core.QgsVectorLayer(f"Polygon?field={_FIELD}:string", _LAYER, "memory")
    template.setCrs(crs)
    options = core.QgsVectorFileWriter.SaveVectorOptions()
    options.driverName, options.layerName = "GPKG", _LAYER
    context = core.QgsProject.instance().transformContext()
    error, message, *_ = core.QgsVectorFileWriter.writeAsVectorFormatV3(template, str(file), context, options)
    if error != core.QgsVectorFileWriter.WriterError.NoError:
        raise InputError(tr("The file cannot be written ({0}). Choose another folder.").format(message))
    layer, categories = core.QgsVectorLayer(str(file), file.stem, "ogr"), []
    for name, colour in classes:
        symbol = core.QgsFillSymbol.createSimple({"outline_color": "white"})
        symbol.setColor(QColor(colour))
        symbol.setOpacity(_OPACITY)
        categories.append(core.QgsRendererCategory(name, symbol, name))
    layer.setRenderer(core.QgsCategorizedSymbolRenderer(_FIELD, categories))
    at, form = layer.fields().indexOf(_FIELD), layer.editFormConfig()
    layer.setEditorWidgetSetup(
        at, core.QgsEditorWidgetSetup("ValueMap", {"map": [{name: name} for name, _ in classes]})
    )
    layer.setEditorWidgetSetup(layer.fields().indexOf("fid"), core.QgsEditorWidgetSetup("Hidden", {}))
    form.setReuseLastValue(at, True)  # labels are drawn a class at a time
    layer.setEditFormConfig(form)
    layer.saveStyleToDatabase("Landweave", "", True, "")
    return layer


class LabelLayerDialog(QDialog):
    def __init__(self, crs: core.QgsCoordinateReferenceSystem, parent: QWidget | None = None) -> None:
        super().__init__(parent)
        self.setWindowTitle(tr("New label layer"))
        self.resize(520, 320)
        self._crs, self.layer = crs, None
        self.names, self.file, self.problem = QPlainTextEdit(), QgsFileWidget(), QLabel()
        self.names.setPlaceholderText(tr("One a line, with a colour if you like: water #2b83d6"))
        self.file.setStorageMode(QgsFileWidget.StorageMode.SaveFile)
        self.file.setFilter("GeoPackage (*.gpkg)")
        self.file.setFilePath(str(Path(core.QgsProject.instance().homePath() or Path.home()) / f"{_LAYER}.gpkg"))
        self.problem.setWordWrap(True)
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        form = QFormLayout(self)
        form.addRow(tr("Classes"), self.names)
        form.addRow(tr("Save as"), self.file)
        form.addRow(self.problem)
        form.addRow(buttons)

    def accept(self) -> None:
        try:
            self.layer = create_label_layer(self.file.filePath(), classes_in(self.names.toPlainText()), self._crs)
        except InputError as error:
            self.problem.setText(str(error))
        else:
            super().accept()
