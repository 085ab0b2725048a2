"""Reads any window of a dataset as a network sees it, with its labels, from a cache of blocks."""

from __future__ import annotations

import copy
import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...jobs.card import ModelCard
from ..geo.grid import Floats, Window
from ..labels.class_map import NO_CLASS
from ..labels.layers import Positions
from ..model_inputs.input_reader import InputReader
from .dataset import Dataset
from .label_index import BLOCK_PX
from .splits import Split

_CACHE_BYTES = 3 * 2**29


@dataclass
class Sample:
    inputs: list[Floats]
    labels: Positions  # NO_CLASS wherever nothing is to be learnt or scored
    planes: Floats | None = None  # the targets of values and of objects, also where they are held out


class SampleReader:
    """With `reduction`, windows and samples are in pixels so many times as large as the map's."""

    def __init__(self, dataset: Dataset, card: ModelCard, split: Split, reduction: int = 1) -> None:
        self.card, self.dataset, self.split, self.reduction = card, dataset, split, reduction
        self.input_readers = dataset.input_readers(card)
        blocks = max(4, _CACHE_BYTES // (4 * (len(card.channels) + 1) * BLOCK_PX**2))
        # Not of bound methods, whose cycle would keep every finished run's cache until a garbage collection.
        self._inputs = functools.lru_cache(blocks)(functools.partial(_read_inputs, self.input_readers, reduction))
        self._labels = functools.lru_cache(blocks)(functools.partial(_read_labels, dataset, split, reduction))
        self._planes = functools.lru_cache(blocks // 4)(functools.partial(_read_planes, dataset, reduction))
        channels = card.inputs[0].channels
        sufficient = {source.name for source in card.sources if source.sufficient}
        self._signs = [at for at, each in enumerate(channels) if each.kind == "presence" and each.of in sufficient]

    @property
    def training_pixels(self) -> NDArray[np.int64]:
        """Of each class."""
        return self.dataset.label_index.pixels(len(self.dataset.classes.legend), ~self.split.held_patches)

    def reduced(self, reduction: int) -> SampleReader:
        return self if reduction == self.reduction else SampleReader(self.dataset, self.card, self.split, reduction)

    def with_all_labels(self) -> SampleReader:
        """The same reader, and the same cache, with nothing held out."""
        whole = copy.copy(self)
        whole.split = dataclasses.replace(self.split, held=self.split.held[:0])
        whole._labels = functools.lru_cache(self._labels.cache_info().maxsize)(
            functools.partial(_read_labels, self.dataset, whole.split, self.reduction)
        )
        return whole

    def labels(self, example: int, window: Window, held: bool = False) -> Positions:
        """Of the training set, or with `held` of the validation set."""
        return _from_blocks(window, functools.partial(self._labels, example))[int(held and bool(self.split.held.size))]

    def sample(self, example: int, window: Window, held: bool = False) -> Sample:
        input_reader = self.input_readers[example]
        inputs = [
            _from_blocks(input_reader.window_of(each, window), functools.partial(self._inputs, example, at))
            for at, each in enumerate(input_reader.inputs)
        ]
        labels = self.labels(example, window, held)
        labels[~inputs[0][self._signs].any(axis=0)] = NO_CLASS
        planes = (
            _from_blocks(window, functools.partial(self._planes, example)) if self.dataset.task.has_planes else None
        )
        return Sample(inputs, labels, planes)


def _on_the_map(window: Window, reduction: int) -> Window:
    return Window(*(reduction * each for each in dataclasses.astuple(window)))


def _read_inputs(input_readers: list[InputReader], reduction: int, example: int, at: int, block: Window) -> Floats:
    input_reader = input_readers[example].inputs[at]
    return input_reader.encode(input_reader.read(_on_the_map(block, reduction)), reduction)


def _read_labels(dataset: Dataset, split: Split, step: int, example: int, block: Window) -> Positions:
    """Those to train on, and those that are held out."""
    block = _on_the_map(block, step)
    targets = dataset.task.targets(dataset.label_grids[example], block)
    rows, cols = _kept_pixels(block.shape, step)
    values = np.where(targets.mask, targets.values, NO_CLASS)[rows, cols]
    labelled, held = values != NO_CLASS, np.zeros(values.shape, bool)
    if split.held.size:
        rows, cols = rows[labelled], cols[labelled]
        cells = dataset.label_index.cells.at(rows + block.row, cols + block.col)
        held[labelled] = np.isin(split.groups.at(targets.features[rows, cols], cells), split.held)
    return np.where([~held, held], values, NO_CLASS).astype(np.int16)


@functools.cache
def _kept_pixels(shape: tuple[int, int], step: int) -> NDArray[np.intp]:
    """The row and the column that each pixel of the reduced block takes its label from."""
    return thinned(np.indices(shape), step)


def _read_planes(dataset: Dataset, step: int, example: int, block: Window) -> Floats:
    return thinned(dataset.task.targets(dataset.label_grids[example], _on_the_map(block, step)).planes, step)


def thinned(planes: NDArray[Any], step: int) -> NDArray[Any]:
    # An even step has no middle pixel, so the two nearest to it take turns, or every border would shift.
    low, high = (planes[:, at::step, at::step] for at in ((step - 1) // 2, step // 2))
    return np.where(np.indices(low.shape[1:]).sum(axis=0) % 2, low, high) if step > 1 else planes


def _from_blocks(window: Window, read: Callable[[Window], NDArray[Any]]) -> NDArray[Any]:
    parts = [(block, read(block)) for block in window.blocks(BLOCK_PX)]
    whole = np.empty((len(parts[0][1]), *window.shape), parts[0][1].dtype)
    for block, values in parts:
        shared = block & window
        whole[shared.within(window)] = values[shared.within(block)]
    return whole
