"""Draws random changes to a crop that leave its classes true, and makes them to its labels.

Its imagery is changed later, with the whole batch's.
"""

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
from ...geo.grid import Floats
from ...imagery.roles import kind_of
from ...labels.class_map import NO_CLASS
from ...samples.sample_reader import Sample
from ...tasks import task_of
from .changes import COLUMNS, ROWS, SWAP, Change, ChannelKinds, Colours

_SHIFT, _SCALE = 0.0625, 0.1
_HOLES, _HOLE_PX = 8, 8
_MASK_PX = 8
# How each change moves a (column, row).
_MOVES = {COLUMNS: np.diag([-1.0, 1.0]), ROWS: np.diag([1.0, -1.0]), SWAP: np.array([[0.0, 1.0], [1.0, 0.0]])}


class _Channels:
    """Which channels of one input each change applies to."""

    def __init__(self, card: ModelCard, spec: NetworkInput) -> None:
        origins = [
            {(each.of, each.season)} if each.kind == "presence" else card.origins(each.of) for each in spec.channels
        ]
        self.count = len(spec.channels)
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
        self.kinds = [ChannelKinds(each.measured, each.light) for each in self._channels]

    def __call__(self, sample: Sample, rng: Generator) -> Change:
        """Of the sample's imagery, it only empties the sources that are dropped."""
        recipe, change = self._recipe, Change(self.colours(rng) if self._recipe.colour else None)
        if len(self._origins) > 1:
            self._drop_sources(sample, rng)
        if rng.random() < recipe.shift_scale_rotate:
            change.warp = self._warp(sample, rng)
        change.blurred = rng.random() < recipe.median_blur
        change.hidden = self._hidden(len(sample.labels), rng)
        for move, is_wanted in ((COLUMNS, recipe.flips), (ROWS, recipe.flips), (SWAP, recipe.turns)):
            if is_wanted and rng.random() < 0.5:
                change.moves.append(move)
                sample.labels = _moved(sample.labels, move)
                if sample.planes is not None:
                    sample.planes = self._task.turned(_moved(sample.planes, move), _MOVES[move])
        return change

    def _hidden(self, side: int, rng: Generator) -> NDArray[np.bool_] | None:
        recipe, hidden = self._recipe, np.zeros((side, side), bool)
        if rng.random() < recipe.coarse_dropout:
            for row, col in rng.integers(side - _HOLE_PX + 1, size=(_HOLES, 2)):
                hidden[row : row + _HOLE_PX, col : col + _HOLE_PX] = True
        if recipe.masking:
            squares = rng.random([math.ceil(side / _MASK_PX)] * 2) < recipe.masking
            hidden |= squares.repeat(_MASK_PX, 0).repeat(_MASK_PX, 1)[:side, :side]
        return hidden if recipe.coarse_dropout or recipe.masking else None

    def mixing(self, side_px: int, rng: Generator) -> NDArray[np.bool_]:
        """Where a side of another crop is pasted over one, so that the network meets more borders."""
        pasted = np.zeros((side_px, side_px), bool)
        pasted[self._random_side(side_px, rng)(pasted)] = True
        return pasted

    def _random_side(self, size: int, rng: Generator) -> Callable[[NDArray[Any]], tuple[Any, ...]]:
        cut = round(rng.uniform(0.25, 0.75) * size / self._step) * self._step / size
        before, across = rng.random(2) < 0.5

        def side(planes: NDArray[Any]) -> tuple[Any, ...]:
            at = round(cut * planes.shape[-1])
            span = slice(at) if before else slice(at, None)
            return (..., span) if across else (..., span, slice(None))

        return side

    def colours(self, rng: Generator) -> Colours:
        """Another flight's exposure and colour balance."""
        shared, found = rng.normal(size=2), []
        for channels in self._channels:
            found.append(np.repeat(np.array([[1], [0]], np.float32), channels.count, axis=1))
            own = 0.5 * rng.normal(size=(len(channels.light), 2))
            found[-1][:, channels.light] += ((shared + own) * self._recipe.colour).T
        return found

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

    def _warp(self, sample: Sample, rng: Generator) -> Floats:
        angle, size = rng.uniform(-1, 1) * self._recipe.rotate_degrees, len(sample.labels)
        scale, shift = 1 + rng.uniform(-_SCALE, _SCALE), rng.uniform(-_SHIFT, _SHIFT, 2)
        matrix = np.array(cv2.getRotationMatrix2D(((size - 1) / 2,) * 2, angle, scale), float)
        matrix[:, 2] += shift * size

        def warped(plane: NDArray[Any], outside: int) -> NDArray[Any]:
            return np.asarray(cv2.warpAffine(plane, matrix, (size, size), flags=cv2.INTER_NEAREST, borderValue=outside))

        sample.labels = warped(sample.labels, NO_CLASS)
        if sample.planes is not None:
            sample.planes = self._task.turned(np.array([warped(plane, 0) for plane in sample.planes]), matrix[:, :2])
        back = np.linalg.inv(matrix[:, :2])
        return np.asarray(np.c_[back, back @ (-2 * shift)], np.float32)


def _moved(planes: NDArray[Any], move: int) -> NDArray[Any]:
    return planes.swapaxes(ROWS, COLUMNS) if move == SWAP else np.flip(planes, move)
