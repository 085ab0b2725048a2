"""Fits the quick model's head to a table of pixels, in a fraction of a second.

The heads that are scored on held-out labels learn beside the one that is kept, from the same batches, as that costs
little more than one does.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from torch import Tensor

from ...jobs.errors import InputError
from ...models.quick import QuickHead
from ..labels.layers import NO_FEATURE
from .pixel_table import PixelTable

_HIDDEN = 64
_STEPS, _BATCH, _POOL = 128, 256, 8192
_ROWS_AT_ONCE = 1024
_RATE, _TOKEN_RATE = 0.06, 0.001
_TOKEN_DECAY, _LINEAR_DECAY, _HIDDEN_DECAY = 0.1, 3e-3, 1e-3
_ALONE = 0.15  # of the loss: the texture and the tokens must each also do without the other
_LEAST_SCALE, _MOST_EMPHASIS = 0.05, 4
_MIXED_ROWS, _MOST_MIXED, _FINE_MIXED = 0.5, 0.6, 0.7
_PRIOR = 1.35  # the power of each class's share of the imagery around the labels
_RAREST = 1 / 8  # of an equal share: no class is held to be rarer, or it could vanish from the map
_NEVER = -30.0  # the logit of a class that has no labels
_TEXTURE_MAPS = 2


@dataclass(frozen=True)
class _Weights:
    """Of several heads, on standardised values. Each is (heads, outputs, inputs)."""

    tokens: Tensor
    linear: Tensor
    to_hidden: Tensor
    from_hidden: Tensor
    hidden_biases: Tensor
    biases: Tensor

    def logits(self, texture: Tensor, tokens: Tensor) -> tuple[Tensor, Tensor]:
        """From (rows, features) of each kind, (heads, classes, rows) of each."""
        hidden = (_applied(self.to_hidden, texture) + self.hidden_biases).relu()
        of_texture = _applied(self.linear, texture) + self.from_hidden @ hidden + self.biases
        return of_texture, _applied(self.tokens, tokens)


def _applied(weights: Tensor, values: Tensor) -> Tensor:
    """For all the heads in one product."""
    return (weights.flatten(0, 1) @ values.T).unflatten(0, weights.shape[:2])


@dataclass(frozen=True)
class FittedHeads:
    weights: _Weights
    mean: Tensor
    scale: Tensor
    widths: tuple[int, ...]

    @torch.no_grad()
    def logits(self, values: Tensor) -> Tensor:
        """(heads, rows, classes)"""
        parts = (_by_kind((each - self.mean).div_(self.scale), self.widths) for each in values.split(_ROWS_AT_ONCE))
        return torch.cat([torch.add(*self.weights.logits(*part)) for part in parts], 2).transpose(1, 2)

    def head(self, at: int) -> QuickHead:
        """One of them, for feature maps as they come."""
        weights = self.weights
        (mean, token_mean), (scale, token_scale) = (_by_kind(each, self.widths) for each in (self.mean, self.scale))
        hidden, linear = weights.to_hidden[at] / scale, weights.linear[at] / scale
        tokens = weights.tokens[at] / token_scale
        return QuickHead(
            (hidden, weights.hidden_biases[at, :, 0] - hidden @ mean),
            weights.from_hidden[at],
            (linear, weights.biases[at, :, 0] - linear @ mean - tokens @ token_mean),
            tokens.split(list(self.widths[_TEXTURE_MAPS:]), 1) if tokens.numel() else [],
        )


def _by_kind(values: Tensor, widths: tuple[int, ...]) -> tuple[Tensor, Tensor]:
    """Those of the texture, and the tokens."""
    count = sum(widths[:_TEXTURE_MAPS])
    return values[..., :count], values[..., count:]


def fit_heads(
    table: PixelTable, learns_from: NDArray[np.bool_], classes: int, seed: int = 0, prior: bool = True
) -> FittedHeads:
    """`learns_from` is (heads, rows). A head comes out the same whichever others are fitted with it."""
    if len(np.unique(table.classes)) < 2:
        raise InputError(
            "The labels of only one class lie on the imagery, and a map needs at least two. Label another class."
        )
    rng = torch.Generator().manual_seed(seed)
    pool = torch.multinomial(torch.from_numpy(_odds(table)), _POOL, True, generator=rng)
    pool, drawn = pool.unique(return_inverse=True)
    values, labels = table.values[pool].float(), torch.from_numpy(table.classes)[pool]
    mean, scale = _standardisation(values[drawn[:2048]], labels[drawn[:2048]], table.widths)
    values.sub_(mean).div_(scale)

    # Every class counts alike in each head, also where some of its labels are held out.
    seen = torch.from_numpy(learns_from)[:, pool].float()
    shares = seen[:, drawn] @ F.one_hot(labels[drawn], classes).float() / _POOL
    emphasis = seen / (shares[:, labels] * (shares > 0).sum(1, keepdim=True)).clamp(min=1e-6)

    weights = _initial_weights(len(seen), table.widths, classes, rng)
    # The pool is in random order, so its slices are batches, and are gathered only once.
    texture, tokens = (each[drawn].split(_BATCH) for each in _by_kind(values, table.widths))
    batches = zip(texture, tokens, labels[drawn].split(_BATCH), emphasis[:, drawn].split(_BATCH, 1), strict=True)
    _descend(weights, list(batches), functools.partial(_with_other_surroundings, widths=table.widths, rng=rng))

    fitted = FittedHeads(weights, mean, scale, table.widths)
    weights.biases.add_(torch.where(shares > 0, 0, _NEVER)[:, :, None])
    if prior:
        around = fitted.logits(table.background).softmax(2).mean(1)[:, :, None]
        weights.biases.add_(_PRIOR * around.clamp(min=_RAREST / classes).log())
    return fitted


def _odds(table: PixelTable) -> NDArray[np.float64]:
    """Alike for each class. Within one, a label counts by the root of its area, so that small ones are heard."""
    odds, drawn = table.pixels.copy(), table.features != NO_FEATURE
    odds[drawn] /= np.bincount(table.features[drawn], odds[drawn])[table.features[drawn]] ** 0.5
    return np.asarray(odds / np.bincount(table.classes, odds)[table.classes])


def _tones(widths: tuple[int, ...]) -> int:
    """How many values are the pixel's own. They come first, and the broad map has all the others of the fine one."""
    return widths[0] - widths[1]


