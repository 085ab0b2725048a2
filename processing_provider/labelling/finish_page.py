"""The page that takes the latest map to the client: cleaning, polygons, accuracy, hectares by unit, and a PDF."""

from __future__ import annotations

import html
from collections.abc import Callable
from pathlib import Path
from typing import Any

from qgis import core
from qgis.PyQt.QtCore import Qt, QUrl, pyqtSignal
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import (
    QDoubleSpinBox,
    QGridLayout,
    QLabel,
    QLineEdit,
    QPushButton,
    QSizePolicy,
    QTextBrowser,
    QWidget,
)

from ...jobs.errors import InputError
from ...jobs.figures import read_figures
from .. import project_entries as entries
from ..printing.accuracy import accuracy_text, assessments_of
from ..printing.action import author_credit
from ..printing.areas import tabled_areas
from ..translation import tr
from .advice import area_text
from .map_layers import (
    hide_maps,
    is_class_map,
    is_found_objects,
    is_made_here,
    is_our_map,
    show_features,
    show_layers,
    show_map,
)
from .storage.label_files import file_of, free_path, purpose_of
from .storage.review import answered_samples, can_be_reviewed
from .tool_runner import ToolRunner
from .widgets import SPACING, column_of, note, row_of
from .workspace import LayerChoice, Workspace, transform

_SPECK_PX, _SMOOTHED_PX = 100, 2


