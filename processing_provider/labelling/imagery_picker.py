"""Which layers are the imagery, and what their bands are. The choice is saved with the project."""

from __future__ import annotations

import contextlib
import dataclasses
from pathlib import Path
from typing import Any

from qgis import core
from qgis.gui import QgsCheckableComboBox
from qgis.PyQt.QtCore import Qt, QTimer, pyqtSignal
from qgis.PyQt.QtWidgets import (
    QComboBox,
    QDoubleSpinBox,
    QFileDialog,
    QFormLayout,
    QGridLayout,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QPushButton,
    QToolButton,
    QWidget,
)

from ...jobs.errors import InputError
from ...jobs.scene_files import files_in
from ...jobs.tools.imagery import ImageryJob
from ..handover import crs_text
from ..project_entries import IMAGERY, SCOPE, read_list, read_text, write
from ..translation import tr
from ..web_imagery.choices import WebChoices
from ..web_imagery.service import is_web_layer
from .live_worker import extent_text
from .map_layers import is_class_map, is_our_map
from .widgets import icon_button

_WEB_EXTENT, _WEB_RESOLUTION = "web_extent", "web_resolution"
_SETTINGS = ("bands", "sensor", "nodata", "dates", "start", "period")
_FOLDER = "folder"  # its entry in the project, and its id in the list
_SETTLING_MS = 300  # several layers are often ticked or loaded in a row


class _Choice(QComboBox):
    """It is read and set as a line of text is."""

    def __init__(self, choices: tuple[str, ...]) -> None:
        super().__init__()
        for text, value in ((tr("as the files say"), ""), *zip(choices, choices)):
            self.addItem(text, value)

    def text(self) -> str:
        return str(self.currentData())

    def setText(self, text: str) -> None:
        self.setCurrentIndex(max(self.findData(text.strip().lower()), 0))


