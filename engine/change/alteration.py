"""Iteratively reweighted multivariate alteration detection, IR-MAD (Nielsen 2007).

Canonical correlation finds the mixtures of each date's bands that agree best, so no gain, offset or mixing of bands
shows in their differences. Each round weighs a pixel by how likely it is to be unchanged.

Heights and calibrated radar need no such allowance, and are simply subtracted.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special
from scipy.cluster import vq

from ..geo.grid import Floats

Doubles = NDArray[np.float64]

_MOST_ROUNDS = 50
_SETTLED = 1e-3  # change in any spread, as a share of it
_TRIAL_PX, _TRIAL_ROUNDS = 6000, 20
_COVER_COUNTS = (2, 4)
_CLEARLY_BETTER = 1.1
_STD_WITHIN_TWO = 0.8796  # of the part of a Gaussian that lies within two of its deviations
_MOST_COMPONENTS = 24  # of one date; the rest of a hyperspectral image is noise
_LEAST_VARIANCE = 1e-8  # as a share of the whole; less is a band that repeats others
# Of a difference, as a share of the image's own. Real pairs have more, and in a copy another tone curve would show.
LEAST_SPREAD = 0.07


@dataclass(frozen=True)
class Alteration:
    """From the bands of both dates, one under the other, to differences whose spread is 1 on unchanged ground."""

    mean: Doubles  # (bands,)
    weights: Doubles  # (differences, bands)
    correlations: Doubles  # (differences,); 1 for bands that are subtracted

    @classmethod
    def joined(cls, parts: Sequence[tuple[Sequence[int], Alteration]], bands: int) -> Alteration:
        """Each part is of the bands at those positions."""
        mean, weights = np.zeros(bands), [np.zeros((len(part.weights), bands)) for _, part in parts]
        for (positions, part), own in zip(parts, weights, strict=True):
            mean[list(positions)], own[:, list(positions)] = part.mean, part.weights
        return cls(mean, np.vstack(weights), np.concatenate([part.correlations for _, part in parts]))

    def chi_square(self, pixels: Floats | Doubles) -> Doubles:
        """Of (bands, n)."""
        return np.asarray(((self.weights @ (pixels - self.mean[:, None])) ** 2).sum(axis=0))

    def unchanged(self, pixels: Doubles) -> Doubles:
        """How likely so large a difference is on unchanged ground."""
        return np.asarray(special.chdtrc(len(self.weights), self.chi_square(pixels)))

    def magnitude(self, values: Floats) -> Floats:
        """The root mean square of the differences, for (bands, rows, columns). NaN where a band is."""
        squares = self.chi_square(values.reshape(len(values), -1))
        return np.sqrt(squares / len(self.weights)).astype(np.float32).reshape(values.shape[1:])


def fit_alteration(before: Floats, after: Floats, least_spread: float = LEAST_SPREAD) -> Alteration:
    """Each is (bands, n), of the same pixels, and has a band that varies.

    A flood or a fire over half the ground can pass for the unchanged part. So the search also starts without each main
    cover of each date, and goes on from the start that explains most.
    """
    pixels = np.vstack([before, after], dtype=np.float64)
    bases = [_components(each) for each in np.split(pixels, [len(before)])]
    few = pixels[:, :: max(pixels.shape[1] // _TRIAL_PX, 1)]
    covers = [each for date in np.split(few, [len(before)]) for each in _covers(date)]
    starts = [np.ones(few.shape[1]), *(np.where(each, 1e-6, 1.0) for each in covers)]
    trials = [_reweighted(few, bases, each, _TRIAL_ROUNDS, least_spread) for each in starts]
    gains = [_explained(each, few) * (_CLEARLY_BETTER if at == 0 else 1) for at, each in enumerate(trials)]
    best = trials[int(np.argmax(gains))]
    return _reweighted(pixels, bases, best.unchanged(pixels), _MOST_ROUNDS, least_spread)


def _covers(pixels: Doubles) -> list[NDArray[np.bool_]]:
    scaled = (pixels / np.where(np.ptp(pixels, axis=1) > 0, pixels.std(axis=1), 1)[:, None]).T
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about fewer colours than covers
        clusterings = [vq.kmeans2(scaled, count, minit="++", seed=0)[1] for count in _COVER_COUNTS]
    covers = (kinds == each for kinds in clusterings for each in np.unique(kinds))
    return [each for each in covers if 0.15 < each.mean() < 0.9]


def _explained(alteration: Alteration, pixels: Doubles) -> float:
    """The information that the dates share, times the share of the ground on which they do."""
    information = -np.log(np.maximum(1 - alteration.correlations**2, LEAST_SPREAD**2)).sum()
    return float(information * alteration.unchanged(pixels).mean())


def _reweighted(
    pixels: Doubles, bases: list[Doubles], unchanged: Doubles, rounds: int, least_spread: float
) -> Alteration:
    basis, split, count = linalg.block_diag(*bases), len(bases[0]), min(map(len, bases))
    # The weights favour small differences, which shrinks their variance by this factor if they are Gaussian. Left
    # in, as in the paper, it makes the spread collapse for one or two bands.
    shrinkage = 2 * special.betainc(count / 2 + 1, count / 2, 0.5)
    components, earlier = basis @ pixels, np.ones(count)
    for _ in range(rounds):
        covariance = np.cov(components, aweights=unchanged, bias=True)
        first, second = _whitening(covariance[:split, :split]), _whitening(covariance[split:, split:])
        left, correlations, right = np.linalg.svd(first @ covariance[:split, split:] @ second.T, full_matrices=False)
        spreads = np.sqrt(np.maximum(2 * (1 - correlations) / shrinkage, least_spread**2))
        differences = np.hstack([left.T @ first, -right @ second]) / spreads[:, None]
        found = Alteration(np.average(pixels, 1, unchanged), differences @ basis, correlations)
        if np.abs(spreads / earlier - 1).max() < _SETTLED:
            break
        unchanged, earlier = found.unchanged(pixels), spreads
    return found


def fit_difference(before: Floats, after: Floats, least_spread: float) -> Alteration:
    """Of one band on each date, (n,). A shift that the unchanged ground shares, as of a datum, is no change."""
    differences = np.sort(after.astype(np.float64) - before)
    quarter = max(len(differences) // 4, 1)
    widths, middles = (
        differences[quarter:] - differences[:-quarter],
        differences[quarter // 2 :][: len(differences) - quarter],
    )
    # Unchanged ground is where the differences crowd most. Of two such crowds, it is the one nearer 0.
    shift = min(middles[widths <= 1.5 * widths.min()], key=abs)
    spread = max(float(widths.min()), least_spread)
    for _ in range(_TRIAL_ROUNDS):
        near = differences[np.abs(differences - shift) <= 2 * spread]
        shift, spread = near.mean(), max(near.std() / _STD_WITHIN_TWO, least_spread)
    return Alteration(np.array([0, shift]), np.array([[-1, 1]]) / spread, np.ones(1))


def _components(pixels: Doubles) -> Doubles:
    """(components, bands): the principal components that hold anything, each with a variance of 1."""
    spreads = np.where(np.ptp(pixels, axis=1) > 0, pixels.std(axis=1), np.inf)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(pixels / spreads[:, None])))
    kept = np.flatnonzero(variances > _LEAST_VARIANCE * variances.sum())[-_MOST_COMPONENTS:]
    return np.asarray((axes[:, kept] / np.sqrt(variances[kept])).T / spreads)


def _whitening(covariance: Doubles) -> Doubles:
    variances, axes = np.linalg.eigh(covariance)
    return np.asarray((axes / np.sqrt(np.maximum(variances, _LEAST_VARIANCE))).T)
