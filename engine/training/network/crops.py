"""Draws batches of crops straight from the scene, around labelled pixels, and rare classes more often."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from torch import Tensor

from ....jobs.recipe import Recipe
from ....models.devices import CPU, Device
from ....models.network import picked
from ...geo.grid import Window
from ...labels.class_map import NO_CLASS
from ...samples.sample_reader import Sample, SampleReader
from ..pseudo_labels.spreading import PseudoLabels
from .augmentation import Augmenter
from .changes import Change, ChannelKinds, Colours, changed, mixed, recoloured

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


@dataclass(frozen=True)
class Crops:
    """A batch whose labels are final, and whose imagery is still as it was cut."""

    cut: Batch
    changes: list[Change]
    kinds: list[ChannelKinds]
    from_next: NDArray[np.bool_]  # (crops, side, side): where each gets the next one's pixels
    harder: list[Colours]  # with a teacher: for the student's view (Sohn et al. 2020; French et al. 2020)

    def on(self, device: Device) -> Batch:
        """It can be called only once."""
        plain = changed([each.to(device.torch_device) for each in self.cut.inputs], self.changes, self.kinds)
        inputs, unlabelled_batch = mixed(plain, self.from_next), self.cut.unlabelled_batch
        if unlabelled_batch:
            seen = picked(inputs[0], unlabelled_batch.pixels.to(device.torch_device))[:, :, 0].any(1).cpu()
            unlabelled_batch = dataclasses.replace(unlabelled_batch, inputs=plain, open=unlabelled_batch.open & seen)
            inputs = recoloured(inputs, self.harder)
        return dataclasses.replace(self.cut, inputs=inputs, unlabelled_batch=unlabelled_batch)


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

    def batch(self, step: int, side_px: int, taught: bool = False, device: Device = CPU) -> Batch:
        return self.crops(step, side_px, taught).on(device)

    def crops(self, step: int, side_px: int, taught: bool = False) -> Crops:
        """The part of a batch's making that other threads can do, as it does not touch the device."""
        rng, count, augmenter = np.random.default_rng([*self._seed, step]), self._recipe.batch, self._augmenter
        samples, changes, from_next = [], [], np.zeros((count, side_px, side_px), bool)
        for at in range(count):
            samples.append(self._crop(side_px, rng, taught and at < _ROAMING_SHARE * count))
            changes.append(augmenter(samples[-1], rng))
        for at in range(count):
            if rng.random() < self._recipe.mixing or taught:
                from_next[at] = augmenter.mixing(side_px, rng)
        labels = _mixed([each.labels[None] for each in samples], from_next)[:, 0]
        unlabelled_batch = _unlabelled_batch(labels, from_next, rng) if taught else None
        harder, (pixels, classes) = [augmenter.colours(rng) for _ in range(count * taught)], self._scored(labels, rng)
        planes = None
        if own := [each.planes for each in samples if each.planes is not None]:
            planes = torch.from_numpy(np.take_along_axis(_mixed(own, from_next), pixels[:, None], 2))
        inputs = [torch.from_numpy(np.stack(each)) for each in zip(*(each.inputs for each in samples), strict=True)]
        cut = Batch(inputs, torch.from_numpy(pixels), torch.from_numpy(classes[:, None]), unlabelled_batch, planes)
        return Crops(cut, changes, augmenter.kinds, from_next, harder)

    def _scored(self, labels: NDArray[Any], rng: Generator) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Of (crops, pixels): where the loss is taken, and the labels there."""
        pixels = np.zeros((len(labels), round(self._recipe.loss_share * labels.shape[1])), np.int64)
        classes = np.full(pixels.shape, NO_CLASS, np.int64)
        for at, flat in enumerate(labels):
            # Neighbouring pixels teach much the same, so an even share of them serves as well as all.
            labelled = np.flatnonzero(flat != NO_CLASS)
            kept = min(len(labelled), pixels.shape[1])
            pixels[at, :kept] = labelled[
                ((np.arange(kept) + rng.random(kept)) * (len(labelled) / max(kept, 1))).astype(int)
            ]
            classes[at, :kept] = flat[pixels[at, :kept]]
            if self._recipe.patch_labels and kept:
                classes[at, :kept] = np.bincount(classes[at, :kept]).argmax()
        return pixels, classes

    def _crop(self, side_px: int, rng: Generator, roaming: bool = False) -> Sample:
        if self._pseudo_labels and rng.random() < self._recipe.spreading:
            example, *pixel = self._pseudo_labels.anchor(rng)
            return self._sample(example, self._window_around(pixel, side_px, rng))
        example, window, _ = self._around_a_label(side_px, rng, _ROAMING_CROPS * side_px * roaming)
        sample = self._sample(example, window)
        for _ in range(self._recipe.pasting if len(sample.inputs) == 1 else 0):
            self._paste(sample, rng)
        return sample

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


def _mixed(planes: Sequence[NDArray[Any]], from_next: NDArray[np.bool_]) -> NDArray[Any]:
    """(crops, planes, pixels), as the imagery will be mixed."""
    stacked = np.stack(planes)
    return np.where(from_next[:, None], np.roll(stacked, -1, 0), stacked).reshape(*stacked.shape[:2], -1)


def _unlabelled_batch(labels: NDArray[Any], from_next: NDArray[np.bool_], rng: Generator) -> UnlabelledBatch:
    """Without its imagery as yet."""
    pixels = rng.integers(labels.shape[1], size=max(round(_UNLABELLED_SHARE * labels.shape[1]), 1))
    parts = np.tile(pixels, (len(labels), 1)), from_next.reshape(labels.shape)[:, pixels], labels[:, pixels] == NO_CLASS
    return UnlabelledBatch([], *map(torch.from_numpy, parts))
