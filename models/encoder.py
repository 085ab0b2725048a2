"""A timm backbone, cut after the stage that a network needs and widened to any number of input channels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import timm
import torch
from torch import Tensor, nn

from ..jobs.errors import InputError

LIGHT_ENCODER = "resnet18.a1_in1k"


def is_light(name: str) -> bool:
    return name.partition(".")[0] == LIGHT_ENCODER.partition(".")[0]


class Encoder(nn.Module):
    """Gives one tensor a stage, finest first.

    Stages beyond `deepest` are cut off, or with `dilate` are kept and dilated so that they stay at that stride.
    """

    def __init__(self, name: str, channels: int, deepest: int, dilate: bool = False) -> None:
        super().__init__()
        self.name = name
        self._arguments: dict[str, Any] = {"features_only": True, **({"output_stride": deepest} if dilate else {})}
        try:
            with torch.device("meta"):
                # With a colon, timm would fetch the model's description from a hub.
                outline: Any = timm.create_model(name.replace(":", ""), **self._arguments)
            strides = outline.feature_info.reduction()
        except (RuntimeError, TypeError, AssertionError, ValueError, AttributeError):
            strides = []
        if not {4, deepest} <= set(strides):
            raise InputError(
                f"ENCODER is '{name}', and this architecture needs a convolutional timm model with stages at 1/4 and "
                f"1/{deepest} of the image{' that can be dilated' * dilate}. Try resnet18, resnet50 or efficientnet_b0."
            )
        # Of several stages at one stride, the last is kept.
        stages = {stride: at for at, stride in enumerate(strides) if stride <= deepest}
        self._arguments["out_indices"] = tuple(stages.values())
        self.strides = list(stages)
        body: Any = timm.create_model(name, in_chans=channels, **self._arguments)
        self.body: nn.Module = body
        self.widths: list[int] = body.feature_info.channels()

    @property
    def stem(self) -> nn.Conv2d:
        return next(module for module in self.body.modules() if isinstance(module, nn.Conv2d))

    def forward(self, image: Tensor) -> list[Tensor]:
        return list(self.body(image))

    def load_pretrained(self, file: str, mixture: Sequence[Sequence[float]]) -> None:
        """`mixture` gives each input channel's filter as so much of the red, green and blue ones."""
        overlay = {"file": file, "custom_load": False}
        state = timm.create_model(
            self.name, pretrained=True, pretrained_cfg_overlay=overlay, **self._arguments
        ).state_dict()
        stem = next(f"{name}.weight" for name, module in self.body.named_modules() if module is self.stem)
        state[stem] = torch.einsum("ocyx,nc->noyx", state[stem], torch.tensor(mixture).float()).transpose(0, 1)
        self.body.load_state_dict(state)
