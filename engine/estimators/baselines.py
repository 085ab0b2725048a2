"""The classifiers that Kemker et al. 2018 compare with. Each takes its rows in random order."""

from __future__ import annotations

import functools
import math
import time
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import nn

from ...models.heads.head import Head, StackedHead
from ...models.heads.per_pixel import Neighbours, pointwise
from ..extraction.table import FeatureTable
from .estimator import NEVER, Fitting, best_of

_STORED_NEIGHBOURS = 1024  # each is a channel of a tensor when mapping
_SVM_PIXELS = 20_000
_COSTS = (1, -4, 6, -9, 11, 16)  # powers of 2, the likeliest first
_LOG_WEIGHT = 0.15
_MLP_BATCH, _MLP_EPOCHS, _MLP_FEWEST_STEPS = 256, 40, 400
# Dozens of smooth, learnt features would tell each labelled polygon from all others. Scaled down, and with a stronger
# penalty on the weights, they are used only as far as they help beyond the bands.
_LEARNT_SCALE, _LEARNT_PENALTY, _PENALTY = 0.1, 1e-2, 1e-4


def neighbours(k: int, fitting: Fitting, table: FeatureTable, seconds: float) -> Head:
    rows, labels = _first_of_each_class(table, _STORED_NEIGHBOURS)
    return StackedHead(Neighbours(rows, labels, fitting.task.outputs, min(k, len(rows))), [*table.widths])


def linear_svm(cost: float, fitting: Fitting, table: FeatureTable, seconds: float) -> Head:
    from sklearn.preprocessing import StandardScaler
    from sklearn.svm import LinearSVC

    (rows, labels), scaler = _first_of_each_class(table, _SVM_PIXELS), StandardScaler()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the highest costs do not converge, and lose on validation
        fitted = LinearSVC(C=cost, class_weight="balanced", dual=False, max_iter=40, tol=1e-3)
        fitted.fit(scaler.fit_transform(rows), labels)
    # Margins are about 1, and logits several times that; calibration does the rest.
    weights, biases = _unscaled(4 * fitted.coef_, 4 * fitted.intercept_, scaler)
    layer = pointwise(*_for_all_classes(weights, biases, fitted.classes_, fitting.task.outputs))
    return StackedHead(layer, [*table.widths])


def perceptron(width: int, fitting: Fitting, table: FeatureTable, seconds: float) -> Head:
    from sklearn.neural_network import MLPClassifier
    from sklearn.preprocessing import StandardScaler

    rows, learnt = table.values.float().numpy(), table.widths.get("learnt", 0)  # those come first
    scaler, ends = StandardScaler().fit(rows), time.monotonic() + seconds
    scaler.scale_[:learnt] /= _LEARNT_SCALE
    class_weights = _LOG_WEIGHT * np.log10(len(rows) / np.bincount(table.targets).clip(1))
    repeats = math.ceil(20 * _MLP_BATCH / len(rows))  # each call has a cost of its own
    rows, labels = np.tile(scaler.transform(rows), (repeats, 1)), np.tile(table.targets, repeats)
    fitted = MLPClassifier(
        (width,),
        alpha=_LEARNT_PENALTY if learnt else _PENALTY,
        batch_size=_MLP_BATCH,
        learning_rate_init=2e-3,
        random_state=fitting.seed,
    )
    for _ in range(max(_MLP_EPOCHS // repeats, _MLP_FEWEST_STEPS * _MLP_BATCH // len(rows))):
        fitted.partial_fit(rows, labels, class_weights[labels], np.unique(labels))
        if time.monotonic() > ends:
            break
    hidden = pointwise(*_unscaled(fitted.coefs_[0].T, fitted.intercepts_[0], scaler))
    last = _for_all_classes(fitted.coefs_[1].T, fitted.intercepts_[1], fitted.classes_, fitting.task.outputs)
    return StackedHead(nn.Sequential(hidden, nn.ReLU(), pointwise(*last)), [*table.widths])


KNN = best_of({f"{k} neighbours": functools.partial(neighbours, k) for k in (9, 15, 5, 3, 1)})
SVM = best_of({f"a cost of 2^{power}": functools.partial(linear_svm, 2.0**power) for power in _COSTS})
MLP, WIDE_MLP = (best_of({f"{width} hidden units": functools.partial(perceptron, width)}) for width in (64, 256))


def _first_of_each_class(table: FeatureTable, most: int) -> tuple[NDArray[np.float32], NDArray[np.int64]]:
    """Rows and their classes, in their own shares, but with no class left out."""
    counts = np.bincount(table.targets)
    quotas = np.ceil(counts * min(most / counts.sum(), 1)).astype(int)
    kept = np.concatenate([np.flatnonzero(table.targets == cls)[:quota] for cls, quota in enumerate(quotas)])
    return table.values[kept].float().numpy(), table.targets[kept]


def _for_all_classes(
    weights: NDArray[Any], biases: NDArray[Any], present: NDArray[Any], count: int
) -> tuple[NDArray[Any], NDArray[Any]]:
    """A linear model of scikit-learn's, with a row for every class."""
    if len(weights) == 1:  # two classes share one score
        weights, biases = np.vstack([-weights, weights]) / 2, np.hstack([-biases, biases]) / 2
    all_weights, all_biases = np.zeros((count, weights.shape[1])), np.full(count, NEVER)
    all_weights[present], all_biases[present] = weights, biases
    return all_weights, all_biases


def _unscaled(weights: NDArray[Any], biases: NDArray[Any], scaler: Any) -> tuple[NDArray[Any], NDArray[Any]]:
    return weights / scaler.scale_, biases - weights @ (scaler.mean_ / scaler.scale_)
