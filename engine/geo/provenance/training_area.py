"""The area that a model learnt from, as boxes, so that assess can tell when reference lies there.

They would give away every plot and nest, so models and maps carry only whole kilometres.
"""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np
import shapely
from affine import Affine
from numpy.typing import NDArray

from ....jobs.errors import InputError
from ....jobs.events import Reporter
from ....jobs.records import TrainingArea
from ....jobs.typed_json import typed
from ..grid import Grid, parse_crs
from ..metres import pixel_axes_m
from ..shapes.projecting import off_grid, on_grid
from ..vectors import Shapes
from .private_notes import keep_note, read_note

_MOST_BOXES = 4000
_CELL_M, _CELL_DEGREES = 1000, 0.01


def describe_area(grid: Grid, corners: NDArray[np.int64], units: NDArray[np.int64]) -> TrainingArea:
    """`corners` are (left, top, right, bottom) in pixels. Those of one unit become one box, as do many close ones."""
    boxes, side_px = _merged(corners, units), 16
    while len(boxes) > _MOST_BOXES:
        boxes, side_px = _merged(boxes, (boxes[:, 0] // side_px << 32) + boxes[:, 1] // side_px), side_px * 2
    crs = grid.crs.to_wkt() if grid.crs else None
    return TrainingArea(crs, tuple(grid.transform)[:6], tuple(tuple(box) for box in boxes.tolist()))


def _merged(corners: NDArray[np.int64], keys: NDArray[np.int64]) -> NDArray[np.int64]:
    order = np.argsort(keys, kind="stable")
    _, starts = np.unique(keys[order], return_index=True)
    return np.hstack([np.minimum.reduceat(corners[order, :2], starts), np.maximum.reduceat(corners[order, 2:], starts)])


def published(area: TrainingArea | None, key: str) -> TrainingArea | None:
    """As a file may hold it. The exact one is kept on this machine, under the key."""
    if area is None or area.id:
        return area
    keep_note(key, dataclasses.asdict(area))
    try:
        crs, boxes = parse_crs(area.crs or ""), np.array(area.boxes, float).reshape(-1, 4)
        grid = Grid(crs, Affine(*area.transform), 1, 1)
        xs, ys = grid.to_world(boxes[:, [0, 2, 0, 2]], boxes[:, [1, 1, 3, 3]])
        side = _cell_side(Grid(crs, Affine.translation(xs.mean(), ys.mean()), 0, 0))
    except (InputError, TypeError, ValueError):  # no CRS, or a damaged record
        return TrainingArea(id=key)
    corners = np.c_[xs.min(axis=1), ys.min(axis=1), xs.max(axis=1), ys.max(axis=1)] / side
    cells = np.unique(np.c_[np.floor(corners[:, :2]), np.ceil(corners[:, 2:])].astype(np.int64), axis=0)
    return TrainingArea(area.crs, (side, 0.0, 0.0, 0.0, side, 0.0), tuple(map(tuple, cells.tolist())), key)


def _cell_side(units: Grid) -> float:
    """In the CRS's units. It doubles until it is a kilometre on the ground, so that it says nothing of the place."""
    if units.crs is None:
        raise ValueError("it has no CRS")
    side = _CELL_DEGREES if units.crs.is_geographic else _CELL_M / units.crs.units_factor[1]
    step = Grid(units.crs, units.transform @ Affine.scale(side / 100), 0, 0)
    shortest_m = 100 * float(np.hypot(*np.asarray(pixel_axes_m(step))).min())
    return float(side * 2 ** max(math.ceil(math.log2(_CELL_M / shortest_m) - 1e-9), 0))


def exact_area(area: TrainingArea | None, reporter: Reporter) -> TrainingArea | None:
    """None for a model from another machine."""
    if area is None or not area.id:
        return area
    exact = area_in(read_note(area.id))
    if exact is None:
        reporter.log("The model was trained on another machine, so nothing tells if the reference lies on its labels.")
    return exact


def area_in(stored: Any) -> TrainingArea | None:
    """None where there is no record, or a damaged one."""
    try:
        return typed(stored, TrainingArea, "ground") if stored else None
    except (TypeError, ValueError):
        return None


def boxes_on(area: TrainingArea | None, grid: Grid) -> Shapes:
    """In another grid's pixels. Those without a CRS are taken at their coordinates."""
    try:
        boxes = shapely.box(*np.array(area.boxes if area else (), float).reshape(-1, 4).T)
    except ValueError:
        return np.zeros(0, object)
    return shapes_on(boxes, area, grid) if area else boxes


def shapes_on(shapes: Shapes, area: TrainingArea, grid: Grid) -> Shapes:
    """From the pixels of the area's grid. None of them if its record is damaged."""
    try:
        own = Grid(parse_crs(area.crs) if area.crs else None, Affine(*area.transform), 1, 1)
    except (InputError, TypeError):
        return np.zeros(0, object)
    placed = on_grid(off_grid(shapes, own), own.crs, grid)[0]
    return np.asarray(placed[shapely.area(placed) > 0])


def warn_of_training_area(inside: int, count: int, things: str, reporter: Reporter) -> None:
    if inside:
        reporter.warn(
            f"{inside:,} of the {count:,} reference {things} lie in the area that the model trained on, where a map is "
            "at its best. Reference from there alone flatters it."
        )
