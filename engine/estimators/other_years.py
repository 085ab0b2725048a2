"""Changes rows of a series as another year would: a later spring, dates that are missing, clouds, or no radar."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from ...models.extractors.seasons import SeriesLayout

_WARPS = 512
_SHIFT_DAYS = 6  # as a deviation
_MOST_DROPPED, _FEWEST_TO_DROP = 0.5, 6
_CLOUDY, _CLOUDY_PERIODS = 0.25, 0.08  # of the rows, and of the periods of such a row
_WITHOUT_A_SOURCE = 0.3
_OFFSET = 0.1  # in deviations


class OtherYears:
    def __init__(self, layout: SeriesLayout, seed: int) -> None:
        self._rng, rng = torch.Generator().manual_seed(seed), np.random.default_rng(seed)
        self._warps = torch.from_numpy(np.array([_warp(layout, rng) for _ in range(_WARPS)], np.float32))
        self._presence, self._sources = torch.tensor([each.presence for each in layout.variables]).unique(
            return_inverse=True
        )
        self._channels = torch.tensor([each.channels for each in layout.variables])
        self._clouds = torch.tensor([each.cloud or 0.0 for each in layout.variables])[:, None]
        self._is_light = torch.tensor([each.cloud is not None for each in layout.variables])[:, None]

    def _chances(self, *shape: int) -> Tensor:
        return torch.rand(shape, generator=self._rng)

    def __call__(self, rows: Tensor) -> Tensor:
        """Of (rows, channels). It gives a copy."""
        rows, count = rows.float().clone(), len(rows)
        series, periods = rows[:, self._channels], self._channels.shape[1]
        cloudy = (self._chances(count, 1, 1) < _CLOUDY) & (self._chances(count, 1, periods) < _CLOUDY_PERIODS)
        series = series.lerp(self._clouds, cloudy * self._is_light * self._chances(count, 1, periods) ** 2)
        series = series @ self._warps[torch.randint(_WARPS, (count,), generator=self._rng)]
        series += _OFFSET * torch.randn(*series.shape[:2], 1, generator=self._rng)
        present, sources = rows[:, self._presence], len(self._presence)
        lost = (self._chances(count, 1) * sources / _WITHOUT_A_SOURCE).long() == torch.arange(sources)
        present = present * ~(lost & (present.sum(1, keepdim=True) > 1))
        rows[:, self._channels], rows[:, self._presence] = series * present[:, self._sources, None], present
        return rows


def _warp(layout: SeriesLayout, rng: np.random.Generator) -> list[np.ndarray]:
    """(periods, periods): each one's share in each of a series that has lost some, is filled again, and is shifted."""
    periods = np.arange(layout.periods)
    kept = rng.random(layout.periods) >= _MOST_DROPPED * rng.random() * (layout.periods >= _FEWEST_TO_DROP)
    kept[rng.integers(layout.periods)] = True
    first, last = rng.normal() + 0.5 * rng.normal(size=2)
    shifts = np.linspace(first, last, layout.periods) * _SHIFT_DAYS / layout.period_days
    return [np.interp(periods + shifts, periods[kept], each[kept]) for each in np.eye(layout.periods)]
