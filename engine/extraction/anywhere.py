"""Rows from anywhere in the imagery, for what is learnt without labels."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence

import numpy as np
import torch
from torch import Tensor

from ..geo.grid import Window
from .cache import FeatureCache, FeatureTile, Place
from .table import FeatureTable


def places_at_random(
    cache: FeatureCache, area: Window, most: int = sys.maxsize, first: Sequence[Place] = ()
) -> list[Place]:
    """Always the same ones, after all of `first`."""
    everywhere = [place for at in range(len(cache.readers)) for place in cache.places(at, area)]
    shuffled = (everywhere[at] for at in np.random.default_rng(0).permutation(len(everywhere)))
    return [*dict.fromkeys([*first, *shuffled])][: max(most, len(first))]


def rows_anywhere(tiles: Iterable[FeatureTile | None], count: int, area: Window | None = None) -> Tensor:
    """(rows, features) of at most so many pixels, each as likely as any other, in random order."""
    rng, parts, pixels = np.random.default_rng(0), [], []
    for tile in filter(None, tiles):
        part = tile.tile & (area or tile.tile)
        rows, cols = np.nonzero(tile.mappable[part.within(tile.tile)]) if part else ((), ())
        if len(rows):
            drawn = rng.choice(len(rows), min(count, len(rows)), replace=False)
            parts.append(tile.means(rows[drawn] + part.row - tile.tile.row, cols[drawn] + part.col - tile.tile.col))
            pixels.append(len(rows))
    if not parts:
        return torch.zeros(0, 0)
    drawn_rows = torch.cat([each[: -(-count * size // sum(pixels))] for each, size in zip(parts, pixels, strict=True)])
    return drawn_rows[torch.from_numpy(rng.permutation(len(drawn_rows))[:count])]


def rows_around(tiles: Iterable[FeatureTile | None], table: FeatureTable, count: int, reach_px: int) -> list[Tensor]:
    """Of at most so many pixels in those tiles, each within reach of a row of the table."""
    rng, found = np.random.default_rng(0), []
    near = rng.choice(len(table), count)
    rows, cols = (each[near] + rng.integers(-reach_px, reach_px + 1, count) for each in (table.rows, table.cols))
    for tile in filter(None, tiles):
        down, across = rows - tile.tile.row, cols - tile.tile.col
        inside = np.flatnonzero((down >= 0) & (down < tile.tile.height) & (across >= 0) & (across < tile.tile.width))
        inside = inside[tile.mappable[down[inside], across[inside]]]
        found += [tile.means(down[inside], across[inside])] if inside.size else []
    return found
