"""All that is settled before the first tile is mapped. A cluster's workers each settle the same from the same spec."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import json
from dataclasses import dataclass
from typing import Any

import psutil

from ...jobs.card import ModelCard
from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ...jobs.layer_reference import LayerReference
from ...jobs.limits import MAPPING_MEMORY_MB
from ...jobs.version import VERSION
from ..geo.files.sources import files_behind, stamps_of
from ..geo.grid import Window, WindowIndex
from ..geo.shapes.burning import ShapeIndex, mask_on
from ..geo.threads import usable_cores
from ..imagery.hints import ImagerySpec
from ..imagery.imagery import Imagery
from ..imagery.layer import Layer
from ..imagery.target import area_asked_for, require_sensible_size
from ..model_inputs.input_reader import InputReader, input_reader_for
from ..model_inputs.matching import match_planes
from ..model_inputs.other_light import LightChange, with_changed_light, with_matched_light
from ..model_inputs.reading import open_imagery_for
from ..runtime.model_file import ModelFile, open_model
from ..runtime.runtimes import Hardware, averaged_over_flips, choose_runtime, in_strips
from ..runtime.sessions import Runtime
from ..tasks import task_of
from ..tasks.task import Task
from .light_adaptation import light_changes
from .tiling import Tiling, bytes_a_pixel

_FIXED_BYTES = 400 * 2**20  # Python, its libraries and GDAL's cache
_BYTES_A_MODEL_BYTE = 4  # the file, its graph, and the runtime's copies
_USUAL_WORKERS = 2
_STRIP_PX = 2048
_MOST_OVERRUN = 4  # of MEMORY, by tiles that the model asks for and not the user
_NOT_IN_DIGEST = ("model", "mask", "threads", "memory", "scheduler", "checkpoints")


@dataclass(frozen=True)
class MappingSpec:
    """What to map, and how. Most fields are classify's parameters of the same name."""

    imagery: ImagerySpec
    model: str
    rasters: tuple[str, ...] = ()  # wanted beside the map, of "confidence", "novelty", "probabilities" and "interval"
    extent: str | None = None
    mask: str | None = None
    min_confidence: float | None = None
    flips: bool = False
    allow_missing: bool = False
    match_light: bool = False
    keep_light: bool = False
    # None until the plan has settled them. A cluster's workers are told, as they might round otherwise.
    light_changes: tuple[LightChange, ...] | None = None
    tile_size: int | None = None
    overlap: int | None = None
    precision: str = "auto"
    device: str = "auto"
    threads: int | None = None
    memory: int = MAPPING_MEMORY_MB
    checkpoints: str | None = None
    scheduler: str | None = None

    def settings(self) -> dict[str, Any]:
        """By parameter name, as a map's tags record them."""
        values = dataclasses.asdict(self)
        del values["rasters"]
        return {**values.pop("imagery"), **values}


@dataclass(frozen=True)
class Plan:
    spec: MappingSpec
    model: ModelFile
    imagery: Imagery
    input_reader: InputReader
    area: Window
    mask: ShapeIndex | None
    footprints: WindowIndex
    tiling: Tiling
    cells: list[Window]
    threads: int
    workers: int  # tiles that are run at once

    @property
    def card(self) -> ModelCard:
        return self.model.card

    @property
    def task(self) -> Task:
        return task_of(self.card.task)

    def runtime(self, reporter: Reporter, threads: int = 0) -> Runtime:
        """With `threads`, for so many callers at once, each on one core."""
        spec, workers = self.spec, threads or self.workers
        hardware = Hardware(spec.device, spec.precision, threads or self.threads, workers, self.tiling.largest_px)
        runtime = choose_runtime(self.model, hardware, reporter)
        if self.card.runs_in_strips:
            return in_strips(runtime, _STRIP_PX)
        if spec.flips or self.card.mapping.flips:
            return averaged_over_flips(runtime, self.task.turned)
        return runtime

    @property
    def tile_rasters(self) -> tuple[str, ...]:
        """Those that each tile's result holds."""
        return (self.task.map_raster, *self.spec.rasters) if self.task.map_raster else self.spec.rasters

    @functools.cached_property
    def digest(self) -> str:
        """Equal for jobs that give the same map, as far as the files' sizes and times can tell."""
        settings = {name: value for name, value in self.spec.settings().items() if name not in _NOT_IN_DIGEST}
        images = [LayerReference.parse(text).absolute() for text in self.spec.imagery.images]
        settings["images"] = [str(each) for each in images]
        settings["files"] = stamps_of(files_behind(each.path for each in images))
        settings["layers"] = [_how_it_is_read(each) for each in self.imagery.layers_of(self.imagery.bands)]
        essence = [VERSION, settings, self.spec.rasters, repr(self.tiling), repr(self.area), self.model.sha256]
        shapes = self.mask.as_bytes() if self.mask else b""
        return hashlib.sha256(json.dumps(essence, sort_keys=True).encode() + shapes).hexdigest()[:16]


