"""Spreads sparse labels over the imagery between them, with the quick model as the teacher.

A network that sees only the insides of a few polygons must guess at all else. The teacher guesses better.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import torch
import torch.nn.functional as F
from numpy.random import Generator
from numpy.typing import NDArray
from torch import Tensor

from ....models.heads.head import QuickHead
from ...extraction.cache import FeatureTile
from ...geo.grid import Window, WindowIndex
from ...labels.class_map import NO_CLASS
from ...labels.layers import Positions
from ...postprocessing.snapping import snapped

_ANCHOR_STEP = 8
_NEARBY = 0.4


@dataclass(frozen=True)
class PseudoLabels:
    index: WindowIndex  # of the tiles
    tiles: list[tuple[int, Positions]]  # each one's example and classes
    anchors: NDArray[np.int64]  # (pixels, 4): example, row, column and class
    odds: NDArray[np.float64]  # of the anchors, added up

    def anchor(self, rng: Generator) -> tuple[int, int, int]:
        """An example, and the row and column of a pixel of it."""
        example, row, col, _ = self.anchors[np.searchsorted(self.odds, rng.random() * self.odds[-1])]
        return int(example), int(row), int(col)

    def fill(self, labels: Positions, example: int, window: Window) -> None:
        """Gives a class to the unlabelled pixels of a window, where it has one."""
        for at in self.index.touching(window):
            (its_example, classes), tile = self.tiles[at], self.index.windows[at]
            if its_example == example:
                part = labels[(tile & window).within(window)]
                np.copyto(part, classes[(tile & window).within(tile)], where=part == NO_CLASS)


@torch.no_grad()
def spread_labels(
    head: QuickHead, tiles: Iterable[FeatureTile], reduction: int, balance: float, seed: int
) -> PseudoLabels:
    """In pixels `reduction` times as large as the map's. `balance` is the recipe's."""
    rng, windows, classes, anchors_of_tiles = torch.Generator().manual_seed(seed), [], [], []
    for tile in tiles:
        shares = snapped(head.in_context(tile.maps, _NEARBY)[0].contiguous().softmax(0).numpy(), tile.guide)
        window, labels = _drawn_classes(torch.from_numpy(shares)[None], tile, reduction, rng)
        rows, cols = _ANCHOR_STEP * np.argwhere(labels[::_ANCHOR_STEP, ::_ANCHOR_STEP] >= 0).T
        windows.append(window)
        classes.append((tile.example, labels))
        anchors_of_tiles.append(
            np.c_[np.full(len(rows), tile.example), rows + window.row, cols + window.col, labels[rows, cols]]
        )
    anchors = np.concatenate(anchors_of_tiles)
    class_sizes = np.bincount(anchors[:, 3])[anchors[:, 3]]
    return PseudoLabels(WindowIndex(windows), classes, anchors, np.cumsum(class_sizes ** -float(balance)))


def _drawn_classes(
    shares: Tensor, features: FeatureTile, reduction: int, rng: torch.Generator
) -> tuple[Window, Positions]:
    """In the reader's pixels. Each class is drawn by its probability, so that the network learns the doubt too."""
    tile, whole = features.tile, features.window
    rows, cols = (
        np.flatnonzero((np.arange(side) + start) % reduction == reduction // 2)
        for start, side in ((tile.row, tile.height), (tile.col, tile.width))
    )
    top, left = ((start + (reduction - 1) // 2) // reduction for start in (tile.row, tile.col))
    window = Window(top, left, len(rows), len(cols))
    if not window:
        return window, np.zeros(window.shape, np.int16)
    down = ((torch.arange(window.row, window.bottom) + 0.5) * reduction - whole.row) / whole.height
    across = ((torch.arange(window.col, window.right) + 0.5) * reduction - whole.col) / whole.width
    spots = torch.stack(torch.meshgrid(across, down, indexing="xy"), -1)[None] * 2 - 1
    added_up = F.grid_sample(shares, spots, "bilinear", "border", False)[0].cumsum(0)[:-1]
    classes = (added_up < torch.rand(window.shape, generator=rng)).sum(0).short().numpy()
    return window, np.where(features.mappable[np.ix_(rows, cols)], classes, np.int16(NO_CLASS))
