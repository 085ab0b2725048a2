"""DINOv2-small (Oquab et al. 2024), frozen. It spreads labels during training, and is part of the quick model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import timm
import torch
import torch.nn.functional as F
from safetensors.torch import load_file
from torch import Tensor, nn

REPOSITORY = "facebook/dinov2-small"
_PATCH_PX, _WIDTH = 14, 384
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


class Dinov2(nn.Module):
    def __init__(self, file: str) -> None:
        super().__init__()
        with torch.device("meta"):
            self.body: Any = timm.create_model("vit_small_patch14_dinov2", dynamic_img_size=True)
        stored, state = load_file(file), {}
        for name, tensor in stored.items():
            if ".query." in name:
                tensor = torch.cat([stored[name.replace("query", part)] for part in ("query", "key", "value")])
            for theirs, ours in _RENAMED.items():
                name = name.replace(theirs, ours)
            state[name] = tensor
        self.body.load_state_dict({name: state[name] for name in self.body.state_dict()}, assign=True)
        self.eval().requires_grad_(False)

    def forward(self, colours: Tensor, cells: Sequence[int]) -> Tensor:
        """From standardised (3, rows, columns), 384 numbers for each of so many rows and columns of cells."""
        size = [_PATCH_PX * count for count in cells]
        image = F.interpolate(colours[None], size, mode="bilinear", antialias=True)
        return self.body.forward_intermediates(image, 1, norm=True, intermediates_only=True)[0][0]

    def tokens(self, colours: Tensor, cell_px: int) -> Tensor:
        """As `forward`, for a batch, by operators that ONNX has. It does not smooth, so cells must be under 28 px."""
        body = self.body
        rows, cols = ((side + cell_px - 1) // cell_px for side in colours.shape[2:])
        patches = body.patch_embed.proj(F.interpolate(colours, (rows * _PATCH_PX, cols * _PATCH_PX), mode="bilinear"))
        places = body.pos_embed[:, 1:].transpose(1, 2).unflatten(2, body.patch_embed.grid_size)
        patches = patches + F.interpolate(places, (rows, cols), mode="bicubic")
        first = (body.cls_token + body.pos_embed[:, :1]).expand(colours.shape[0], 1, _WIDTH)
        found = body.norm(body.blocks(torch.cat([first, patches.flatten(2).transpose(1, 2)], 1)))
        return found[:, 1:].transpose(1, 2).reshape(colours.shape[0], _WIDTH, rows, cols)
