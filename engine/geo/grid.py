"""Grids of pixels and windows on them. Arrays are (bands, rows, columns); points are (x, y) or (column, row)."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from types import EllipsisType

import numpy as np
import rasterio.warp
import rasterio.windows
from affine import Affine
from numpy.typing import ArrayLike, NDArray
from rasterio._err import CPLE_BaseError
from rasterio.crs import CRS

from ...jobs.errors import InputError

Floats = NDArray[np.float32]
_SNAP_PX = 1e-3  # coordinates this close to a pixel's edge are on it


@dataclass(frozen=True, order=True)
class Window:
    """Whole pixels. It may reach beyond its grid, and is false when empty."""

    row: int
    col: int
    height: int
    width: int

    @classmethod
    def around(cls, cols: ArrayLike, rows: ArrayLike) -> Window:
        """The smallest window that holds these points, rounded outwards."""
        top, left = (math.floor(np.min(axis) + _SNAP_PX) for axis in (rows, cols))
        bottom, right = (math.ceil(np.max(axis) - _SNAP_PX) for axis in (rows, cols))
        return cls(top, left, max(bottom - top, 1), max(right - left, 1))

    @classmethod
    def union(cls, windows: Iterable[Window]) -> Window:
        corners = np.array([(each.row, each.col, each.bottom, each.right) for each in windows])
        return cls.around(corners[:, 1::2], corners[:, ::2])

    @property
    def bottom(self) -> int:
        return self.row + self.height

    @property
    def right(self) -> int:
        return self.col + self.width

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def size(self) -> int:
        return self.height * self.width

    def __bool__(self) -> bool:
        return self.height > 0 and self.width > 0

    def __and__(self, other: Window) -> Window:
        row, col = max(self.row, other.row), max(self.col, other.col)
        return Window(
            row, col, max(min(self.bottom, other.bottom) - row, 0), max(min(self.right, other.right) - col, 0)
        )

    def moved(self, rows: int, cols: int) -> Window:
        return Window(self.row + rows, self.col + cols, self.height, self.width)

    def grown(self, margin_px: int) -> Window:
        return Window(
            self.row - margin_px, self.col - margin_px, self.height + 2 * margin_px, self.width + 2 * margin_px
        )

    def snapped(self, size_px: int, phase: tuple[int, int] = (0, 0)) -> Window:
        """Grown until its edges, plus `phase`, are multiples of `size_px`."""
        up, left = (self.row + phase[0]) % size_px, (self.col + phase[1]) % size_px
        down, right = -(self.bottom + phase[0]) % size_px, -(self.right + phase[1]) % size_px
        return Window(self.row - up, self.col - left, self.height + up + down, self.width + left + right)

    def within(self, outer: Window) -> tuple[EllipsisType, slice, slice]:
        """The index that cuts this window from an array, of any number of bands, that holds `outer`."""
        row, col = self.row - outer.row, self.col - outer.col
        return ..., slice(row, row + self.height), slice(col, col + self.width)

    def blocks(self, size_px: int, width_px: int | None = None) -> Iterator[Window]:
        """The whole blocks of the grid's own lattice that it touches, row by row. Without a width they are square."""
        width_px = width_px or size_px
        if self:
            for row in range(self.row - self.row % size_px, self.bottom, size_px):
                for col in range(self.col - self.col % width_px, self.right, width_px):
                    yield Window(row, col, size_px, width_px)

    def for_rasterio(self) -> rasterio.windows.Window:
        return rasterio.windows.Window(self.col, self.row, self.width, self.height)


class WindowIndex:
    """Finds which of many windows touch another."""

    def __init__(self, windows: Iterable[Window]) -> None:
        self.windows = list(windows)
        self._edges = (
            np.array([(each.row, each.col, each.bottom, each.right) for each in self.windows]).reshape(-1, 4).T
        )

    def touching(self, window: Window) -> list[int]:
        top, left, bottom, right = self._edges
        hits = (top < window.bottom) & (bottom > window.row) & (left < window.right) & (right > window.col)
        return [int(position) for position in np.flatnonzero(hits)]


def round_up(size: int, step: int) -> int:
    """To a multiple of `step`."""
    return step * math.ceil(size / step)


def block_side_for(planes: int) -> int:
    """In pixels, so that a block of so many bands stays small."""
    return 512 if planes <= 16 else 256 if planes <= 64 else 128


def blocks_over(footprints: Iterable[Window], size_px: int, area: Window) -> list[Window]:
    """Blocks, counted from the corner of `area` and cut to it, that touch a footprint. Empty ground is left out."""
    shifted = ((footprint & area).moved(-area.row, -area.col) for footprint in set(footprints))
    blocks = {block for footprint in shifted for block in footprint.blocks(size_px)}
    return [block.moved(area.row, area.col) & area for block in sorted(blocks)]


