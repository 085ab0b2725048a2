"""Snaps classes to the image's edges. Mapping, the live map, pseudo-labels and refine all do it here.

Probabilities are averaged between cells that look alike, by an edge-avoiding à-trous filter (Dammertz et al. 2010).
A thing that is one cell wide looks unlike its neighbours, and so keeps its own. Then each cell leans towards the
classes of its eight neighbours, which takes out the specks that it is unsure of.
"""

from __future__ import annotations

import functools
import math

import cv2
import numpy as np

from ...jobs.card import ModelCard
from ..geo.grid import Floats
from ..runtime.prediction import most_probable
from ..runtime.rescaling import rescaled

_STEPS = (8, 4, 2, 1)
REACH_CELLS = sum(_STEPS) + 1  # beyond which nothing has a say, so that tiles leave no seams
_SPREAD = 0.3  # of the imagery's deviation: cells that differ by so much count 1/e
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
    guide, planes = guide / np.float32(_SPREAD), np.array(probabilities, np.float32, order="C")
    spare = np.empty(planes.shape[1:], np.float32)
    for step in _STEPS:
        for before, after in (np.s_[:-step], np.s_[step:]), (np.s_[:, :-step], np.s_[:, step:]):
            if not spare[after].size:
                continue
            distances = np.zeros(spare[after].shape, np.float32)
            for plane in guide:
                cv2.accumulateSquare(plane[after] - plane[before], distances)
            alike, total = np.exp(-distances.clip(max=30)), np.ones_like(spare)
            total[after] += alike
            total[before] += alike
            np.reciprocal(total, out=total)
            for plane in planes:
                np.copyto(spare, plane)
                cv2.accumulateProduct(alike, plane[before], spare[after])
                cv2.accumulateProduct(alike, plane[after], spare[before])
                np.multiply(spare, total, out=plane)
    classes, _ = most_probable(planes)
    masks = [(classes == at).view(np.uint8) for at in range(len(planes))]
    votes = [cv2.boxFilter(each, -1, (3, 3), normalize=False) for each in masks]
    own = functools.reduce(cv2.add, map(cv2.multiply, masks, votes))
    # Only a class with more votes than the cell's own gains, so that inside a patch the confidence stays calibrated.
    boosts = np.exp(np.arange(256).clip(max=9) * (_VOTE / 9)).astype(np.float32)
    for plane, count in zip(planes, votes, strict=True):
        plane *= cv2.LUT(cv2.subtract(count, own), boosts)
    if of_a_series:
        planes = np.sqrt(planes * probabilities, dtype=np.float32)
    planes /= planes.sum(axis=0).clip(1e-12)
    return planes


def snapped_as_in(card: ModelCard, probabilities: Floats, image: Floats, factor: int = 1) -> tuple[Floats, int]:
    """As a model's card asks. Both come in pixels `factor` times the map's, and the result in the cells returned."""
    if not card.mapping.snap_px:
        return probabilities, factor
    cell_px = max(card.mapping.snap_px, factor)
    shape = tuple(side * factor // cell_px for side in probabilities.shape[1:])
    return snapped(rescaled(probabilities, shape), guide_of(card, image, shape), bool(card.calendar)), cell_px
