"""The two feature extractors of Kemker et al. 2018 that learn without labels: MICA's filters, and autoencoders."""

from __future__ import annotations

from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .network import conv_bn_relu, enlarged

AUTOENCODER_WIDTHS = (32, 64, 128)
AUTOENCODER_STRIDE_PX = 8


def mean_pool(side_px: int) -> nn.Module:
    return nn.AvgPool2d(side_px, 1, side_px // 2, count_include_pad=False)


class WithMeans(nn.Module):
    """The features of `layers`, then the bands' local means, as textures alone cannot tell dark from bright."""

    def __init__(self, layers: nn.Module) -> None:
        super().__init__()
        self.layers, self.means = layers, mean_pool(5)

    def forward(self, image: Tensor) -> Tensor:
        return torch.cat([self.layers(image), self.means(image)], 1)


class Mica(nn.Module):
    """`filters` are scaled so that a response's mean size is 1; the exponential then spreads it evenly over 0 to 1."""

    def __init__(self, filters: nn.Conv2d, pool_px: int) -> None:
        super().__init__()
        self.filters, self.pool = filters, mean_pool(pool_px)

    def forward(self, image: Tensor) -> Tensor:
        return self.pool(1 - torch.exp(-self.filters(image).abs()))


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
        return torch.cat(features[1:], 1)
