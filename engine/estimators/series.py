"""The estimators of a series: any other one on statistics over time, and TempCNN."""

from __future__ import annotations

import dataclasses
import time

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ...models.extractors.seasons import SeriesLayout, Statistics
from ...models.heads.head import Head, OnExtractor
from ...models.heads.tempcnn import TempCnn
from ..extraction.table import FeatureTable
from ..labels.plots import VALUE
from .estimator import Estimator, Fit, Fitting
from .head import quick_head, row_odds
from .other_years import OtherYears

_MOST_ROWS = 8000  # with the copies
_MOST_COPIES = 8
_STEPS, _FEWEST_STEPS, _BATCH = 1200, 60, 96
_RATE, _DECAY, _WARM_UP, _SMOOTHING = 4e-3, 0.05, 0.1, 0.05


def _layout(fitting: Fitting) -> SeriesLayout:
    if fitting.series is None:
        raise ValueError("the table is not of a series")
    return fitting.series


def on_statistics(estimator: Estimator, with_other_years: bool = True) -> Estimator:
    """The table holds the bands, so that they can be changed before the statistics are taken."""

    def fitted(fitting: Fitting) -> Fit:
        table, layout = fitting.table, _layout(fitting)
        copies = min(_MOST_ROWS // len(table) - 1, _MOST_COPIES) if with_other_years else 0
        change, statistics = OtherYears(layout, fitting.seed), Statistics(layout)
        more = [
            dataclasses.replace(table, values=change(table.values).half(), pixels=table.pixels[:0])
            for _ in range(copies)
        ]
        whole = FeatureTable.joined([table, *more])

        def described(values: Tensor) -> Tensor:
            return whole.outputs(lambda maps: statistics(maps["bands"])["statistics"], values).half()

        widths = {"statistics": statistics.width}
        new = dataclasses.replace(whole, values=described(whole.values), pixels=described(whole.pixels), widths=widths)
        folds, unscored = np.tile(fitting.folds, 1 + len(more)), np.ones(len(whole), bool)
        unscored[: len(table)] = fitting.unscored
        fit = estimator(dataclasses.replace(fitting, table=new, folds=folds, unscored=unscored))
        return Fit(OnExtractor(statistics, fit.head), fit.outputs[: len(table)], fit.choice)

    return fitted


SERIES_HEAD = on_statistics(quick_head)


def tempcnn(fitting: Fitting) -> Fit:
    ends, heads = time.monotonic() + 0.9 * fitting.seconds, list[Head]()
    for done, rows in enumerate(fitting.learns_from):
        seconds = (ends - time.monotonic()) / (len(fitting.learns_from) - done)
        heads.append(_trained(fitting, fitting.table.only(rows), seconds, done / len(fitting.learns_from)))
    return Fit(heads[0], fitting.predicted(heads))


@torch.enable_grad()
def _trained(fitting: Fitting, table: FeatureTable, seconds: float, done: float) -> TempCnn:
    torch.manual_seed(fitting.seed)
    layout, started, steps = _layout(fitting), time.monotonic(), fitting.steps or _STEPS
    device = fitting.device.torch_device
    head, change = TempCnn(layout, fitting.task.outputs).to(device).train(), OtherYears(layout, fitting.seed)
    of_classes, targets = table.targets.ndim == 1, torch.from_numpy(table.targets)
    odds = torch.from_numpy(row_odds(table)) if of_classes else torch.ones(len(table))
    optimiser, step, progress = torch.optim.AdamW(head.parameters(), weight_decay=_DECAY, fused=True), 0, 0.0
    while progress < 1:
        optimiser.param_groups[0]["lr"] = _RATE * min(progress / _WARM_UP + 0.05, 1 - progress)
        rows = torch.multinomial(odds, _BATCH, replacement=True)
        outputs = head({"bands": change(table.values[rows]).to(device).T[None, :, None]})[0, :, 0].T
        optimiser.zero_grad()
        if of_classes:
            F.cross_entropy(outputs, targets[rows].to(device), label_smoothing=_SMOOTHING).backward()
        else:
            F.mse_loss(outputs[:, 0], targets[rows, VALUE].float().to(device)).backward()
        optimiser.step()
        step += 1
        # By the steps while there is time for them all, so that such a run can be repeated.
        by_clock = min((time.monotonic() - started) / max(seconds, 1e-3), step / _FEWEST_STEPS)
        progress = max(step / steps, by_clock if step > _FEWEST_STEPS / 2 else 0)
        fitting.show(done + progress / len(fitting.learns_from))
    return head.cpu().eval().requires_grad_(False)
