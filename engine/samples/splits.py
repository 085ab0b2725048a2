"""Holds labels back for validation: whole features or groups of them, or blocks of raster labels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..labels.layers import NO_FEATURE
from .label_index import Cells, LabelIndex

Ids = NDArray[np.int64]
_DENSE_SHARE, _SPARSE_SHARE = 0.1, 0.2
_MOST_HELD = 0.5  # of any class's pixels
_ATTEMPTS = 12


def _group_at(groups: Ids, cells_across: int, features: NDArray[np.integer], cells: Ids) -> Ids:
    cells = Cells.merged(cells, cells_across)
    if not groups.size:
        return -1 - cells
    return np.where(features == NO_FEATURE, -1 - cells, groups[features])


@dataclass(frozen=True)
class SplitGroups:
    """What is never split. Features are numbered from 0 by group, and cells downwards from -1."""

    of_label: Ids  # of each feature; empty where features are split by cell as raster labels are
    of_patch: Ids
    cells_across: int = 1  # of one block

    @classmethod
    def of(cls, label_index: LabelIndex, groups: Ids, cells_across: int = 1) -> SplitGroups:
        patches = label_index.patches
        return cls(groups, _group_at(groups, cells_across, patches["feature"], patches["cell"]), cells_across)

    def at(self, features: NDArray[np.integer], cells: Ids) -> Ids:
        return _group_at(self.of_label, self.cells_across, features, cells)

    @property
    def words(self) -> str:
        features = "features" if (self.of_label == np.arange(len(self.of_label))).all() else "groups of features"
        kinds = [(features, (self.of_patch >= 0).any()), ("blocks of pixels", (self.of_patch < 0).any())]
        return " and ".join(name for name, present in kinds if present)


@dataclass(frozen=True)
class Split:
    groups: SplitGroups
    held: Ids  # sorted; empty where nothing can be spared, and the training set is scored instead

    @property
    def held_patches(self) -> NDArray[np.bool_]:
        return np.isin(self.groups.of_patch, self.held)


class _Table:
    """Each group's share of each class's pixels."""

    def __init__(self, label_index: LabelIndex, groups: SplitGroups, classes: int) -> None:
        self.ids, rows = np.unique(groups.of_patch, return_inverse=True)
        pairs, at = np.unique(rows * classes + label_index.patches["cls"], return_inverse=True)
        self.classes = pairs % classes
        pixels = np.bincount(at, label_index.patches["pixels"])
        # Square roots, or one large polygon would be a class's whole share.
        sizes = pixels**0.5 if groups.of_label.size else pixels
        self.shares = sizes / np.bincount(self.classes, sizes)[self.classes]
        self._starts = np.searchsorted(pairs // classes, np.arange(len(self.ids) + 1))

    def row(self, group: int) -> tuple[Ids, NDArray[np.float64]]:
        span = slice(self._starts[group], self._starts[group + 1])
        return self.classes[span], self.shares[span]


def hold_out(label_index: LabelIndex, groups: SplitGroups, classes: int, seed: int) -> Split:
    """About the same share of every class, and never the larger part of one."""
    table = _Table(label_index, groups, classes)
    wanted = (
        _DENSE_SHARE if len(table.ids) * groups.cells_across**2 >= 100 and not groups.of_label.size else _SPARSE_SHARE
    )
    rng = np.random.default_rng(seed)

    def cost(shares: NDArray[np.float64]) -> float:
        return float(np.abs(shares - wanted).sum() + 4 * wanted * (shares == 0).sum())

    attempts = []
    for _ in range(_ATTEMPTS if len(table.ids) < 2000 else 1):
        held, chosen = np.zeros(classes), []
        for group in rng.permutation(len(table.ids)):
            present, shares = table.row(group)
            after = held[present] + shares
            if after.max() <= _MOST_HELD + 1e-9 and cost(after) < cost(held[present]):
                held[present] = after
                chosen.append(group)
        attempts.append((cost(held), chosen))
    return Split(groups, np.sort(table.ids[min(attempts)[1]]))


def fold_count(of_series: bool) -> int:
    """That a light model is scored in. Those of a series take far longer to fit."""
    return 3 if of_series else 5


def folds_of_rows(splits: Sequence[Split], features: Ids, cells: Ids) -> Ids:
    """From 1, the number of the split that holds out each row, or else -1. None holds out every row."""
    numbers = np.full(len(cells), -1)
    for split in splits:
        held = np.isin(split.groups.at(features, cells), split.held)
        numbers[held] = max(numbers.max(), 0) + 1 if not held.all() else -1
    return numbers


def folds(label_index: LabelIndex, groups: SplitGroups, classes: int, count: int, seed: int) -> list[Split]:
    """Each group goes to the fold that has least of its classes. A class's only group always trains."""
    table = _Table(label_index, groups, classes)
    held = np.zeros((count, classes))
    members: list[list[int]] = [[] for _ in range(count)]
    order = np.random.default_rng(seed).permutation(len(table.ids))
    for group in sorted(order, key=lambda group: -round(float(table.row(group)[1].max()), 1)):
        present, shares = table.row(group)
        loads = held[:, present] @ shares + 1e-9 * held.sum(axis=1)
        fold = int(np.argmin(loads))
        if (held[fold, present] + shares).max() < 1 - 1e-9:
            held[fold, present] += shares
            members[fold].append(group)
    return [Split(groups, np.sort(table.ids[each])) for each in members]
