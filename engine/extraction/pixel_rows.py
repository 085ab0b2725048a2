"""Draws the rows of a table from labelled pixels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from ..geo.grid import Window
from ..labels.layers import NO_FEATURE, LabelGrid
from ..samples.dataset import Dataset
from ..tasks.task import Keys, pixel_keys
from .cache import TILE_PX, FeatureCache, FeatureTile, Place
from .table import FeatureTable

_ROWS_A_LABEL, _ROWS_A_TILE, _BACKGROUND_A_TILE = 64, 768, 96
_BALANCE = 0.5  # a class's share of the rows goes with its pixels to this power


class Sampler(Protocol):
    """Where a table is read, and how its rows are drawn."""

    @property
    def on_lattice(self) -> bool:
        """Whether its places are the cache's own tiles, which the live map has too."""

    def places(self, dataset: Dataset, cache: FeatureCache) -> list[Place]:
        """Any first few of them are a fair sample."""

    def rows(self, tile: FeatureTile, labels: LabelGrid) -> FeatureTable | None: ...

    def joined(self, parts: Sequence[FeatureTable]) -> FeatureTable: ...


@dataclass(frozen=True)
class PixelSampler:
    """With `odds`, a pixel is drawn by those of its class. Without, a tile's labels share a fixed number of rows."""

    odds: tuple[float, ...] = ()
    wanted: Keys | None = field(default=None, compare=False)  # another table's pixels, so that both can be scored there
    joined = staticmethod(FeatureTable.joined)

    @classmethod
    def of_at_most(cls, most: int, dataset: Dataset) -> PixelSampler:
        pixels = dataset.label_index.pixels(dataset.task.outputs)
        quotas = most * pixels**_BALANCE / (pixels**_BALANCE).sum() if pixels.sum() > most else pixels
        return cls(tuple(np.minimum(quotas / pixels, 1)))

    @property
    def on_lattice(self) -> bool:
        return not self.odds

    def places(self, dataset: Dataset, cache: FeatureCache) -> list[Place]:
        places, _ = dataset.label_index.places()
        corners = ((example, Window(each.row, each.col, 1, 1)) for example, each in places)
        return (
            list(dict.fromkeys((at, each.snapped(cache.tile_px)) for at, each in corners))
            if self.on_lattice
            else places
        )

    def rows(self, tile: FeatureTile, labels: LabelGrid) -> FeatureTable | None:
        place = tile.tile
        burnt, rng = labels.read(place), np.random.default_rng([place.row, place.col])
        rows, cols = np.nonzero((burnt.positions >= 0) & tile.mappable)
        ids, classes = burnt.features[rows, cols].astype(np.int64), burnt.positions[rows, cols].astype(np.int64)
        share = tile.mappable.sum() / TILE_PX**2
        if self.odds:
            drawn = rng.random(len(rows)) < np.take(self.odds, classes)
            if self.wanted is not None:
                drawn |= np.isin(pixel_keys(tile.example, rows + place.row, cols + place.col), self.wanted)
            kept = np.flatnonzero(drawn)
            weights = 1 / np.take(self.odds, classes[kept]) if self.wanted is None else np.ones(len(kept))
        else:
            kept, weights = _by_label(np.where(ids == NO_FEATURE, -1 - classes, ids), rng)
        if not len(kept):
            return None
        count = max(round(_BACKGROUND_A_TILE * share**0.5), 1)
        anywhere = np.divmod(rng.choice(np.flatnonzero(tile.mappable), count), place.width)
        values = tile.means(np.r_[rows[kept], anywhere[0]], np.r_[cols[kept], anywhere[1]])
        rows, cols, widths = rows[kept] + place.row, cols[kept] + place.col, tile.widths
        keys = pixel_keys(tile.example, rows, cols)
        return FeatureTable(
            values[:-count], widths, classes[kept], weights, keys, ids[kept], rows, cols, values[-count:], keys[:0]
        )


def _by_label(labels: NDArray[np.int64], rng: np.random.Generator) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Which pixels to keep, and how many each stands for. Below 0, a label is one class of a raster."""
    if not len(labels):
        return labels, np.zeros(0)
    names, sizes = np.unique(labels, return_counts=True)
    quota = max(_ROWS_A_TILE // len(names), 2)
    quotas = np.minimum(sizes, np.where(names < 0, quota, min(quota, _ROWS_A_LABEL)))
    members = np.split(np.argsort(labels, kind="stable"), np.cumsum(sizes)[:-1])
    kept = np.concatenate([rng.choice(each, count, False) for each, count in zip(members, quotas, strict=True)])
    return kept, np.repeat(sizes / quotas, quotas)
