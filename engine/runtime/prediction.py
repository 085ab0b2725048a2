"""One tile's probabilities. Those of a network at a reduced resolution are enlarged only where they are needed."""

from __future__ import annotations

import cv2
import numpy as np
from numpy.typing import NDArray

from ..geo.grid import Floats, Window
from .rescaling import rescaled

_PIXELS_IN_CACHE = 2**14


def most_probable(probabilities: Floats) -> tuple[NDArray[np.int16], Floats]:
    """The class and its probability. By planes and strips, which is several times faster than argmax."""
    positions, highest = np.zeros(probabilities.shape[1:], np.int16), np.empty(probabilities.shape[1:], np.float32)
    numbers = np.arange(len(probabilities), dtype=np.uint8 if len(probabilities) < 256 else np.int16)[:, None, None]
    step = max(_PIXELS_IN_CACHE // max(probabilities.shape[-1], 1), 1)
    for top in range(0, len(highest), step):
        rows = slice(top, top + step)
        strip = probabilities[:, rows]
        positions[rows] = ((strip == strip.max(axis=0, out=highest[rows])).view(np.uint8) * numbers).max(axis=0)
    return positions, highest


class Prediction:
    """`probabilities` cover `window`, in pixels `factor` times as large as the map's."""

    def __init__(self, probabilities: Floats, window: Window, factor: int = 1) -> None:
        self._probabilities, self.window, self._factor = probabilities, window, factor
        self._patches: list[tuple[Window, Floats]] = []

    def replace(self, window: Window, probabilities: Floats) -> None:
        self._patches.append((window, probabilities))

    def over(self, window: Window) -> Floats:
        """On the map's grid. Zero beyond the tile, which is only where there is no imagery."""
        found = np.zeros((len(self._probabilities), *window.shape), np.float32)
        if shared := window & self.window:
            coarse, around = self._around(shared)
            found[shared.within(window)] = rescaled(coarse, around.shape)[shared.within(around)]
        for patch, probabilities in self._patches:
            if shared := window & patch:
                found[shared.within(window)] = probabilities[shared.within(patch)]
        return found

    def classes(self, window: Window) -> tuple[NDArray[np.int16], bool]:
        """The most probable ones of a window within the tile, and whether all its probabilities are numbers."""
        coarse, around = self._around(window)
        coarse = np.ascontiguousarray(coarse)  # a copy costs less than the strides would
        positions, highest = most_probable(coarse)
        positions = _enlarged_classes(coarse, positions, self._factor)[window.within(around)]
        for patch, probabilities in self._patches:
            if shared := window & patch:
                positions[shared.within(window)] = most_probable(probabilities[shared.within(patch)])[0]
        return np.ascontiguousarray(positions), bool(np.isfinite(highest).all())

    def _around(self, window: Window) -> tuple[Floats, Window]:
        """All the probabilities that have a share in a window's, and the ground that they cover."""
        tile, factor = self.window, self._factor
        around = window.grown(factor // 2).snapped(factor, (-tile.row, -tile.col)) & tile
        corner = (around.row - tile.row, around.col - tile.col)
        top, left, height, width = (each // factor for each in (*corner, *around.shape))
        return self._probabilities[:, top : top + height, left : left + width], around


def _enlarged_classes(probabilities: Floats, positions: NDArray[np.int16], factor: int) -> NDArray[np.int16]:
    """As if the probabilities had been enlarged bilinearly. Between four pixels of one class, that class wins."""
    if factor == 1:
        return positions
    (height, width), padded = positions.shape, np.pad(positions, 1, "edge")
    first = padded[:-1, :-1]
    mixed = (first != padded[1:, :-1]) | (first != padded[:-1, 1:]) | (first != padded[1:, 1:])
    rows, cols = np.divmod(np.flatnonzero(mixed), width + 1)
    enlarged = np.asarray(
        cv2.resize(first, None, fx=factor, fy=factor, interpolation=cv2.INTER_NEAREST_EXACT), np.int16
    )
    corner_rows = (rows - np.array([[1], [1], [0], [0]])).clip(0, height - 1)
    corner_cols = (cols - np.array([[1], [0], [1], [0]])).clip(0, width - 1)
    corners = probabilities.reshape(len(probabilities), -1).take(corner_rows * width + corner_cols, axis=1)
    along = (np.arange(factor) + factor // 2 + 0.5) / factor - 0.5
    shares = np.stack([1 - along, along], axis=1).astype(np.float32)
    between = most_probable(np.kron(shares, shares) @ corners)[0]
    enlarged.reshape(height + 1, factor, width + 1, factor)[rows, :, cols] = between.T.reshape(-1, factor, factor)
    start = factor - factor // 2
    return enlarged[start : start + height * factor, start : start + width * factor]
