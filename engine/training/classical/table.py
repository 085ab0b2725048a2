"""A table of labelled pixels with their features, and how a classifier does on some of its rows."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ....jobs.recipe import Recipe
from ...geo.grid import Window
from ...labels.class_map import NO_CLASS
from ...samples.sample_reader import Sample, SampleReader
from ...samples.splits import Ids
from ...tasks.task import Task
from ..network.augmentation import Augmenter
from ..validation import Evaluation, validator_for

_BALANCE = 0.5  # a class's share of the rows goes with its pixels to this power
_THINNED_EVERY = 4  # so many blocks give one copy that lacks a source
_ROWS_AT_ONCE = 16_384


@dataclass(frozen=True)
class Table:
    rows: NDArray[np.float32]  # (pixels, features), in random order
    labels: Ids
    units: Ids
    pixels: NDArray[np.float64]  # that each row stands for; 0 for a copy that lacks a source

    def without(self, units: Ids) -> Table:
        kept = ~np.isin(self.units, units)
        if kept.all():
            return self
        return Table(self.rows[kept], self.labels[kept], self.units[kept], self.pixels[kept])

    @torch.no_grad()
    def evaluation(self, classifier: Callable[[Tensor], Tensor], chosen: NDArray[np.bool_], task: Task) -> Evaluation:
        chosen = chosen & (self.pixels > 0)
        parts = torch.from_numpy(self.rows[chosen].T[None, :, None]).split(_ROWS_AT_ONCE, 3)
        logits, metric = torch.cat([classifier(each) for each in parts], 3)[0, :, 0].T, task.metric()
        metric.update(logits.numpy(), self.labels[chosen], self.pixels[chosen])
        return Evaluation(metric, logits, torch.from_numpy(self.labels[chosen]))


@torch.no_grad()
def gather(reader: SampleReader, extract: Callable[[Tensor], Tensor], most: int, seconds: float, seed: int) -> Table:
    """From all the labels. When time runs out it stops, but not before it has met every class."""
    whole, dataset, rng = reader.with_all_labels(), reader.dataset, np.random.default_rng(seed)
    validator, ends = validator_for(whole), time.monotonic() + seconds
    pixels = dataset.label_index.pixels(len(reader.card.classes))
    quotas = most * pixels**_BALANCE / (pixels**_BALANCE).sum()
    odds = np.minimum(quotas / np.maximum(pixels, 1), 1) if pixels.sum() > most else np.ones(len(pixels))
    thinning = Augmenter(reader.card, Recipe(colour=0, flips=False, turns=False, source_dropout=1))
    parts = []
    for at, (example, scored) in enumerate(validator.places):
        window = validator.window_for(scored)
        sample = _read_once(whole, example, window, scored)
        rows, cols = np.nonzero((sample.labels >= 0) & (rng.random(window.shape) < odds[sample.labels]))
        labels = sample.labels[rows, cols].astype(np.int64)
        cells = dataset.label_index.cells.at(rows + window.row, cols + window.col)
        units = reader.split.units.at(dataset.label_grids[example].read(window).features[rows, cols], cells)
        copied = at % _THINNED_EVERY == 0 and not all(source.sufficient for source in reader.card.sources)
        for counts in (1, 0) if copied else (1,):
            planes = (sample if counts else thinning(sample, rng)).inputs[0]
            features = extract(torch.from_numpy(planes)[None])[0, :, rows, cols].T.float().numpy()
            parts.append((features, labels, units, counts / odds[labels]))
        if at >= validator.fewest and time.monotonic() > ends:
            break
    columns = [np.concatenate(each) for each in zip(*parts, strict=True)]
    parts.clear()  # or shuffling would hold a third copy
    order = rng.permutation(len(columns[0]))
    return Table(*(each[order] for each in columns))


def _read_once(reader: SampleReader, example: int, window: Window, scored: Window) -> Sample:
    """With the labels inside `scored`. It goes past the reader's cache, which would keep each block of every band."""
    input_reader = reader.input_readers[example]
    raw_input = input_reader.read(window)[0]
    wanted = np.zeros(window.shape, bool)
    wanted[scored.within(window)] = True
    labels = reader.labels(example, window)
    labels[~(wanted & input_reader.mappable(raw_input))] = NO_CLASS
    return Sample([input_reader.inputs[0].encode(raw_input)], labels)
