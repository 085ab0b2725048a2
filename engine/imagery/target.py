"""Chooses the grid that a job works on, and the part of it that the user asked for."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Sequence

import numpy as np
from affine import Affine
from rasterio.crs import CRS

from ...jobs.errors import InputError
from ...jobs.limits import MAX_GRID_SIDE_PX, MAX_OUTPUT_PIXELS
from ..geo.grid import Grid, Window, parse_crs, reprojected, same_crs
from ..geo.metres import at_resolution, pixel_size, resolution_m
from .layer import Layer
from .roles import kind_of

_ABOUT_THE_SAME = 1.25  # resolutions within this ratio need no resampling


def finest_grid(layers: Sequence[Layer], side_m: float | None = None, crs: str | None = None) -> Grid:
    """The finest layer's pixels, or those asked for, over the ground of all the layers."""
    grid = min(layers, key=lambda layer: (float(f"{pixel_size(layer.grid):.3g}"), _standing(layer))).grid
    if crs and grid.crs is None:
        raise InputError(f"CRS is {crs}, but the layers have none to convert from. Set theirs, or leave CRS empty.")
    if crs and not same_crs(parse_crs(crs), grid.crs):
        return _covering(grid_in_crs(grid, crs, side_m or pixel_size(grid)), layers)
    grid = _covering(grid, layers)
    return at_resolution(grid, side_m) if side_m else grid


def grid_near(layers: Sequence[Layer], wanted_m: float | None) -> Grid:
    """A layer's own grid if it is about that resolution, else one of exactly that resolution."""
    if wanted_m is None or layers[0].grid.crs is None:
        return finest_grid(layers)

    def mismatch(layer: Layer) -> float:
        return round(abs(math.log(pixel_size(layer.grid) / wanted_m)), 2)

    nearest = min(layers, key=lambda layer: (mismatch(layer), _standing(layer)))
    grid = _covering(nearest.grid, layers)
    return grid if mismatch(nearest) <= math.log(_ABOUT_THE_SAME) else at_resolution(grid, wanted_m)


def _standing(layer: Layer) -> tuple[object, ...]:
    """Breaks ties without regard to the order in which the layers were given: imagery first."""
    imagery = any(kind_of(each.band.role) == "light" for each in layer.bands)
    return not imagery, -len(layer.bands), -layer.grid.window.size, tuple(layer.grid.transform)


def _covering(grid: Grid, layers: Sequence[Layer]) -> Grid:
    return grid.part(Window.union(filter(None, (grid.window_of(layer.grid) for layer in layers))))


def grid_in_crs(grid: Grid, crs_text: str, side_m: float) -> Grid:
    """A north-up grid in another CRS, with its corners on multiples of the pixel size."""
    crs = parse_crs(crs_text)
    x, y = reprojected(*grid.to_world([grid.width / 2], [grid.height / 2]), grid.crs, crs)[:, 0]
    if not np.isfinite([x, y]).all():
        raise InputError(f"The layers lie at {grid.extent_text()}, which {crs_text} cannot show. Choose another CRS.")
    unit = 1e-5 if crs.is_geographic else 1.0
    across, _, _, _, down, _ = at_resolution(Grid(crs, Affine(unit, 0, x, 0, -unit, y), 1, 1), side_m).transform[:6]
    return Grid(crs, Affine(across, 0, x // across * across, 0, down, y // down * down), 1, 1)


def extent_box(extent: str, usual_crs: CRS | None) -> Grid:
    """An extent in QGIS's form, 'xmin,xmax,ymin,ymax [CRS]', as a grid of one pixel."""
    found = re.fullmatch(r"([^[]*)(?:\[(.*)\])?\s*", extent, re.DOTALL)
    try:
        left, right, bottom, top = map(float, re.split(r"[,\s]+", found[1].strip(", ") if found else ""))
    except ValueError:
        left = right = bottom = top = math.nan
    if not (left < right and bottom < top and math.isfinite(right - left + top - bottom)):
        raise InputError(
            f"EXTENT is '{extent}', but must be xmin,xmax,ymin,ymax with each minimum below its maximum, and may end "
            "with a CRS in brackets: 5.1,5.2,43.6,43.7 [EPSG:4326]."
        )
    crs = parse_crs(found[2]) if found and found[2] and found[2].strip() else usual_crs
    return Grid(crs, Affine(right - left, 0, left, 0, bottom - top, top), 1, 1)


def area_asked_for(grid: Grid, extent: str | None) -> Window:
    """The pixels that an extent touches, clipped to the grid."""
    if not extent:
        return grid.window
    box = extent_box(extent, grid.crs)
    area = grid.window_of(box) & grid.window
    if not area:
        raise InputError(
            f"The extent, {box.extent_text()}, lies off the imagery, which covers {grid.extent_text()}. "
            "Check its CRS and its order: xmin,xmax,ymin,ymax."
        )
    return area


def require_sensible_size(grid: Grid, area: Window, footprints: Sequence[Window]) -> None:
    """Ground between sites is not counted, since it costs nothing."""
    sizes = [(footprint & area).size for footprint in set(footprints)]
    pixels = min(sum(sizes), area.size)
    # A file's own pixels are meant, however many; it is the refining of a coarse layer that runs away.
    if pixels > MAX_OUTPUT_PIXELS or max(area.shape) > MAX_GRID_SIDE_PX or area.size > 400 * MAX_OUTPUT_PIXELS:
        side = resolution_m(dataclasses.replace(grid, height=1, width=1))
        raise InputError(
            f"The output would be {area.width:,} x {area.height:,} pixels" + (f" of {side:g} m" if side else "") + ", "
            "which cannot be meant. Check that the layers show the same place, and set EXTENT to the ground that you "
            "need or choose a coarser resolution."
        )
