"""Reads a surface onto another grid. The values do not depend on which window is asked for."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Protocol

import numpy as np
import rasterio.warp
from rasterio.crs import CRS
from rasterio.enums import Resampling

from .grid import Floats, Grid, Window, same_crs

_MOST_SOURCE_VALUES = 2**24  # read at once; a 10 m pixel covers 100,000 of 3 cm
_WARP_BLOCK_PX = 256


class Surface(Protocol):
    """Bands on a grid of their own: a mosaic of files, or something computed from one."""

    grid: Grid
    count: int

    def read(self, window: Window) -> Floats:
        """(count, rows, columns), NaN where there is no data. The window may reach beyond the grid."""

    def may_have_data(self, window: Window) -> bool:
        """False only where `read` would give nothing but NaN."""


def blank(count: int, window: Window) -> Floats:
    return np.full((count, *window.shape), np.nan, np.float32)


def assembled(count: int, window: Window, parts: Iterable[Window], read: Callable[[Window], Floats]) -> Floats:
    """A window put together from parts that do not overlap each other."""
    values = blank(count, window)
    for part in parts:
        shared = part & window
        values[shared.within(window)] = read(part)[shared.within(part)]
    return values


def fill_gaps(values: Floats, more: Floats) -> None:
    np.copyto(values, more, where=np.isnan(values))


class Resampled:
    """`method` is a name in rasterio's Resampling, or auto: average when coarsening, else bilinear."""

    def __init__(self, surface: Surface, grid: Grid, method: str = "auto") -> None:
        self.grid, self.count = grid, surface.count
        self._surface = surface
        self._offset = grid.offset_of(surface.grid)
        self.footprint = grid.window_of(surface.grid)
        self._source_px = 1.0 if self._offset else self._source_pixels_across_one()
        if method == "auto":
            method = "average" if self._source_px > 1.01 else "bilinear"
        self.method = Resampling[method]

    @property
    def is_copy(self) -> bool:
        return self._offset is not None

    @property
    def kernel_options(self) -> dict[str, str]:
        """Without these GDAL sizes the kernel from the shape of each window."""
        return dict.fromkeys(("XSCALE", "YSCALE"), str(min(1.0, 1 / self._source_px)))

    def _source_pixels_across_one(self) -> float:
        source = self._surface.grid
        col, row = source.width / 2, source.height / 2
        points = self.grid.to_pixels(*source.to_world([col, col + 1, col], [row, row, row + 1]), source.crs)
        area = abs(np.linalg.det(points[:, 1:] - points[:, :1])) if np.isfinite(points).all() else 1.0
        return 1 / math.sqrt(area)

    def _source_window(self, window: Window) -> Window:
        if self._offset:
            return window.moved(-self._offset[0], -self._offset[1])
        reach = 2 if self.method in (Resampling.nearest, Resampling.average) else 2 * math.ceil(self._source_px) + 2
        return self._surface.grid.window_of(self.grid.part(window)).grown(reach) & self._surface.grid.window

    def may_have_data(self, window: Window) -> bool:
        inside = window & self.footprint
        return bool(inside) and self._surface.may_have_data(self._source_window(inside))

    def read(self, window: Window) -> Floats:
        if self._offset:
            return self._surface.read(self._source_window(window))
        inside = window & self.footprint
        if same_crs(self.grid.crs, self._surface.grid.crs):
            return assembled(self.count, window, [inside] if inside else [], self._warp)
        # GDAL approximates a reprojection along each row of the window, so warp fixed blocks for fixed results.
        return assembled(self.count, window, inside.blocks(_WARP_BLOCK_PX), self._warp)

    def _warp(self, window: Window) -> Floats:
        source = self._source_window(window)
        if not source or not self._surface.may_have_data(source):
            return blank(self.count, window)
        if source.size * self.count > _MOST_SOURCE_VALUES and window.size > 1:
            half = 2 ** math.ceil(math.log2(max(window.shape) / 2))
            return assembled(self.count, window, (block & window for block in window.blocks(half)), self._warp)
        values = blank(self.count, window)
        any_crs = CRS.from_epsg(3857)  # the warper wants one, even in pixel space
        read = self._surface.read(source)
        # GDAL's fast kernels take no nodata. They round differently, so they serve only for fixed blocks.
        gapless = not same_crs(self.grid.crs, self._surface.grid.crs) and not np.isnan(read).any()
        gaps = {"init_dest_nodata": False} if gapless else {"src_nodata": np.nan, "dst_nodata": np.nan}
        rasterio.warp.reproject(
            read,
            values,
            src_transform=self._surface.grid.part(source).transform,
            src_crs=self._surface.grid.crs or self.grid.crs or any_crs,
            dst_transform=self.grid.part(window).transform,
            dst_crs=self.grid.crs or self._surface.grid.crs or any_crs,
            resampling=self.method,
            warp_mem_limit=1024,
            UNIFIED_SRC_NODATA="NO",
            **gaps,
            **self.kernel_options,
        )
        return values
