"""Snaps classes to the image's edges. Mapping, the live map, pseudo-labels and refine all do it here.

Probabilities are averaged between places that look alike, by an edge-avoiding à-trous filter (Dammertz et al. 2010) on
squares of four cells. Each cell then takes from the squares around it that look like it (Kopf et al. 2007). A thing
that is one cell wide looks unlike them all, and so keeps its own. Last, each cell leans towards the classes of its
eight neighbours, which takes out the specks that it is unsure of.
"""

from __future__ import annotations

import itertools
import math

import cv2
import numpy as np

from ...jobs.card import ModelCard
from ..geo.grid import Floats
from ..runtime.prediction import most_probable
from ..runtime.rescaling import rescaled

SQUARE_CELLS = 2  # windows whose corners are multiples of this apart agree where they overlap
_STEPS = (4, 2)  # in squares
REACH_CELLS = SQUARE_CELLS * sum(_STEPS) + 4  # beyond which nothing has a say, so that tiles leave no seams
_SPREAD = 0.3  # of the imagery's deviation: places that differ by so much count 1/e
_SQUARE_WEIGHT = 10.0  # against the cell's own probabilities, as a square stands for all that it was averaged with
_VOTE = 2.0  # in logits, for a lead of nine votes
_MOST_GUIDES = 8
_APART = 100.0  # in the guide, what has no imagery lies so far from all that has


def guide_of(card: ModelCard, image: Floats, shape: tuple[int, ...]) -> Floats:
    """From a model's first input, on cells of that shape."""
    measured = [at for at, each in enumerate(card.inputs[0].channels) if each.kind != "presence"]
    measured = measured[:: math.ceil(len(measured) / _MOST_GUIDES)]
    cells = rescaled(image[measured], shape)
    guide = cells * np.float32(len(measured) ** -0.5)
    guide[0, ~cells.any(axis=0)] = _APART
    return guide


def snapped(probabilities: Floats, guide: Floats, of_a_series: bool = False) -> Floats:
    """Both are (planes, rows, columns). The guide's variances sum to about 1.

    A model of a series sees each pixel alone, so its edges are right already, and it tells crops apart that look alike
    in the guide. There a cell's own probabilities keep half the say, or the corners of fields would be rounded.
    """
    guide = guide * np.float32(1 / _SPREAD)
    square_guide, squares = _in_squares(guide), _in_squares(probabilities)
    _average_alike(squares, square_guide)
    planes = _with_squares(probabilities, guide, squares, square_guide)
    _lean_to_neighbours(planes)
    if of_a_series:
        planes = np.sqrt(planes * probabilities, dtype=np.float32)
        planes /= planes.sum(axis=0).clip(1e-12)
    return planes


def _in_squares(planes: Floats) -> Floats:
    """Their means. Those at the end of an odd side are half as wide."""
    rows, cols = (side % SQUARE_CELLS for side in planes.shape[1:])
    even = np.pad(planes, ((0, 0), (0, rows), (0, cols)), "edge") if rows or cols else planes
    return rescaled(even, tuple(side // SQUARE_CELLS for side in even.shape[1:]))


def _likeness(first: Floats, second: Floats) -> Floats:
    """Of two guides, cell by cell: 1 where they are equal."""
    distances = np.zeros(first.shape[1:], np.float32)
    for one, other in zip(first, second, strict=True):
        cv2.accumulateSquare(one - other, distances)
    return np.asarray(np.exp(-distances.clip(max=30)))


def _average_alike(planes: Floats, guide: Floats) -> None:
    spare = np.empty(planes.shape[1:], np.float32)
    for step in _STEPS:
        for before, after in (np.s_[..., :-step, :], np.s_[..., step:, :]), (np.s_[..., :-step], np.s_[..., step:]):
            if not spare[after].size:
                continue
            alike, total = _likeness(guide[after], guide[before]), np.ones_like(spare)
            total[after] += alike
            total[before] += alike
            np.reciprocal(total, out=total)
            for plane in planes:
                np.copyto(spare, plane)
                cv2.accumulateProduct(alike, plane[before], spare[after])
                cv2.accumulateProduct(alike, plane[after], spare[before])
                np.multiply(spare, total, out=plane)


def _with_squares(own: Floats, guide: Floats, squares: Floats, square_guide: Floats) -> Floats:
    """Each cell's mean with what the squares give at its four diagonal neighbours, by how like them it looks."""
    (height, width), ends = own.shape[1:], (SQUARE_CELLS - 1, SQUARE_CELLS + 1)
    corners = [np.s_[..., top : top + height, left : left + width] for top, left in itertools.product(ends, ends)]

    def enlarged(plane: Floats) -> Floats:
        padded = cv2.copyMakeBorder(plane, 1, 1, 1, 1, cv2.BORDER_REPLICATE)
        return np.asarray(cv2.resize(padded, None, fx=SQUARE_CELLS, fy=SQUARE_CELLS))

    around = np.array([enlarged(each) for each in square_guide])
    shares = np.array([_likeness(guide, around[each]) for each in corners])
    whole = 1 / (shares.sum(axis=0) + np.float32(1 / _SQUARE_WEIGHT))
    shares *= whole
    planes = np.multiply(own, whole / np.float32(_SQUARE_WEIGHT), dtype=np.float32, order="C")
    for plane, averaged in zip(planes, map(enlarged, squares), strict=True):
        for share, corner in zip(shares, corners, strict=True):
            cv2.accumulateProduct(averaged[corner], share, plane)
    return planes


def _lean_to_neighbours(planes: Floats) -> None:
    """Only a class with more votes than the cell's own gains, so that confidence inside a patch stays calibrated."""
    classes, _ = most_probable(planes)
    voters = np.lib.stride_tricks.sliding_window_view(np.pad(classes, 1, "edge"), classes.shape)
    own = (voters == classes).sum(axis=(0, 1), dtype=np.uint8)
    rows, cols = np.nonzero(own < 5)  # elsewhere no other class can have more
    votes = (voters[:, :, rows, cols].reshape(9, 1, -1) == np.arange(len(planes))[:, None]).sum(axis=0)
    leaning = planes[:, rows, cols] * np.exp((votes - own[rows, cols]).clip(0) * (_VOTE / 9))
    planes[:, rows, cols] = leaning / leaning.sum(axis=0).clip(1e-12)


def snapped_as_in(card: ModelCard, probabilities: Floats, image: Floats, factor: int = 1) -> tuple[Floats, int]:
    """As a model's card asks. The probabilities come in cells of `factor` pixels, and leave in the cells returned."""
    if not card.mapping.snap_px:
        return probabilities, factor
    cell_px = max(card.mapping.snap_px, factor)
    shape = tuple(side * factor // cell_px for side in probabilities.shape[1:])
    return snapped(rescaled(probabilities, shape), guide_of(card, image, shape), bool(card.calendar)), cell_px
