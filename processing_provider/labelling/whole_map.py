"""Map everything: it trains, maps each site, and for one thing makes the polygons too."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from qgis import core

from ...jobs.legend import OTHER, name_key
from ...jobs.task_specs import CLASSES
from .. import project_entries as entries
from ..translation import tr
from .advice import area_text
from .live_map import LiveMap
from .map_layers import hide_maps, show_features, show_map
from .storage.label_files import free_path
from .teaching import ONE_THING, SINGLE_OBJECTS, Teaching
from .tool_runner import ToolRunner
from .workspace import Workspace, transform

_QUICK_MINUTES_FOR_OBJECTS = 1.5  # their head takes all the time that it is given, up to a few minutes
_APART = 2.0  # in the sizes of two layers: so far apart, they are two sites


class WholeMap:
    def __init__(self, workspace: Workspace, teaching: Teaching, live_map: LiveMap, runner: ToolRunner) -> None:
        self._workspace, self._teaching, self._live, self._runner = workspace, teaching, live_map, runner

    def make(self, architecture: str) -> None:
        """The choices are those of this moment, whatever the user changes while it runs."""
        with self._workspace.reporting():
            image, teaching, imagery = self._workspace.first_image(), self._teaching, self._workspace.imagery
            self._job = teaching.job
            self._min_area, self._min_confidence = self._live.min_area, self._live.min_confidence
            self._shared, self._found = imagery.parameters(), list[str]()
            self._sites = [
                (each[0].name(), each[0].id(), [imagery.source_of(layer) for layer in each])
                for each in sites_of(imagery.layers())
            ]
            if teaching.start_from and not teaching.has_labels:
                self._runner.forget_warnings()
                self._trained({"OUTPUT": str(teaching.start_from)})
                return
            training = {name.upper(): value for name, value in teaching.values().items() if value is not None}
            training.update(
                TASK=teaching.job.task, ARCHITECTURE=architecture, OUTPUT=str(self._model_path(image, architecture))
            )
            if teaching.start_from:
                training["START_FROM"] = str(teaching.start_from)
            if teaching.job is SINGLE_OBJECTS and architecture == "quick":
                training["MINUTES"] = _QUICK_MINUTES_FOR_OBJECTS
            self._runner.run("train", tr("Training"), {**self._shared, **training}, self._trained)

    def _model_path(self, image: core.QgsMapLayer, architecture: str) -> Path:
        """A model is large, so it takes the place of the last one of its kind from the same labels and imagery."""
        key = f"model_{self._job.name}_{architecture}"
        made_from = [image.id(), entries.read_text(entries.LABELS)]
        path = entries.read_file(key)
        if path is None or path == self._teaching.start_from or entries.read_list(f"{key}_from") != made_from:
            path = free_path(f"{image.name()}_model", ".onnx", image)
        entries.write(key, path)
        entries.write(f"{key}_from", made_from)
        return path

    def _trained(self, results: dict[str, Any]) -> None:
        self._model = results["OUTPUT"]
        entries.write(entries.MODEL, Path(self._model))
        self._map_next_site()

    def _map_next_site(self) -> None:
        name, layer_id, images = self._sites[0]
        output = free_path(f"{name}_map", ".tif", core.QgsProject.instance().mapLayer(layer_id))
        values = {**self._shared, "IMAGES": images, "MODEL": self._model, "OUTPUT": str(output)}
        if self._job is SINGLE_OBJECTS and self._min_confidence:
            values["MIN_CONFIDENCE"] = self._min_confidence
        if self._job is not ONE_THING and not (self._min_area and self._job.task == CLASSES):
            self._run("classify", tr("Mapping"), values, self._mapped)
            return

        def clean(mapped: dict[str, Any]) -> None:
            cleaning = {"MAP": mapped["OUTPUT"], "MIN_AREA": self._min_area, "OUTPUT": str(output)}
            polygons = (
                {"POLYGONS": str(output.with_name(f"{output.stem}_polygons.gpkg"))} if self._job is ONE_THING else {}
            )
            self._run("refine", tr("Cleaning"), {**cleaning, **polygons}, self._mapped)

        raw = core.QgsProcessingUtils.generateTempFilename(output.name)
        self._run("classify", tr("Mapping"), {**values, "OUTPUT": raw}, clean)

    def _run(self, tool: str, doing: str, values: dict[str, Any], then: Callable[[dict[str, Any]], None]) -> None:
        self._runner.run(tool, doing, values, then, self._runner.warnings)

    def _mapped(self, results: dict[str, Any]) -> None:
        self._live.set_shown(False)
        if not self._found:
            hide_maps()
        path = Path(results.get("OBJECTS") or results["OUTPUT"])
        layer = show_features(str(path)) if results.get("OBJECTS") else show_map(str(path))
        if results.get("POLYGONS"):
            show_features(results["POLYGONS"])
        self._workspace.take_map(layer)
        self._found.append(found_text(results) if self._job in (ONE_THING, SINGLE_OBJECTS) else "")
        del self._sites[0]
        if self._sites:
            self._map_next_site()
            return
        done = tr("The map is {0}.") if len(self._found) == 1 else tr("Each site has a map. The last is {0}.")
        self._workspace.announce(done, path, self._runner.warnings, " ".join(self._found))


def found_text(results: dict[str, Any]) -> str:
    """Of classify's objects, or of refine's patches of the class that is sought."""
    if results.get("OBJECTS"):
        return tr("{0:,} were found.").format(results["COUNT"])
    sought = next(each for each in results["CLASSES"] if name_key(each["name"]) != OTHER)
    area = f" ({area_text(1e4 * sought['area_ha'])})" if sought["area_ha"] else ""
    return tr("{0:,} were found{1}.").format(sought["patches"], area)


def sites_of(layers: Sequence[core.QgsRasterLayer]) -> list[list[core.QgsRasterLayer]]:
    """Layers that lie far apart are mapped apart, or their one map would be nearly all empty."""
    sites: list[list[tuple[core.QgsRasterLayer, core.QgsRectangle]]] = []
    for layer in layers:
        try:
            box = transform(layer.crs(), layers[0].crs()).transformBoundingBox(layer.extent())
        except core.QgsCsException:
            return [list(layers)]
        box = box.buffered(_APART / 2 * max(box.width(), box.height()))
        near = [site for site in sites if any(box.intersects(other) for _, other in site)]
        sites = [
            *(site for site in sites if site not in near),
            [*(each for site in near for each in site), (layer, box)],
        ]
    return [sorted((layer for layer, _ in site), key=layers.index) for site in sites]
