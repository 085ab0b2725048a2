"""Draws batches of crops straight from the scene, around labelled pixels, and rare classes more often."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from torch import Tensor

from ....jobs.recipe import Recipe
from ...geo.grid import Window
from ...labels.class_map import NO_CLASS
from ...samples.sample_reader import Sample, SampleReader
from ..pseudo_labels.spreading import PseudoLabels
from .augmentation import Augmenter

_UNLABELLED_SHARE = 1 / 32  # of a crop's pixels
_ROAMING_SHARE = 0.5  # of the crops, with a teacher
_ROAMING_CROPS = 3  # how far from a label those may lie


@dataclass(frozen=True)
class UnlabelledBatch:
    """Unlabelled pixels, for a teacher to label. It sees the crops before they are mixed and recoloured."""

    inputs: list[Tensor]
    pixels: Tensor  # (crops, n), the same places in every crop
    from_next: Tensor  # (crops, n): whether the student sees the next crop there
    open: Tensor  # (crops, n): whether the student's pixel has imagery and no label


@dataclass(frozen=True)
class Batch:
    inputs: list[Tensor]
    pixels: Tensor  # (crops, n): where in each crop the loss is taken, counted row by row
    labels: Tensor  # (crops, 1, n)
    unlabelled_batch: UnlabelledBatch | None = None
    planes: Tensor | None = None  # (crops, planes, n), for values and objects

    @property
    def area_px(self) -> int:
        return self.inputs[0][:, 0].numel()


class CropSampler:
    """A batch depends on the seed, the process and the step alone, so threads and restarts change nothing."""

    def __init__(
        self, reader: SampleReader, recipe: Recipe, seed: int, rank: int = 0, pseudo_labels: PseudoLabels | None = None
    ) -> None:
        self._reader, self._recipe, self._seed, self._pseudo_labels = reader, recipe, (seed, rank), pseudo_labels
        self._augmenter = Augmenter(reader.card, recipe)
        label_index, training = reader.dataset.label_index, ~reader.split.held_patches
        self._anchors = label_index.anchors[training[label_index.anchors["patch"]]]
        self._patches = label_index.patches[self._anchors["patch"]]
        pixels = reader.training_pixels
        self._odds = np.cumsum(self._anchors["weight"] * pixels[self._patches["cls"]] ** -float(recipe.balance))

    def side_px(self, progress: float) -> int:
        """The recipe's crop, on the network's stride, and no larger than the imagery. In the reader's pixels."""
        stride = self._reader.card.inputs[0].stride_px
        largest = math.ceil(max(self._reader.dataset.grid.window.shape) / stride)
        return stride * max(min(round(self._recipe.crop_at(progress) / stride), largest), 1) // self._reader.reduction

    def batch(self, step: int, side_px: int, taught: bool = False) -> Batch:
        rng, count = np.random.default_rng([*self._seed, step]), self._recipe.batch
        samples = [self._crop(side_px, rng, taught and at < _ROAMING_SHARE * count) for at in range(count)]
        for at, sample in enumerate(samples):
            if rng.random() < self._recipe.mixing and not taught:  # a teacher's batch is mixed later
                self._augmenter.mix(sample, samples[(at + 1) % count], rng)
        unlabelled_batch = self._unlabelled_batch(samples, rng) if taught else None
        pixels = np.zeros((len(samples), round(self._recipe.loss_share * side_px**2)), np.int64)
        labels = np.full(pixels.shape, NO_CLASS, np.int64)
        for at, sample in enumerate(samples):
            flat = sample.labels.ravel()
            # Neighbouring pixels teach much the same, so an even share of them serves as well as all.
            labelled = np.flatnonzero(flat != NO_CLASS)
            kept = min(len(labelled), pixels.shape[1])
            pixels[at, :kept] = labelled[
                ((np.arange(kept) + rng.random(kept)) * (len(labelled) / max(kept, 1))).astype(int)
            ]
            labels[at, :kept] = flat[pixels[at, :kept]]
            if self._recipe.patch_labels and kept:
                labels[at, :kept] = np.bincount(labels[at, :kept]).argmax()
        places, positions = torch.from_numpy(pixels), torch.from_numpy(labels[:, None])
        return Batch(_stacked(samples), places, positions, unlabelled_batch, _planes_at(pixels, samples))

    def _unlabelled_batch(self, samples: list[Sample], rng: Generator) -> UnlabelledBatch:
        """It changes `samples` into the student's harder view of them (Sohn et al. 2020; French et al. 2020)."""
        plain, side = _stacked(samples), len(samples[0].labels)
        pixels = rng.integers(side**2, size=max(round(_UNLABELLED_SHARE * side**2), 1))
        rows, cols = np.divmod(pixels, side)
        first = Sample([each[0].numpy() for each in plain], samples[0].labels.copy())
        from_next, unlabelled = [], []
        for sample, following in zip(samples, [*samples[1:], first], strict=True):
            from_next.append(self._augmenter.mix(sample, following, rng)[rows, cols])
            unlabelled.append((sample.labels[rows, cols] == NO_CLASS) & sample.inputs[0][:, rows, cols].any(axis=0))
            self._augmenter.recolour(sample, rng)
        parts = (np.tile(pixels, (len(samples), 1)), np.array(from_next), np.array(unlabelled))
        return UnlabelledBatch(plain, *map(torch.from_numpy, parts))

    def _crop(self, side_px: int, rng: Generator, roaming: bool = False) -> Sample:
        if self._pseudo_labels and rng.random() < self._recipe.spreading:
            example, *pixel = self._pseudo_labels.anchor(rng)
            return self._augmenter(self._sample(example, self._window_around(pixel, side_px, rng)), rng)
        example, window, _ = self._around_a_label(side_px, rng, _ROAMING_CROPS * side_px * roaming)
        sample = self._sample(example, window)
        for _ in range(self._recipe.pasting if len(sample.inputs) == 1 else 0):
            self._paste(sample, rng)
        return self._augmenter(sample, rng)

    def _sample(self, example: int, window: Window) -> Sample:
        sample = self._reader.sample(example, window)
        if self._pseudo_labels:
            self._pseudo_labels.fill(sample.labels, example, window)
        return sample

    def _around_a_label(self, side_px: int, rng: Generator, astray_px: int = 0) -> tuple[int, Window, int]:
        """An example, a window of it, and the label's class."""
        at = int(np.searchsorted(self._odds, rng.random() * self._odds[-1]))
        pixel = [int(self._anchors[axis][at]) // self._reader.reduction for axis in ("row", "col")]
        window = self._window_around(pixel, side_px, rng, astray_px)
        return int(self._patches["example"][at]), window, int(self._patches["cls"][at])

    def _window_around(self, pixel: Sequence[int], side_px: int, rng: Generator, astray_px: int = 0) -> Window:
        step, corner = self._reader.card.inputs[-1].scale, []
        for anchor, extent in zip(pixel, self._reader.dataset.grid.window.shape, strict=True):
            extent = math.ceil(extent / self._reader.reduction)
            start = int(anchor - rng.integers(-astray_px, side_px - step + 1 + astray_px))
            start = min(max(start, 0), max(extent - side_px + step - 1, 0))
            corner.append(start - start % step)
        return Window(corner[0], corner[1], side_px, side_px)

    def _paste(self, sample: Sample, rng: Generator) -> None:
        """A labelled patch from elsewhere, as polygons drawn well inside things never show a border."""
        side = len(sample.labels)
        example, window, cls = self._around_a_label(side // 2, rng)
        patch = self._reader.sample(example, window)
        row, col = rng.integers(side - side // 2 + 1, size=2)
        place, shape = (..., slice(row, row + side // 2), slice(col, col + side // 2)), patch.labels == cls
        np.copyto(sample.inputs[0][place], patch.inputs[0], where=shape)
        sample.labels[place][shape] = cls


def _planes_at(pixels: NDArray[np.int64], samples: Sequence[Sample]) -> Tensor | None:
    planes = [each.planes.reshape(len(each.planes), -1) for each in samples if each.planes is not None]
    if not planes:
        return None
    return torch.from_numpy(np.stack([each[:, at] for each, at in zip(planes, pixels, strict=True)]))


def _stacked(samples: Sequence[Sample]) -> list[Tensor]:
    inputs: list[tuple[NDArray[np.float32], ...]] = list(zip(*(sample.inputs for sample in samples), strict=True))
    return [torch.from_numpy(np.stack(each)) for each in inputs]
