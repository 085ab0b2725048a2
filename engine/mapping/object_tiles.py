"""Objects across tiles.

A tile's margin is wide enough to show whole any object whose middle is in its cell. Two tiles may put that middle on
either side of their border, so each also reports those just beyond it, and of two reports the surer one is kept.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import NDArray

from ...jobs.errors import EngineError
from ..geo.grid import Window, WindowIndex
from ..geo.shapes.burning import NO_SHAPE, ShapeIndex
from ..labels.class_map import NO_CLASS
from ..labels.outlined import sides_of
from ..model_inputs.input_reader import Mask
from ..objects.found import Objects, Overlaps
from .plan import Plan
from .tile_results import TileResult, load_result, save_result

_BEYOND_CELL, _LEAST_BEYOND_PX = 0.2, 2  # the first is a share of the object's side
_TILES_KEPT = 32


def objects_of_cell(plan: Plan, found: Objects, window: Window, cell: Window) -> Objects:
    """Of those that were found in the pixels of `window`, and in the grid's own."""
    found = moved(found, window.row, window.col)
    beyond = np.maximum(_BEYOND_CELL * sides_of(found.shapes), _LEAST_BEYOND_PX)
    wanted = _within(found.middles, cell, beyond) & _within(found.middles, plan.area, 0)
    if plan.mask:
        cols, rows = (found.middles - (window.col, window.row)).astype(int).T
        wanted &= plan.mask.burn(window)[rows, cols] != NO_SHAPE
    return found[wanted]


def moved(objects: Objects, rows: int, cols: int) -> Objects:
    shapes = shapely.transform(objects.shapes, lambda points: points + np.array([cols, rows]))
    return Objects(shapes, objects.positions, objects.confidence)


def _within(points: NDArray[np.float64], window: Window, beyond: NDArray[np.float64] | int) -> Mask:
    after, before = points + beyond >= (window.col, window.row), points - beyond < (window.right, window.bottom)
    return np.asarray((after & before).all(axis=1))


class ObjectTiles:
    """It takes tiles in any order and keeps them on disk, so the result is the same on a cluster or after a stop."""

    def __init__(self, folder: Path, margin_px: int) -> None:
        self._folder, self._reach_px = folder, 2 * margin_px + 1
        self._places: list[Window] = []
        self._reported = functools.lru_cache(_TILES_KEPT)(lambda place: self._read(place).objects or Objects.joined([]))
        self._kept = functools.lru_cache(_TILES_KEPT)(self._surest)

    def add(self, result: TileResult) -> None:
        save_result(self._folder, result)
        self._places.append(result.place)

    def settled(self) -> Iterator[tuple[Window, Objects, NDArray[np.int16]]]:
        """Each cell with its own objects, and with the classes of all that reach into it, where 0 is background."""
        for place in self._index.windows:
            result, around = self._read(place), Objects.joined([self._kept(each) for each in self._near(place)])
            burnt = ShapeIndex(around.shapes).burn(result.cell, 1 + np.argsort(np.argsort(around.confidence)))
            positions = np.append(around.positions + 1, 0).astype(np.int16)[burnt]
            positions[result.positions == NO_CLASS] = NO_CLASS
            yield result.cell, self._kept(place), positions

    @functools.cached_property
    def _index(self) -> WindowIndex:
        return WindowIndex(sorted(self._places))

    def _near(self, place: Window) -> list[Window]:
        return [self._index.windows[at] for at in self._index.touching(place.grown(self._reach_px))]

    def _read(self, place: Window) -> TileResult:
        result = load_result(self._folder, place, ())
        if result is None:
            raise EngineError(f"A file in {self._folder} was lost while the job ran. Run it again.")
        return result

    def _surest(self, place: Window) -> Objects:
        """Those of a tile's objects that no other tile reports more surely. A tie goes to the earlier tile."""
        own = self._reported(place)
        kept = np.ones(len(own), bool)
        for other in (each for each in self._near(place) if each != place):
            theirs = self._reported(other)
            first, second = Overlaps.of(own.shapes, theirs.shapes).doubles
            lead = theirs.confidence[second] - own.confidence[first]
            kept[first[lead >= 0 if other < place else lead > 0]] = False
        return own[kept]
