"""Fits scikit-learn's classifiers to a table of pixels, and gives each as a module."""

from __future__ import annotations

import math
import time
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from ....jobs.recipe import ClassicalOptions
from ....models.per_pixel import Neighbours, Trees, pointwise
from ...geo.threads import usable_cores
from ..network.losses import logarithmic_weights

_STORED_NEIGHBOURS = 1024  # each is a channel of a tensor when mapping
_SVM_PIXELS = 20_000
_NEVER = -30.0  # the logit of a class that has no labels
_MLP_BATCH, _MLP_EPOCHS, _MLP_FEWEST_STEPS = 256, 40, 400
# Dozens of smooth, learnt features would tell each labelled polygon from all others. Scaled down, and with a stronger
# penalty on the weights, they are used only as far as they help beyond the bands.
_LEARNT_SCALE, _LEARNT_PENALTY, _PENALTY = 0.1, 1e-2, 1e-4


@dataclass(frozen=True)
class PixelData:
    rows: NDArray[np.float32]  # (pixels, features), in random order
    labels: NDArray[np.int64]
    classes: int
    options: ClassicalOptions
    seed: int
    seconds: float
    learnt: int = 0  # so many of the features, the first, were learnt from the imagery


def forest(data: PixelData) -> nn.Module:
    from sklearn.ensemble import RandomForestClassifier

    options, shared = data.options, {"random_state": data.seed, "n_jobs": usable_cores()}
    fitted = RandomForestClassifier(options.trees, max_leaf_nodes=options.leaves, **shared).fit(data.rows, data.labels)
    return Trees(fitted, data.classes)


def neighbours(k: int, data: PixelData) -> nn.Module:
    kept = _first_of_each_class(data, _STORED_NEIGHBOURS)
    return Neighbours(data.rows[kept], data.labels[kept], data.classes, min(k, len(kept)))


def linear_svm(cost: float, data: PixelData) -> nn.Module:
    from sklearn.preprocessing import StandardScaler
    from sklearn.svm import LinearSVC

    kept = _first_of_each_class(data, _SVM_PIXELS)
    scaler = StandardScaler().fit(data.rows[kept])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the highest costs do not converge, and lose on validation
        fitted = LinearSVC(C=cost, class_weight="balanced", dual=False, max_iter=40, tol=1e-3)
        fitted.fit(scaler.transform(data.rows[kept]), data.labels[kept])
    # Margins are about 1, and logits several times that; calibration does the rest.
    weights, biases = _unscaled(4 * fitted.coef_, 4 * fitted.intercept_, scaler)
    return pointwise(*_for_all_classes(weights, biases, fitted.classes_, data.classes))


def perceptron(width: int, data: PixelData) -> nn.Module:
    from sklearn.neural_network import MLPClassifier
    from sklearn.preprocessing import StandardScaler

    scaler, ends = StandardScaler().fit(data.rows), time.monotonic() + data.seconds
    scaler.scale_[: data.learnt] /= _LEARNT_SCALE
    penalty = _LEARNT_PENALTY if data.learnt else _PENALTY
    class_weights = logarithmic_weights(torch.tensor(np.bincount(data.labels) / len(data.labels)), 0.15).numpy()
    repeats = math.ceil(20 * _MLP_BATCH / len(data.rows))  # each call has a cost of its own
    rows, labels = np.tile(scaler.transform(data.rows), (repeats, 1)), np.tile(data.labels, repeats)
    fitted = MLPClassifier(
        (width,), alpha=penalty, batch_size=_MLP_BATCH, learning_rate_init=2e-3, random_state=data.seed
    )
    for _ in range(max(_MLP_EPOCHS // repeats, _MLP_FEWEST_STEPS * _MLP_BATCH // len(rows))):
        fitted.partial_fit(rows, labels, class_weights[labels], np.unique(labels))
        if time.monotonic() > ends:
            break
    hidden = pointwise(*_unscaled(fitted.coefs_[0].T, fitted.intercepts_[0], scaler))
    last = pointwise(*_for_all_classes(fitted.coefs_[1].T, fitted.intercepts_[1], fitted.classes_, data.classes))
    return nn.Sequential(hidden, nn.ReLU(), last)


def _first_of_each_class(data: PixelData, most: int) -> NDArray[np.intp]:
    """In their own shares, but with no class left out."""
    counts = np.bincount(data.labels)
    quotas = np.ceil(counts * min(most / counts.sum(), 1)).astype(int)
    return np.concatenate([np.flatnonzero(data.labels == cls)[:quota] for cls, quota in enumerate(quotas)])


def _for_all_classes(
    weights: NDArray[Any], biases: NDArray[Any], present: NDArray[Any], count: int
) -> tuple[NDArray[Any], NDArray[Any]]:
    """A linear model of scikit-learn's, with a row for every class."""
    if len(weights) == 1:  # two classes share one score
        weights, biases = np.vstack([-weights, weights]) / 2, np.hstack([-biases, biases]) / 2
    all_weights, all_biases = np.zeros((count, weights.shape[1])), np.full(count, _NEVER)
    all_weights[present], all_biases[present] = weights, biases
    return all_weights, all_biases


def _unscaled(weights: NDArray[Any], biases: NDArray[Any], scaler: Any) -> tuple[NDArray[Any], NDArray[Any]]:
    return weights / scaler.scale_, biases - weights @ (scaler.mean_ / scaler.scale_)
