"""The residual shuffling network (Chen et al. 2018): a pre-activated ResNet-34 whose last two stages are atrous."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import torch.nn.functional as F
from torch import Tensor, nn

from .encoder import Encoder
from .network import Network, NetworkSpec, enlarged


@dataclass(frozen=True)
class RSCNNOptions:
    shuffle: Literal[1, 2, 4, 8] = 4
    dilate_both: bool = False  # of a block's convolutions; the paper dilates only the first


class RSCNN(Network):
    Options = RSCNNOptions
    usual_encoder = "resnetv2_34"
    citation = "Chen et al. 2018"
    halo_px = 64
    maps_in_crops = True
    released_options: ClassVar[dict[str, Any]] = {"dilate_both": True}

    def __init__(self, spec: NetworkSpec) -> None:
        super().__init__(spec)
        self.encoder = Encoder(self.encoder_name, spec.channels[0], deepest=8, dilate=True)
        self.head = nn.Conv2d(self.encoder.widths[-1], spec.classes * self.options.shuffle**2, 1)
        if self.encoder_name == self.usual_encoder:
            # timm begins an atrous stage at the rate of the one before. The paper has one rate a stage.
            for name, layer in self.encoder.named_modules():
                if isinstance(layer, nn.Conv2d) and layer.kernel_size == (3, 3):
                    dilated = self.options.dilate_both or name.endswith("conv1")
                    layer.dilation = layer.padding = (max(layer.out_channels // 128, 1) if dilated else 1,) * 2

    def forward(self, image: Tensor) -> Tensor:
        shuffled = F.pixel_shuffle(self.head(self.encoder(image)[-1]), self.options.shuffle)
        return enlarged(shuffled, 8 // self.options.shuffle)
