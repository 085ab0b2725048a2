"""SharpMask (Pinheiro et al. 2016), as Kemker et al. 2018 adapt it to multispectral imagery."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

from torch import Tensor, nn

from .encoder import Encoder
from .network import Network, NetworkSpec, conv_bn_relu, enlarged


@dataclass(frozen=True)
class SharpMaskOptions:
    bridge: int = 512
    width: int = 128  # of the deepest refinement module; each finer one has half


class Refinement(nn.Module):
    """Adds the encoder's detail to the mask from below, then doubles its size."""

    def __init__(self, skip: int, below: int, width: int) -> None:
        super().__init__()
        self.skip = nn.Sequential(conv_bn_relu(skip, width), nn.Conv2d(width, width, 3, padding=1, bias=False))
        self.mask = nn.Sequential(conv_bn_relu(below, width), nn.Conv2d(width, width, 3, padding=1, bias=False))
        self.merged = nn.Sequential(nn.BatchNorm2d(width), nn.ReLU(inplace=True))

    def forward(self, skip: Tensor, mask: Tensor) -> Tensor:
        return enlarged(self.merged(self.skip(skip) + self.mask(mask)), 2)


class SharpMask(Network):
    Options = SharpMaskOptions
    usual_encoder = "resnetv2_50"
    citation = "Pinheiro et al. 2016; Kemker et al. 2018"
    halo_px = 64
    light_options: ClassVar[dict[str, Any]] = {"bridge": 128, "width": 64}

    def __init__(self, spec: NetworkSpec) -> None:
        super().__init__(spec)
        self.encoder = Encoder(self.encoder_name, spec.channels[0], deepest=16)
        self.bridge = conv_bn_relu(self.encoder.widths[-1], self.options.bridge, 1)
        self.refinements, below = nn.ModuleList(), self.options.bridge
        for at, skip in enumerate(reversed(self.encoder.widths)):
            width = max(self.options.width // 2**at, 4)
            self.refinements.append(Refinement(skip, below, width))
            below = width
        self.head = nn.Conv2d(below, spec.classes, 3, padding=1)

    def forward(self, image: Tensor) -> Tensor:
        stages = self.encoder(image)
        mask = self.bridge(stages[-1])
        for refinement, skip in zip(self.refinements, reversed(stages), strict=True):
            mask = refinement(skip, mask)
        return enlarged(self.head(mask), self.encoder.strides[0] // 2)
