"""A 90 % prediction interval from the errors on held-out plots, by conformal prediction (Lei et al. 2018).

Errors are usually larger where the value is, so each is divided by the usual error at its mapped value first.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...jobs.task_specs import PredictionInterval
from .task import Keys

Doubles = NDArray[np.float64]
FEWEST_FOR_AN_INTERVAL = 19  # with fewer, not even the largest error is exceeded as seldom as one time in twenty
_TAIL = 0.05
_PLOTS_A_LEVEL, _MOST_LEVELS = 40, 7
_LEAST_SCALE = 0.1  # of the mean error


@dataclass(frozen=True)
class PlotMeans:
    """What was measured in some plots, and the mean of what was mapped there, in the user's units."""

    keys: Keys  # sorted
    measured: Doubles
    mapped: Doubles

    @property
    def mean_square_error(self) -> float:
        return float(np.mean((self.mapped - self.measured) ** 2))

    def among(self, keys: Keys) -> PlotMeans:
        kept = np.isin(self.keys, keys)
        return PlotMeans(self.keys[kept], self.measured[kept], self.mapped[kept])


def prediction_interval(plots: PlotMeans) -> PredictionInterval | None:
    errors, count = plots.measured - plots.mapped, len(plots.keys)
    if count < FEWEST_FOR_AN_INTERVAL:
        return None
    steps = int(np.clip(count // _PLOTS_A_LEVEL, 1, _MOST_LEVELS))
    levels = np.unique(np.quantile(plots.mapped, (np.arange(steps) + 0.5) / steps))
    # Each plot counts towards the two levels around it, by its nearness to each.
    nearness = np.array([np.interp(plots.mapped, levels, each) for each in np.eye(len(levels))])
    least = _LEAST_SCALE * np.abs(errors).mean() + np.finfo(np.float32).tiny
    scales = np.maximum(nearness @ np.abs(errors) / nearness.sum(axis=1).clip(1e-9), least)
    ranked, beyond = np.sort(errors / (scales @ nearness)), math.floor(_TAIL * (count + 1) + 1e-9)
    below, above = scales * min(ranked[beyond - 1], 0), scales * max(ranked[-beyond], 0)
    return PredictionInterval(*(tuple(each.tolist()) for each in (levels, below, above)))


def over_all_plots(some: PlotMeans, of_another: PlotMeans) -> PlotMeans:
    """Errors like those of a model that was scored on only some plots, which may be easier or harder than the rest.

    They are those of another model that was scored on all, scaled by how the two compare where both were.
    """
    ours, theirs = some.among(of_another.keys), of_another.among(some.keys)
    if not len(ours.keys) or not theirs.mean_square_error:
        return some
    errors = (of_another.measured - of_another.mapped) * math.sqrt(ours.mean_square_error / theirs.mean_square_error)
    return PlotMeans(of_another.keys, of_another.mapped + errors, of_another.mapped)
