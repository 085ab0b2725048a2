"""The tokens of a frozen vision transformer, such as DINOv2 (Oquab et al. 2024)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import timm
import torch
import torch.nn.functional as F
from safetensors.torch import load_file
from torch import Tensor, nn

from .encoders import EncoderSpec
from .extractor import Extractor, Maps, local_means

TOKEN_PX = 24  # of the live map; tokens half as wide take four times as long
_WEIGHT_STEPS = 127
# The publisher's names for its tensors, and timm's.
_RENAMED = {
    "embeddings.cls_token": "cls_token",  # nosec B105
    "embeddings.position_embeddings": "pos_embed",
    "embeddings.patch_embeddings.projection": "patch_embed.proj",
    "encoder.layer": "blocks",
    "attention.output.dense": "attn.proj",
    "attention.attention.query": "attn.qkv",
    "layer_scale": "ls",
    "lambda1": "gamma",
    "layernorm": "norm",
}


class _RoundedLinear(nn.Module):
    """Its weights are whole numbers, which makes a model's file a quarter as large. Training sees the same ones."""

    whole: Tensor
    steps: Tensor

    def __init__(self, layer: nn.Linear) -> None:
        super().__init__()
        weights, self.bias = layer.weight.detach().T, layer.bias
        steps = weights.abs().amax(0).clamp(min=1e-12) / _WEIGHT_STEPS
        self.register_buffer("whole", (weights / steps).round().to(torch.int8).contiguous())
        self.register_buffer("steps", steps)
        self.register_buffer("_weights", self.whole * steps, persistent=False)

    def forward(self, tokens: Tensor) -> Tensor:
        if torch.onnx.is_in_onnx_export():  # in the form that OpenVINO knows as packed weights
            return tokens @ (self.whole.float() * self.steps) + self.bias
        return F.linear(tokens, self.get_buffer("_weights").T, self.bias)


class Transformer(nn.Module):
    def __init__(self, spec: EncoderSpec, file: str) -> None:
        super().__init__()
        self.spec = spec
        with torch.device("meta"):
            self.body: Any = timm.create_model(spec.architecture, dynamic_img_size=True)
        stored, state = load_file(file), {}
        for name, tensor in stored.items():
            if ".query." in name:
                tensor = torch.cat([stored[name.replace("query", part)] for part in ("query", "key", "value")])
            for theirs, ours in _RENAMED.items():
                name = name.replace(theirs, ours)
            state[name] = tensor
        self.body.load_state_dict({name: state[name] for name in self.body.state_dict()}, assign=True)
        for layer in [*self.body.get_submodule("blocks").modules()]:
            for name, child in [*layer.named_children()]:
                if isinstance(child, nn.Linear):
                    setattr(layer, name, _RoundedLinear(child))
        self.eval().requires_grad_(False)

    def forward(self, image: Tensor, token_px: int) -> Tensor:
        """(batch, features, rows, columns) of tokens, by operators that ONNX has."""
        body, batch, patch_px = self.body, image.shape[0], self.body.patch_embed.patch_size[0]
        rows, cols = ((side + token_px - 1) // token_px for side in image.shape[2:])
        if token_px >= 2 * patch_px:  # or shrinking would skip pixels
            image = F.avg_pool2d(image, token_px // patch_px)
        image = F.interpolate(image * self.spec.spread, (rows * patch_px, cols * patch_px), mode="bilinear")
        places = body.pos_embed[:, 1:].transpose(1, 2).unflatten(2, body.patch_embed.grid_size)
        patches = body.patch_embed.proj(image) + F.interpolate(places, (rows, cols), mode="bicubic")
        first = (body.cls_token + body.pos_embed[:, :1]).expand(batch, 1, body.embed_dim)
        found = body.norm(body.blocks(torch.cat([first, patches.flatten(2).transpose(1, 2)], 1)))
        return found[:, 1:].transpose(1, 2).reshape(batch, body.embed_dim, rows, cols)


class Tokens(Extractor):
    """One for each square of `token_px`. With `surroundings`, a second map holds the mean of those around each."""

    def __init__(
        self, encoder: Transformer, channels: Sequence[int], token_px: int, tile_px: int, surroundings: bool = False
    ) -> None:
        super().__init__()
        self.encoder, self.channels, self.token_px = encoder, list(channels), token_px
        self.width: int = encoder.body.embed_dim
        self.names = (f"tokens{token_px}", f"tokens{token_px}_around")[: 1 + surroundings]
        self.title, self.citation = encoder.spec.title, encoder.spec.citation
        self.tile_px, self.halo_px, self.key = tile_px, tile_px // 16, f"{encoder.spec} {self.names}"

    @property
    def seconds_a_mpx(self) -> float:
        """On two cores, roughly."""
        return self.encoder.spec.tile_s * 4 * (TOKEN_PX / self.token_px) ** 2

    def forward(self, image: Tensor) -> Maps:
        tokens = self.encoder(image[:, self.channels], self.token_px).float()
        return {name: local_means(local_means(tokens)) if at else tokens for at, name in enumerate(self.names)}


def is_tokens(name: str) -> bool:
    return name.startswith("tokens")
