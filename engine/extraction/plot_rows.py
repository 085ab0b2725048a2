"""Draws a row for each plot: its value, and the mean of each feature over its area."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from ...jobs.errors import InputError
from ..geo.grid import Window, WindowIndex
from ..labels.layers import LabelGrid
from ..labels.plots import AREA, FEATURE, FEWEST_PLOTS
from ..samples.dataset import Dataset
from ..tasks.task import Task
from ..tasks.values import LEAST_SEEN, plot_keys
from .cache import FeatureCache, FeatureTile, Place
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
        """Just around the plots. A small image is one place, wherever it lies."""
        places, index = [], dataset.label_index
        for example, reader in enumerate(cache.readers):
            boxes = index.patches[index.patches["example"] == example][["top", "left", "bottom", "right"]].tolist()
            labelled = WindowIndex(Window(top, left, bottom - top, right - left) for top, left, bottom, right in boxes)
            footprints = dict.fromkeys(each & reader.grid.window for each in reader.footprints())
            for part in (part for each in footprints for part in _even_parts(each, cache.tile_px)):
                if touching := labelled.touching(part):
                    places.append((example, Window.union(labelled.windows[at] for at in touching) & part))
        return [places[at] for at in np.random.default_rng(0).permutation(len(places))]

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
        table = table.only(seen >= LEAST_SEEN * table.targets[:, AREA])
        if len(table) < FEWEST_PLOTS // 2:
            raise InputError(
                f"Only {len(table)} plots are at least half covered by the imagery that there was time for, which is "
                "too few to learn from. Add imagery or plots, or raise MINUTES."
            )
        return table


def _even_parts(window: Window, most_px: int) -> list[Window]:
    rows, cols = (
        np.linspace(start, start + side, math.ceil(side / most_px) + 1).astype(int).tolist()
        for start, side in ((window.row, window.height), (window.col, window.width))
    )
    spans = itertools.product(itertools.pairwise(rows), itertools.pairwise(cols))
    return [Window(top, left, bottom - top, right - left) for (top, bottom), (left, right) in spans]
