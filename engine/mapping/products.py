"""From the tiles of a map to the layers that classify writes."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from ...jobs.band import Band
from ...jobs.errors import listed
from ...jobs.layer_reference import LayerReference
from ...jobs.records import as_stored
from ...jobs.version import VERSION
from ..geo.files.styles import write_ramp_style
from ..geo.grid import Window
from ..geo.outputs import Outputs
from ..geo.provenance.map_tags import provenance_tags
from ..geo.provenance.training_area import published
from ..geo.writing import RasterWriter
from ..labels.class_map import NO_CLASS
from ..objects.object_layer import LayerRecord, ObjectWriter, ground_text, mapped_ground, searched_area
from ..tasks.task import Writer
from .input_monitor import InputMonitor
from .object_tiles import ObjectTiles, moved
from .plan import Plan
from .tile_results import TileResult

_MOST_RECORDED_IMAGES = 200


class Products:
    """The map, and the rasters beside it. `writers` closes each layer and checks it."""

    def __init__(self, outputs: Outputs, plan: Plan, tags: dict[str, str], writers: contextlib.ExitStack) -> None:
        self._plan = plan
        self._grid, self.monitor = plan.input_reader.grid.part(plan.area), InputMonitor(plan.card)
        uncertain = bool(plan.spec.min_confidence)
        self.map = writers.enter_context(plan.task.writer(outputs["output"], self._grid, tags, uncertain))
        of_classes = [Band("probabilities", each.name, position=at) for at, each in enumerate(plan.card.classes, 1)]
        self._beside: dict[str, Writer | RasterWriter] = {}
        for name in plan.spec.rasters:
            if own := plan.task.raster_writer(name, outputs[name], self._grid, tags):
                self._beside[name] = writers.enter_context(own)
                continue
            bands = of_classes if name == "probabilities" else [Band(name, name)]
            self._beside[name] = writers.enter_context(RasterWriter(outputs[name], self._grid, bands, tags=tags))
            write_ramp_style(outputs[name], name)

    def write(self, result: TileResult) -> None:
        if result.positions is not None:
            self._write_map(result)
            for name, writer in self._beside.items():
                writer.write(self._placed(result.cell), result.rasters[name])
            self.monitor.see(result.stats)

    def _placed(self, cell: Window) -> Window:
        return cell.moved(-self._plan.area.row, -self._plan.area.col)

    def _write_map(self, result: TileResult) -> None:
        name = self._plan.task.map_raster
        self.map.write(self._placed(result.cell), result.rasters[name] if name else np.asarray(result.positions))

    def finish(self) -> None:
        """Once every tile has been written."""

    def results(self) -> dict[str, Any]:
        return self._plan.task.map_results(self.map.summary())

    def text(self) -> str:
        """For the log."""
        return self.map.shares_text()


class ObjectProducts(Products):
    def __init__(self, outputs: Outputs, plan: Plan, tags: dict[str, str], writers: contextlib.ExitStack) -> None:
        super().__init__(outputs, plan, tags, writers)
        self._path = outputs["objects"]
        folder = writers.enter_context(tempfile.TemporaryDirectory(dir=self._path.parent))
        self._tiles = ObjectTiles(Path(folder), plan.tiling.margin_px)
        self._counts = [0] * len(plan.card.classes)
        self._ground: list[shapely.Polygon] = []

    def _write_map(self, result: TileResult) -> None:
        self._tiles.add(TileResult(result.place, result.cell, result.positions, objects=result.objects))
        self._ground += mapped_ground(result.cell, np.asarray(result.positions != NO_CLASS))

    def finish(self) -> None:
        plan, spec, training = self._plan, self._plan.card.task, self._plan.card.training
        footprints = [each & plan.area for each in plan.footprints.windows if each & plan.area]
        searched = searched_area(plan.input_reader.grid, footprints or [plan.area])
        trained_on = published(training.ground if training else None, plan.model.sha256[:32])
        record = LayerRecord(spec.classes, spec.aliases, searched, trained_on, mapped=ground_text(self._ground))
        layer = ObjectWriter(self._path, self._grid, record)
        for cell, objects, positions in self._tiles.settled():
            self.map.write(self._placed(cell), positions)
            layer.write(moved(objects, -plan.area.row, -plan.area.col), self._placed(cell))
        layer.finish()
        self._counts = layer.counts.tolist()

    def results(self) -> dict[str, Any]:
        classes = [row | {"count": count} for row, count in zip(self.map.summary(), [0, *self._counts], strict=True)]
        counts = {row["name"]: row["count"] for row in classes[1:]}
        return {"classes": classes[1:], "count": sum(self._counts), "counts": counts}

    def text(self) -> str:
        counts = listed(f"{name} {count:,}" for name, count in self.results()["counts"].items())
        return f"{sum(self._counts):,} objects ({counts})"


@contextlib.contextmanager
def open_products(outputs: Outputs, plan: Plan, runtime: str) -> Iterator[Products]:
    """Leaving it closes each layer and checks it."""
    with contextlib.ExitStack() as writers:
        products = (ObjectProducts if "objects" in outputs else Products)(
            outputs, plan, _provenance(plan, runtime), writers
        )
        yield products
        products.finish()


def _provenance(plan: Plan, runtime: str) -> dict[str, str]:
    spec, card = plan.spec, plan.card
    images = [
        str(LayerReference.parse(text).absolute().public()) for text in spec.imagery.images[:_MOST_RECORDED_IMAGES]
    ]
    settings = {name: value for name, value in spec.settings().items() if value}
    if credits := plan.imagery.credits:
        settings["credits"] = credits
    if spec.mask:
        settings["mask"] = str(LayerReference.parse(spec.mask).public())
    return provenance_tags(
        {
            "model": {
                "name": plan.model.name,
                "sha256": plan.model.sha256,
                "versions": card.versions,
                "task": card.task.name,
            },
            "network": as_stored(card.network),
            "training": {name: value for name, value in as_stored(card.training).items() if name != "history"},
            "settings": {**settings, "images": images, "runtime": runtime, "version": VERSION},
        }
    )
