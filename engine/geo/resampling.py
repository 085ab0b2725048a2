"""Reads a surface onto another grid. The values do not depend on which window is asked for."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Protocol

import cv2
import numpy as np
import rasterio.warp
from rasterio.crs import CRS
from rasterio.enums import Resampling

from .grid import Floats, Grid, Window, same_crs

_MOST_SOURCE_VALUES = 2**24  # read at once; a 10 m pixel covers 100,000 of 3 cm
_WARP_BLOCK_PX = 256
_MOST_STRAY_PX = 0.01
_ON_AN_EDGE_PX = 1e-7  # a centre there takes the pixel after it, as in GDAL
_COARSENING = 1.01  # source pixels across one, above which the grid counts as coarser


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
            method = "average" if self._source_px > _COARSENING else "bilinear"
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
        reach = (
            2
            if self.method in (Resampling.nearest, Resampling.average, Resampling.mode)
            else 2 * math.ceil(self._source_px) + 2
        )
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

    @property
    def _is_plain_bilinear(self) -> bool:
        """Then OpenCV gives what GDAL does, five times as fast. Before version 5 it rounds places to 1/32 pixel."""
        return (
            self.method is Resampling.bilinear
            and self._source_px <= _COARSENING
            and int(cv2.__version__.split(".")[0]) >= 5
        )

    @property
    def _is_plain_nearest(self) -> bool:
        """Then each row and each column of the grid is one of the surface's, and indexing is ten times as fast."""
        grids = (self.grid, self._surface.grid)
        is_upright = not any(each.transform.b or each.transform.d for each in grids)
        return self.method is Resampling.nearest and is_upright and same_crs(grids[0].crs, grids[1].crs)

    def _nearest(self, read: Floats, source: Window, window: Window) -> Floats:
        step = ~self._surface.grid.transform @ self.grid.transform
        rows = step.e * (np.arange(window.row, window.bottom) + 0.5) + step.f - source.row
        cols = step.a * (np.arange(window.col, window.right) + 0.5) + step.c - source.col
        for axis, places in ((1, rows), (2, cols)):
            at = np.floor(places + _ON_AN_EDGE_PX).astype(np.intp)
            beyond = (at < 0) | (at >= read.shape[axis])
            read = read.take(at, axis, mode="clip")
            np.moveaxis(read, axis, 0)[beyond] = np.nan
        return read

    def _places_in(self, source: Window, window: Window) -> tuple[Floats, Floats] | None:
        """The column and row in `source` of each pixel. None near its edge, or if they do not follow the corners."""
        rows, cols = np.indices((3, 3)).reshape(2, -1) / 2 * (np.array(window.shape)[:, None] - 1) + 0.5
        known = self._surface.grid.part(source).to_pixels(*self.grid.part(window).to_world(cols, rows), self.grid.crs)
        known = known.reshape(2, 3, 3) - 0.5
        corners, halves = known[:, ::2, ::2], np.array([[1, 0], [0.5, 0.5], [0, 1]])
        inside = (known >= 0).all() and (known.max(axis=(1, 2)) <= np.array(source.shape[::-1]) - 1).all()
        if not inside or np.abs(halves @ corners @ halves.T - known).max() > _MOST_STRAY_PX:
            return None
        down, across = (np.linspace(0, 1, side, dtype=np.float32) for side in window.shape)
        places = np.c_[1 - down, down] @ corners.astype(np.float32) @ np.c_[1 - across, across].T
        return places[0], places[1]

    def _warp(self, window: Window) -> Floats:
        source = self._source_window(window)
        if not source or not self._surface.may_have_data(source):
            return blank(self.count, window)
        if source.size * self.count > _MOST_SOURCE_VALUES and window.size > 1:
            half = 2 ** math.ceil(math.log2(max(window.shape) / 2))
            return assembled(self.count, window, (block & window for block in window.blocks(half)), self._warp)
        any_crs = CRS.from_epsg(3857)  # the warper wants one, even in pixel space
        read = self._surface.read(source)
        if self._is_plain_nearest:
            return self._nearest(read, source, window)
        # GDAL's fast kernels take no nodata. They round differently, so they serve only for fixed blocks.
        gapless = not same_crs(self.grid.crs, self._surface.grid.crs) and not np.isnan(read).any()
        places = self._places_in(source, window) if gapless and self._is_plain_bilinear else None
        if places is not None:
            return np.array([cv2.remap(plane, places[0], places[1], cv2.INTER_LINEAR) for plane in read], np.float32)
        values = blank(self.count, window)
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
