"""RefineNet (Lin et al. 2017), with batch norm and four pooling stages as in Kemker et al. 2018."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import torch.nn.functional as F
from torch import Tensor, nn

from .encoder import Encoder
from .network import Network, NetworkSpec, enlarged


@dataclass(frozen=True)
class RefineNetOptions:
    width: int = 256  # the deepest block has twice this
    poolings: int = 4


def _preactivated(inputs: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.BatchNorm2d(inputs), nn.ReLU(), nn.Conv2d(inputs, outputs, 3, padding=1, bias=False))


class ResidualUnit(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(_preactivated(width, width), _preactivated(width, width))

    def forward(self, planes: Tensor) -> Tensor:
        return planes + self.layers(planes)


class ChainedResidualPooling(nn.Module):
    """Each stage pools what the one before gave, so that the windows grow, and all are summed."""

    def __init__(self, width: int, stages: int) -> None:
        super().__init__()
        self.stages = nn.ModuleList(
            nn.Sequential(nn.Conv2d(width, width, 3, padding=1, bias=False), nn.BatchNorm2d(width))
            for _ in range(stages)
        )

    def forward(self, planes: Tensor) -> Tensor:
        total = pooled = planes.relu()
        for stage in self.stages:
            pooled = stage(F.max_pool2d(pooled, 5, stride=1, padding=2))
            total = total + pooled
        return total


class RefineBlock(nn.Module):
    def __init__(self, skip: int, below: int, width: int, poolings: int) -> None:
        super().__init__()
        self.adapt = nn.Sequential(nn.Conv2d(skip, width, 1, bias=False), ResidualUnit(width), ResidualUnit(width))
        self.fusion = nn.ModuleList([_preactivated(width, width), _preactivated(below, width)] if below else [])
        self.out = nn.Sequential(ChainedResidualPooling(width, poolings), ResidualUnit(width))

    def forward(self, skip: Tensor, below: Tensor | None) -> Tensor:
        planes = self.adapt(skip)
        return self.out(planes if below is None else self.fusion[0](planes) + enlarged(self.fusion[1](below), 2))


class RefineNet(Network):
    Options = RefineNetOptions
    usual_encoder = "resnetv2_50"
    citation = "Lin et al. 2017; Kemker et al. 2018"
    halo_px = 96
    light_options: ClassVar[dict[str, Any]] = {"width": 48}

    def __init__(self, spec: NetworkSpec) -> None:
        super().__init__(spec)
        self.encoder = Encoder(self.encoder_name, spec.channels[0], deepest=32)
        self.blocks, below = nn.ModuleList(), 0
        for skip in self.encoder.widths[:-5:-1]:
            width = self.options.width * (1 if below else 2)
            self.blocks.append(RefineBlock(skip, below, width, self.options.poolings))
            below = width
        self.last = nn.Sequential(nn.BatchNorm2d(below), nn.ReLU(inplace=True))
        self.head = nn.Conv2d(below, spec.classes, 1)

    def forward(self, image: Tensor) -> Tensor:
        planes = None
        for block, skip in zip(self.blocks, reversed(self.encoder(image)), strict=False):
            planes = block(skip, planes)
        return enlarged(self.head(self.last(planes)), 4)
