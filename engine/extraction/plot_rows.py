"""Draws a row for each plot: its value, and the mean of each feature over its area."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from ..labels.layers import LabelGrid
from ..labels.plots import AREA, FEATURE
from ..samples.dataset import Dataset
from ..tasks.task import Task
from ..tasks.values import LEAST_SEEN, plot_keys
from .cache import FeatureCache, FeatureTile, Place
from .places import places_around_labels
from .table import FeatureTable

_MOST_PLOTS, _MOST_SINGLE_PIXELS, _MOST_PIXELS_A_PLOT = 12_000, 24_000, 24


@dataclass(frozen=True)
class PlotSampler:
    task: Task
    plots: float  # about how many there are
    on_lattice = False

    @classmethod
    def of(cls, dataset: Dataset) -> PlotSampler:
        return cls(dataset.task, dataset.labelled_pixels / dataset.task.size_px**2)

    def places(self, dataset: Dataset, cache: FeatureCache) -> list[Place]:
        return places_around_labels(dataset, cache)

    def rows(self, tile: FeatureTile, labels: LabelGrid) -> FeatureTable | None:
        """One for each plot's part in this tile."""
        targets, share = self.task.targets(labels, tile.tile), min(_MOST_PLOTS / self.plots, 1)
        rows, cols = np.nonzero(targets.mask & tile.mappable)
        keys = plot_keys(targets.planes[:, rows, cols].T)
        # By a hash, so that a plot is drawn in all its tiles or in none.
        drawn = np.flatnonzero(keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) / 2.0**64 <= share)
        if not drawn.size:
            return None
        drawn = drawn[np.lexsort((np.random.default_rng(0).random(len(drawn)), keys[drawn]))]
        rows, cols, keys = rows[drawn], cols[drawn], keys[drawn] + (tile.example << 52)
        _, first, counts = np.unique(keys, return_index=True, return_counts=True)
        planes = targets.planes[:, rows[first], cols[first]].T
        # A small part of a plot gives its share of that plot's single pixels.
        a_plot = int(np.clip(_MOST_SINGLE_PIXELS / (share * self.plots), 1, _MOST_PIXELS_A_PLOT))
        quotas = np.ceil(a_plot * np.minimum(counts / planes[:, AREA], 1))
        single = np.arange(len(keys)) < np.repeat(first + quotas, counts)
        return FeatureTable(
            *(tile.means(rows, cols, counts), tile.widths, planes, counts.astype(np.float64), keys[first]),
            *(planes[:, FEATURE].astype(np.int64), rows[first] + tile.tile.row, cols[first] + tile.tile.col),
            *(tile.means(rows[single], cols[single]), keys[single]),
        )

    def joined(self, parts: Sequence[FeatureTable]) -> FeatureTable:
        """A plot's parts become one row for each example. One that is mostly off the imagery has none."""
        table = FeatureTable.joined(parts)
        _, first, plot_of = np.unique(table.keys, return_index=True, return_inverse=True)
        seen = np.bincount(plot_of, table.weights).astype(np.float64)
        shares = torch.from_numpy(table.weights / seen[plot_of]).float()[:, None]
        means = torch.zeros(len(first), table.values.shape[1]).index_add(
            0, torch.from_numpy(plot_of), table.values * shares
        )
        table = dataclasses.replace(table.only(first), values=means.half(), weights=seen)
        return table.only(seen >= LEAST_SEEN * table.targets[:, AREA])


def with_other_placement(table: FeatureTable, other: FeatureTable) -> FeatureTable:
    """A token also tells what else lay in its tile, and a head that meets each plot in two tiles cannot go by that.

    Both rows of a plot are learnt from. Every other plot is scored by its second one, as maps are cut in other places.
    """
    other = other.only(np.isin(other.keys, table.keys))
    second = other.keys[::2]
    first = dataclasses.replace(table, weights=table.weights * ~np.isin(table.keys, second))
    weights, later = other.weights * np.isin(other.keys, second), 1 << 62
    other = dataclasses.replace(other, weights=weights, keys=other.keys + later, pixel_keys=other.pixel_keys + later)
    return FeatureTable.joined([first, other])
