"""The tokens of a frozen vision transformer, such as DINOv2 (Oquab et al. 2024).

timm has it too. It is written out here, as each layer is rearranged so that it can be stored and run in int8.
Mapping knows the transformer and its layers by their attributes' names (engine/runtime/encoders.py).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import torch
import torch.nn.functional as F
from safetensors.torch import load_file
from torch import Tensor, nn

from .encoders import EncoderSpec
from .extractor import Extractor, Maps, local_means

TOKEN_PX = 32  # of the live map. Those of 24 take twice as long, and on average map no better
_WEIGHT_STEPS = 127
_HEAD_WIDTH, _EPSILON = 64, 1e-6

Layer = tuple[Tensor, Tensor]  # weights and biases


class _RoundedLinear(nn.Module):
    """Its weights are whole numbers, which makes a model's file a quarter as large. Training sees the same ones."""

    whole: Tensor
    steps: Tensor
    biases: Tensor

    def __init__(self, weights: Tensor, biases: Tensor) -> None:
        super().__init__()
        steps = weights.abs().amax(1).clamp(min=1e-12) / _WEIGHT_STEPS
        self.register_buffer("whole", (weights / steps[:, None]).round().to(torch.int8).T.contiguous())
        self.register_buffer("steps", steps)
        self.register_buffer("biases", biases)

    def forward(self, tokens: Tensor) -> Tensor:
        return tokens @ (self.whole.float() * self.steps) + self.biases


class _EvenNorm(nn.Module):
    """Half of a layer norm's gains, with a mean square of 1, so that one range of int8 serves all that it gives.

    The layers after it take the other half, and its offsets (Xiao et al. 2023).
    """

    gains: Tensor

    def __init__(self, gains: Tensor, offsets: Tensor) -> None:
        super().__init__()
        kept = gains.abs().clamp(min=_EPSILON).sqrt()
        self.register_buffer("gains", kept / kept.square().mean().sqrt())
        self._rest, self._offsets = gains / self.gains, offsets

    def followed_by(self, weights: Tensor, biases: Tensor) -> _RoundedLinear:
        return _RoundedLinear(weights * self._rest, biases + weights @ self._offsets)

    def forward(self, tokens: Tensor) -> Tensor:
        return F.layer_norm(tokens, self._rest.shape, self.gains, eps=_EPSILON)


class _Block(nn.Module):
    def __init__(self, stored: Callable[[str], Tensor]) -> None:
        """`stored` gives a tensor by the publisher's name for it."""
        super().__init__()

        def layer(name: str, scales: Tensor | float = 1) -> Layer:
            return (stored(f"{name}.weight").T * scales).T, stored(f"{name}.bias") * scales

        self.first, self.second = (_EvenNorm(stored(f"norm{at}.weight"), stored(f"norm{at}.bias")) for at in (1, 2))
        self.query = self.first.followed_by(*layer("attention.attention.query", _HEAD_WIDTH**-0.5))
        self.key = self.first.followed_by(*layer("attention.attention.key"))
        self.value = self.first.followed_by(*layer("attention.attention.value"))
        self.mix = _RoundedLinear(*layer("attention.output.dense", stored("layer_scale1.lambda1")))
        self.widen = self.second.followed_by(*layer("mlp.fc1"))
        self.narrow = _RoundedLinear(*layer("mlp.fc2", stored("layer_scale2.lambda1")))
        self._heads = len(self.first.gains) // _HEAD_WIDTH

    def forward(self, tokens: Tensor) -> Tensor:
        """Of one image: (1, tokens, features)."""
        normed = self.first(tokens)
        query, key, value = (
            each(normed).reshape(1, -1, self._heads, _HEAD_WIDTH) for each in (self.query, self.key, self.value)
        )
        shares = (query.transpose(1, 2) @ key.permute(0, 2, 3, 1)).softmax(-1)
        seen = (shares @ value.transpose(1, 2)).transpose(1, 2).reshape(1, -1, self._heads * _HEAD_WIDTH)
        tokens = tokens + self.mix(seen)
        return tokens + self.narrow(F.gelu(self.widen(self.second(tokens))))


