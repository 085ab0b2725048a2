"""Brings shapes from any CRS onto a grid.

A projection holds only near its own ground: UTM tears the far side of the Earth, and lays it across the map. So shapes
are cut to the grid's part of the Earth first, in degrees, where a longitude is also itself plus or minus 360.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np
import rasterio.warp
import shapely
from affine import Affine
from numpy.typing import NDArray
from rasterio.crs import CRS

from ..grid import Grid, reprojected, same_crs

Shapes = NDArray[np.object_]
_DEGREES, _EQUAL_AREA = CRS.from_epsg(4326), CRS.from_epsg(6933)
_EQUAL_AREA_M = (17_367_500, 7_342_000)  # half its width and height
_REACH_DEGREES = 15  # around the grid. What lies within it is kept whole
_DEGREE_M, _MERCATOR_SEAM_M = 111_000, 20_037_509
# An edge bends in another CRS. QGIS ignores that, and so do we, unless a shape is so wide that it would miss the map.
_WIDE_STEPS, _STEP_M = 500, 1000
_LEAST_JUMP_DEGREES = 350  # of an edge that goes the short way round, as GDAL judges it


def on_grid(shapes: Shapes, crs: CRS | None, grid: Grid) -> tuple[Shapes, NDArray[np.bool_]]:
    """Valid shapes in columns and rows, with None for those far away; and which of them are whole."""
    if crs is None or grid.crs is None or not _needs_cutting(crs, grid.crs):
        return _in_pixels(shapes, crs, grid), np.ones(len(shapes), bool)
    degrees = next((each for each in (grid.crs, crs) if _is_in_degrees(each)), _DEGREES)
    step, grid = _STEP_M / (_DEGREE_M if crs.is_geographic else crs.linear_units_factor[1]), _beyond_its_seam(grid)
    if not crs.is_geographic:
        shapes = _densified(shapes, step)
    angles, was_torn = _in_degrees(shapes, crs, degrees)
    views = _views(grid, degrees)
    pieces = np.full((3 * len(views), len(shapes)), None, object)
    left, bottom, right, top = shapely.bounds(angles).reshape(-1, 4).T
    is_whole, is_plain = np.zeros((2, len(shapes)), bool)
    for row, (view, turn) in zip(pieces, ((view, turn) for view in views for turn in (0, -360, 360)), strict=True):
        west, south, east, north = view.bounds
        near = (left + turn <= east) & (right + turn >= west) & (bottom <= north) & (top >= south) & ~is_whole
        inside = near & (left + turn >= west) & (right + turn <= east) & (bottom >= south) & (top <= north)
        row[near] = shapely.transform(angles[near], lambda points, turn=turn: points + np.array([turn, 0]))
        row[near & ~inside] = shapely.intersection(row[near & ~inside], view)
        is_whole |= inside
        is_plain |= inside & ~was_torn & (turn == 0)
    # Most shapes need no cutting, and go straight there, as a way through degrees may shift their datum.
    placed = np.full(len(shapes), None, object)
    placed[is_plain] = _in_pixels(
        shapes[is_plain] if same_crs(crs, grid.crs) else _densified(shapes[is_plain], step), crs, grid
    )
    pieces[:, is_plain] = None
    pieces[shapely.get_dimensions(pieces) < shapely.get_dimensions(angles)] = None
    pieces[shapely.is_empty(pieces)] = None
    for row in pieces:
        bent = row if same_crs(degrees, grid.crs) else _densified(row, _STEP_M / _DEGREE_M)
        more = _in_pixels(bent, degrees, grid)
        both = ~shapely.is_missing(placed) & ~shapely.is_missing(more)
        more[both] = shapely.union(placed[both], more[both])
        placed = np.where(shapely.is_missing(more), placed, more)
    return placed, is_whole


def off_grid(shapes: Shapes, grid: Grid) -> Shapes:
    """From columns and rows to the grid's own CRS."""
    return np.asarray(shapely.transform(shapes, lambda points: np.array(grid.to_world(*points.T)).T))


def true_areas_m2(shapes: Shapes, crs: CRS) -> NDArray[np.float64]:
    """On the ellipsoid, wherever they lie."""
    world = Grid(_EQUAL_AREA, Affine(1000, 0, -_EQUAL_AREA_M[0], 0, -1000, _EQUAL_AREA_M[1]), 14_684, 34_735)
    return np.nan_to_num(shapely.area(on_grid(shapes, crs, world)[0])) * 1e6


def repaired(shapes: Shapes) -> Shapes:
    shapes = shapes.copy()
    broken = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken])
    return shapes


