"""Scores a model on the validation set, or on as much of it as the budget can pay for."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ...models.devices import Device
from ..extraction.cache import Place
from ..geo.grid import Floats, Window, round_up
from ..labels.class_map import NO_CLASS
from ..samples.sample_reader import Sample, SampleReader
from ..tasks.task import Metric, Targets, pixel_keys

_QUICK_CONTEXT_PX = 24


@dataclass(frozen=True)
class Validator:
    reader: SampleReader
    places: list[tuple[int, Window]]  # an example, and a window around the labels of one block of it
    fewest: int  # the first so many places hold every class
    as_mapped: bool = False  # with all the context and the alignment that classify gives, which is slower

    def window_for(self, scored: Window) -> Window:
        """What the model is shown."""
        card, grid = self.reader.card, self.reader.dataset.grid
        stride = card.inputs[0].stride_px
        if self.as_mapped:
            # A coarse input is read on a lattice of its own, which fixes the alignment.
            phase = grid.phase if len(card.inputs) == 1 else (0, 0)
            return (scored.grown(card.inputs[0].halo_px) & grid.window).snapped(stride, phase)
        seen = (scored.grown(_QUICK_CONTEXT_PX) & grid.window).snapped(stride)
        # Few different shapes, as torch prepares its kernels anew for each.
        step = math.lcm(stride, 32)
        return Window(seen.row, seen.col, round_up(seen.height, step), round_up(seen.width, step))

    @functools.cached_property
    def pixels(self) -> int:
        return sum(self.window_for(scored).size for _, scored in self.places)

    def limited(self, pixels: float) -> Validator:
        sizes = np.cumsum([self.window_for(scored).size for _, scored in self.places])
        count = max(int(np.searchsorted(sizes, pixels, side="right")), self.fewest)
        return dataclasses.replace(self, places=self.places[:count])

    def samples(self) -> Iterator[Sample]:
        for example, scored in self.places:
            window = self.window_for(scored)
            sample = self.reader.sample(example, window, held=True)
            labels = np.full_like(sample.labels, NO_CLASS)
            labels[scored.within(window)] = sample.labels[scored.within(window)]
            yield Sample(sample.inputs, labels, sample.planes)

    @torch.no_grad()
    def evaluate(self, model: Callable[..., Tensor], device: Device) -> Metric:
        def output(place: Place, inputs: Sequence[Tensor]) -> Floats:
            with device.autocast():
                return model(*inputs)[0].float().cpu().numpy()

        return self.filled(self.reader.dataset.task.metric(), output, device)

    def filled(self, metric: Metric, output: Callable[[Place, Sequence[Tensor]], Floats], device: Device) -> Metric:
        for (example, scored), sample in zip(self.places, self.samples(), strict=True):
            window, labels = self.window_for(scored), sample.labels
            corner, inputs = (
                pixel_keys(example, window.row, window.col),
                (torch.from_numpy(each) for each in sample.inputs),
            )
            targets = Targets(labels, labels >= 0, np.zeros(0, np.int32), np.asarray(sample.planes), corner)
            metric.see(output((example, window), [device.put(each[None]) for each in inputs]), targets)
        return metric


def validator_for(reader: SampleReader, as_mapped: bool = False) -> Validator:
    """Of the labels that `reader` holds out, or of all where it holds out none."""
    among = reader.split.held_patches if reader.split.held.size else slice(None)
    return Validator(reader, *reader.dataset.label_index.places(among), as_mapped)
