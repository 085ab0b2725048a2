"""Streams tiles through a network. Several are read and run at once, and they are blended in order."""

from __future__ import annotations

import bisect
import contextlib
import itertools
import tempfile
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from ...jobs.errors import InputError
from ..geo.grid import Floats, Window
from ..geo.shapes.burning import NO_SHAPE
from ..geo.threads import in_background
from ..labels.class_map import NO_CLASS
from ..model_inputs.input_reader import Mask
from ..runtime.prediction import Prediction
from ..runtime.rescaling import rescaled
from ..runtime.sessions import Runtime
from .input_monitor import InputStats, stats_of
from .novelty import novelty_by_cell
from .object_tiles import objects_of_cell
from .plan import Plan
from .tile_results import TileResult
from .tiling import Blender

_JUDGED_CELLS = (6, 200)  # of a large map one cell in ten, for the share that is novel, unless NOVELTY is wanted


@dataclass(frozen=True)
class Tile:
    place: Window  # a cell of the tiling
    cell: Window  # the part of it that has imagery
    window: Window  # what the network sees
    mappable: Mask  # over the cell
    has_imagery: Mask  # over the window
    novelty: Floats | None
    stats: InputStats


def map_cells(
    plan: Plan,
    runtime: Runtime,
    places: Sequence[Window],
    workers: int,
    scratch: Path,
    keep: Callable[[TileResult], None],
) -> Generator[TileResult, None, None]:
    """A result for each of the plan's cells in `places`, in order, after `keep` has had it.

    Neighbours that fade into them are run too, so a result is the same whichever others are mapped with it.
    """
    wanted = set(places)
    neighbours = {corner for place in places for corner in plan.tiling.fading_into(place, plan.area)}
    cells = [each for each in plan.cells if each in wanted or (each.row, each.col) in neighbours]
    batches = (cells[at : at + runtime.batch] for at in range(0, len(cells), runtime.batch))

    def predict(batch: Sequence[Window]) -> list[tuple[Window, Tile | None, Prediction | None]]:
        read = [read_tile(plan, place, runtime.factor) for place in batch]
        results = iter(runtime.run_many([each[1] for each in read if each]))
        return [
            (place, each[0], _prediction(plan, *each, next(results), runtime.cell_px)) if each else (place, None, None)
            for place, each in zip(batch, read, strict=True)
        ]

    def blended(results: Iterator[Any], blender: Blender) -> Iterator[tuple[Window, Tile | None, Prediction | None]]:
        for place, tile, prediction in itertools.chain.from_iterable(results):
            if prediction:
                blender.blend(place, plan.tiling.support(place, plan.area), prediction)
            if place in wanted:
                yield place, tile, prediction

    def finish(item: tuple[Window, Tile | None, Prediction | None]) -> TileResult:
        place, tile, prediction = item
        result = _result(plan, tile, prediction) if tile and prediction else TileResult(place, place)
        keep(result)
        return result

    with (
        tempfile.TemporaryDirectory(dir=scratch) as strips,
        contextlib.closing(in_background(predict, batches, workers * (workers > 1))) as predictions,
    ):
        yield from in_background(
            finish, blended(predictions, Blender(plan.tiling.blend_px, Path(strips))), workers // 3
        )


def read_tile(plan: Plan, place: Window, factor: int = 1) -> tuple[Tile, list[Floats]] | None:
    """With the inputs for a runtime of that factor."""
    input_reader, tiling, footprints = plan.input_reader, plan.tiling, plan.footprints
    support = tiling.support(place, plan.area)
    imagery = Window.union(footprints.windows[at] for at in footprints.touching(support.grown(tiling.margin_px)))
    cell, window = place & imagery, tiling.tile(support, imagery & input_reader.grid.window, input_reader.phase)
    wanted = plan.mask.burn(cell) != NO_SHAPE if plan.mask else np.True_
    if not wanted.any() or not input_reader.may_have_data(cell):
        return None
    raw_inputs = input_reader.read(window)
    has_imagery = input_reader.mappable(raw_inputs[0])
    mappable = has_imagery[cell.within(window)] & wanted
    if not mappable.any():
        return None
    familiar = plan.card.familiar if "novelty" in plan.spec.rasters or _is_judged(plan.cells, place) else None
    # Novelty is judged at the map's own resolution.
    first, novelty = input_reader.inputs[0].encode(raw_inputs[0], 1 if familiar else factor), None
    if familiar:
        by_cell = novelty_by_cell(first, familiar)
        novelty = np.asarray(cv2.resize(by_cell, window.shape[::-1]), np.float32)[cell.within(window)]
        first = rescaled(first, tuple(side // factor for side in window.shape))
    others = [each.encode(raw_input) for each, raw_input in zip(input_reader.inputs[1:], raw_inputs[1:], strict=True)]
    stats = stats_of(plan.card, raw_inputs, window, cell, mappable, novelty)
    return Tile(place, cell, window, mappable, has_imagery, novelty, stats), [first, *others]


def _is_judged(cells: list[Window], place: Window) -> bool:
    """Spread by the golden ratio, which no shape of area falls in step with."""
    fewest, most = _JUDGED_CELLS
    return bisect.bisect_left(cells, place) * 0.618034 % 1 < min(max(len(cells) / 10, fewest), most) / len(cells)


def _prediction(plan: Plan, tile: Tile, inputs: Sequence[Floats], output: Floats, cell_px: int) -> Prediction:
    if output.shape != (plan.task.outputs, *(side // cell_px for side in tile.window.shape)):
        raise InputError("The model's output is not the size of its input. Get a fresh copy, or train it again.")
    output, cell_px = plan.task.snapped(plan.card, output, inputs[0], cell_px)
    return Prediction(output, tile.window, cell_px)


def _result(plan: Plan, tile: Tile, prediction: Prediction) -> TileResult:
    part = plan.task.map_part(prediction, tile.cell, tile.has_imagery, plan.spec.rasters, plan.spec.min_confidence)
    made = {"novelty": tile.novelty, **part.rasters}
    rasters = {name: np.where(tile.mappable, made[name], np.float32(np.nan)) for name in plan.tile_rasters}
    np.copyto(part.positions, NO_CLASS, where=~tile.mappable)
    objects = None if part.objects is None else objects_of_cell(plan, part.objects, tile.window, tile.cell)
    return TileResult(tile.place, tile.cell, part.positions, rasters, tile.stats, objects)
