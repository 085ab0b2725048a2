"""What every architecture is built from, and what the engine may ask of it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, ClassVar

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .encoder import Encoder

_WIDE_RATE = 8  # cells across the usual crop, at a stride of 16


@dataclass(frozen=True)
class NetworkSpec:
    """Enough to build the same network again. It is stored in the model card."""

    architecture: str
    channels: tuple[int, ...]  # of each input
    classes: int
    encoder: str = ""  # a timm model; the architecture's usual one if empty
    options: dict[str, Any] = field(default_factory=dict)
    coarse_scale: int = 1  # pixels of the first input across one of the second
    reduction: int = 1  # the network sees the image so many times smaller, and its answer is enlarged again
    standardise_patches: bool = False
    patch_labels: bool = False  # the encoder alone, as a classifier of whole patches


class Network(nn.Module):
    """Takes (batch, channels, rows, columns) of each input, and gives logits at the first one's size."""

    Options: ClassVar[type[Any]]  # a dataclass of what the user may set
    usual_encoder: ClassVar[str]
    citation: ClassVar[str]
    halo_px: ClassVar[int]  # beyond this, context hardly changes a pixel's class
    takes_coarse_input: ClassVar[bool] = False
    least_crop_px: ClassVar[int] = 0  # in smaller crops, its widest filters see only padding
    maps_in_crops: ClassVar[bool] = False  # it sees so far beyond a crop that it comes to rely on the padding
    light_options: ClassVar[dict[str, Any]] = {}  # or its decoder would cost more than the light encoder does
    released_options: ClassVar[dict[str, Any]] = {}  # what a card means by leaving these out; new cards state them

    encoder: Encoder
    head: nn.Conv2d  # its outputs are the classes, or the same number of planes for each class in turn

    def __init__(self, spec: NetworkSpec) -> None:
        super().__init__()
        self.options = self.Options(**spec.options)
        self.encoder_name = spec.encoder or self.usual_encoder

    @property
    def stride_px(self) -> int:
        return self.encoder.strides[-1]

    def at_pixels(self, pixels: Tensor, *inputs: Tensor) -> Tensor:
        """Logits of some pixels only, (batch, classes, 1, n). A network may have a cheaper way to the same values."""
        return picked(self(*inputs), pixels)

    def input_layers(self) -> list[nn.Conv2d]:
        """The convolutions whose first input channels are those of the first input."""
        return [self.encoder.stem]

    def class_layers(self) -> list[nn.Conv2d]:
        return [self.head]


def conv_bn_relu(inputs: int, outputs: int, size: int = 3) -> nn.Sequential:
    return nn.Sequential(
        nn.Conv2d(inputs, outputs, size, padding=size // 2, bias=False), nn.BatchNorm2d(outputs), nn.ReLU(inplace=True)
    )


@torch.no_grad()
def silence_wide_taps(module: nn.Module) -> None:
    """A tap that sees only padding in training learns nothing. Left random, it would add noise in larger tiles."""
    for layer in module.modules():
        if isinstance(layer, nn.Conv2d) and layer.kernel_size == (3, 3):
            down, across = (rate >= _WIDE_RATE for rate in layer.dilation)
            layer.weight[:, :, ::2] *= not down
            layer.weight[:, :, :, ::2] *= not across


def same_2x2(inputs: int, outputs: int) -> nn.Sequential:
    """A 2 x 2 convolution that keeps the size."""
    return nn.Sequential(nn.ZeroPad2d((0, 1, 0, 1)), nn.Conv2d(inputs, outputs, 2))


def enlarged(planes: Tensor, factor: float) -> Tensor:
    return planes if factor == 1 else F.interpolate(planes, scale_factor=float(factor), mode="bilinear")


def reduced(planes: Tensor, factor: int) -> Tensor:
    return planes if factor == 1 else F.avg_pool2d(planes, factor)


def picked(planes: Tensor, pixels: Tensor) -> Tensor:
    """`pixels` is (batch, n), each counted row by row through its image."""
    return planes.flatten(2).gather(2, pixels[:, None].expand(-1, planes.shape[1], -1))[:, :, None]
