"""The two feature extractors of Kemker et al. 2018 that learn without labels: MICA's filters, and autoencoders."""

from __future__ import annotations

from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..network import conv_bn_relu, enlarged
from .extractor import Extractor, Maps, local_means

AUTOENCODER_WIDTHS = (32, 64, 128)
AUTOENCODER_STRIDE_PX = 8


class SelfTaught(Extractor):
    """`layers` read some channels, after `reduction`. Their means go beside, to tell dark from bright."""

    names = ("learnt", "means")

    def __init__(self, reduction: nn.Module, layers: nn.Module, channels: Sequence[int], count: int) -> None:
        super().__init__()
        self.reduction, self.layers, self.channels = reduction, layers, list(channels)
        self._others = [at for at in range(count) if at not in channels]

    def forward(self, image: Tensor) -> Maps:
        reduced = self.reduction(image[:, self.channels])
        return {"learnt": self.layers(reduced), "means": torch.cat([local_means(reduced), image[:, self._others]], 1)}


class Mica(nn.Module):
    """`filters` are scaled so that a response's mean size is 1; the exponential then spreads it evenly over 0 to 1."""

    def __init__(self, filters: nn.Conv2d, pool_px: int) -> None:
        super().__init__()
        self.filters, self._pool_px = filters, pool_px

    def forward(self, image: Tensor) -> Tensor:
        return local_means(1 - torch.exp(-self.filters(image).abs()), self._pool_px)


class Autoencoder(nn.Module):
    """Three convolution blocks, a 1 x 1 of 256, and three refinement blocks. It gives its last hidden layer."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        widths = AUTOENCODER_WIDTHS
        self.downs = nn.ModuleList(map(conv_bn_relu, (channels, *widths), widths))
        self.bottom = conv_bn_relu(widths[-1], 2 * widths[-1], 1)
        self.narrowings = nn.ModuleList(conv_bn_relu(2 * width, width, 1) for width in reversed(widths))
        self.refinements = nn.ModuleList(conv_bn_relu(width, width) for width in reversed(widths))

    def forward(self, planes: Tensor) -> Tensor:
        skips = []
        for down in self.downs:
            skips.append(down(planes))
            planes = F.max_pool2d(skips[-1], 2)
        planes = self.bottom(planes)
        for narrow, refine, skip in zip(self.narrowings, self.refinements, reversed(skips), strict=True):
            planes = refine(enlarged(narrow(planes), 2) + skip)
        return planes


class Stacked(nn.Module):
    """Each autoencoder reads the one before it, and their features are joined."""

    def __init__(self, autoencoders: Sequence[nn.Module]) -> None:
        super().__init__()
        self.autoencoders = nn.ModuleList(autoencoders)

    def forward(self, image: Tensor) -> Tensor:
        features = [image]
        for autoencoder in self.autoencoders:
            features.append(autoencoder(features[-1]))
        return local_means(torch.cat(features[1:], 1))
