"""Finds the gain and the offset of each band that make imagery most like the kinds of cover that a model knows.

Matching histograms would take a forest for a dim town. Here each place may be any familiar kind, in any share.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...jobs.card import Familiar

Numbers = NDArray[np.float64]

_ROUNDS = 40
_PLACES_FOR_A_START = 200  # they choose among the starts, and all the places then settle the best
_MOST_LOG_GAIN = np.log(8)
_TAIL = 8  # degrees of freedom: a few places of an unknown kind must not pull the fit


@dataclass(frozen=True)
class LightFit:
    """In the units of the encoded channels."""

    gains: Numbers
    offsets: Numbers
    evidence: float  # how much likelier a place becomes, in nats for each channel


class _Mixture:
    """The familiar kinds as Student's t distributions, over the means and log spreads of some of their channels."""

    def __init__(self, familiar: Familiar, kept: Sequence[int]) -> None:
        columns = [2 * at + part for at in kept for part in (0, 1)]
        to_values = np.linalg.inv(np.array(familiar.whitening))[:, columns]
        self.whitening = np.linalg.cholesky(np.linalg.inv(to_values.T @ to_values))
        self.centres = np.array(familiar.prototypes) @ to_values @ self.whitening
        self.variances = np.square(familiar.radii) / len(familiar.whitening)

    def likelihood(self, values: Numbers) -> tuple[float, Numbers]:
        """The mean of its logarithm, and its gradient for each value."""
        points, size = values @ self.whitening, values.shape[1]
        squares = (points**2).sum(1, keepdims=True) - 2 * points @ self.centres.T + (self.centres**2).sum(1)
        spread = _TAIL * self.variances + squares
        logs = -size / 2 * np.log(self.variances) - (_TAIL + size) / 2 * np.log(spread / self.variances)
        highest = logs.max(1, keepdims=True)
        shares = np.exp(logs - highest)
        totals = shares.sum(1, keepdims=True)
        pulls = shares / totals * (_TAIL + size) / spread
        gradient = (pulls @ self.centres - pulls.sum(1, keepdims=True) * points) @ self.whitening.T
        return float((highest + np.log(totals)).mean()), gradient / len(values)


def fit_light(described: Numbers, familiar: Familiar, kept: Sequence[int]) -> LightFit:
    """`described` is (places, values) as novelty has them, in random order. `kept` are its channels of light."""
    from scipy.optimize import minimize  # slow to import, and most imagery never gets here

    mixture, count = _Mixture(familiar, kept), len(kept)
    means, spreads = (described[:, [2 * at + part for at in kept]] for part in (0, 1))
    centre = means.mean(0)

    def cost(change: Numbers, places: int | None = None) -> tuple[float, Numbers]:
        log_gains, levels = change[:count], change[count:]
        stretched = (means[:places] - centre) * np.exp(log_gains)
        values = np.stack([stretched + levels, spreads[:places] + log_gains], -1).reshape(len(stretched), -1)
        likelihood, gradient = mixture.likelihood(values)
        by_mean, by_spread = gradient[:, 0::2], gradient[:, 1::2]
        # The gains are added, or squeezing every place into one kind would be likeliest.
        by_gain = (by_mean * stretched + by_spread).sum(0) + 1
        return -likelihood - log_gains.sum(), -np.r_[by_gain, by_mean.sum(0)]

    unchanged = np.r_[np.zeros(count), centre]
    starts = [unchanged, *(np.repeat([gain, level], count) for gain in (0, 0.5) for level in (-0.6, 0, 0.6))]
    bounds = [(-_MOST_LOG_GAIN, _MOST_LOG_GAIN)] * count + [(None, None)] * count
    fitted = functools.partial(minimize, cost, jac=True, bounds=bounds, options={"maxiter": _ROUNDS})
    best = fitted(min((fitted(each, _PLACES_FOR_A_START).x for each in starts), key=lambda each: cost(each)[0]))
    gains = np.exp(best.x[:count])
    return LightFit(gains, best.x[count:] - gains * centre, float(cost(unchanged)[0] - best.fun) / count)
