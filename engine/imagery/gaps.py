"""Collars and gaps that a file does not mark as empty: large patches of pure black, and white around the image.

A patch is judged as a whole, so the answer does not depend on the window that is read. Only the ground around black or
white pixels is looked at, and only when they are read.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from ..geo.grid import Window

Mask = NDArray[np.bool_]

_BLOCK_PX = 512
_LEAST_SHARE, _LEAST_PX = 0.01, 16  # of the image, for a black patch
# No shadow or roof is pure over so many pixels, or so long a way. That also bounds how far a patch is followed.
_SURE_PX, _SURE_SPAN_PX = 2**18, 1024
_HALOS_PX = (0, 64, 256, _SURE_SPAN_PX)
_COLLAR_RUN, _PIECE_RUN = 1 / 3, 0.05  # shares of an edge: that shows a white collar, and that each of its pieces has
_EDGE_SAMPLES = 48


@dataclass(frozen=True, eq=False)
class Gaps:
    whole: Window
    holds: Callable[[Window, float], Mask]  # where every band has that number
    white: float | None
    tell: Callable[[float], None]  # called with the number of a patch that is emptied
    found: set[float] = field(default_factory=set)

    def within(self, window: Window, planes: Sequence[NDArray[Any]]) -> Mask:
        """`planes` are stored numbers that have just been read there."""
        empty = np.zeros(window.shape, bool)
        for value in (0, self.white) if self.white else (0,):
            if not (planes[0] == value).any():
                continue
            pure = functools.reduce(np.logical_and, (plane == value for plane in planes))
            for block in (each & self.whole for each in window.blocks(_BLOCK_PX)):
                shared = block & window
                if pure[shared.within(window)].any() and (packed := _packed_gaps(self, block, value)) is not None:
                    gaps = np.unpackbits(packed, count=block.size).reshape(block.shape).view(bool)
                    empty[shared.within(window)] |= gaps[shared.within(block)] & pure[shared.within(window)]
        return empty

    def in_block(self, block: Window, value: float) -> Mask:
        for halo_px in _HALOS_PX:
            outer = block.grown(halo_px) & self.whole
            _, patches, sizes, _ = cv2.connectedComponentsWithStats(
                self.holds(outer, value).view(np.uint8), None, None, None, 4
            )
            is_gap = sizes[:, [cv2.CC_STAT_WIDTH, cv2.CC_STAT_HEIGHT]].max(axis=1) >= _SURE_SPAN_PX
            is_cut = np.zeros(len(sizes), bool)
            for edge, own in zip(_edges_of(outer), _edges_of(self.whole), strict=True):
                along = np.bincount(patches[edge.within(outer)].ravel(), minlength=len(sizes))
                if edge & own != edge:
                    is_cut |= along > 0
                elif value:
                    is_gap |= along >= _PIECE_RUN * own.size
            if not value:
                is_gap |= sizes[:, cv2.CC_STAT_AREA] >= np.clip(_LEAST_SHARE * self.whole.size, _LEAST_PX, _SURE_PX)
            is_gap[0] = is_cut[0] = False
            own_patches = patches[block.within(outer)]
            if not (is_cut & ~is_gap)[own_patches].any():
                break
        gaps = is_gap[own_patches]
        if value and gaps.any() and not self._has_white_collar:
            return np.zeros(block.shape, bool)
        return np.asarray(gaps)

    @functools.cached_property
    def _has_white_collar(self) -> bool:
        for edge in _edges_of(self.whole):
            steps = np.linspace(0, 1, min(_EDGE_SAMPLES, edge.size))
            spots = (
                Window(edge.row + round(at * (edge.height - 1)), edge.col + round(at * (edge.width - 1)), 1, 1)
                for at in steps
            )
            runs = itertools.groupby(bool(self.holds(each, self.white or 0).all()) for each in spots)
            if any(is_white and len(list(run)) >= _COLLAR_RUN * len(steps) for is_white, run in runs):
                return True
        return False


@functools.lru_cache(1024)
def _packed_gaps(gaps: Gaps, block: Window, value: float) -> NDArray[np.uint8] | None:
    found = gaps.in_block(block, value)
    if not found.any():
        return None
    gaps.found.add(value)
    gaps.tell(value)
    return np.packbits(found)


def _edges_of(window: Window) -> list[Window]:
    rows = [Window(row, window.col, 1, window.width) for row in (window.row, window.bottom - 1)]
    return rows + [Window(window.row, col, window.height, 1) for col in (window.col, window.right - 1)]
