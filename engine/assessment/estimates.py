"""Figures with 95 % intervals: estimates for a whole map from a stratified sample, or a bootstrap over a reference."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .area_intervals import share_intervals
from .scores import SUMMARY, Doubles, Scores, ratio

Z_95 = 1.96
RESAMPLES = 400
_MOST_UNITS = 5000  # more are resampled in random groups, which has the same variance
_BY_CLASS = ("precision", "recall", "f1", "iou")

Rows = NDArray[np.int64]  # (n, 4): unit, reference class, map class and count


@dataclass(frozen=True)
class Estimates:
    scores: Scores
    intervals: dict[str, Doubles]  # (2, ...): the lower and upper ends for each figure, `area` and `olofsson_area`
    area: Doubles | None = None  # of each class, in the strata's units


def stratified(
    rows: Rows, stratum_areas: Doubles, classes: int, left_out: tuple[int, ...], resamples: int = RESAMPLES
) -> Estimates:
    """Here a unit is a stratum. These are the estimators of Stehman 2014, which where the strata are the map's classes
    are those of Olofsson et al. 2014. Means over classes have no closed form, and are resampled within strata.
    """
    strata, reference, mapped, counts = rows.T
    sizes = np.bincount(strata, counts, len(stratum_areas))
    weights = stratum_areas / stratum_areas.sum()

    def within(values: Doubles) -> Doubles:
        """Each stratum's mean of (rows, figures)."""
        totals = np.zeros((len(sizes), values.shape[1]))
        np.add.at(totals, strata, values * counts[:, None])
        return np.asarray(totals / sizes[:, None])

    def half_width(values: Doubles) -> Doubles:
        # A stratum with one point shows no spread of its own, and is given the most that a share can have.
        spread = np.where(
            sizes[:, None] > 1, (within(values**2) - within(values) ** 2) / np.maximum(sizes - 1, 1)[:, None], 0.25
        )
        return np.asarray(Z_95 * np.sqrt(weights**2 @ np.maximum(spread, 0)))

    def confusion_of(counts: NDArray[np.int64]) -> Doubles:
        return _confusion(rows, counts * (weights / sizes)[strata], classes)

    scores = Scores(confusion_of(counts), left_out)
    rng = np.random.default_rng(0)
    members = [np.flatnonzero(strata == each) for each in range(len(sizes))]

    def resampled() -> Doubles:
        drawn = np.zeros_like(counts)
        for at in members:
            drawn[at] = rng.multinomial(counts[at].sum(), counts[at] / counts[at].sum())
        return confusion_of(drawn)

    intervals = _percentiles(resampled, left_out, resamples)
    is_reference, is_mapped = (np.equal.outer(each, np.arange(classes)).astype(float) for each in (reference, mapped))
    hits = is_reference * is_mapped
    intervals["overall_accuracy"] = _around(scores.overall_accuracy, half_width(hits.sum(axis=1, keepdims=True))[0])
    for name, among in (("precision", is_mapped), ("recall", is_reference)):
        share = getattr(scores, name)
        intervals[name] = _around(
            share, ratio(half_width(hits - np.nan_to_num(share) * among), weights @ within(among))
        )
    whole = stratum_areas.sum()
    points_by_stratum = np.zeros((len(sizes), classes))
    np.add.at(points_by_stratum, (strata, reference), counts)
    intervals["area"] = share_intervals(points_by_stratum, weights) * whole
    area = scores.reference * whole
    intervals["olofsson_area"] = _around(area, half_width(is_reference) * whole)
    return Estimates(scores, intervals, area)


def bootstrapped(rows: Rows, classes: int, left_out: tuple[int, ...]) -> Estimates:
    """Whole units are resampled, as the pixels of one polygon or block are far from independent."""
    rng = np.random.default_rng(0)
    ids, units = np.unique(rows[:, 0], return_inverse=True)
    units, count = rng.permutation(len(ids))[units] % _MOST_UNITS, min(len(ids), _MOST_UNITS)

    def resampled() -> Doubles:
        return _confusion(rows, rows[:, 3] * rng.multinomial(count, np.full(count, 1 / count))[units], classes)

    intervals = _percentiles(resampled, left_out, RESAMPLES)
    if count < 2:
        intervals = {name: ends * np.nan for name, ends in intervals.items()}
    return Estimates(Scores(_confusion(rows, rows[:, 3], classes), left_out), intervals)


def _confusion(rows: Rows, weights: NDArray[np.number], classes: int) -> Doubles:
    return np.bincount(rows[:, 1] * classes + rows[:, 2], weights, classes**2).reshape(classes, classes).astype(float)


def _percentiles(resampled: Callable[[], Doubles], left_out: tuple[int, ...], count: int) -> dict[str, Doubles]:
    names = (*SUMMARY, *_BY_CLASS)
    draws = [
        [getattr(scores, name) for name in names] for scores in (Scores(resampled(), left_out) for _ in range(count))
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a class that no resample holds has no interval
        return {
            name: np.nanpercentile([each[at] for each in draws], (2.5, 97.5), axis=0) for at, name in enumerate(names)
        }


def _around(value: Doubles | float, half_width: Doubles | float) -> Doubles:
    return np.array([value - half_width, value + half_width])
