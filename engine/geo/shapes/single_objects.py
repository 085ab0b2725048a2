"""One feature an object, from layers that were polygonized from a mask, or dissolved."""

from __future__ import annotations

import dataclasses

import numpy as np
import shapely
from numpy.typing import NDArray

from ....jobs.events import Reporter
from ..vectors import Shapes, VectorLayer, polygons_in
from .projecting import repaired

_LEAST_BACKGROUND = 10  # times the area of the usual object
_FEWEST_ENCLOSED = 3
_MOST_OF_ONE_OBJECT = 0.9  # the largest part's share of the area
_LEAST_SPREAD = 2  # the whole's size against that part's


def without_background(layer: VectorLayer, reporter: Reporter) -> VectorLayer:
    """The background is a far larger polygon around the others, with holes that they fill."""
    parts, owners = shapely.get_parts(polygons_in(layer.shapes), return_index=True)
    areas = shapely.area(parts)
    holed = np.flatnonzero((shapely.get_num_interior_rings(parts) > 0) & (areas > _LEAST_BACKGROUND * np.median(areas)))
    tree = shapely.STRtree(parts)
    around = np.unique([owners[at] for at in holed if _is_background(parts[at], parts, tree)]).astype(int)
    if not around.size:
        return layer
    is_background, told = np.isin(np.arange(len(layer.shapes)), around), ""
    # Pockets of it that objects enclose are features of their own, with the same 0.
    for name, cells in layer.fields.items():
        is_zero = np.isin(cells.astype(str), ("0", "0.0"))
        if is_zero[around].all() and is_zero.mean() < 0.5:
            is_background, told = is_background | is_zero, f", with a {name} of 0"
    reporter.warn(
        f"{is_background.sum():,} of the features in {layer.label} are the background around the rest{told}, "
        "and are no objects."
    )
    return layer.rows(np.flatnonzero(~is_background))


def _is_background(part: shapely.Polygon, parts: Shapes, tree: shapely.STRtree) -> bool:
    others = parts[tree.query(part, predicate="intersects")]
    inner = shapely.point_on_surface(others[shapely.area(others) < part.area])
    beside = inner[~shapely.intersects(part, inner)]
    return len(beside) >= _FEWEST_ENCLOSED and bool(shapely.intersects(shapely.Polygon(part.exterior), beside).any())


def undissolved(layer: VectorLayer, reporter: Reporter) -> tuple[VectorLayer, NDArray[np.intp]]:
    """With a feature for each part of those whose parts are scattered; and the feature that each one is from."""
    parts = [[each] for each in layer.shapes]
    for at in np.flatnonzero(shapely.get_num_geometries(layer.shapes) > 1):
        own = shapely.get_parts(polygons_in(repaired(layer.shapes[at : at + 1])))
        largest = max(own, key=shapely.area, default=None)
        if (
            largest
            and largest.area < _MOST_OF_ONE_OBJECT * layer.shapes[at].area
            and _size(layer.shapes[at]) > _LEAST_SPREAD * _size(largest)
        ):
            parts[at] = list(own)
    origins = np.repeat(np.arange(len(parts)), [len(each) for each in parts])
    if len(origins) > len(parts):
        reporter.warn(
            f"Some features in {layer.label} have parts that lie apart, so each part is an object: "
            f"{len(origins):,} from {len(parts):,} features."
        )
    shapes = np.array([part for each in parts for part in each], object)
    return dataclasses.replace(layer.rows(origins), shapes=shapes), origins


def _size(shape: shapely.Geometry) -> float:
    left, bottom, right, top = shape.bounds
    return float(max(right - left, top - bottom))
