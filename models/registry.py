"""The architectures by name, and the wrapper through which the engine uses any of them."""

from __future__ import annotations

import math

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .ddcm import DDCM
from .deeplabv3plus import DeepLabV3Plus
from .difd import DIFD
from .network import Blueprint, Network, enlarged, picked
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

    def __init__(self, blueprint: Blueprint) -> None:
        super().__init__()
        self.blueprint = blueprint
        self.network = ARCHITECTURES[blueprint.architecture](blueprint)
        self.stride_px = math.lcm(self.network.stride_px * blueprint.reduction, blueprint.coarse_scale)
        self.halo_px = self.network.halo_px * blueprint.reduction
        if blueprint.patch_labels:
            self.patch_head = nn.Conv2d(self.network.encoder.widths[-1], blueprint.classes, 1)

    @property
    def sees_whole_tile(self) -> bool:
        """Whether it averages over all that it is shown, and so must map in tiles of the size that it trained on."""
        pooling = any(
            isinstance(each, nn.AdaptiveAvgPool2d) or name.endswith(".se") for name, each in self.named_modules()
        )
        return pooling or self.blueprint.standardise_patches

    def forward(self, image: Tensor, *coarse: Tensor, pixels: Tensor | None = None) -> Tensor:
        """With `pixels`, as `Network.at_pixels`."""
        if self.blueprint.standardise_patches:
            centred = image - image.mean((2, 3), keepdim=True)
            image = centred * torch.rsqrt(centred.square().mean((2, 3), keepdim=True) + 1e-3)
        if self.blueprint.patch_labels:
            return self._of_patches(image, pixels)
        if self.blueprint.reduction == 1:
            return self.network(image, *coarse) if pixels is None else self.network.at_pixels(pixels, image, *coarse)
        logits = enlarged(self.network(F.avg_pool2d(image, self.blueprint.reduction)), self.blueprint.reduction)
        return logits if pixels is None else picked(logits, pixels)

    def _of_patches(self, image: Tensor, pixels: Tensor | None) -> Tensor:
        encoder = self.network.encoder
        shrink = self.stride_px / encoder.strides[-1]
        logits = self.patch_head(encoder(enlarged(image, 1 / shrink))[-1])
        if pixels is None:
            return enlarged(logits, self.stride_px)
        return logits.mean((2, 3), keepdim=True).expand(-1, -1, -1, pixels.shape[1])
