"""Groups pixels by the quick model's features, with k-means (Lloyd 1982)."""

from __future__ import annotations

import warnings

import torch
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from torch import Tensor

from ...models.extractors.vit import is_tokens
from ...models.heads.head import LinearHead
from .components import with_few_tokens

_WEIGHTS = {"fine": 0.7, "broad": 0.3}  # against a pixel's own bands
_TOKEN_SHARE = 0.7
_STARTS = 4


def cluster_head(rows: Tensor, widths: dict[str, int], count: int, seed: int) -> tuple[LinearHead, Tensor]:
    """A head whose highest output is the nearest cluster, and the cluster of each row. The largest comes first.

    Imagery with fewer different pixels than `count` gets fewer clusters.
    """
    own = {name: width for name, width in widths.items() if not is_tokens(name)}
    texture = torch.cat([torch.full((width,), _WEIGHTS.get(name, 1) / width**0.5) for name, width in own.items()])
    mean = rows.float().mean(0)
    centred = rows.float() - mean
    projection = with_few_tokens(centred, texture, _TOKEN_SHARE)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        fitted = KMeans(min(count, len(rows)), n_init=_STARTS, random_state=seed).fit((centred @ projection).numpy())
    members = torch.from_numpy(fitted.labels_).long()
    order = members.bincount().argsort(descending=True, stable=True)[: len(members.unique())]
    centres = torch.from_numpy(fitted.cluster_centers_).float()[order]
    # Logits fall with the squared distance, in units of the usual one.
    sharpness = 1 / max(fitted.inertia_ / len(rows), 1e-2)
    weights = 2 * sharpness * centres @ projection.T
    biases = -sharpness * centres.square().sum(1) - weights @ mean
    head = LinearHead(dict(zip(widths, weights.split([*widths.values()], 1), strict=True)), biases)
    return head, (rows.float() @ weights.T + biases).argmax(1)