def blocks_where(is_wanted: Callable[[Window], bool], size_px: int, area: Window) -> Iterator[Window]:
    """Lattice blocks, cut to `area`. Large parts that are not wanted are dismissed whole."""
    if is_wanted(area):
        outer = area.snapped(size_px)
        if max(outer.shape) <= size_px:
            yield area
            return
        larger = size_px * 2 ** max(0, (max(outer.shape) // size_px - 1).bit_length() - 2)
        for block in area.blocks(larger):
            yield from blocks_where(is_wanted, size_px, block & area)


@dataclass(frozen=True)
class Grid:
    crs: CRS | None
    transform: Affine
    height: int
    width: int

    @property
    def window(self) -> Window:
        return Window(0, 0, self.height, self.width)

    def part(self, window: Window) -> Grid:
        return Grid(self.crs, self.transform @ Affine.translation(window.col, window.row), *window.shape)

    def scaled(self, across: float, down: float) -> Grid:
        """The same ground, from the same corner, in pixels so many times the size."""
        window = Window.around([0, self.width / across], [0, self.height / down])
        return Grid(self.crs, self.transform @ Affine.scale(across, down), *window.shape)

    def to_world(self, cols: ArrayLike, rows: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        a, b, c, d, e, f = self.transform[:6]
        across, down = np.asarray(cols, float), np.asarray(rows, float)
        return a * across + b * down + c, d * across + e * down + f

    def to_pixels(self, xs: ArrayLike, ys: ArrayLike, crs: CRS | None) -> NDArray[np.float64]:
        """Columns and rows of points given in `crs`; not finite where this grid's CRS cannot show them."""
        with np.errstate(invalid="ignore"):
            return np.array(~self.transform @ tuple(reprojected(xs, ys, crs, self.crs)))

    def window_of(self, other: Grid) -> Window:
        """Where another grid lies on this one."""
        steps = np.linspace(0, 1, 2 if same_crs(self.crs, other.crs) else 11)
        cols, rows = np.meshgrid(steps * other.width, steps * other.height)
        pixels = self.to_pixels(*other.to_world(cols.ravel(), rows.ravel()), other.crs)
        pixels = pixels[:, (np.abs(pixels) < 2**50).all(axis=0)]
        return Window.around(*pixels) if pixels.size else Window(0, 0, 0, 0)

    def offset_of(self, other: Grid) -> tuple[int, int] | None:
        """The row and column of another grid's corner, if its pixels are this grid's pixels."""
        corners = np.array([[0, other.width, 0, other.width], [0, 0, other.height, other.height]])
        shifts = self.to_pixels(*other.to_world(*corners), other.crs) - corners
        if not np.isfinite(shifts).all() or np.abs(shifts - np.round(shifts[:, :1])).max() > _SNAP_PX:
            return None
        return round(shifts[1, 0]), round(shifts[0, 0])

    @property
    def phase(self) -> tuple[int, int]:
        """The corner's row and column counted from the CRS's origin. A pixel keeps its count when a file is cropped."""
        col, row = ~self.transform @ (0, 0)
        # Corners lie on whole or half pixels; the odd threshold keeps rounding noise from deciding either.
        return math.floor(0.263 - row), math.floor(0.263 - col)

    def extent_text(self) -> str:
        return extent_text(*self.to_world([0, self.width, 0, self.width], [0, 0, self.height, self.height]), self.crs)


def extent_text(xs: ArrayLike, ys: ArrayLike, crs: CRS | None) -> str:
    name = "no CRS" if crs is None else ":".join(crs.to_authority() or ["a custom CRS"])
    return f"x {np.min(xs):.9g} to {np.max(xs):.9g}, y {np.min(ys):.9g} to {np.max(ys):.9g} ({name})"


@functools.lru_cache(maxsize=256)
def same_crs(first: CRS | None, second: CRS | None) -> bool:
    """Data without a CRS is taken at its coordinates; whoever opens it decides whether that is allowed."""
    return first is None or second is None or bool(first == second)


def parse_crs(text: str) -> CRS:
    try:
        return CRS.from_user_input(text.strip().removeprefix("WKT:"))
    except ValueError:
        raise InputError(f"'{text[:80]}' is not a CRS. Give a code such as EPSG:32633, or WKT.") from None


def reprojected(xs: ArrayLike, ys: ArrayLike, source: CRS | None, target: CRS | None) -> NDArray[np.float64]:
    """Points in another CRS, (2, n). Those that it cannot show become infinite."""
    points = np.array([xs, ys], float)
    if same_crs(source, target) or not points.size:
        return points
    try:
        return np.array(rasterio.warp.transform(source, target, *points))
    except CPLE_BaseError as error:
        if "coordinate operation" in str(error):
            raise InputError(
                "Two of the layers have CRSs that cannot be converted into each other, as with a local site grid. "
                "Give them all the same CRS, or georeference them."
            ) from None
        # One point outside the CRS fails the whole call, so halve the list until it is found.
        if points.shape[1] == 1:
            return np.full((2, 1), np.inf)
        return np.hstack([reprojected(half[0], half[1], source, target) for half in np.array_split(points, 2, axis=1)])
