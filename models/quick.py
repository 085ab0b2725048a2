"""The quick model: a frozen encoder's tokens and every band's local texture, under a light head.

Only the head learns. Each part gives feature maps of (batch, features, rows, columns) that cover the whole image, at
resolutions of their own.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .dinov2 import Dinov2
from .per_pixel import pointwise

TOKEN_PX = 24  # of the live map; tokens half as wide take four times as long
TEXTURED_TONES = 8
BROAD_CELLS = 4  # cells across one of the broad feature map's
_LEAST_SPREAD = 0.02
_MOST_TOKENS_A_SIDE = 26
_NEARBY_CELLS, _LEAST_NEARBY = 40, 0.03

Layer = tuple[Tensor, Tensor]  # weights and biases


class Tokens(nn.Module):
    """The encoder's view of three of the channels, in squares of each size. Only TOKEN_PX can be exported."""

    def __init__(self, encoder: Dinov2, colours: Sequence[int], sizes_px: Sequence[int] = (TOKEN_PX,)) -> None:
        super().__init__()
        self.encoder, self.colours, self.sizes_px = encoder, list(colours), tuple(sizes_px)

    def forward(self, image: Tensor) -> list[Tensor]:
        return [self.of_size(image, size_px) for size_px in self.sizes_px]

    def of_size(self, image: Tensor, size_px: int) -> Tensor:
        colours = image[:, self.colours]
        if size_px == TOKEN_PX:
            return self.encoder.tokens(colours, size_px)
        # In parts, as attention costs the square of the number of tokens.
        down, across = (math.ceil(side / size_px / _MOST_TOKENS_A_SIDE) for side in colours.shape[2:])
        rows = (row.tensor_split(across, 2) for row in colours[0].tensor_split(down, 1))
        height, width = colours.shape[2:]
        shape = [max(round(side / size_px), 1) for side in (height / down, width / across)]
        return torch.cat([torch.cat([self.encoder(part, shape) for part in row], 2) for row in rows], 1)[None]


class Texture(nn.Module):
    """Tones, which are mixes of the channels, and how they vary around each cell. `mixing` is (tones, channels)."""

    mixing: Tensor

    def __init__(self, mixing: Tensor, cell_px: int) -> None:
        super().__init__()
        self.register_buffer("mixing", mixing[:, :, None, None])
        self.cell_px, self._textured = cell_px, min(len(mixing), TEXTURED_TONES)

    def forward(self, image: Tensor) -> list[Tensor]:
        """A fine feature map, by cell, and a broad one."""
        tones = F.conv2d(image, self.mixing)
        first = tones[:, : self._textured]
        parts = [tones, first * first, (first - _blurred(first)).abs()]
        moments = torch.cat([F.avg_pool2d(each, self.cell_px) if self.cell_px > 1 else each for each in parts], 1)
        fine = _blurred(moments)
        broad = _blurred(F.avg_pool2d(_blurred(F.avg_pool2d(fine, 2)), BROAD_CELLS // 2))
        own = moments[:, : len(self.mixing)]
        return [torch.cat([own, *self._statistics(fine)], 1), torch.cat(self._statistics(broad), 1)]

    def _statistics(self, moments: Tensor) -> list[Tensor]:
        """The mean, and the logarithms of the spread and of the grain."""
        means, squares, grain = moments.split([len(self.mixing), self._textured, self._textured], 1)
        first = means[:, : self._textured]
        # The floor is inside the root, where it also drowns the rounding of a difference of squares.
        spread = ((squares - first * first).relu() + (2 * _LEAST_SPREAD) ** 2).sqrt()
        return [means, spread.log(), (grain + _LEAST_SPREAD / 2).log()]


def _blurred(planes: Tensor) -> Tensor:
    """The mean of three by three, as sums of slices, which torch does far faster than it pools."""
    padded = F.pad(planes, (1, 1, 1, 1), mode="replicate")
    rows = padded[:, :, :-2] + padded[:, :, 1:-1] + padded[:, :, 2:]
    return (rows[:, :, :, :-2] + rows[:, :, :, 1:-1] + rows[:, :, :, 2:]) * (1 / 9)


class QuickHead(nn.Module):
    """Linear in the tokens, with one hidden layer on the texture. Weights are (outputs, inputs)."""

    def __init__(self, hidden: Layer, from_hidden: Tensor, linear: Layer, tokens: Sequence[Tensor]) -> None:
        super().__init__()
        self.hidden, self.linear = (pointwise(*(part.numpy() for part in each)) for each in (hidden, linear))
        self.from_hidden, self.tokens = _kernel(from_hidden), nn.ParameterList(map(_kernel, tokens))

    def forward(self, texture: Sequence[Tensor], tokens: Sequence[Tensor], cells: Any = ...) -> Tensor:
        """Logits by cell. `cells` is an index that cuts out those that are wanted."""
        fine, broad = texture
        features = torch.cat([fine[cells].float(), _like(broad.float(), fine)[cells]], 1)
        logits = self.linear(features) + F.conv2d(self.hidden(features).relu_(), self.from_hidden)
        for each, weights in zip(tokens, self.tokens, strict=True):
            # Weighed at their own resolution, which is far cheaper.
            weighed = F.conv2d(each.float(), weights).contiguous(memory_format=torch.channels_last)
            logits = logits + _like(weighed, fine)[cells]
        return logits

    def log_shares(self, texture: Sequence[Tensor], tokens: Sequence[Tensor]) -> Tensor:
        """Of each class around each broad cell. Added to the logits, they favour what there is more of nearby."""
        fine, broad = texture
        middles = slice(BROAD_CELLS // 2, None, BROAD_CELLS)
        shares = self([fine[:, :, middles, middles], broad], tokens).softmax(1)
        reach = _NEARBY_CELLS // BROAD_CELLS
        shares = F.pad(shares, (reach,) * 4, mode="replicate")
        for side in ((2 * reach + 1, 1), (1, 2 * reach + 1)):
            shares = F.avg_pool2d(shares, side, 1)
        return (shares + _LEAST_NEARBY).log()

    def in_context(self, texture: Sequence[Tensor], tokens: Sequence[Tensor], nearby: float) -> Tensor:
        """Logits by cell, with so much of `log_shares`."""
        logits = self(texture, tokens)
        return logits + _like(nearby * self.log_shares(texture, tokens), logits) if nearby else logits


def _kernel(weights: Tensor) -> nn.Parameter:
    return nn.Parameter(weights[:, :, None, None].contiguous(), requires_grad=False)


def _like(planes: Tensor, other: Tensor) -> Tensor:
    return F.interpolate(planes, other.shape[2:], mode="bilinear")


class QuickModel(nn.Module):
    """From an image whose sides are whole broad cells to logits by pixel."""

    def __init__(self, texture: Texture, tokens: Tokens | None, head: QuickHead, nearby: float = 0) -> None:
        super().__init__()
        self.texture, self.tokens, self.head, self.nearby = texture, tokens, head, nearby

    def forward(self, image: Tensor) -> Tensor:
        logits = self.head.in_context(self.texture(image), self.tokens(image) if self.tokens else [], self.nearby)
        return _like(logits, image) if self.texture.cell_px > 1 else logits