def _needs_cutting(source: CRS, target: CRS) -> bool:
    on_earth = all(each.is_geographic or each.is_projected for each in (source, target))
    return on_earth and (_is_in_degrees(target) or not same_crs(source, target))


def _is_in_degrees(crs: CRS) -> bool:
    return bool(crs.is_geographic) and math.isclose(crs.units_factor[1], math.radians(1))


def _in_pixels(shapes: Shapes, crs: CRS | None, grid: Grid) -> Shapes:
    return repaired(
        _finite(shapely.transform(shapes, lambda points: _held(grid.to_pixels(points[:, 0], points[:, 1], crs))))
    )


def _moved(shapes: Shapes, source: CRS, target: CRS) -> Shapes:
    return _finite(
        shapely.transform(shapes, lambda points: _held(reprojected(points[:, 0], points[:, 1], source, target)))
    )


def _held(points: NDArray[np.float64]) -> NDArray[np.float64]:
    """GEOS refuses a ring that is not finite."""
    return np.nan_to_num(points.T, nan=1e300, posinf=1e300, neginf=1e300)


def _finite(shapes: Shapes) -> Shapes:
    return np.where((np.abs(shapely.bounds(shapes)).reshape(-1, 4) < 2**50).all(axis=1), shapes, np.array(None))


def _densified(shapes: Shapes, step: float) -> Shapes:
    shapes = shapes.copy()
    left, bottom, right, top = shapely.bounds(shapes).reshape(-1, 4).T
    lengths, long = shapely.length(shapes), np.fmax(right - left, top - bottom) > _WIDE_STEPS * step
    # Coordinates in a wrong CRS can be of any size.
    shapes[long] = shapely.segmentize(repaired(shapes[long]), np.maximum(step, lengths[long] / 50_000))
    return shapes


def _in_degrees(shapes: Shapes, crs: CRS, degrees: CRS) -> tuple[Shapes, NDArray[np.bool_]]:
    """Valid. Those that cross 180 degrees or hold a pole are mended, and the second array tells which they are."""
    angles = _moved(shapes, crs, degrees)
    left, bottom, right, top = shapely.bounds(angles).reshape(-1, 4).T
    if crs.is_geographic:
        torn = (right - left > _LEAST_JUMP_DEGREES) & (left > -180) & (right < 180) & (top - bottom < 90)
        torn[torn] = [not (np.abs(shapely.get_coordinates(each)[:, 0]) < 170).any() for each in angles[torn]]
        angles[torn] = shapely.transform(angles[torn], lambda points: np.c_[points[:, 0] % 360, points[:, 1]])
    else:
        torn = right - left > 180
        for at in np.flatnonzero(torn):
            angles[at] = shapely.geometry.shape(rasterio.warp.transform_geom(crs, degrees, shapes[at]))
    return repaired(angles), torn


def _beyond_its_seam(grid: Grid) -> Grid:
    """A map in Mercator may go on past 180 degrees, and PROJ follows it there only if it is told to."""
    xs = grid.to_world([0, grid.width], [0, grid.height])[0]
    if grid.crs and np.abs(xs).max() > _MERCATOR_SEAM_M and grid.crs.to_dict().get("proj") == "merc":
        return dataclasses.replace(grid, crs=CRS.from_dict({**grid.crs.to_dict(), "over": True}))
    return grid


def _views(grid: Grid, degrees: CRS) -> list[shapely.Polygon]:
    """The grid's part of the Earth, in the longitudes that its CRS takes. It is in two where that has its seam."""
    xs, ys = grid.to_world([0, grid.width] * 2, [0, 0, grid.height, grid.height])
    west, south, east, north = bounds = xs.min(), ys.min(), xs.max(), ys.max()
    middle = (west + east) / 2
    if grid.crs and not same_crs(grid.crs, degrees):
        west, south, east, north = rasterio.warp.transform_bounds(grid.crs, degrees, *bounds)
        if not np.isfinite([west, south, east, north]).all():
            west, south, east, north = -180, -90, 180, 90
        east, terms = east + 360 * (east < west), grid.crs.to_dict()
        middle = (west + east) / 2 if terms.get("over") else float(terms.get("lon_0", 0))
    south, north = max(south - _REACH_DEGREES, -90), min(north + _REACH_DEGREES, 90)
    reach = min(_REACH_DEGREES, max(360 - (east - west), 0) / 2)
    spans = (
        (max(west - reach + turn, middle - 180), min(east + reach + turn, middle + 180)) for turn in (0, -360, 360)
    )
    views = shapely.union_all([shapely.box(low, south, high, north) for low, high in spans if low < high])
    return list(shapely.get_parts(views))
