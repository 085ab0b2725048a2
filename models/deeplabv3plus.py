"""DeepLabv3+ (Chen et al. 2018a), with the decoder of segmentation-models-pytorch."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

from torch import Tensor, nn

from .encoder import Encoder
from .network import Network, NetworkSpec, enlarged, silence_wide_taps


@dataclass(frozen=True)
class DeepLabOptions:
    rates: tuple[int, ...] = (6, 12, 18)
    width: int = 256


class DeepLabV3Plus(Network):
    Options = DeepLabOptions
    usual_encoder = "resnet50.a1_in1k"
    citation = "Chen et al. 2018a"
    halo_px = 64
    least_crop_px = 352
    light_options: ClassVar[dict[str, Any]] = {"width": 64}

    def __init__(self, spec: NetworkSpec) -> None:
        # Importing the package loads all of its encoders, which other architectures should not wait for.
        from segmentation_models_pytorch.decoders.deeplabv3.decoder import DeepLabV3PlusDecoder

        super().__init__(spec)
        self.encoder = Encoder(self.encoder_name, spec.channels[0], deepest=16, dilate=True)
        self._low = self.encoder.strides.index(4)
        self.decoder = DeepLabV3PlusDecoder(
            encoder_channels=[0, 0, self.encoder.widths[self._low], self.encoder.widths[-1]],
            encoder_depth=5,
            out_channels=self.options.width,
            atrous_rates=self.options.rates,
            output_stride=16,
            aspp_separable=True,
            aspp_dropout=0.1,
        )
        # Aligning corners would stretch each tile by an amount that depends on its size.
        self.decoder.up.align_corners = False
        silence_wide_taps(self.decoder)
        self.head = nn.Conv2d(self.options.width, spec.classes, 1)

    def forward(self, image: Tensor) -> Tensor:
        stages = self.encoder(image)
        return enlarged(self.head(self.decoder([None, None, stages[self._low], stages[-1]])), 4)
