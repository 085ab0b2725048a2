"""The dual-input fusion DeepLabv3+ (Berka et al.): fine imagery, and a coarse source at its own resolution."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .deeplabv3plus import DeepLabOptions
from .encoder import Encoder
from .network import Network, NetworkSpec, same_2x2, silence_wide_taps

# Which tensor each branch reads (0 is the encoder's, then the branches' own), and its rates down and across.
_CELL = ((0, (1, 6)), (1, (18, 15)), (2, (6, 3)), (1, (1, 1)), (1, (6, 21)))
_LOW_WIDTH = 48
_SHUFFLE = 8


@dataclass(frozen=True)
class DIFDOptions:
    upsampling: Literal["upconvt", "nearest", "bilinear", "shuffle"] = "upconvt"
    context: Literal["dpc", "aspp"] = "dpc"  # the paper's cell, or the pyramid that it replaces
    width: int = 256
    coarse_copy: bool = True  # with one source, whether a coarse copy of it is the second input


def _normalised(*layers: nn.Module, width: int) -> nn.Sequential:
    return nn.Sequential(*layers, nn.BatchNorm2d(width), nn.ELU(inplace=True))


@torch.no_grad()
def _doubling(inputs: int, outputs: int) -> nn.ConvTranspose2d:
    """The four pixels that it makes of one start alike, or a short run leaves a checkerboard (Aitken et al. 2017)."""
    layer = nn.ConvTranspose2d(inputs, outputs, 2, stride=2)
    layer.weight.copy_(layer.weight[:, :, :1, :1].clone())
    return layer


@torch.no_grad()
def _before_shuffle(width: int, factor: int) -> nn.Conv2d:
    """It starts as `_doubling` does."""
    layer = nn.Conv2d(width, width * factor**2, 1)
    for values in layer.parameters():
        values.copy_(values[:: factor**2].repeat_interleave(factor**2, 0))
    return layer


def up_conv_t(inputs: int, width: int, size: int = 1) -> nn.Sequential:
    """Twice the size: a 2 x 2 transposed convolution, a convolution, batch norm and ELU."""
    mixing = nn.Conv2d(width, width, 1, bias=False) if size == 1 else same_2x2(width, width)
    return _normalised(_doubling(inputs, width), mixing, width=width)


class DensePredictionCell(nn.Module):
    """Chen et al. 2018b."""

    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        self.branches = nn.ModuleList()
        for source, rates in _CELL:
            channels = width if source else inputs
            depthwise = nn.Conv2d(channels, channels, 3, padding=rates, dilation=rates, groups=channels, bias=False)
            self.branches.append(_normalised(depthwise, nn.Conv2d(channels, width, 1, bias=False), width=width))
        self.merge = _normalised(nn.Conv2d(len(_CELL) * width, width, 1, bias=False), width=width)

    def forward(self, planes: Tensor) -> Tensor:
        made = [planes]
        for (source, _), branch in zip(_CELL, self.branches, strict=True):
            made.append(branch(made[source]))
        return self.merge(torch.cat(made[1:], 1))


def _context(kind: str, inputs: int, width: int) -> nn.Module:
    if kind == "dpc":
        return DensePredictionCell(inputs, width)
    # Importing the package loads all of its encoders.
    from segmentation_models_pytorch.decoders.deeplabv3.decoder import ASPP

    pyramid: nn.Module = ASPP(inputs, width, DeepLabOptions.rates, separable=True, dropout=0)
    return pyramid


def _coarse_path(channels: int, scale: int, upsampling: str) -> tuple[nn.Module, int]:
    """The path and its width. The paper's three doublings suit its scale of 20; a finer source needs fewer."""
    if upsampling == "upconvt":
        doublings = min(max(math.ceil(math.log2(scale / 4)), 1), 3)
        first = [nn.Conv2d(channels, channels, 3, padding=1, groups=channels), same_2x2(channels, _LOW_WIDTH)]
        ups = [up_conv_t(_LOW_WIDTH, _LOW_WIDTH, size=2) for _ in range(doublings)]
        return nn.Sequential(*first, nn.BatchNorm2d(_LOW_WIDTH), *ups), _LOW_WIDTH
    if upsampling == "shuffle":
        factor = min(_SHUFFLE, max(math.ceil(scale / 8), 2))
        return nn.Sequential(
            _doubling(channels, _LOW_WIDTH),
            _normalised(nn.Conv2d(_LOW_WIDTH, _LOW_WIDTH, 3, padding=1, bias=False), width=_LOW_WIDTH),
            _before_shuffle(_LOW_WIDTH, factor),
            nn.PixelShuffle(factor),
        ), _LOW_WIDTH
    return nn.Identity(), channels


class DIFD(Network):
    Options = DIFDOptions
    usual_encoder = "xception65"
    citation = "Berka et al. 2025"
    halo_px = 80
    takes_coarse_input = True
    least_crop_px = 352
    light_options: ClassVar[dict[str, Any]] = {"width": 64}

    def __init__(self, spec: NetworkSpec) -> None:
        super().__init__(spec)
        width, quarter = self.options.width, max(self.options.width // 4, 16)
        self.encoder = Encoder(self.encoder_name, spec.channels[0], deepest=16, dilate=True)
        self._low = self.encoder.strides.index(4)
        self.low = nn.Sequential(nn.Conv2d(self.encoder.widths[self._low], _LOW_WIDTH, 1), nn.ELU(inplace=True))
        context = _context(self.options.context, self.encoder.widths[-1], width)
        self.high = nn.Sequential(context, up_conv_t(width, width), up_conv_t(width, width))
        silence_wide_taps(self.high)
        self.coarse: nn.Module = nn.Identity()
        coarse_width = 0
        if len(spec.channels) > 1:
            self.coarse, coarse_width = _coarse_path(spec.channels[1], spec.coarse_scale, self.options.upsampling)
        self.fuse = nn.Sequential(
            _normalised(nn.Conv2d(_LOW_WIDTH + width + coarse_width, width, 3, padding=1, bias=False), width=width),
            _normalised(nn.Conv2d(width, width, 3, padding=1, bias=False), width=width),
            nn.Conv2d(width, quarter, 1),
            up_conv_t(quarter, quarter),
            up_conv_t(quarter, quarter // 2),
        )
        self.head = nn.Conv2d(quarter // 2, spec.classes, 3, padding=1)

    def forward(self, image: Tensor, coarse: Tensor | None = None) -> Tensor:
        stages = self.encoder(image)
        parts = [self.low(stages[self._low]), self.high(stages[-1])]
        if coarse is not None:
            mode = "nearest" if self.options.upsampling == "nearest" else "bilinear"
            parts.append(F.interpolate(self.coarse(coarse), size=parts[0].shape[2:], mode=mode))
        return self.head(self.fuse(torch.cat(parts, 1)))
