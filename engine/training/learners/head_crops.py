"""Crops of cached tiles, each with its tokens and its labels, for the convolutional head."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ....models.heads.conv import ConvHead
from ...extraction.cache import FeatureTile
from ...geo.grid import Floats, Window
from ...labels.class_map import NO_CLASS
from ...labels.layers import Positions
from ...samples.sample_reader import SampleReader, thinned

_CROP_CELLS, _CROPS = 48, 8
_ANCHOR_STEP, _BALANCE = 2, 0.6
_COLOUR, _WITHOUT_SOURCES = 0.1, 0.2
_MOVES = ((-1, np.diag([-1.0, 1.0])), (-2, np.diag([1.0, -1.0])), (None, np.array([[0.0, 1.0], [1.0, 0.0]])))


@dataclass(frozen=True)
class HeadTile:
    example: int
    tile: Window
    window: Window  # what the others cover
    bands: Tensor  # in half cells
    tokens: list[Tensor]
    labels: Positions  # by cell: those that are trained on first, and then all
    planes: Floats

    @classmethod
    def of(cls, features: FeatureTile, head: ConvHead, reader: SampleReader, reduction: int) -> HeadTile:
        example, window, dataset = features.example, features.window, reader.dataset
        bands, *tokens = features.maps.values()
        targets = dataset.task.targets(dataset.label_grids[example], window)
        labels = np.array([reader.labels(example, window), np.where(targets.mask, targets.values, NO_CLASS)])
        labels, planes = (thinned(each, reduction * head.cell_px) for each in (labels, targets.planes))
        labels = np.where(thinned(bands.any(1).numpy(), head.cell_px), labels, NO_CLASS).astype(np.int16)
        return cls(example, features.tile, window, head.in_half_cells(bands).half(), tokens, labels, planes)


class HeadCrops:
    """Around labelled cells, and rare classes more often."""

    def __init__(self, tiles: Sequence[HeadTile], reader: SampleReader, all_labels: bool) -> None:
        self._tiles, self._task, self._which, card = tiles, reader.dataset.task, int(all_labels), reader.card
        anchors = []
        for at, tile in enumerate(tiles):
            labels = tile.labels[self._which]
            rows, cols = _ANCHOR_STEP * np.argwhere(labels[::_ANCHOR_STEP, ::_ANCHOR_STEP] >= 0).T
            anchors.append(np.c_[np.full(len(rows), at), rows, cols, labels[rows, cols]].astype(np.int32))
        self._anchors = np.concatenate(anchors)
        self._odds = np.cumsum(np.bincount(self._anchors[:, 3])[self._anchors[:, 3]] ** -_BALANCE)
        optional = {each.name for each in card.sources if not each.sufficient}
        sources = (
            {each.of} if each.kind == "presence" else {name for name, _ in card.origins(each.of)}
            for each in card.channels
        )
        self._optional = torch.tensor([bool(each & optional) for each in sources])[:, None, None]

    def __len__(self) -> int:
        return len(self._anchors)

    def batch(self, rng: np.random.Generator) -> list[Tensor]:
        """The bands, the labels, the planes, and then the tokens of each size."""
        return [torch.stack(each) for each in zip(*(self._crop(rng) for _ in range(_CROPS)), strict=True)]

    def _crop(self, rng: np.random.Generator) -> list[Tensor]:
        at, *cell, _ = self._anchors[np.searchsorted(self._odds, rng.random() * self._odds[-1])]
        tile, side = self._tiles[at], _CROP_CELLS
        shape = np.array(tile.labels.shape[1:])
        top, left = (cell - rng.integers(side, size=2)).clip(0, (shape - side).clip(0))

        def cut(planes: Tensor, scale: int, outside: int) -> Tensor:
            part = planes[..., scale * top : scale * (top + side), scale * left : scale * (left + side)]
            return F.pad(part, (0, scale * side - part.shape[-1], 0, scale * side - part.shape[-2]), value=outside)

        bands, (gain, offset) = cut(tile.bands[0], 2, 0).float(), _COLOUR * rng.normal(size=2)
        gains = torch.from_numpy(1 + gain + _COLOUR / 2 * rng.normal(size=(len(bands), 1, 1))).float()
        bands = (bands * gains + offset * (bands != 0)) * ~(self._optional & (rng.random() < _WITHOUT_SOURCES))
        middles = torch.arange(1, side, 2)  # of the double cells
        spots = torch.stack(torch.meshgrid((left + middles) / shape[1], (top + middles) / shape[0], indexing="xy"), -1)
        tokens = (
            F.grid_sample(each.float(), 2 * spots[None].float() - 1, "bilinear", "border", False)[0]
            for each in tile.tokens
        )
        labels, planes = (
            cut(torch.from_numpy(tile.labels[self._which]), 1, NO_CLASS),
            cut(torch.from_numpy(tile.planes), 1, 0),
        )
        parts = [bands, labels.long(), planes, *tokens]
        for axis, matrix in _MOVES:
            if rng.random() < 0.5:
                parts = [each.flip(axis) if axis else each.transpose(-1, -2) for each in parts]
                parts[2] = torch.from_numpy(self._task.turned(parts[2].numpy(), matrix))
        return parts
