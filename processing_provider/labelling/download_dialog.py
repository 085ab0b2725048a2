"""Fetches a year of Sentinel-2 for the view, and makes it the imagery."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis import core
from qgis.PyQt.QtCore import QDate, Qt
from qgis.PyQt.QtWidgets import QDateEdit, QDialog, QDialogButtonBox, QFormLayout, QLineEdit

from ..handover import crs_text
from ..translation import tr
from .live_worker import extent_text
from .map_layers import place_over_rasters
from .storage.label_files import free_path
from .tool_runner import ToolRunner
from .widgets import note
from .workspace import Workspace

_CATALOGUE = "landweave/catalogue"


class DownloadDialog(QDialog):
    def __init__(self, workspace: Workspace, runner: ToolRunner) -> None:
        super().__init__(workspace.iface.mainWindow())
        self._workspace, self._runner = workspace, runner
        self.setWindowTitle(tr("Get satellite imagery"))
        self.first, self.last = QDateEdit(QDate.currentDate().addYears(-1)), QDateEdit(QDate.currentDate())
        self.catalogue = QLineEdit(core.QgsSettings().value(_CATALOGUE, ""))
        self.catalogue.setPlaceholderText(tr("a public one"))
        for each in (self.first, self.last):
            each.setCalendarPopup(True)
            each.setDisplayFormat("yyyy-MM-dd")
        self.buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel)
        self.buttons.accepted.connect(self.accept)
        self.buttons.rejected.connect(self.reject)
        form = QFormLayout(self)
        text = tr(
            "Sentinel-2 of what is now in view, with pixels of 10 m. A whole year shows the seasons, and maps best. "
            "It is free and needs no account. The catalogue is told the place and the dates."
        )
        form.addRow(note(text))
        for title, field in (
            (tr("First day"), self.first),
            (tr("Last day"), self.last),
            (tr("Catalogue"), self.catalogue),
        ):
            form.addRow(title, field)
        form.addRow(self.buttons)
        self.accepted.connect(self._fetch)

    def _fetch(self) -> None:
        canvas, iso = self._workspace.canvas, Qt.DateFormat.ISODate
        crs = canvas.mapSettings().destinationCrs()
        if not crs.isValid():
            self._workspace.warn(tr("The view is of no place yet. Add a base map, and zoom to your area."))
            return
        core.QgsSettings().setValue(_CATALOGUE, self.catalogue.text().strip())
        values = {
            "EXTENT": f"{extent_text(canvas.extent())} [{crs_text(crs)}]",
            "START": self.first.date().toString(iso),
            "END": self.last.date().toString(iso),
            "DATES": "series",
            "CATALOGUE": self.catalogue.text().strip(),
            "OUTPUT": str(free_path("sentinel2", ".tif", None)),
        }
        self._runner.run("download", tr("Downloading"), values, self._fetched)

    def _fetched(self, results: dict[str, Any]) -> None:
        path = Path(results["OUTPUT"])
        layer = core.QgsProject.instance().addMapLayer(core.QgsRasterLayer(str(path), path.stem), False)
        place_over_rasters(layer).setExpanded(False)
        self._workspace.imagery.take(layer)
        self._workspace.announce(tr("The imagery is {0}."), path, self._runner.warnings)
