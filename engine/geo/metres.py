"""True distances and areas on a grid, whether its CRS is in metres, feet or degrees."""

from __future__ import annotations

import math

import numpy as np
import shapely
from affine import Affine
from numpy.typing import NDArray
from rasterio.crs import CRS

from ...jobs.errors import InputError
from .grid import Grid, Window, reprojected

_SEMI_MAJOR_M = 6378137.0  # WGS 84
_ECCENTRICITY_SQUARED = 0.00669437999014
# A survey projection such as UTM is taken at its word, so that a 10 m pixel is 10 m. Web Mercator is not.
_TOLERATED_DISTORTION = 0.004
_EVEN_LENGTH_M = 50_000
_MOST_STEPS = 32


def pixel_axes_m(grid: Grid, window: Window | None = None) -> NDArray[np.float64] | None:
    """Metres east and north (the rows) of a step along a row and down a column (the columns), at the window's centre.

    None without a CRS.
    """
    if grid.crs is None:
        return None
    window = window or grid.window
    in_units = np.array(grid.transform).reshape(3, 3)[:2, :2]
    if not (grid.crs.is_geographic or grid.crs.is_projected):
        return np.array(in_units * grid.crs.units_factor[1])
    col, row = window.col + window.width / 2, window.row + window.height / 2
    points = grid.to_world([col, col + 1, col], [row, row, row + 1])
    lon, lat = np.radians(reprojected(*points, grid.crs, CRS.from_epsg(4326)))
    with np.errstate(invalid="ignore"):
        curvature = 1 - _ECCENTRICITY_SQUARED * np.sin(lat[0]) ** 2
        east = ((lon[1:] - lon[0] + np.pi) % (2 * np.pi) - np.pi) * _SEMI_MAJOR_M * np.cos(lat[0]) / curvature**0.5
        north = (lat[1:] - lat[0]) * _SEMI_MAJOR_M * (1 - _ECCENTRICITY_SQUARED) / curvature**1.5
    true = np.array([east, north])
    if grid.crs.is_projected:
        nominal = np.array(in_units * grid.crs.linear_units_factor[1])
        if not np.isfinite(true).all() or np.allclose(np.hypot(*true), np.hypot(*nominal), _TOLERATED_DISTORTION, 0):
            return nominal
    return true


def pixel_area_m2(grid: Grid, window: Window | None = None) -> float | None:
    axes = pixel_axes_m(grid, window)
    return None if axes is None else abs(float(axes[0, 0] * axes[1, 1] - axes[0, 1] * axes[1, 0]))


def pixel_areas_m2(grid: Grid, window: Window) -> NDArray[np.float64]:
    """Each pixel's own area, which in degrees or Web Mercator changes across a window. 1 without a CRS."""
    area = pixel_area_m2(grid, window)
    if area is None:
        return np.ones(window.shape)
    spaced = (np.linspace(0, side - 1, _steps(side * math.sqrt(area)) + 1) for side in window.shape)
    rows, cols = (np.unique(each.round()).astype(np.int64) for each in spaced)
    known = [[pixel_area_m2(grid, Window(window.row + row, window.col + col, 1, 1)) for col in cols] for row in rows]
    down, across = _interpolation(rows, window.height), _interpolation(cols, window.width)
    return np.asarray(down @ np.array(known, float) @ across.T)


def part_areas_m2(
    grid: Grid, window: Window, parts: NDArray[np.integer], pixels: NDArray[np.integer]
) -> NDArray[np.float64]:
    """`parts` numbers each pixel's part, or is -1, and `pixels` counts each part. In pixels without a CRS."""
    area = pixel_area_m2(grid, window) or 1.0
    corners = (Window(window.row, window.col, 1, 1), Window(window.bottom - 1, window.right - 1, 1, 1))
    is_small = _steps(max(window.shape) * math.sqrt(area)) == 1
    if is_small or all(math.isclose(pixel_area_m2(grid, each) or 1.0, area) for each in corners):
        return pixels * np.float64(area)
    return np.bincount(parts.ravel() + 1, pixel_areas_m2(grid, window).ravel(), len(pixels) + 1)[1:].astype(float)


def _steps(length_m: float) -> int:
    """Into how many parts to cut a length, so that a pixel's area changes evenly along each."""
    return min(math.ceil(length_m / _EVEN_LENGTH_M), _MOST_STEPS) if length_m > 0 else 1


def _interpolation(knots: NDArray[np.int64], length: int) -> NDArray[np.float64]:
    """(length, knots): the weights of linear interpolation."""
    return np.array([np.interp(np.arange(length), knots, each) for each in np.eye(len(knots))]).T


def shape_area_m2(grid: Grid, shape: shapely.Geometry) -> float:
    """Of a shape in the grid's pixels, which may lie off the grid. In pixels without a CRS."""

    def pixel_at(part: shapely.Geometry) -> float:
        """An area that changes evenly has its mean at the centroid."""
        centre = Grid(grid.crs, grid.transform @ Affine.translation(*part.centroid.coords[0]), 0, 0)
        return pixel_area_m2(centre) or 1.0

    left, top, right, bottom = shape.bounds
    area = pixel_at(shape)
    across, down = (_steps(side * math.sqrt(area)) for side in (right - left, bottom - top))
    if across == down == 1:
        return float(shape.area * area)
    cols, rows = np.linspace(left, right, across + 1), np.linspace(top, bottom, down + 1)[:, None]
    parts = shapely.intersection(shape, shapely.box(cols[:-1], rows[:-1], cols[1:], rows[1:]).ravel())
    return float(sum(part.area * pixel_at(part) for part in parts if part.area))


def resolution_m(grid: Grid) -> float | None:
    """The side of a square with a pixel's area, to six figures."""
    area = pixel_area_m2(grid)
    return None if area is None else float(f"{math.sqrt(area):.6g}")


def pixel_size(grid: Grid) -> float:
    """For comparing grids: in metres, or in the grid's own units where it has no CRS."""
    return resolution_m(grid) or math.sqrt(abs(grid.transform.determinant))


def at_resolution(grid: Grid, side_m: float) -> Grid:
    """The same ground in square pixels of `side_m`, or of that many of its own units without a CRS."""
    axes = pixel_axes_m(grid)
    across, down = np.hypot(*(np.array(grid.transform).reshape(3, 3)[:2, :2] if axes is None else axes))
    return grid.scaled(side_m / across, side_m / down)


def middle_in_degrees(grid: Grid) -> tuple[float, float] | None:
    """Its longitude and latitude. None where it is not placed on the Earth."""
    if grid.crs is None or not (grid.crs.is_geographic or grid.crs.is_projected):
        return None
    try:
        place = reprojected(*grid.to_world([grid.width / 2], [grid.height / 2]), grid.crs, CRS.from_epsg(4326))[:, 0]
    except InputError:
        return None
    return (float(place[0]), float(place[1])) if np.isfinite(place).all() else None