class FinishPage(QWidget):
    sample_wanted = pyqtSignal(object)  # of that map

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace, self._steps = workspace, QWidget()
        self.choice, self.units = (
            LayerChoice(_is_a_map, tr("Choose a map")),
            LayerChoice(_are_units, tr("Choose polygons")),
        )
        self.choice.activated.connect(lambda: workspace.take_map(self.choice.currentLayer()))
        workspace.mapped.connect(self._take_map)
        self.least_area, self.title, self.log = QDoubleSpinBox(), QLineEdit(), QTextBrowser()
        self.least_area.setRange(0, 1e9)
        self.least_area.setDecimals(1)
        self.least_area.setPrefix(tr("patches under "))
        self.least_area.setSuffix(" m²")
        self.title.setPlaceholderText(tr("Title"))
        self.log.setOpenLinks(False)
        self.log.anchorClicked.connect(QDesktopServices.openUrl)
        self.log.setPlaceholderText(tr("Each step is optional. Its result is listed here."))
        self.log.setMinimumHeight(80)
        self._lay_out_steps()
        self.runner = ToolRunner(workspace, note(tr("Each step writes a new file."), quiet=True))
        self.runner.changed.connect(self._refresh)
        top = row_of(QLabel(tr("Map")), self.choice, stretching=[self.choice])
        column_of(self, top, self._steps, self.log, self.runner, stretching=[self.log])
        self._refresh()

    def _lay_out_steps(self) -> None:
        grid = QGridLayout(self._steps)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(SPACING)
        grid.setColumnStretch(1, 1)

        def step(title: str, beside: QWidget, work: Callable[[Any], None]) -> QPushButton:
            button, row = QPushButton(title), grid.rowCount()
            button.clicked.connect(lambda: self._take(work))
            beside.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
            grid.addWidget(button, row, 0)
            grid.addWidget(beside, row, 1, Qt.AlignmentFlag.AlignVCenter)
            return button

        self.clean = step(tr("Clean"), self.least_area, self._clean)
        self.polygons = step(tr("Make polygons"), note(tr("smooth, with their areas"), True), self._make_polygons)
        self.sample = step(tr("Check a sample…"), note(tr("of random points"), True), self.sample_wanted.emit)
        self.assess = step(tr("Assess"), note(tr("by the checked sample"), True), self._assess)
        self.hectares = step(tr("Add up by unit"), self.units, self._add_up)
        self.print = step(tr("Print a PDF"), self.title, self._print)

    def enter(self) -> None:
        maps, latest = self.choice.offered(), entries.read_layer(entries.MAP)
        self._take_map(latest if latest in maps else maps[0] if len(maps) == 1 else self.choice.currentLayer())
        if self.choice.currentLayer() is not None:
            show_layers([self.choice.currentLayer().id()])
        if self.units.currentLayer() is None and len(units := self.units.offered()) == 1:
            self.units.choose(units[0])

    def leave(self) -> None:
        """It holds nothing on the canvas."""

    def forget_project(self) -> None:
        self.runner.cancel()
        self.log.clear()
        self.title.clear()
        self.least_area.setValue(0)

    def dispose(self) -> None:
        self.runner.cancel()

    def take_key(self, key: int) -> bool:
        return False

    def assess_now(self) -> None:
        if self.runner.task is None and is_class_map(self.choice.currentLayer()):
            self._take(self._assess)

    def _take_map(self, layer: core.QgsMapLayer | None) -> None:
        self.choice.choose(layer)
        if is_class_map(layer) and not self.least_area.value():
            self.least_area.setValue(float(f"{_SPECK_PX * _pixel_m(layer) ** 2:.1g}"))
        self._refresh()

    def _refresh(self) -> None:
        layer = self.choice.currentLayer()
        self._steps.setEnabled(self.runner.task is None and layer is not None)
        for widget in (self.clean, self.least_area, self.polygons, self.sample):
            widget.setEnabled(is_class_map(layer))
        self.assess.setEnabled(is_class_map(layer) and bool(answered_samples(layer)))

    def _take(self, work: Callable[[Any], None]) -> None:
        with self._workspace.reporting():
            work(self.choice.currentLayer())

    def _report(self, text: str, *files: str) -> None:
        links = (
            f'<a href="{html.escape(QUrl.fromLocalFile(each).toString())}">{html.escape(Path(each).name)}</a>'
            for each in files
        )
        self.log.append(f"<p>{html.escape(text)} {', '.join(links)}</p>")
        self._workspace.warn_of(self.runner.warnings)

    def _clean(self, layer: core.QgsRasterLayer) -> None:
        def cleaned(results: dict[str, Any]) -> None:
            hide_maps()
            self._workspace.take_map(show_map(results["OUTPUT"]))
            self._report(tr("Cleaning changed {0:.1f} % of the map.").format(100 * results["CHANGED_SHARE"]))

        if not self.least_area.value():
            raise InputError(tr("Give the least area that a patch may have."))
        output = free_path(f"{layer.name()}_clean", ".tif", layer)
        values = {"MAP": layer.id(), "MIN_AREA": self.least_area.value(), "OUTPUT": str(output)}
        self.runner.run("refine", tr("Cleaning"), values, cleaned)

    def _make_polygons(self, layer: core.QgsRasterLayer) -> None:
        def made(results: dict[str, Any]) -> None:
            hide_maps()
            polygons = show_features(results["POLYGONS"])
            area = 1e4 * sum(each["area_ha"] or 0 for each in polygons.getFeatures())
            self._report(
                tr("{0:,} polygons, {1} in all:").format(polygons.featureCount(), area_text(area)), results["POLYGONS"]
            )

        values = {
            "MAP": layer.id(),
            "SMOOTH": _SMOOTHED_PX * _pixel_m(layer),
            "OUTPUT": core.QgsProcessingUtils.generateTempFilename("same.tif"),
            "POLYGONS": str(free_path(f"{layer.name()}_polygons", ".gpkg", layer)),
        }
        self.runner.run("refine", tr("Making polygons"), values, made)

    def _assess(self, layer: core.QgsRasterLayer, then: Callable[[], None] = lambda: None) -> None:
        areas = tabled_areas(layer)

        def assessed(results: dict[str, Any]) -> None:
            self._report(accuracy_text(read_figures(results["FIGURES"]), areas), results["OUTPUT"])
            then()

        samples = answered_samples(layer)
        if not samples:
            raise InputError(tr("No sample of this map has been checked to its end. Check one first."))
        output = free_path(f"{layer.name()}_accuracy", ".html", layer)
        values = {"MAP": [layer.id()], "REFERENCE": [samples[0].id()], "OUTPUT": str(output)}
        self.runner.run("assess", tr("Assessing"), {**values, "FIGURES": str(output.with_suffix(".json"))}, assessed)

    def _add_up(self, layer: core.QgsMapLayer) -> None:
        def added(results: dict[str, Any]) -> None:
            show_features(results["OUTPUT"], is_shown=False)
            self._report(tr("The figures of each unit:"), results["TABLE"])

        if (units := self.units.currentLayer()) is None:
            raise InputError(tr("Choose the polygons to add up by, such as management units."))
        output = free_path(f"{layer.name()}_by_unit", ".gpkg", layer)
        values = {
            "MAP": layer.id(),
            "ZONES": units.id(),
            "OUTPUT": str(output),
            "TABLE": str(output.with_suffix(".csv")),
        }
        self.runner.run("zones", tr("Adding up"), values, added)

    def _print(self, layer: core.QgsMapLayer, may_assess: bool = True) -> None:
        """With the accuracy of this very map, which is first worked out if a sample is there for it."""
        is_raster = isinstance(layer, core.QgsRasterLayer)
        found = assessments_of(file_of(layer).parent.glob("*.json"), (is_raster and tabled_areas(layer)) or {})
        if may_assess and not found and is_class_map(layer) and answered_samples(layer):
            self._assess(layer, lambda: self._print(layer, may_assess=False))
            return
        raster = layer if is_raster else file_of(layer).with_name(file_of(layer).name.replace("_objects.gpkg", ".tif"))
        under = [each for each in self._workspace.imagery.layers() if _overlap(each, layer)]
        top = self.units.currentLayer() if is_raster else layer
        values = {
            "MAP": layer.id() if is_raster else str(raster),
            "IMAGERY": under[0].id() if under else None,
            "TITLE": self.title.text() or layer.name(),
            "CREDITS": author_credit(core.QgsProject.instance()),
            "ACCURACY": str(found[-1][0]) if found else None,
            "OVERLAY": top.id() if top is not None else None,
            "OUTPUT": str(free_path(f"{layer.name()}_print", ".pdf", layer)),
        }
        self.runner.run(
            "layout", tr("Printing"), values, lambda results: self._report(tr("Printed:"), results["OUTPUT"])
        )


def _is_a_map(layer: core.QgsMapLayer) -> bool:
    return (
        is_class_map(layer) or is_found_objects(layer) or (isinstance(layer, core.QgsRasterLayer) and is_our_map(layer))
    )


def _are_units(layer: core.QgsMapLayer) -> bool:
    has_polygons = isinstance(layer, core.QgsVectorLayer) and layer.geometryType() == core.Qgis.GeometryType.Polygon
    return has_polygons and not (purpose_of(layer) or can_be_reviewed(layer) or is_made_here(layer))


def _overlap(first: core.QgsMapLayer, second: core.QgsMapLayer) -> bool:
    return bool(transform(first.crs(), second.crs()).transformBoundingBox(first.extent()).intersects(second.extent()))


def _pixel_m(layer: core.QgsRasterLayer) -> float:
    """About."""
    to_metres = core.QgsUnitTypes.fromUnitToUnitFactor(layer.crs().mapUnits(), core.Qgis.DistanceUnit.Meters)
    return float(layer.rasterUnitsPerPixelY() * to_metres)
