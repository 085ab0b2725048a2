"""Guesses what the rest of the imagery is, where only one class is labelled.

Pixels from anywhere are first all taken for something else. Those that a plain model cannot tell from the labels are
then left out, round after round (after Liu et al. 2003).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from torch import Tensor

from ..extraction.anywhere import rows_anywhere, rows_around
from ..extraction.cache import FeatureCache, Place
from ..extraction.table import FeatureTable, texture_width
from .components import with_few_tokens
from .head import LEAST_SCALE, row_odds

_FAR_ROWS, _NEAR_ROWS, _NEAR_PX = 2200, 1000, 56
_LABELLED_ROWS, _PRIOR_ROWS = 512, 800
_TOKEN_SHARE, _PENALTY = 0.6, 0.03
_ROUNDS, _NEWTON_STEPS = 8, 6
_LEFT_OUT_ABOVE, _OTHER_BELOW, _ALIKE_ABOVE = 0.35, 0.3, 0.85
_LEAST_VARIANCE = 0.01
_LEAST_OTHER = 0.05  # of the pixels


def guessed_rows(table: FeatureTable, cache: FeatureCache, places: Sequence[Place], other: int) -> FeatureTable:
    """From those tiles. `other` is the position of the rest, in a legend of two."""
    if (table.targets == other).all():
        return table.only(np.zeros(0, np.intp))
    # Without pixels from close by, a house would be told by its garden, and the garden be mapped with it.
    near = rows_around(
        map(cache.tile, places), table.only(table.targets != other), _NEAR_ROWS, _NEAR_PX * cache.reduction
    )
    far = rows_anywhere(map(cache.tile, places), _FAR_ROWS)
    anywhere = torch.cat([far, *near])
    sought, false = (_drawn(table, which) for which in (table.targets != other, table.targets == other))
    mean, scale = anywhere.float().mean(0), anywhere.float().std(0, correction=0).clamp(min=LEAST_SCALE)
    projection = with_few_tokens((anywhere - mean) / scale, torch.ones(texture_width(table.widths)), _TOKEN_SHARE)
    sought, false, unknown = ((each - mean) / scale @ projection for each in (sought, false, anywhere))
    rows = F.pad(torch.cat([sought, unknown]), (0, 1), value=1)
    is_labelled, likeness = (torch.arange(len(rows)) < _LABELLED_ROWS).float(), torch.zeros(len(anywhere))
    for _ in range(_ROUNDS):
        kept = _unlike(likeness, _LEFT_OUT_ABOVE).float()
        weights = torch.cat([torch.full((_LABELLED_ROWS,), 1 / _LABELLED_ROWS), kept / kept.sum()])
        likeness = _logistic(rows, is_labelled, weights)[_LABELLED_ROWS:]
    is_other, is_alike = _unlike(likeness, _OTHER_BELOW), likeness > _ALIKE_ABOVE
    if len(false):  # no guess may outvote a counter-example
        apart = (sought.mean(0) - false.mean(0)) / (sought.var(0) + false.var(0) + _LEAST_VARIANCE)
        is_alike &= (unknown - (sought.mean(0) + false.mean(0)) / 2) @ apart > 0
    sure = is_other | is_alike
    targets = np.where(is_other[sure], other, 1 - other)
    return FeatureTable.from_nowhere(anywhere[sure], table.widths, targets, far[:_PRIOR_ROWS])


def _drawn(table: FeatureTable, among: NDArray[np.bool_]) -> Tensor:
    odds, rng = torch.from_numpy(row_odds(table) * among), torch.Generator().manual_seed(0)
    return table.values[torch.multinomial(odds, _LABELLED_ROWS, True, generator=rng) if among.any() else []]


def _unlike(likeness: Tensor, limit: float) -> Tensor:
    return likeness <= max(limit, float(likeness.quantile(_LEAST_OTHER)))


def _logistic(rows: Tensor, targets: Tensor, weights: Tensor) -> Tensor:
    """Each row's probability. The last feature is 1."""
    penalties, fitted = torch.full((rows.shape[1],), _PENALTY), torch.zeros(rows.shape[1])
    penalties[-1] = 1e-6
    for _ in range(_NEWTON_STEPS):
        shares = (rows @ fitted).sigmoid()
        curvature = (rows * (weights * shares * (1 - shares))[:, None]).T @ rows + penalties.diag()
        fitted -= torch.linalg.solve(curvature, rows.T @ (weights * (shares - targets)) + penalties * fitted)
    return (rows @ fitted).sigmoid()
