"""The light models: frozen extractors under a head, which is all that learns from the labels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..extractors.extractor import Extractor, Maps, local_means
from ..extractors.texture import BROAD_CELLS
from ..network import enlarged, reduced
from .per_pixel import pointwise

_NEARBY_CELLS, _LEAST_NEARBY = 40, 0.03

Layer = tuple[Tensor, Tensor]  # weights and biases


class Head(nn.Module):
    """From feature maps to outputs on the cells of the first. It looks at each cell alone, so it takes rows too."""

    reads: Sequence[str]  # the maps' names
    stride_cells, halo_cells = 1, 0

    def over_tile(self, maps: Maps) -> Tensor:
        """As it maps, where it may look around."""
        return self(maps)


def resized(planes: Tensor, like: Tensor) -> Tensor:
    return F.interpolate(planes, like.shape[2:], mode="bilinear")


def _stacked(maps: Maps, names: Sequence[str], cells: Any = ...) -> Tensor:
    first = maps[names[0]]
    alike = (
        maps[name] if maps[name].shape[2:] == first.shape[2:] else resized(maps[name].float(), first) for name in names
    )
    return torch.cat([each[cells].float() for each in alike], 1)


class LinearHead(Head):
    """Its mean over a plot is its value for that plot's mean features. Weights are (outputs, inputs) for each map."""

    def __init__(self, weights: Maps, bias: float | Tensor = 0) -> None:
        super().__init__()
        self.reads = list(weights)
        self.bias = nn.Parameter(torch.as_tensor(bias).float().reshape(-1, 1, 1), requires_grad=False)
        kernels = (each.float()[:, :, None, None].contiguous() for each in weights.values())
        self.kernels = nn.ParameterList(nn.Parameter(each, requires_grad=False) for each in kernels)

    def parts(self, maps: Maps, like: Tensor) -> list[Tensor]:
        """Each map is weighed at its own resolution, which is far cheaper."""
        weighed = (F.conv2d(maps[name].float(), each) for name, each in zip(self.reads, self.kernels, strict=True))
        return [resized(each.contiguous(memory_format=torch.channels_last), like) for each in weighed]

    def forward(self, maps: Maps) -> Tensor:
        first, *others = self.parts(maps, maps[self.reads[0]])
        return sum(others, first) + self.bias


class QuickHead(Head):
    """Linear in the tokens, with one hidden layer on the pixel's `own` maps. Weights are (outputs, inputs)."""

    nearby = 0.0

    def __init__(self, hidden: Layer, from_hidden: Tensor, linear: Layer, own: Sequence[str], tokens: Maps) -> None:
        super().__init__()
        self._own = own
        self.hidden, self.linear = (pointwise(*(part.numpy() for part in each)) for each in (hidden, linear))
        self.from_hidden = nn.Parameter(from_hidden[:, :, None, None].contiguous(), requires_grad=False)
        self.tokens, self.reads = LinearHead(tokens), [*own, *tokens]

    def forward(self, maps: Maps, cells: Any = ...) -> Tensor:
        """`cells` is an index that cuts out those that are wanted."""
        features = _stacked(maps, self._own, cells)
        logits = self.linear(features) + F.conv2d(self.hidden(features).relu_(), self.from_hidden)
        return sum((each[cells] for each in self.tokens.parts(maps, maps[self._own[0]])), logits)

    def over_tile(self, maps: Maps) -> Tensor:
        return self.in_context(maps, self.nearby) if self.nearby else self(maps)

    def in_context(self, maps: Maps, nearby: float) -> Tensor:
        """Logits that favour, by so much, the classes that there is more of around each cell."""
        logits, reach = self(maps), _NEARBY_CELLS // BROAD_CELLS
        shares = F.pad(F.avg_pool2d(logits.softmax(1), BROAD_CELLS), (reach,) * 4, mode="replicate")
        for side in ((2 * reach + 1, 1), (1, 2 * reach + 1)):
            shares = F.avg_pool2d(shares, side, 1)
        return logits + resized(nearby * (shares + _LEAST_NEARBY).log(), logits)


class StackedHead(Head):
    """Any module on all the maps side by side. One that has learnt from plots is shown means over about a plot."""

    def __init__(self, module: nn.Module, reads: Sequence[str], plot_cells: float = 1) -> None:
        super().__init__()
        self.module, self.reads = module, list(reads)
        self.stride_cells = next((each for each in (16, 8, 4, 2) if plot_cells >= 2.2 * each), 1)
        self.halo_cells = 3 * self.stride_cells if plot_cells >= 2.2 else 0

    def forward(self, maps: Maps) -> Tensor:
        return self.module(_stacked(maps, self.reads))

    def over_tile(self, maps: Maps) -> Tensor:
        if not self.halo_cells:
            return self(maps)
        features = _stacked(maps, self.reads)
        return resized(self.module(local_means(F.avg_pool2d(features, self.stride_cells), 3)), features)


class OnExtractor(Head):
    """A head with an extractor of its own, which it applies to the bands."""

    reads = ("bands",)

    def __init__(self, extractor: Extractor, head: Head) -> None:
        super().__init__()
        self.extractor, self.head = extractor, head
        self.stride_cells, self.halo_cells = head.stride_cells, head.halo_cells

    def forward(self, maps: Maps, cells: Any = ...) -> Tensor:
        return self.head(self.extractor(maps["bands"][cells].float()))

    def over_tile(self, maps: Maps) -> Tensor:
        return self.head.over_tile(self.extractor(maps["bands"]))


class LightModel(nn.Module):
    """From an image to outputs by pixel. It holds only the extractors that its head reads."""

    def __init__(self, extractors: Sequence[Extractor], head: Head, reduction: int = 1) -> None:
        """The extractors see the means of `reduction` pixels a side."""
        super().__init__()
        self.reduction = reduction
        self.used = [each for each in extractors if set(each.names) & set(head.reads)]
        self.extractors, self.head, cell_px = nn.ModuleList(self.used), head, extractors[0].cell_px
        self.stride_px = reduction * max(head.stride_cells * cell_px, *(each.stride_px for each in self.used))
        self.halo_px = reduction * max(head.halo_cells * cell_px, *(each.halo_px for each in self.used))
        self.cell_px = reduction * self.used[0].cell_px  # of its answer
        self.tile_px = min((reduction * each.tile_px for each in self.used if each.tile_px), default=None)

    def forward(self, image: Tensor) -> Tensor:
        return enlarged(self.reduced_logits(image), self.cell_px)

    def reduced_logits(self, image: Tensor, *coarse: Tensor, already: int = 1) -> Tensor:
        """By cell, of an image that is `already` so many times reduced."""
        image = reduced(image, self.reduction // already)
        return self.head.over_tile({name: planes for each in self.used for name, planes in each(image).items()})
