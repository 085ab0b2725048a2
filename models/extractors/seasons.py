"""A pixel's series of bands and indices, and statistics of those over time."""

from __future__ import annotations

import math
from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .extractor import Extractor, Maps

_HARMONICS, _YEAR_DAYS = 3, 365.25
_MOST_KNOTS = 24


@dataclass(frozen=True)
class Variable:
    """One band in all its periods."""

    channels: tuple[int, ...]
    presence: int  # the channel that says whether its source is there
    mean: float
    std: float
    cloud: float | None = None  # what a cloud would give, in its channels' units


@dataclass(frozen=True)
class SeriesLayout:
    """Where a model's input holds each series. Indices are pairs of variables, by their positions."""

    variables: tuple[Variable, ...]
    ratios: tuple[tuple[int, int], ...]  # normalised differences
    differences: tuple[tuple[int, int], ...]
    beside: tuple[int, ...]  # the channels that are no series
    period_days: int

    @property
    def periods(self) -> int:
        return len(self.variables[0].channels)

    @property
    def width(self) -> int:
        return len(self.variables) + len(self.ratios) + len(self.differences)


class Seasons(nn.Module):
    """From an image to (batch, variables and indices, periods, pixels), and the rest as (batch, n, 1, pixels)."""

    channels: Tensor
    beside: Tensor
    presence: Tensor
    means: Tensor
    stds: Tensor
    pairs: Tensor

    def __init__(self, layout: SeriesLayout) -> None:
        super().__init__()
        self.layout, variables = layout, layout.variables
        pairs = [*layout.ratios, *layout.differences]
        self.register_buffer("channels", torch.tensor([each.channels for each in variables]))
        self.register_buffer("beside", torch.tensor(layout.beside))
        self.register_buffer("pairs", torch.tensor(pairs, dtype=torch.long).reshape(-1, 2).T.contiguous())
        self.register_buffer("presence", torch.tensor([variables[at].presence for at, _ in pairs], dtype=torch.long))
        self.register_buffer("means", torch.tensor([each.mean for each in variables])[:, None, None])
        self.register_buffer("stds", torch.tensor([each.std for each in variables])[:, None, None])

    def forward(self, image: Tensor) -> tuple[Tensor, Tensor]:
        pixels, count = image.flatten(2), len(self.layout.ratios)
        series, beside = pixels[:, self.channels], pixels[:, self.beside, None]
        if not self.pairs.numel():
            return series, beside
        measured = series * self.stds + self.means
        first, second = measured[:, self.pairs[0]], measured[:, self.pairs[1]]
        stds = self.stds[self.pairs[0]]
        # Each comes out with a spread of about 1.
        ratios = 4 * (first - second)[:, :count] / (first.abs() + second.abs() + 0.01 * stds)[:, :count]
        differences = ((first - second - (self.means[self.pairs[0]] - self.means[self.pairs[1]])) / stds)[:, count:]
        parts = [each for each, wanted in ((ratios, count), (differences, self.layout.differences)) if wanted]
        return torch.cat([series, torch.cat(parts, 1) * pixels[:, self.presence, None]], 1), beside


class Statistics(Extractor):
    """Of each series: its smoothed course and slopes, its harmonics, and its mean, spread and extremes."""

    names, title = ("statistics",), "statistics over time"
    weights: Tensor

    def __init__(self, layout: SeriesLayout) -> None:
        super().__init__()
        self.seasons, periods = Seasons(layout), torch.arange(layout.periods, dtype=torch.float32)
        knots = torch.linspace(0, layout.periods - 1, min(layout.periods, _MOST_KNOTS))
        course = F.normalize((1.5 - (periods - knots[:, None]).abs() * len(knots) / layout.periods).relu(), 1, 1)
        course = course if layout.periods > 2 * _HARMONICS else torch.eye(layout.periods)
        angles = 2 * math.pi * layout.period_days / _YEAR_DAYS * periods * torch.arange(_HARMONICS + 1)[:, None]
        waves = torch.cat([angles.cos(), angles[1:].sin()]) / layout.periods
        self.register_buffer("weights", torch.cat([waves, course, (course[2:] - course[:-2])[::2]]))
        self.width = layout.width * (len(self.weights) + 3) + len(layout.beside)

    def forward(self, image: Tensor) -> Maps:
        series, beside = self.seasons(image)
        linear = self.weights @ series
        spread = ((series - linear[:, :, :1]).square().mean(2, keepdim=True) + 1e-4).sqrt()
        parts = torch.cat([linear, spread, series.amin(2, keepdim=True), series.amax(2, keepdim=True)], 2)
        return {
            "statistics": torch.cat([parts.flatten(1, 2), beside[:, :, 0]], 1).reshape(-1, self.width, *image.shape[2:])
        }
