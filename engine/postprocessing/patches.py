"""The patches of a whole map, found block by block. Memory grows with their number, not with the map's pixels."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ..features.regions import regions
from ..geo.grid import Grid, Window
from ..geo.metres import part_areas_m2
from ..labels.class_map import NO_CLASS
from ..labels.layers import Positions

Numbers = NDArray[Any]


def _parts(positions: Positions) -> tuple[int, Numbers]:
    return regions(positions[1:] == positions[:-1], positions[:, 1:] == positions[:, :-1])


def _joined(count: int, first: Numbers, second: Numbers) -> Numbers:
    links = coo_matrix((np.ones(len(first), bool), (first, second)), (count, count))
    return np.asarray(connected_components(links, directed=False)[1])


def _summed(first: Numbers, second: Numbers, lengths: Numbers) -> Numbers:
    """(3, n): each different pair once, with its whole length."""
    kept = first != second
    keys, at = np.unique(first[kept].astype(np.int64) << 32 | second[kept], return_inverse=True)
    return np.array([keys >> 32, keys & 0xFFFFFFFF, np.bincount(at, lengths[kept], len(keys))], np.int32)


class Patches:
    """A part is a patch within one block. `of_part` gives its patch, and `classes` and `areas_m2` are of patches.

    Pixels are joined across their sides, not their corners. Without a CRS, areas are pixels.
    """

    def __init__(self, read: Callable[[Window], Positions], blocks: Iterable[Window], grid: Grid) -> None:
        self._read, self._first_part = read, dict[Window, int]()
        classes, areas, starts, borders, count = [], [], [], [], 0
        edges: dict[tuple[bool, int, int], Numbers] = {}
        for block in blocks:
            positions = read(block)
            found, numbers = _parts(positions)
            first = np.full(found, positions.size)
            np.minimum.at(first, numbers.ravel(), np.arange(positions.size))
            classes.append(positions.ravel()[first])
            starts.append((first // block.width + block.row) * grid.width + first % block.width + block.col)
            areas.append(part_areas_m2(grid, block, numbers, np.bincount(numbers.ravel())))
            self._first_part[block], numbers, count = count, numbers + count, count + found
            pairs = [(numbers[:-1], numbers[1:]), (numbers[:, :-1], numbers[:, 1:])]
            for downwards, ours in ((True, numbers[0]), (False, numbers[:, 0])):
                if (downwards, block.row, block.col) in edges:
                    pairs.append((edges.pop((downwards, block.row, block.col)), ours))
            edges[True, block.bottom, block.col], edges[False, block.row, block.right] = (
                numbers[-1].copy(),
                numbers[:, -1].copy(),
            )
            one, other = (np.concatenate([pair[side][pair[0] != pair[1]] for pair in pairs]) for side in (0, 1))
            borders.append(_summed(one, other, np.ones(len(one))))
        self.of_part, self._borders = np.arange(count, dtype=np.int32), np.hstack(borders)
        self.classes, self.areas_m2, self._starts = map(np.concatenate, (classes, areas, starts))
        self._join_alike()

    def _join(self, first: Numbers, second: Numbers) -> None:
        new = _joined(len(self.classes), first, second)
        classes, starts = np.zeros(new.max() + 1, np.int16), np.full(new.max() + 1, self._starts.max())
        classes[new] = self.classes
        np.minimum.at(starts, new, self._starts)
        self.of_part, self.classes, self._starts = new[self.of_part], classes, starts
        self.areas_m2 = np.bincount(new, self.areas_m2)
        self._borders = _summed(new[self._borders[0]], new[self._borders[1]], self._borders[2])

    def _join_alike(self) -> None:
        first, second, _ = self._borders
        alike = self.classes[first] == self.classes[second]
        self._join(first[alike], second[alike])

    def absorb_smaller_than(self, least_m2: float) -> int:
        """Gives how many stay smaller, as they have no neighbour but empty ground."""
        while True:
            areas, (first, second, lengths) = np.round(self.areas_m2 / least_m2, 9), self._borders
            # Where a patch starts breaks ties, as its number depends on the blocks.
            ranks = np.argsort(np.lexsort((self._starts, areas)))
            own, other, lengths = _summed(np.append(first, second), np.append(second, first), np.tile(lengths, 2))
            mapped = self.classes != NO_CLASS
            small = (areas < 1) & mapped
            waiting = small[own] & mapped[other]
            own, other, lengths = own[waiting], other[waiting], lengths[waiting]
            if not own.size:
                return int(small.sum())
            # A patch waits for its smaller neighbours, which may make it large enough.
            ready = ~np.isin(own, own[ranks[other] < ranks[own]])
            own, other, lengths = own[ready], other[ready], lengths[ready]
            order = np.lexsort((ranks[other], lengths, own))
            best = order[np.diff(own[order], append=-1) != 0]
            self.classes[own[best]] = self.classes[other[best]]
            self._join_alike()

    def numbers(self, block: Window) -> Numbers:
        """Each pixel's patch."""
        return np.asarray(self.of_part[_parts(self._read(block))[1] + self._first_part[block]])

    def last_blocks(self) -> Numbers:
        """For each patch, the position of the last block that it lies in."""
        sizes = np.diff([*self._first_part.values(), len(self.of_part)])
        last = np.zeros(len(self.classes), np.int32)
        np.maximum.at(last, self.of_part, np.repeat(np.arange(len(sizes), dtype=np.int32), sizes))
        return last