class Transformer(nn.Module):
    first: Tensor
    places: Tensor
    identity: Tensor

    def __init__(self, spec: EncoderSpec, file: str) -> None:
        super().__init__()
        stored = load_file(file)
        kernels = stored["embeddings.patch_embeddings.projection.weight"]
        self.spec, (self.width, bands, self._patch_px, _) = spec, kernels.shape
        self.patches = nn.Conv2d(bands, self.width, self._patch_px, self._patch_px)
        self.norm = nn.LayerNorm(self.width, _EPSILON)
        for layer, name in ((self.patches, "embeddings.patch_embeddings.projection"), (self.norm, "layernorm")):
            layer.load_state_dict({part: stored[f"{name}.{part}"] for part in ("weight", "bias")})
        places = stored["embeddings.position_embeddings"]
        self.register_buffer("first", stored["embeddings.cls_token"] + places[:, :1])
        by_row = places[:, 1:].transpose(1, 2).unflatten(2, (math.isqrt(places.shape[1]), -1))
        self.register_buffer("places", by_row.contiguous())
        self.register_buffer("identity", torch.eye(by_row.shape[-1])[None, None])
        self.blocks = nn.Sequential()
        while f"encoder.layer.{len(self.blocks)}.norm1.weight" in stored:
            self.blocks.append(_Block(lambda name: stored[f"encoder.layer.{len(self.blocks)}.{name}"]))
        self.eval().requires_grad_(False)

    def forward(self, image: Tensor, token_px: int) -> Tensor:
        """(1, features, rows, columns) of one image's tokens, by operators that ONNX has."""
        patch_px = self._patch_px
        rows, cols = ((side + token_px - 1) // token_px for side in image.shape[2:])
        if token_px > 2.5 * patch_px:  # or shrinking would skip many pixels
            image = F.avg_pool2d(image, token_px // patch_px)
        image = F.interpolate(image, (rows * patch_px, cols * patch_px), mode="bilinear") * self.spec.spread
        # Resized by two products, as ONNX Runtime takes long over so many planes.
        known = self.places.shape[-1]
        down, across = (F.interpolate(self.identity, (side, known), mode="bicubic")[0, 0] for side in (rows, cols))
        patches = self.patches(image) + down @ self.places @ across.T
        found = self.norm(self.blocks(torch.cat([self.first, patches.flatten(2).transpose(1, 2)], 1)))
        return found[:, 1:].transpose(1, 2).reshape(1, self.width, rows, cols)


class Tokens(Extractor):
    """One for each square of `token_px`. With `surroundings`, a second map holds the mean of those around each."""

    def __init__(
        self,
        transformer: Transformer,
        channels: Sequence[int],
        token_px: int,
        tile_px: int,
        surroundings: bool = False,
    ) -> None:
        super().__init__()
        self.transformer, self.channels, self.token_px = transformer, list(channels), token_px
        self.spec, self.width = transformer.spec, transformer.width
        self.names = (f"tokens{token_px}", f"tokens{token_px}_around")[: 1 + surroundings]
        self.title, self.citation = self.spec.title, self.spec.citation
        self.tile_px, self.halo_px = tile_px, tile_px // 18  # so that a usual tile is never over 24 tokens across

    @property
    def seconds_a_mpx(self) -> float:
        """On two cores, roughly."""
        return 4 * self.spec.seconds_a_tile(self.token_px)

    def forward(self, image: Tensor) -> Maps:
        picture = image.index_select(1, torch.tensor(self.channels, device=image.device))
        return self.maps_of(self.transformer(picture, self.token_px).float())

    def maps_of(self, tokens: Tensor) -> Maps:
        return {name: local_means(local_means(tokens)) if at else tokens for at, name in enumerate(self.names)}


def is_tokens(name: str) -> bool:
    return name.startswith("tokens")
