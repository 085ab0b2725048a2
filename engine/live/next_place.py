"""Finds where a label would help most: a patch that the model is unsure of throughout, away from the labels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..extraction.cache import Place
from ..geo.grid import Window
from .live_model import NO_DOUBT, LiveModel, MappedTile

_MAPPED_TILES, _NEW_TILES = 9, 3  # that are looked at; a new one costs ten times as much


@dataclass(frozen=True)
class Doubtful:
    pixel: Window
    worth: float
    position: int  # of the class that it is mapped as


def most_doubtful(
    model: LiveModel,
    places: Sequence[Place],
    skipped: NDArray[np.float64],
    patch_px: int,
    between_tiles: Callable[[], None],
) -> Doubtful | None:
    """`skipped` are the (column, row) of places that the user has seen. Each call with more looks at other tiles."""
    order = [places[at] for at in np.random.default_rng(len(skipped)).permutation(len(places))]
    mapped = [each for each in order if each in model.mapped][:_MAPPED_TILES]
    labelled = KDTree(np.c_[model.table.cols, model.table.rows])
    found: list[Doubtful] = []
    for place in (*mapped, *(each for each in order if each not in model.mapped)):
        if len(found) >= len(mapped) + _NEW_TILES:
            break
        between_tiles()
        if tile := model.tile(place, place[1]):
            found.append(_best_in(tile, labelled, skipped, patch_px))
    best = max(found, key=lambda each: each.worth, default=None)
    return best if best and best.worth > 0 else None


def _best_in(mapped: MappedTile, labelled: KDTree, skipped: NDArray[np.float64], patch_px: int) -> Doubtful:
    """A border between two classes is always doubtful, and too thin to count in the mean of a patch."""
    valid, step = mapped.doubt != NO_DOUBT, max(patch_px // 4, 1)
    doubt = np.where(valid, mapped.doubt, 0).astype(np.float32)
    means = cv2.blur(doubt, (patch_px, patch_px), borderType=cv2.BORDER_CONSTANT)
    rows, cols = np.mgrid[0 : doubt.shape[0] : step, 0 : doubt.shape[1] : step].reshape(2, -1)
    spots = np.c_[cols + mapped.tile.col, rows + mapped.tile.row]
    worth = (means[rows, cols] + 1) * valid[rows, cols]
    worth *= (labelled.query(spots, distance_upper_bound=2 * patch_px)[0] / (2 * patch_px)).clip(max=1)
    if len(skipped):
        worth *= KDTree(skipped).query(spots)[0] > 3 * patch_px
    at = int(worth.argmax())
    pixel = Window(int(spots[at, 1]), int(spots[at, 0]), 1, 1)
    return Doubtful(pixel, float(worth[at]), int(mapped.positions[rows[at], cols[at]]))
