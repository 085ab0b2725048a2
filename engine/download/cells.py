"""The place in coarse cells, which is enough to tell which blocks of a file are worth fetching."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..geo.grid import Grid, Window
from ..geo.shapes.burning import NO_SHAPE, ShapeIndex

Marks = NDArray[np.bool_]
Counts = NDArray[np.int64]
_MOST_CELLS, _BLOCK_PX = 128, 1024  # along a side


class Cells:
    def __init__(self, grid: Grid, mask: ShapeIndex | None) -> None:
        self.grid, self.mask = grid, mask
        self._side_px = 2 ** math.ceil(math.log2(max(max(grid.window.shape) / _MOST_CELLS, 1)))
        self._coarse = grid.scaled(self._side_px, self._side_px)
        side_px = max(_BLOCK_PX, self._side_px)
        blocks = mask.blocks(side_px, grid.window) if mask else grid.window.blocks(side_px)
        self.blocks = [each & grid.window for each in blocks]
        self.pixels = self.counts(lambda block: np.ones((1, *block.shape), bool))[0]  # that are wanted in each

    def inside(self, window: Window) -> Marks:
        return self.mask.burn(window) != NO_SHAPE if self.mask else np.ones(window.shape, bool)

    def counts(self, marks_in: Callable[[Window], Marks], kinds: int = 1) -> Counts:
        """(kinds, rows, columns): how many of each cell's wanted pixels have each kind of mark."""
        counts = np.zeros((kinds, *self._coarse.window.shape), np.int64)
        for block in self.blocks:
            marks = marks_in(block) & self.inside(block)
            for axis, side in enumerate(block.shape, 1):
                marks = np.add.reduceat(marks, np.arange(0, side, self._side_px), axis, np.int32)
            cells = Window(block.row // self._side_px, block.col // self._side_px, *marks.shape[1:])
            counts[cells.within(self._coarse.window)] = marks
        return counts

    def any_under(self, marks: Marks, other: Grid) -> bool:
        return bool(marks[(self._coarse.window_of(other) & self._coarse.window).within(self._coarse.window)].any())