def plan_mapping(spec: MappingSpec, reporter: Reporter) -> Plan:
    model = open_model(spec.model)
    card = model.card
    task_of(card.task).require_products([*spec.rasters, *["min_confidence"] * bool(spec.min_confidence)], model.name)
    if "novelty" in spec.rasters and not card.familiar:
        raise InputError(
            "This model holds no record of its training imagery, so it cannot give NOVELTY. Leave it empty."
        )
    imagery = open_imagery_for(card, spec.imagery, reporter)
    planes = match_planes(card, imagery, spec.allow_missing, reporter)
    if spec.match_light:
        imagery = with_matched_light(card, planes, imagery, reporter)
    input_reader = input_reader_for(card, planes, imagery, reporter)
    if spec.light_changes is None and not (spec.keep_light or spec.match_light):
        spec = dataclasses.replace(spec, light_changes=light_changes(card, planes, imagery, input_reader, reporter))
    if spec.light_changes:
        imagery = with_changed_light(imagery, planes, spec.light_changes)
        input_reader = input_reader_for(card, planes, imagery, Reporter())
    grid = input_reader.grid
    area = area_asked_for(grid, spec.extent)
    mask = mask_on(LayerReference.parse(spec.mask), grid, area, reporter) if spec.mask else None
    footprints = WindowIndex(dict.fromkeys(input_reader.footprints()))
    require_sensible_size(grid, area, footprints.windows)
    tiling, tiles_that_fit = _tiling_within_memory(spec, model, area, reporter)
    cells, threads = tiling.cells(footprints.windows, area), usable_cores()
    workers = max(min(threads, len(cells), tiles_that_fit), 1)
    return Plan(spec, model, imagery, input_reader, area, mask, footprints, tiling, cells, threads, workers)


def _tiling_within_memory(spec: MappingSpec, model: ModelFile, area: Window, reporter: Reporter) -> tuple[Tiling, int]:
    """With how many of its tiles fit in MEMORY at once."""
    spare_bytes = spec.memory * 2**20 - _FIXED_BYTES - _BYTES_A_MODEL_BYTE * len(model.content)
    # Beside a model that fills MEMORY by itself, tiny tiles would save little and be nearly all overlap.
    allowed_bytes = max(spare_bytes / _USUAL_WORKERS, len(model.content))
    tiling = Tiling.for_model(model, spec.tile_size, spec.overlap, allowed_bytes)
    tile_bytes = bytes_a_pixel(model) * min(tiling.largest_px**2, 4 * area.size)
    if tile_bytes > spare_bytes:
        needed_mb = spec.memory + (tile_bytes - spare_bytes) / 2**20
        most_mb = psutil.virtual_memory().total / 2**20 if spec.tile_size else _MOST_OVERRUN * spec.memory
        message = f"This model, in tiles of this size, takes about {needed_mb:,.0f} MB, and MEMORY is {spec.memory:,}"
        if needed_mb > most_mb:
            raise InputError(f"{message}. Choose a smaller TILE_SIZE, or raise MEMORY if the machine has that much.")
        reporter.warn(f"{message}. It goes over that, with one tile at a time.")
    return tiling, int(spare_bytes // tile_bytes)


def _how_it_is_read(layer: Layer) -> list[object]:
    """What may come from side files. Those are not stamped, as QGIS rewrites them whenever it shows the layer."""
    bands = [f"{each.band.key} {each.scale} {each.offset} {each.nodata}" for each in layer.bands]
    return [layer.grid.transform.to_gdal(), bands]
