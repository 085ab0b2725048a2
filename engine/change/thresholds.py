"""From each pixel's magnitude of change to changed or not. benchmarks/change.py sets it against plain two-means."""

from __future__ import annotations

import math
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from ..geo.grid import Floats

SMOOTHING_PX = 0.7
HALO_PX = 3
# Each is a magnitude, of which unchanged ground has about 1.
# An upper group whose mean is under FAINT is taken for noise. From NOISE to CLEAR it could be either.
NOISE, FAINT, CLEAR = 1.7, 1.9, 2.5
_LEAST_LOWERED = 2.2
_FAR_ABOVE = 3.5  # times the mean of the other change
_RIMS, _LEAST_RIM = 3, 10  # smoothing spreads a bright cloud into rims, each of which splits off in its turn
_POWER, _MOST_GROWTH = 0.75, 1.5
_LITTLE, _MUCH = 0.03, 0.25  # of the ground
_EDGES = np.geomspace(1e-2, 1e5, 8001)


def smoothed(magnitude: Floats, sigma_px: float = SMOOTHING_PX) -> Floats:
    """Change comes in patches, and noise does not. Empty pixels stay empty, and count for nothing."""
    valid, side = ~np.isnan(magnitude), 2 * math.ceil(4 * sigma_px) + 1
    total, weight = (
        cv2.GaussianBlur(each, (side, side), sigma_px, borderType=cv2.BORDER_CONSTANT)
        for each in (np.nan_to_num(magnitude), valid.astype(np.float32))
    )
    return np.asarray(total / np.where(valid, weight, np.float32(np.nan)))


class Magnitudes:
    """A histogram of them, whose bins are 0.2 % wide."""

    def __init__(self) -> None:
        self._counts = np.zeros(len(_EDGES) - 1)

    def add(self, magnitude: Floats) -> None:
        known = magnitude[~np.isnan(magnitude)].astype(np.float64)
        self._counts += np.histogram(known.clip(_EDGES[0], _EDGES[-1]), _EDGES)[0]

    def split(self) -> Split:
        """Into two means. Where those are only noise, the threshold lies above it.

        A cloud or a flood would be the upper group all by itself, so the rest is split again if it holds change too.
        """
        counts, split = self._counts, two_means(self._counts)
        while True:
            rest, lower = _split_below(counts, split)
            for _ in range(_RIMS):
                if lower.pixels <= split.pixels and lower.upper_mean > _LEAST_RIM:
                    rest, lower = _split_below(rest, lower)
            is_cloud = lower.pixels > split.pixels and _LEAST_LOWERED < lower.upper_mean < split.upper_mean / _FAR_ABOVE
            is_flood = split.pixels > _MUCH * self._counts.sum() and lower.upper_mean > FAINT
            if not (is_cloud or is_flood) or lower.threshold >= split.threshold:
                break
            counts, split = rest, lower
        if split.upper_mean <= FAINT:
            return Split(CLEAR, split.upper_mean, split.pixels)
        if split.pixels < _LITTLE * self._counts.sum():  # beside so little, any more noise would weigh much
            return split
        # Strong changes draw two means past the weak ones. A root undoes that.
        grown = _EDGES[1:][np.searchsorted(counts.cumsum(), counts.sum() - _MOST_GROWTH * split.pixels)]
        lowered = max(two_means(counts, _POWER).threshold, float(f"{grown:.4g}"), _LEAST_LOWERED)
        return Split(min(split.threshold, lowered), split.upper_mean, split.pixels)


@dataclass(frozen=True)
class Split:
    threshold: float
    upper_mean: float  # of the upper of the two groups
    pixels: float  # in that group


def _split_below(counts: NDArray[np.float64], split: Split) -> tuple[NDArray[np.float64], Split]:
    rest = np.where(_EDGES[1:] <= split.threshold, counts, 0)
    return rest, two_means(rest)


def two_means(counts: NDArray[np.float64], power: float = 1) -> Split:
    """Otsu's (1979) split of a histogram, of that power of the magnitudes."""
    roots, below = _EDGES[1:] ** power, counts.cumsum()
    sums = (counts * roots).cumsum()
    between = (sums * below[-1] - sums[-1] * below) ** 2 / np.maximum(below * (below[-1] - below), 1)
    best = np.flatnonzero(between == between.max())  # an empty stretch between the two ties, and is split midway
    threshold = float(roots[best[[0, -1]]].mean() ** (1 / power)) if between.any() else _EDGES[-1]
    upper = np.where(_EDGES[1:] > threshold, counts, 0)
    return Split(float(f"{threshold:.4g}"), float(upper @ _EDGES[1:] / max(upper.sum(), 1)), float(upper.sum()))
