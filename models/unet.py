"""U-Net (Ronneberger et al. 2015) on a pretrained encoder that is cut after its third stage."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .encoder import Encoder
from .network import Blueprint, Network, conv_bn_relu, enlarged, picked, same_2x2


@dataclass(frozen=True)
class UNetOptions:
    # The light decoder stops at a quarter of the resolution. The classic one is that of Liu et al. 2022.
    decoder: Literal["light", "classic"] = "light"
    width: int = 64
    detail: bool = True  # adds each pixel's own evidence, for features one pixel wide
    shrink: int = 1  # the encoder sees the image so many times smaller, and the per-pixel path sees it whole
    finest: int = 4
    context: bool = False


class UNet(Network):
    Options = UNetOptions
    usual_encoder = "resnet18.a1_in1k"
    citation = "Ronneberger et al. 2015"
    halo_px = 48

    def __init__(self, blueprint: Blueprint) -> None:
        super().__init__(blueprint)
        self.encoder = Encoder(self.encoder_name, blueprint.channels[0], deepest=16)
        light, width = self.options.decoder == "light", self.options.width
        *skips, deepest = zip(self.encoder.strides, self.encoder.widths, strict=True)
        self.bottom = conv_bn_relu(deepest[1], 2 * width, 1) if light else nn.Identity()
        if self.options.context:
            from .ddcm import DDCMModule, DDCMOptions

            self.bottom = nn.Sequential(
                self.bottom,
                DDCMModule(2 * width, width // 2, (1, 2, 3), DDCMOptions()),
                conv_bn_relu(width // 2, 2 * width, 1),
            )
        self.halo_px = UNet.halo_px + 16 * (self.options.shrink - 1)
        self.ups, self.joins = nn.ModuleList(), nn.ModuleList()
        below = 2 * width if light else deepest[1]
        for self.finest, skip in reversed([each for each in skips if each[0] >= self.options.finest or not light]):
            level = width if light else width * self.finest // 2
            self.ups.append(nn.Identity() if light else same_2x2(below, level))
            join = conv_bn_relu(skip + (below if light else level), level)
            self.joins.append(join if light else nn.Sequential(join, conv_bn_relu(level, level)))
            below = level
        self.head = nn.Conv2d(below, blueprint.classes, 1)
        if self.options.detail:
            self.pixel_in, self.pixel_out = nn.Conv2d(blueprint.channels[0], 16, 1), nn.Conv2d(16, blueprint.classes, 1)

    @property
    def stride_px(self) -> int:
        return super().stride_px * int(self.options.shrink)

    def input_layers(self) -> list[nn.Conv2d]:
        return [self.encoder.stem, *([self.pixel_in] if self.options.detail else [])]

    def class_layers(self) -> list[nn.Conv2d]:
        return [self.head, *([self.pixel_out] if self.options.detail else [])]

    def _coarse_logits(self, image: Tensor) -> Tensor:
        shrink = self.options.shrink
        *skips, deepest = self.encoder(image if shrink == 1 else F.avg_pool2d(image, shrink))
        planes = self.bottom(deepest)
        for up, join, skip in zip(self.ups, self.joins, reversed(skips), strict=False):
            planes = join(torch.cat([up(enlarged(planes, 2)), skip], 1))
        return self.head(planes)

    def _with_detail(self, logits: Tensor, image: Tensor) -> Tensor:
        return logits + self.pixel_out(self.pixel_in(image).relu()) if self.options.detail else logits

    def forward(self, image: Tensor) -> Tensor:
        return self._with_detail(enlarged(self._coarse_logits(image), self.finest * self.options.shrink), image)

    def at_pixels(self, pixels: Tensor, *inputs: Tensor) -> Tensor:
        """Work at full resolution would be a quarter of each training step."""
        height, width = inputs[0].shape[2:]
        places = torch.stack([(pixels % width + 0.5) / width, (pixels // width + 0.5) / height], -1)[:, None] * 2 - 1
        logits = self._coarse_logits(inputs[0]).float().contiguous()
        return self._with_detail(
            F.grid_sample(logits, places, align_corners=False, padding_mode="border"), picked(inputs[0], pixels)
        )
