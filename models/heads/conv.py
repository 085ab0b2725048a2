"""A small convolutional head on an encoder's tokens and the bands."""

from __future__ import annotations

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..extractors.extractor import Maps
from ..network import conv_bn_relu
from .head import Head, resized

_WIDTH, _FINE_WIDTH = 48, 32
_WITHOUT_TOKENS = 0.15  # of the crops, so that the bands learn to do alone


class ConvHead(Head):
    """It reads the bands in half cells, gives its outputs by cell, and joins the tokens in double cells."""

    def __init__(self, widths: dict[str, int], outputs: int, cell_px: int) -> None:
        super().__init__()
        (_, channels), *tokens = widths.items()
        self.reads, self.cell_px, self.stride_cells, self.halo_cells = [*widths], cell_px, 2 * cell_px, 8 * cell_px
        self.outputs = outputs
        self.stem = nn.Sequential(conv_bn_relu(channels, 16), nn.AvgPool2d(2), conv_bn_relu(16, _FINE_WIDTH))
        self.down = nn.Sequential(nn.AvgPool2d(2), conv_bn_relu(_FINE_WIDTH, _WIDTH))
        self.narrowings = nn.ModuleList(nn.Conv2d(width, _WIDTH, 1, bias=False) for _, width in tokens)
        self.of_tokens = nn.Sequential(nn.BatchNorm2d(_WIDTH), nn.ReLU())
        wide = nn.Conv2d(_WIDTH, _WIDTH, 3, padding=2, dilation=2, bias=False)
        self.context = nn.Sequential(conv_bn_relu(_WIDTH, _WIDTH), wide, nn.BatchNorm2d(_WIDTH), nn.ReLU())
        self.up = nn.Conv2d(_WIDTH, _FINE_WIDTH, 1)
        self.out = nn.Sequential(conv_bn_relu(_FINE_WIDTH, _FINE_WIDTH), nn.Conv2d(_FINE_WIDTH, outputs, 1))

    def in_half_cells(self, bands: Tensor) -> Tensor:
        return F.avg_pool2d(bands.float(), self.cell_px // 2)

    def by_cell(self, bands: Tensor, tokens: list[Tensor]) -> Tensor:
        """From the bands in half cells, and tokens of any size that cover the same ground."""
        fine = self.stem(bands)
        planes = self.down(fine)
        if tokens:
            pairs = zip(self.narrowings, tokens, strict=True)
            first, *others = (resized(narrow(F.dropout2d(each, 0.2, self.training)), planes) for narrow, each in pairs)
            seen = self.of_tokens(sum(others, first))
            planes = planes + (
                seen * (torch.rand_like(seen[:, :1, :1, :1]) > _WITHOUT_TOKENS) if self.training else seen
            )
        return self.out((fine + resized(self.up(planes + self.context(planes)), fine)).relu())

    def forward(self, maps: Maps) -> Tensor:
        bands, *tokens = (maps[name] for name in self.reads)
        return resized(self.by_cell(self.in_half_cells(bands), tokens), bands)
