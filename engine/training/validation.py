"""Scores a model on the validation set, or on as much of it as the budget can pay for."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ...models.devices import Device
from ..geo.grid import Window, round_up
from ..labels.class_map import NO_CLASS
from ..samples.label_index import BLOCK_PX
from ..samples.sample_reader import Sample, SampleReader
from ..tasks.classes import ClassMetric
from ..tasks.task import Metric, Targets, Task

_QUICK_CONTEXT_PX = 24
_LOGITS_KEPT = 100_000


@dataclass(frozen=True)
class Evaluation:
    metric: Metric
    # Of a sample of the pixels, to calibrate classes by. The logits are (pixels, classes).
    logits: Tensor = field(default_factory=lambda: torch.zeros(0))
    labels: Tensor = field(default_factory=lambda: torch.zeros(0))

    @classmethod
    def of(cls, task: Task, logits: Tensor, labels: Tensor) -> Evaluation:
        metric = task.metric()
        metric.update(logits.numpy(), labels.numpy())
        return cls(metric, logits, labels)

    @classmethod
    def pooled(cls, parts: Sequence[Evaluation]) -> Evaluation:
        metric = functools.reduce(lambda total, more: total.merged(more), (each.metric for each in parts))
        return cls(metric, torch.cat([each.logits for each in parts]), torch.cat([each.labels for each in parts]))

    @property
    def score(self) -> float:
        return self.metric.score

    @property
    def overall_accuracy(self) -> float:
        return float(self.metric.summary()["overall_accuracy"])

    @property
    def loss(self) -> float:
        own = self.metric.loss
        return float(F.cross_entropy(self.logits, self.labels)) if own is None else own

    @functools.cached_property
    def figures(self) -> dict[str, float]:
        """Its part of a point on the training curves."""
        if not isinstance(self.metric, ClassMetric):
            return {"validation_loss": self.loss, "score": self.score}
        return {"validation_loss": self.loss, "mean_iou": self.score, "overall_accuracy": self.overall_accuracy}


@dataclass(frozen=True)
class Validator:
    reader: SampleReader
    places: list[tuple[int, Window]]  # an example, and a window around the labels of one block of it
    fewest: int  # the first so many places hold every class
    labelled_pixels: float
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
        places = self.places[: max(int(np.searchsorted(sizes, pixels, side="right")), self.fewest)]
        labelled_pixels = self.labelled_pixels * len(places) / len(self.places)
        return dataclasses.replace(self, places=places, labelled_pixels=labelled_pixels)

    def samples(self) -> Iterator[Sample]:
        for example, scored in self.places:
            window = self.window_for(scored)
            sample = self.reader.sample(example, window, held=True)
            labels = np.full_like(sample.labels, NO_CLASS)
            labels[scored.within(window)] = sample.labels[scored.within(window)]
            yield Sample(sample.inputs, labels, sample.planes)

    @torch.no_grad()
    def evaluate(self, model: Callable[..., Tensor], device: Device, metric: Metric | None = None) -> Evaluation:
        metric, kept_logits, kept_labels = metric or self.reader.dataset.task.metric(), [], []
        every = max(1, int(self.labelled_pixels) // _LOGITS_KEPT)
        for sample in self.samples():
            with device.autocast():
                logits = model(*(device.put(torch.from_numpy(each)[None]) for each in sample.inputs))
            if sample.planes is not None:
                targets = Targets(sample.labels, sample.labels >= 0, np.zeros(0, np.int32), sample.planes)
                metric.see(logits[0].float().cpu().contiguous().numpy(), targets)
                continue
            labelled = torch.from_numpy(sample.labels >= 0)
            logits = logits[0].permute(1, 2, 0).cpu()[labelled].float()
            labels = torch.from_numpy(sample.labels)[labelled].long()
            metric.update(logits.numpy(), labels.numpy())
            kept_logits.append(logits[::every].clone())
            kept_labels.append(labels[::every])
        return Evaluation(metric, torch.cat(kept_logits), torch.cat(kept_labels)) if kept_logits else Evaluation(metric)


def validator_for(reader: SampleReader) -> Validator:
    """Of the labels that `reader` holds out, or of all where it holds out none."""
    patches = reader.dataset.label_index.patches
    if reader.split.held.size:
        patches = patches[reader.split.held_patches]
    by_block: dict[tuple[int, int, int], list[np.void]] = {}
    for patch in patches:
        by_block.setdefault((patch["example"], patch["top"] // BLOCK_PX, patch["left"] // BLOCK_PX), []).append(patch)
    blocks = list(by_block.values())
    # Blocks come in turn for each class, so that any first few of them hold every class.
    seen, turns = np.zeros(len(reader.dataset.classes.legend), int), {}
    for at in np.random.default_rng(0).permutation(len(blocks)):
        classes = list({patch["cls"] for patch in blocks[at]})
        turns[at] = int(seen[classes].min())
        seen[classes] += 1
    places = [_place_of(blocks[at]) for at in sorted(turns, key=turns.__getitem__)]
    return Validator(reader, places, sum(turn == 0 for turn in turns.values()), int(patches["pixels"].sum()))


def _place_of(patches: list[np.void]) -> tuple[int, Window]:
    cols = [patch[edge] for patch in patches for edge in ("left", "right")]
    rows = [patch[edge] for patch in patches for edge in ("top", "bottom")]
    return int(patches[0]["example"]), Window.around(cols, rows)
