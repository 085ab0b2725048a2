"""Cuts the hundreds of features of the tokens down to a few, so that they do not drown the texture."""

from __future__ import annotations

import torch
from torch import Tensor

_TOKEN_COMPONENTS = 32


def with_few_tokens(centred: Tensor, texture: Tensor, share: float) -> Tensor:
    """A matrix, (features, fewer). The first features are the texture's, and are multiplied by `texture`.

    The tokens' principal components then vary `share` times as much as those do together.
    """
    own, tokens = centred[:, : len(texture)] * texture, centred[:, len(texture) :]
    if not tokens.shape[1]:
        return texture.diag()
    axes = torch.linalg.eigh((tokens.T @ tokens).double())[1][:, -_TOKEN_COMPONENTS:].float()
    scale = share * (own.square().sum() / (tokens @ axes).square().sum().clamp(min=1e-9)).sqrt()
    return torch.block_diag(texture.diag(), scale * axes)
