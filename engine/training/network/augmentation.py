"""Random changes to a crop that leave its classes true. Each input is changed as the others are."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import cv2
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ....jobs.card import ModelCard, NetworkInput
from ....jobs.recipe import Recipe
from ...imagery.roles import kind_of
from ...labels.class_map import NO_CLASS
from ...samples.sample_reader import Sample
from ...tasks import task_of

_SHIFT, _SCALE = 0.0625, 0.1
_HOLES, _HOLE_PX = 8, 8
_MASK_PX = 8
# How each change moves a (column, row).
_FLIPS = {-1: np.diag([-1.0, 1.0]), -2: np.diag([1.0, -1.0])}
_SWAP = np.array([[0.0, 1.0], [1.0, 0.0]])


class _Channels:
    """Which channels of one input each change applies to."""

    def __init__(self, card: ModelCard, spec: NetworkInput) -> None:
        origins = [
            {(each.of, each.season)} if each.kind == "presence" else card.origins(each.of) for each in spec.channels
        ]
        self.measured = [at for at, each in enumerate(spec.channels) if each.kind == "value"]
        bands = {at: card.planes[spec.channels[at].of] for at in self.measured}
        self.light = [
            at for at, band in bands.items() if kind_of(band.role) not in ("height", "embedding") and not band.formula
        ]
        self.of_origin = {
            origin: [at for at, each in enumerate(origins) if origin in each] for origin in set().union(*origins)
        }
        self.presence = {(each.of, each.season): at for at, each in enumerate(spec.channels) if each.kind == "presence"}


class Augmenter:
    def __init__(self, card: ModelCard, recipe: Recipe) -> None:
        self._recipe, self._task = recipe, task_of(card.task)
        self._channels = [_Channels(card, spec) for spec in card.inputs]
        self._origins = sorted({origin for each in self._channels for origin in each.presence})
        sufficient = {source.name for source in card.sources if source.sufficient}
        self._mapping = {origin: at for origin, at in self._channels[0].presence.items() if origin[0] in sufficient}
        self._step = card.inputs[-1].scale

    def __call__(self, sample: Sample, rng: Generator) -> Sample:
        recipe = self._recipe
        if recipe.colour:
            self.recolour(sample, rng)
        if len(self._origins) > 1:
            self._drop_sources(sample, rng)
        if rng.random() < recipe.shift_scale_rotate:
            self._warp(sample, rng)
        if rng.random() < recipe.median_blur:
            for at in self._channels[0].light:
                sample.inputs[0][at] = cv2.medianBlur(sample.inputs[0][at], int(3 + 2 * (sample.labels.size > 2**16)))
        if rng.random() < recipe.coarse_dropout:
            for row, col in rng.integers(len(sample.labels) - _HOLE_PX + 1, size=(_HOLES, 2)):
                sample.inputs[0][self._channels[0].measured, row : row + _HOLE_PX, col : col + _HOLE_PX] = 0
        if recipe.masking:
            hidden = rng.random([math.ceil(len(sample.labels) / _MASK_PX)] * 2) < recipe.masking
            hidden = hidden.repeat(_MASK_PX, 0).repeat(_MASK_PX, 1)[: len(sample.labels), : len(sample.labels)]
            sample.inputs[0][self._channels[0].measured] *= ~hidden
        for axis, matrix in _FLIPS.items():
            if recipe.flips and rng.random() < 0.5:
                sample = self._moved(sample, lambda planes: np.flip(planes, axis), matrix)  # noqa: B023 - used at once
        if recipe.turns and rng.random() < 0.5:
            sample = self._moved(sample, lambda planes: planes.swapaxes(-1, -2), _SWAP)
        return sample

    def _moved(self, sample: Sample, move: Callable[[NDArray[Any]], NDArray[Any]], matrix: NDArray[Any]) -> Sample:
        planes = None if sample.planes is None else self._task.turned(move(sample.planes), matrix)
        return Sample([move(each) for each in sample.inputs], move(sample.labels), planes)

    def mix(self, sample: Sample, other: Sample, rng: Generator) -> NDArray[np.bool_]:
        """Pastes a side of another crop over this one, so that the network meets more borders. Gives where."""
        side, pasted = self._random_side(len(sample.labels), rng), np.zeros(sample.labels.shape, bool)
        for ours, theirs in zip(sample.inputs, other.inputs, strict=True):
            ours[side(ours)] = theirs[side(ours)]
        pasted[side(pasted)] = True
        sample.labels[pasted] = other.labels[pasted]
        if sample.planes is not None and other.planes is not None:
            np.copyto(sample.planes, other.planes, where=pasted)
        return pasted

    def _random_side(self, size: int, rng: Generator) -> Callable[[NDArray[Any]], tuple[Any, ...]]:
        cut = round(rng.uniform(0.25, 0.75) * size / self._step) * self._step / size
        before, across = rng.random(2) < 0.5

        def side(planes: NDArray[Any]) -> tuple[Any, ...]:
            at = round(cut * planes.shape[-1])
            span = slice(at) if before else slice(at, None)
            return (..., span) if across else (..., span, slice(None))

        return side

    def recolour(self, sample: Sample, rng: Generator) -> None:
        """Another flight's exposure and colour balance. Empty pixels, which are exactly 0, stay so."""
        shared = rng.normal(size=2)
        for planes, channels in zip(sample.inputs, self._channels, strict=True):
            changes = ((shared + 0.5 * rng.normal(size=(len(channels.light), 2))) * self._recipe.colour).tolist()
            for at, (gain, offset) in zip(channels.light, changes, strict=True):
                plane = planes[at]
                plane *= 1 + gain
                plane += np.float32(offset) * (plane != 0)

    def _drop_sources(self, sample: Sample, rng: Generator) -> None:
        """Over all of the crop or one side of it, but never the last imagery that it has."""
        left = {origin for origin, at in self._mapping.items() if sample.inputs[0][at].all()}
        chance = self._recipe.source_dropout * min(1, 3 / len(self._origins))  # so that most crops stay whole
        for at in rng.permutation(len(self._origins)):
            origin = self._origins[at]
            if rng.random() < chance and (left - {origin} or origin not in self._mapping):
                left.discard(origin)
                side = self._random_side(len(sample.labels), rng) if rng.random() < 0.25 else None
                for planes, channels in zip(sample.inputs, self._channels, strict=True):
                    for channel in channels.of_origin.get(origin, ()):
                        planes[channel][side(planes) if side else ...] = 0

    def _warp(self, sample: Sample, rng: Generator) -> None:
        angle = rng.uniform(-1, 1) * self._recipe.rotate_degrees
        scale, shift = 1 + rng.uniform(-_SCALE, _SCALE), rng.uniform(-_SHIFT, _SHIFT, 2)

        def warped(plane: NDArray[Any], method: int, outside: int) -> NDArray[Any]:
            size = len(plane)
            matrix = np.array(cv2.getRotationMatrix2D(((size - 1) / 2,) * 2, angle, scale), float)
            matrix[:, 2] += shift * size
            return np.asarray(cv2.warpAffine(plane, matrix, (size, size), flags=method, borderValue=outside))

        sample.labels = warped(sample.labels, cv2.INTER_NEAREST, NO_CLASS)
        if sample.planes is not None:
            moved = np.array([warped(plane, cv2.INTER_NEAREST, 0) for plane in sample.planes])
            sample.planes = self._task.turned(moved, cv2.getRotationMatrix2D((0, 0), angle, scale)[:, :2])
        for planes, channels in zip(sample.inputs, self._channels, strict=True):
            for at, plane in enumerate(planes):
                planes[at] = warped(plane, cv2.INTER_LINEAR if at in channels.measured else cv2.INTER_NEAREST, 0)
