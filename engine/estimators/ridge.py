"""Ridge regression (Hoerl and Kennard 1970) from plots' mean features to their values."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
import scipy.linalg
import torch

from ...models.extractors.vit import is_tokens
from ...models.heads.head import LinearHead
from ..labels.plots import VALUE
from ..tasks.values import Doubles
from .estimator import Fit, Fitting

# Penalties for each feature of a kind, on standardised features. With less on the tokens, the head learns what else
# lay in each plot's tile. Without the tokens, the map is far quicker made.
_TEXTURE_PENALTIES, _TOKEN_PENALTIES = (0.001, 0.1, 1, 30), (0.3, 0.6, 1.5, 4, 10, 20, np.inf)
_AS_GOOD = 1.06  # times the least squared error
_ROUNDS = 12


def ridge(fitting: Fitting) -> Fit:
    table, solver = fitting.table, _Solver(fitting)
    choices = list(itertools.product(_TEXTURE_PENALTIES, _TOKEN_PENALTIES if solver.of_tokens.any() else [np.inf]))
    judged = fitting.judges >= min(fitting.judges.max(), 1)  # by the folds, if there are any
    errors = {each: np.mean((solver.fit(each, rounds=0)[1] - solver.values)[judged] ** 2) for each in choices}
    # Of those that are about as good, the one that leans least on the tokens does best on ground unlike the plots'.
    good = (each for each, error in errors.items() if error <= _AS_GOOD * min(errors.values()))
    best = max(good, key=lambda each: (each[1], -errors[each]))
    weights, predicted = solver.fit(best, _ROUNDS)
    plain, bias = solver.unscaled(weights)
    by_map = zip(table.widths, torch.from_numpy(plain)[None].split([*table.widths.values()], 1), strict=True)
    head = LinearHead({name: each for name, each in by_map if np.isfinite(best[1]) or not is_tokens(name)}, bias)
    return Fit(head, torch.from_numpy(predicted).float()[:, None])


class _Solver:
    """It works on standardised features. A last weight, which is not penalised, is the bias."""

    def __init__(self, fitting: Fitting) -> None:
        table, self._limits = fitting.table, fitting.task.limits or (-np.inf, np.inf)
        means, self.values = table.values.double().numpy(), table.targets[:, VALUE].astype(np.float64)
        self.of_tokens = np.repeat([is_tokens(name) for name in table.widths], [*table.widths.values()])
        self._mean, self._scale = means.mean(axis=0), means.std(axis=0).clip(1e-3)
        self._rows = rows = np.c_[(means - self._mean) / self._scale, np.ones(len(means))]
        self._judges, self._learns_from, whole = fitting.judges, fitting.learns_from, rows.T @ rows
        self._grams = [whole - rows[~each].T @ rows[~each] for each in self._learns_from]
        inside = np.isin(table.pixel_keys, table.keys)
        self._pixels, self._plot_of = (
            table.pixels.float().numpy()[inside],
            table.keys.searchsorted(table.pixel_keys[inside]),
        )

    def fit(self, penalties: Sequence[float], rounds: int) -> tuple[Doubles, Doubles]:
        """Head 0's weights, and each plot's value by its judge.

        Each round allows for what the limits add, so that the head need not bend to keep bare ground at 0.
        """
        of_kinds = np.multiply(penalties, np.maximum(np.bincount(self.of_tokens, minlength=2), 1))
        diagonal = np.append(of_kinds[self.of_tokens.astype(int)], 0)
        used, heads, predicted = np.isfinite(diagonal), [], np.zeros(len(self.values))
        for at, (kept, gram) in enumerate(zip(self._learns_from, self._grams, strict=True)):
            factors = scipy.linalg.cho_factor(gram[np.ix_(used, used)] + np.diag(diagonal[used]), check_finite=False)
            weights, added = np.zeros(len(used)), np.zeros(len(kept))
            for _ in range(rounds + 1):
                weights[used] = scipy.linalg.cho_solve(factors, (((self.values - added) * kept) @ self._rows)[used])
                added = self._cut_off(weights)
            heads.append(weights)
            predicted[self._judges == at] = (self._rows @ weights + added)[self._judges == at]
        return heads[0], predicted

    def unscaled(self, weights: Doubles) -> tuple[Doubles, float]:
        """The weights and the bias for features as they come."""
        plain = weights[:-1] / self._scale
        return plain, float(weights[-1] - plain @ self._mean)

    def _cut_off(self, weights: Doubles) -> Doubles:
        """What holding each pixel within the limits adds to its plot's mean."""
        plain, bias = self.unscaled(weights)
        of_pixels = self._pixels @ plain.astype(np.float32) + bias
        return np.bincount(self._plot_of, of_pixels.clip(*self._limits) - of_pixels) / np.bincount(self._plot_of)
