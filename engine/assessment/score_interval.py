"""A 95 % interval of mean IoU, by the Bayesian bootstrap (Rubin 1981) over places, as neighbours err together."""

from __future__ import annotations

import numpy as np
import scipy  # its parts load when used
from numpy.typing import NDArray

Ids = NDArray[np.int64]
_DRAWS = 400
_PRIOR = 0.5  # Jeffreys's: each class has half a place that is right and half one that is wrong


def mean_iou_interval(
    reference: Ids, mapped: Ids, pixels: NDArray[np.floating], places: Ids, classes: int
) -> tuple[float, float]:
    """From rows that each stand for so many `pixels`. The mean is over the classes that the reference has."""
    (unit_classes, _), units = np.unique([reference, places], axis=1, return_inverse=True)
    shape, rng = (classes, len(unit_classes)), np.random.default_rng(0)
    weights = rng.exponential(size=(len(unit_classes), _DRAWS))

    def drawn(of_class: Ids, amounts: NDArray[np.floating]) -> NDArray[np.float64]:
        return np.asarray(scipy.sparse.csr_array((amounts, (of_class, units.ravel())), shape) @ weights)

    hits, either = drawn(reference, pixels * (reference == mapped)), drawn(reference, pixels)
    either += drawn(mapped, pixels * (reference != mapped))
    counts = np.bincount(unit_classes, minlength=classes)
    usual = np.bincount(reference, pixels, classes) / counts.clip(1)
    right, wrong = usual[:, None] * rng.gamma(_PRIOR, size=(2, classes, _DRAWS))
    low, high = np.percentile(
        ((hits + right)[counts > 0] / (either + right + wrong)[counts > 0]).mean(axis=0), (2.5, 97.5)
    )
    return float(low), float(high)