class ImageryPicker(QWidget):
    changed = pyqtSignal()
    refused = pyqtSignal(str)
    download_wanted = pyqtSignal()

    def __init__(self, canvas: Any) -> None:
        super().__init__()
        self._canvas, self._folder = canvas, ""
        self._first_scene: core.QgsRasterLayer | None = None
        self._project, self._last = core.QgsProject.instance(), object()
        self.box, more, self._form = QgsCheckableComboBox(), QToolButton(), QWidget()
        self.box.setDefaultText(tr("Tick one layer or several"))
        self.box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.box.checkedItemsChanged.connect(self._chosen)
        more.setIcon(core.QgsApplication.getThemeIcon("/mActionOptions.svg"))
        more.setToolTip(tr("Band roles and other settings of the imagery"))
        more.setCheckable(True)
        more.setAutoRaise(True)
        more.toggled.connect(self._form.setVisible)
        form, self.fields = QFormLayout(self._form), dict[str, Any]()
        form.setContentsMargins(0, 0, 0, 0)
        form.setRowWrapPolicy(QFormLayout.RowWrapPolicy.WrapLongRows)
        for each in (each for each in ImageryJob.parameters() if each.name in _SETTINGS):
            field = self.fields[each.name] = _Choice(each.choices) if each.choices else QLineEdit()
            field.setToolTip(f"<p>{tr(each.help)}</p>")
            if isinstance(field, QLineEdit):
                field.setPlaceholderText(tr("as the files say"))
            (field.activated if each.choices else field.editingFinished).connect(self._chosen)
            form.addRow(tr(each.label), field)
        self._form.hide()
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(2)
        self.browse = icon_button(
            "/mActionFileOpen.svg", tr("Use a folder of scenes, such as a year of Sentinel-2"), self._browse
        )
        self.fetch = icon_button(
            "/mActionAddWmsLayer.svg", tr("Get satellite imagery of this view"), self.download_wanted.emit
        )
        for column, widget in enumerate((QLabel(tr("Imagery")), self.box, self.browse, self.fetch, more)):
            grid.addWidget(widget, 0, column)
        grid.addWidget(self._form, 1, 0, 1, 5)
        grid.addWidget(self._web_row(), 2, 0, 1, 5)
        grid.setColumnStretch(1, 1)
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._settled)

    def _browse(self) -> None:
        folder = QFileDialog.getExistingDirectory(
            self, tr("A folder of scenes"), self._folder or self._project.homePath()
        )
        try:
            if not (folder and files_in(folder)):
                return
        except InputError as error:
            self.refused.emit(str(error))
            return
        write(_FOLDER, Path(folder))
        write(IMAGERY, [_FOLDER])
        self.refresh()

    def _take_folder(self) -> None:
        """Its first scene stands for it where the panel needs a layer's name, CRS or pixels."""
        folder = self._project.readPath(read_text(_FOLDER))
        if folder != self._folder:
            self._folder, self._first_scene = folder, None
            with contextlib.suppress(InputError):
                files = files_in(folder)
                self._first_scene = core.QgsRasterLayer(files[0], Path(folder).name, "gdal") if files else None

    def _web_row(self) -> QWidget:
        self._web, self.take_view, self.pixel_size = QWidget(), QPushButton(tr("Use this view")), QDoubleSpinBox()
        self.take_view.setToolTip(tr("A web layer has no end. This makes what is now in view the area to map."))
        self.take_view.clicked.connect(self._take_view)
        self.pixel_size.setToolTip(tr("The size on the ground of the web layer's pixels"))
        self.pixel_size.setRange(0, 10_000)
        self.pixel_size.setSuffix(" m")
        self.pixel_size.setSpecialValueText(tr("finest"))
        self.pixel_size.editingFinished.connect(self._chosen)
        row = QHBoxLayout(self._web)
        row.setContentsMargins(0, 0, 0, 0)
        for widget in (self.take_view, QLabel(tr("Pixel size")), self.pixel_size):
            row.addWidget(widget)
        self._web.hide()
        return self._web

    def web_choices(self) -> WebChoices:
        """The same for the live map, for training and for mapping, wherever the user has panned to since."""
        if not any(map(is_web_layer, self.layers())):
            return WebChoices()
        return WebChoices(read_text(_WEB_EXTENT) or None, self.pixel_size.value() or None)

    def layers(self) -> list[core.QgsRasterLayer]:
        ticked = self.box.checkedItemsData()
        return [
            *filter(None, (self._first_scene if each == _FOLDER else self._project.mapLayer(each) for each in ticked))
        ]

    def sources(self) -> list[core.QgsRasterLayer | str]:
        """The same, with the folder itself."""
        return [self._folder if each is self._first_scene else each for each in self.layers()]

    def source_of(self, layer: core.QgsRasterLayer) -> str:
        """As Processing takes it."""
        return self._folder if layer is self._first_scene else str(layer.id())

    def take(self, layer: core.QgsRasterLayer) -> None:
        """In place of all others."""
        write(IMAGERY, [layer.id()])
        self.refresh()

    def settings(self) -> dict[str, str]:
        return {name: field.text().strip() for name, field in self.fields.items() if field.text().strip()}

    def parameters(self) -> dict[str, Any]:
        """The same, as Processing takes it."""
        settings = {name.upper(): value for name, value in self.settings().items()}
        web = dict(zip(("WEB_EXTENT", "WEB_RESOLUTION"), dataclasses.astuple(self.web_choices())))
        return {"IMAGES": [*map(self.source_of, self.layers())], **settings, **web}

    def refresh(self, active: Any = None) -> None:
        """Where the project has no choice yet, it takes the active layer, or else the top one that is a file."""
        shown = (each.layer() for each in self._project.layerTreeRoot().findLayers())
        rasters = [
            each for each in shown if isinstance(each, core.QgsRasterLayer) and self._project.mapLayer(each.id())
        ]
        self._take_folder()
        names = {_FOLDER: tr("Folder {0}").format(self._first_scene.name())} if self._first_scene else {}
        ids = {*names, *(each.id() for each in rasters)} & set(read_list(IMAGERY))
        # A model that is shown an earlier map only copies it. A saved project keeps the choice that it had.
        rasters = [each for each in rasters if each.id() in ids or not is_our_map(each)]
        if not ids:
            likely = [each for each in rasters if each.providerType() == "gdal" and not is_class_map(each)]
            ticked = [each for each in likely if each.id() in self.box.checkedItemsData()]
            ids = {each.id() for each in ticked or ([active] if active in likely else likely[:1])}
        self.box.blockSignals(True)
        self.box.clear()
        for key, name in {**names, **{each.id(): each.name() for each in rasters}}.items():
            self.box.addItemWithCheckState(name, Qt.CheckState.Checked if key in ids else Qt.CheckState.Unchecked, key)
        self.box.blockSignals(False)
        for name, field in self.fields.items():
            field.setText(read_text(name))
        self.pixel_size.setValue(self._project.readDoubleEntry(SCOPE, _WEB_RESOLUTION)[0])
        self._timer.start(0)

    def remember(self) -> None:
        write(IMAGERY, self.box.checkedItemsData())
        for name, field in self.fields.items():
            write(name, field.text())
        self._project.writeEntryDouble(SCOPE, _WEB_RESOLUTION, self.pixel_size.value())

    def announce(self) -> None:
        """Says now that the choice has changed, whether it has or not."""
        self._last = object()
        self._settled()

    def _chosen(self) -> None:
        self.remember()
        self._timer.start(_SETTLING_MS)

    def _take_view(self) -> None:
        self._set_area(self._canvas.extent(), self._canvas.mapSettings().destinationCrs())
        self._chosen()

    def _set_area(self, box: core.QgsRectangle, crs: core.QgsCoordinateReferenceSystem) -> None:
        write(_WEB_EXTENT, f"{extent_text(box)} [{crs_text(crs)}]")

    def _settled(self) -> None:
        files = [each for each in self.layers() if not is_web_layer(each)]
        has_web = len(files) < len(self.layers())
        self._web.setVisible(has_web)
        if has_web and not self.web_choices().extent:
            shown = self._canvas.mapSettings().destinationCrs()
            self._set_area(*((files[0].extent(), files[0].crs()) if files else (self._canvas.extent(), shown)))
        choice = ([(each.id(), each.source()) for each in self.layers()], self.settings(), self.web_choices())
        if choice != self._last:
            self._last = choice
            self.changed.emit()
