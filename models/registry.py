"""The architectures by name, and the wrapper through which the engine uses any of them."""

from __future__ import annotations

import math

import torch
from torch import Tensor, nn

from .ddcm import DDCM
from .deeplabv3plus import DeepLabV3Plus
from .difd import DIFD
from .network import Network, NetworkSpec, enlarged, reduced
from .refinenet import RefineNet
from .rscnn import RSCNN
from .sharpmask import SharpMask
from .unet import UNet

ARCHITECTURES: dict[str, type[Network]] = {
    "unet": UNet,
    "deeplabv3plus": DeepLabV3Plus,
    "ddcm": DDCM,
    "difd": DIFD,
    "rscnn": RSCNN,
    "sharpmask": SharpMask,
    "refinenet": RefineNet,
}


class Segmenter(nn.Module):
    """A network with the steps that any of them may have around it, which so become part of the ONNX graph."""

    def __init__(self, spec: NetworkSpec) -> None:
        super().__init__()
        self.spec, self.reduction, self.cell_px = spec, spec.reduction, spec.reduction
        self.network = ARCHITECTURES[spec.architecture](spec)
        self.stride_px = math.lcm(self.network.stride_px * spec.reduction, spec.coarse_scale)
        # Measured: at half the resolution, a third more context keeps as many pixels from changing with the tiles.
        self.halo_px = max(self.network.halo_px * spec.reduction * 2 // 3, self.network.halo_px)
        if spec.patch_labels:
            self.patch_head = nn.Conv2d(self.network.encoder.widths[-1], spec.classes, 1)

    @property
    def sees_whole_tile(self) -> bool:
        """Whether it averages over all that it is shown, and so must map in tiles of the size that it trained on."""
        pooling = any(
            isinstance(each, nn.AdaptiveAvgPool2d) or name.endswith(".se") for name, each in self.named_modules()
        )
        return pooling or self.spec.standardise_patches

    def forward(self, image: Tensor, *coarse: Tensor, pixels: Tensor | None = None) -> Tensor:
        """With `pixels`, as `Network.at_pixels`, of an image that is already reduced."""
        if pixels is None:
            return enlarged(self.reduced_logits(image, *coarse), self.spec.reduction)
        if self.spec.patch_labels:
            return self._of_patches(image).mean((2, 3), keepdim=True).expand(-1, -1, -1, pixels.shape[1])
        return self.network.at_pixels(pixels, self._standardised(image), *coarse)

    def reduced_logits(self, image: Tensor, *coarse: Tensor, already: int = 1) -> Tensor:
        """Of an image that is `already` so many times reduced."""
        image = reduced(image, self.reduction // already)
        if self.spec.patch_labels:
            return enlarged(self._of_patches(image), self.network.encoder.strides[-1])
        return self.network(self._standardised(image), *coarse)

    def _standardised(self, image: Tensor) -> Tensor:
        if not self.spec.standardise_patches:
            return image
        centred = image - image.mean((2, 3), keepdim=True)
        return centred * torch.rsqrt(centred.square().mean((2, 3), keepdim=True) + 1e-3)

    def _of_patches(self, image: Tensor) -> Tensor:
        return self.patch_head(self.network.encoder(self._standardised(image))[-1])
