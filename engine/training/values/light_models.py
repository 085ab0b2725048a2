"""Fits a forest or a linear head to a table of plots, and scores it on plots that are held out in turn."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import torch
from numpy.typing import NDArray
from torch import nn

from ....jobs.recipe import QUICK, ClassicalOptions
from ....jobs.records import NetworkRecord
from ....models.regressors import FrozenFeatures, LinearHead, PlotForest
from ...geo.threads import usable_cores
from ...tasks.values import Doubles, PlotMeans
from .plot_table import PlotTable

Mask = NDArray[np.bool_]
_TEXTURE_MAPS = 2
_PLOTS_A_LEAF, _FEATURES_A_SPLIT, _MOST_PLOTS_A_TREE = 3, 1 / 3, 4000
# Ridge penalties for each feature of a kind, on standardised features. Without the tokens, the map is far quicker made.
_TEXTURE_PENALTIES, _TOKEN_PENALTIES = (0.001, 0.1, 1, 30), (0.05, 0.15, 0.3, 0.6, 1.5, 4, 10, 20, np.inf)
_AS_GOOD = 1.06  # times the least squared error
_ROUNDS = 12


@dataclass(frozen=True)
class Candidate:
    """A model that has learnt from all the plots, and how it did on those that it had not yet seen."""

    model: nn.Module
    record: NetworkRecord
    held_out: PlotMeans
    stride_px: int
    halo_px: int
    has_encoder: bool = False


def _learnt_from(held: Mask) -> Mask:
    """Where nothing can be spared, the training plots are scored."""
    return held if held.all() else ~held


def fit_forest(
    table: PlotTable, folds: Sequence[Mask], features: FrozenFeatures, options: ClassicalOptions, seed: int
) -> Candidate:
    from sklearn.ensemble import RandomForestRegressor  # slow to import, and every training job imports this module

    rows, values = table.means[:, : sum(table.widths[:_TEXTURE_MAPS])], table.values

    def fitted(kept: Mask) -> RandomForestRegressor:
        return RandomForestRegressor(
            options.trees,
            max_leaf_nodes=options.leaves,
            min_samples_leaf=min(_PLOTS_A_LEAF, max(len(rows) // 20, 1)),
            max_features=_FEATURES_A_SPLIT,
            max_samples=min(_MOST_PLOTS_A_TREE, int(kept.sum())),
            random_state=seed,
            n_jobs=usable_cores(),
        ).fit(rows[kept], values[kept])

    predicted = np.full(len(rows), np.nan)
    for held in folds:
        predicted[held] = fitted(_learnt_from(held)).predict(rows[held])
    model = PlotForest(features.texture, fitted(np.ones(len(rows), bool)), table.task.spec.plot_px)
    record = NetworkRecord("forest", "a random forest on each band and its texture", "Breiman 2001")
    return Candidate(model, record, table.compared_with(predicted), model.stride_px, 3 * model.stride_px)


class _Ridge:
    """Ridge regression on some plots' standardised features. A last weight, which is not penalised, is the bias."""

    def __init__(self, rows: Doubles, gram: Doubles, kept: Mask, penalties: Doubles) -> None:
        self._rows, self._kept, self._used = rows, kept, np.isfinite(penalties)
        system = gram[np.ix_(self._used, self._used)] + np.diag(penalties[self._used])
        self._factors = scipy.linalg.cho_factor(system, overwrite_a=True, check_finite=False)

    def weights(self, values: Doubles) -> Doubles:
        weights = np.zeros(len(self._used))
        weights[self._used] = scipy.linalg.cho_solve(self._factors, ((values * self._kept) @ self._rows)[self._used])
        return weights


class _HeadFitter:
    def __init__(self, table: PlotTable, folds: Sequence[Mask]) -> None:
        self._table, self._folds = table, folds
        self.mean, self.scale = table.means.mean(axis=0, dtype=np.float64), table.means.std(axis=0).clip(1e-3)
        self._rows = np.c_[(table.means - self.mean) / self.scale, np.ones(len(table.means))]
        self._gram = self._rows.T @ self._rows
        self._grams = [self._gram - (not held.all()) * self._rows[held].T @ self._rows[held] for held in folds]

    def penalties(self, of_texture: float, of_tokens: float) -> Doubles:
        counts = sum(self._table.widths[:_TEXTURE_MAPS]), sum(self._table.widths[_TEXTURE_MAPS:])
        return np.concatenate(
            [np.full(counts[0], of_texture * counts[0]), np.full(counts[1], of_tokens * counts[1]), [0]]
        )

    def held_out(self, penalties: Doubles, rounds: int) -> PlotMeans:
        predicted = np.full(len(self._rows), np.nan)
        for held, gram in zip(self._folds, self._grams, strict=True):
            weights = self._solved(_Ridge(self._rows, gram, _learnt_from(held), penalties), rounds)
            predicted[held] = (self._rows @ weights + self._cut_off(weights))[held]
        return self._table.compared_with(predicted)

    def weights(self, penalties: Doubles) -> Doubles:
        return self._solved(_Ridge(self._rows, self._gram, np.ones(len(self._rows), bool), penalties), _ROUNDS)

    def unscaled(self, weights: Doubles) -> tuple[Doubles, float]:
        """The weights and the bias for features as they come."""
        plain = weights[:-1] / self.scale
        return plain, float(weights[-1] - plain @ self.mean)

    def _solved(self, ridge: _Ridge, rounds: int) -> Doubles:
        """Each round allows for what the limits add, so that the head need not bend to keep bare ground at 0."""
        values = self._table.values
        weights = ridge.weights(values)
        for _ in range(rounds):
            weights = ridge.weights(values - self._cut_off(weights))
        return weights

    def _cut_off(self, weights: Doubles) -> Doubles:
        """What holding each pixel within the limits adds to its plot's mean."""
        table, (plain, bias) = self._table, self.unscaled(weights)
        of_pixels = table.pixels @ plain.astype(np.float32) + bias
        added = of_pixels.clip(*table.task.standard_limits) - of_pixels
        return np.bincount(table.plot_of_pixel, added) / np.bincount(table.plot_of_pixel)


def fit_head(table: PlotTable, folds: Sequence[Mask], features: FrozenFeatures, halo_px: int) -> Candidate:
    fitter = _HeadFitter(table, folds)
    choices = itertools.product(_TEXTURE_PENALTIES, _TOKEN_PENALTIES if features.encoder else [np.inf])
    errors = {each: fitter.held_out(fitter.penalties(*each), rounds=0).mean_square_error for each in choices}
    # Of those that are about as good, the one that leans least on the tokens does best on ground unlike the plots'.
    good = (each for each, error in errors.items() if error <= _AS_GOOD * min(errors.values()))
    best = max(good, key=lambda each: (each[1], -errors[each]))
    penalties, has_encoder = fitter.penalties(*best), bool(np.isfinite(best[1]))
    plain, bias = fitter.unscaled(fitter.weights(penalties))
    weights = torch.from_numpy(plain).split(list(table.widths))
    if has_encoder:
        model = LinearHead(features, weights, bias)
        record = NetworkRecord(QUICK, "a linear head on DINOv2-small and each band's texture", "Oquab et al. 2024")
    else:
        model = LinearHead(FrozenFeatures(features.texture, None, ()), weights[:_TEXTURE_MAPS], bias)
        record = NetworkRecord(QUICK, "a linear head on each band and its texture", "Hoerl and Kennard 1970")
    return Candidate(model, record, fitter.held_out(penalties, _ROUNDS), features.stride_px, halo_px, has_encoder)
