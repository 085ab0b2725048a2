"""A visit is one pass of one satellite. Its items are its tiles, its halves, and the same ones processed again.

Each item serves only the ground that no better one of its visit has seen. That one rule keeps a reprocessed twin from
counting twice, joins the halves of a pass, and lets a twin stand in for an item that cannot be read.
"""

from __future__ import annotations

import collections
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..geo.grid import Grid, Window, same_crs
from ..geo.resampling import Resampled
from ..imagery.layer import Layer
from ..imagery.mosaic import Mosaic
from .cells import Cells, Counts, Marks
from .items import Item
from .pieces import CLEAR, CLOUDY


@dataclass(eq=False)
class Part:
    """What one item adds to its visit."""

    item: Item
    needed: Marks  # the cells in which it has clear ground
    mask: Layer | None
    pieces: dict[str, tuple[Layer, int]] = field(default_factory=dict)  # by band name, with its place in the piece


@dataclass(eq=False)
class Visit:
    items: list[Item]  # the best first
    parts: list[Part] = field(default_factory=list)
    cloud: float | None = None  # of the ground that it saw here
    clear: float = 0.0  # of the whole place

    def survey(self, cells: Cells, mask_of: Callable[[Item, Marks], Layer | None]) -> None:
        """`mask_of` gives None for an item that adds nothing, or that cannot be read."""
        self.parts, (seen, clear) = [], np.zeros((2, *cells.pixels.shape), np.int64)
        for item in list(self.items):
            unseen = seen < cells.pixels
            if item.mask is None:
                self.parts.append(Part(item, unseen, None))
            elif unseen.any() and (mask := mask_of(item, unseen)):
                own_seen, own_clear = _counted(mask, cells)
                # A twin that ends where the better one does has nothing to add along their edge.
                if (needed := unseen & (own_clear > 0) & (own_seen != seen)).any():
                    self.parts.append(Part(item, needed, mask))
                clear = np.where(own_seen > seen, own_clear, clear)
                seen = np.maximum(seen, own_seen)
        stated = [each.cloud for each in self.items if each.cloud is not None and each.mask is None]
        self.cloud = float(1 - clear.sum() / seen.sum()) if seen.any() else min(stated, default=None)
        self.clear = float(clear.sum() / max(cells.pixels.sum(), 1))


def _counted(mask: Layer, cells: Cells) -> Counts:
    states = Resampled(Mosaic([(mask, mask.bands)]), cells.grid, "nearest")

    def marks_in(block: Window) -> Marks:
        found = states.read(block)[0]
        return np.array([found >= CLOUDY, found == CLEAR])

    return cells.counts(marks_in, 2)


def visits_of(items: Sequence[Item], grid: Grid, as_one: bool) -> list[Visit]:
    """In date order. The tiles of a map, of heights or of embeddings are taken `as_one`, the latest first."""

    def merit(item: Item) -> tuple[object, ...]:
        lattice = next((each.lattice for each in item.assets if each.lattice), None)
        return item.date * as_one, item.version[:1], bool(lattice and same_crs(lattice.crs, grid.crs)), item.version

    groups = collections.defaultdict(list)
    for item in items:
        groups[() if as_one else item.visit].append(item)
    return [Visit(sorted(groups[key], key=merit, reverse=True)) for key in sorted(groups)]