def _standardisation(sample: Tensor, labels: Tensor, widths: tuple[int, ...]) -> tuple[Tensor, Tensor]:
    """Tones are scaled by their spread within classes, so that one which parts them is heard among hundreds."""
    scale, tones = sample.std(0).clamp(min=_LEAST_SCALE), sample[:, : _tones(widths)]
    members = F.one_hot(labels).float()
    class_means = members.T @ tones / members.sum(0).clamp(min=1)[:, None]
    within = (tones - class_means[labels]).square().mean(0).sqrt()
    scale[: len(within)] = within.maximum(scale[: len(within)] / _MOST_EMPHASIS)
    return sample.mean(0), scale


def _with_other_surroundings(rows: Tensor, widths: tuple[int, ...], rng: torch.Generator) -> Tensor:
    """Labels lie inside things. The texture around another pixel, mixed in, shows what their edges look like."""
    reach = torch.ones(rows.shape[1])
    reach[: widths[0]] = _FINE_MIXED
    reach[: _tones(widths)] = 0
    amounts, chances = torch.rand(2, len(rows), 1, generator=rng)
    return rows.lerp(rows.roll(1, 0), _MOST_MIXED * amounts * (chances < _MIXED_ROWS) * reach)


def _initial_weights(heads: int, widths: tuple[int, ...], classes: int, rng: torch.Generator) -> _Weights:
    texture, tokens = sum(widths[:_TEXTURE_MAPS]), sum(widths[_TEXTURE_MAPS:])
    return _Weights(
        tokens=torch.zeros(heads, classes, tokens),
        linear=torch.zeros(heads, classes, texture),
        to_hidden=(torch.randn(_HIDDEN, texture, generator=rng) / texture**0.5).repeat(heads, 1, 1),
        from_hidden=torch.zeros(heads, classes, _HIDDEN),
        hidden_biases=torch.zeros(heads, _HIDDEN, 1),
        biases=torch.zeros(heads, classes, 1),
    )


@torch.enable_grad()
def _descend(weights: _Weights, batches: Sequence[Sequence[Tensor]], augment: Callable[[Tensor], Tensor]) -> None:
    """A batch is texture, tokens, classes, and how much each head heeds each row."""
    groups: list[dict[str, Any]] = [
        {"params": [weights.tokens], "lr": _TOKEN_RATE, "weight_decay": _TOKEN_DECAY},
        {"params": [weights.linear], "weight_decay": _LINEAR_DECAY},
        {"params": [weights.to_hidden, weights.from_hidden], "weight_decay": _HIDDEN_DECAY},
        {"params": [weights.hidden_biases, weights.biases]},
    ]
    for each in vars(weights).values():
        each.requires_grad_()
    optimiser = torch.optim.Adam(groups, _RATE, betas=(0.9, 0.99), fused=True)
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1, 0, _STEPS)
    parts = torch.tensor([1 - _ALONE, _ALONE, _ALONE])[:, None, None]
    for texture, tokens, labels, emphasis in itertools.islice(itertools.cycle(batches), _STEPS):
        of_texture, of_tokens = weights.logits(augment(texture), tokens)
        logits = torch.cat([of_texture + of_tokens, of_texture, of_tokens])
        losses = F.cross_entropy(logits, labels.expand(len(logits), -1), reduction="none")
        optimiser.zero_grad()
        (losses.unflatten(0, (3, -1)) * parts * emphasis).mean(2).sum().backward()
        optimiser.step()
        schedule.step()
    for each in vars(weights).values():
        each.requires_grad_(False)
