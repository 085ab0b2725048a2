"""What an estimator takes and gives, and the folds and tuning that are the same for all."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ...jobs.recipe import ClassicalOptions
from ...models.devices import CPU, Device
from ...models.extractors.seasons import SeriesLayout
from ...models.heads.head import Head
from ..extraction.table import FeatureTable
from ..samples.splits import Ids
from ..tasks.task import Metric, Task

Mask = NDArray[np.bool_]
NEVER = -30.0  # the logit of a class that has no labels
# A row's fold is one of these, or from 1 on the number of the head that holds it out. Head 0 is the one that is kept.
ALWAYS, UNSEEN = -1, 0  # every head learns from the row; none does


@dataclass(frozen=True)
class Fitting:
    table: FeatureTable
    folds: Ids  # of each row
    task: Task
    seed: int = 0
    seconds: float = np.inf
    options: ClassicalOptions = field(default_factory=ClassicalOptions)
    cell_px: int = 1  # of the table's first map
    nearby: float = 0  # as QuickHead takes it
    series: SeriesLayout | None = None
    steps: int | None = None
    unscored: Mask | bool = False  # rows that are only learnt from, beside those of weight 0
    device: Device = CPU  # where a head that takes steps learns. It comes back on the processor
    show: Callable[[float], None] = lambda progress: None

    def with_rows(self, more: FeatureTable | None) -> Fitting:
        """Every head learns from them, and none is scored on them."""
        if not more:
            return self
        table, folds = FeatureTable.joined([self.table, more]), np.append(self.folds, np.full(len(more), ALWAYS))
        return dataclasses.replace(self, table=table, folds=folds, unscored=np.arange(len(table)) >= len(self.table))

    @property
    def learns_from(self) -> Mask:
        """(heads, rows)"""
        others = [self.folds != each for each in range(1, self.folds.max() + 1)]
        return np.array([np.ones(len(self.folds), bool), *others]) & (self.folds != UNSEEN)

    @property
    def judges(self) -> Ids:
        """The head that is scored on each row, or -1. Where nothing is held out, head 0 is scored on its own rows."""
        scored = (self.table.weights > 0) & np.logical_not(self.unscored)
        return np.where(scored, self.folds if self.folds.max() >= 0 else 0, -1)

    def predicted(self, heads: Sequence[Head | None]) -> Tensor:
        """(rows, outputs), each by its judge, or 0 where that is missing."""
        outputs, judges = torch.zeros(len(self.table), self.task.outputs), torch.from_numpy(self.judges)
        for at, head in enumerate(heads):
            if head is not None and (judges == at).any():
                outputs[judges == at] = self.table.outputs(head, self.table.values[judges == at])
        return outputs

    def scored(self, outputs: Tensor, unseen: bool = False) -> Metric | None:
        """On the rows that the folds hold out in turn, or else on those of head 0. None if there are none."""
        table, metric, rows = self.table, self.task.metric(), self.judges == UNSEEN if unseen else self.judges > UNSEEN
        if not rows.any():
            return None
        metric.update(outputs.numpy()[rows], table.targets[rows], table.weights[rows], table.keys[rows])
        return metric


@dataclass(frozen=True)
class Fit:
    head: Head
    outputs: Tensor  # as `Fitting.predicted` gives them
    choice: str = ""  # among its settings, in words


# It is given all the folds at once, as some share work between them.
Estimator = Callable[[Fitting], Fit]
Fitter = Callable[[Fitting, FeatureTable, float], Head]  # to the rows that it is given, within so many seconds


def best_of(fitters: Mapping[str, Fitter]) -> Estimator:
    """For heads that are fitted one at a time. The folds choose among the fitters that there is time for."""

    def estimator(fitting: Fitting) -> Fit:
        started, order = time.monotonic(), np.random.default_rng(fitting.seed).permutation(len(fitting.table))
        kept, *others = (order[each[order]] for each in fitting.learns_from)
        tried: dict[str, tuple[float, Tensor]] = {}
        for name, fitter in fitters.items():
            heads = [fitter(fitting, fitting.table.only(each), 0.4 * fitting.seconds / len(others)) for each in others]
            metric = fitting.scored(outputs := fitting.predicted([None, *heads]))
            tried[name] = (metric.score if metric else 0, outputs)
            if time.monotonic() - started > 0.5 * fitting.seconds:
                break
        best, left_s = max(tried, key=lambda name: tried[name][0]), started + fitting.seconds - time.monotonic()
        head = fitters[best](fitting, fitting.table.only(kept), 0.7 * max(left_s, 1))
        return Fit(head, tried[best][1] + fitting.predicted([head]), best)

    return estimator
