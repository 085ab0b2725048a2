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
from ...models.devices import CPU
from ...models.extractors.vit import is_tokens
from ...models.heads.head import QuickHead
from ..extraction.table import FeatureTable, texture_width
from ..labels.layers import NO_FEATURE
from .estimator import NEVER, UNSEEN, Fit, Fitting

_HIDDEN = 64
_STEPS, _BATCH, _POOL = 128, 256, 8192
_RATE, _TOKEN_RATE = 0.06, 0.001
_TOKEN_DECAY, _LINEAR_DECAY, _HIDDEN_DECAY = 0.1, 3e-3, 1e-3
_ALONE = 0.15  # of the loss: the texture and the tokens must each also do without the other
LEAST_SCALE, _MOST_EMPHASIS = 0.05, 4
_MIXED_ROWS, _MOST_MIXED, _MIXED = 0.5, 0.6, {"fine": 0.7, "broad": 1.0}
_POINT_PX = 50  # a field point counts as much as a dab of the brush
_GIVEN_UP = 0.5  # of an equal share: a label that the others make less likely than this pulls less, as it may be wrong
_PRIOR = 1.35  # the power of each class's share of the imagery around the labels
_RAREST = 1 / 8  # of an equal share: no class is held to be rarer, or it could vanish from the map

Widths = dict[str, int]


@dataclass(frozen=True)
class _Weights:
    """Of several heads, on standardised values. Each is (heads, outputs, inputs)."""

    tokens: Tensor
    linear: Tensor
    to_hidden: Tensor
    from_hidden: Tensor
    hidden_biases: Tensor
    biases: Tensor

    def to(self, device: torch.device) -> _Weights:
        return _Weights(**{name: each.to(device) for name, each in vars(self).items()})

    def logits(self, texture: Tensor, tokens: Tensor) -> tuple[Tensor, Tensor]:
        """From (rows, features) of each kind, (heads, classes, rows) of each."""
        hidden = (_applied(self.to_hidden, texture) + self.hidden_biases).relu()
        of_texture = _applied(self.linear, texture) + self.from_hidden @ hidden + self.biases
        return of_texture, _applied(self.tokens, tokens)


def _applied(weights: Tensor, values: Tensor) -> Tensor:
    """For all the heads in one product."""
    return (weights.flatten(0, 1) @ values.T).unflatten(0, weights.shape[:2])


def quick_head(fitting: Fitting, prior: bool = True) -> Fit:
    heads = fit_heads(fitting, prior)
    heads[0].nearby = fitting.nearby
    return Fit(heads[0], fitting.predicted(heads))


def fit_heads(fitting: Fitting, prior: bool = True) -> list[QuickHead]:
    """A head comes out the same whichever others are fitted with it. The `prior` favours what is common around."""
    known, classes = fitting.folds != UNSEEN, fitting.task.outputs
    table, learns_from = fitting.table if known.all() else fitting.table.only(known), fitting.learns_from[:, known]
    if len(np.unique(table.targets)) < 2:
        raise InputError(
            "The labels of only one class lie on the imagery, and a map needs at least two. Label another class."
        )
    rng, widths = torch.Generator().manual_seed(fitting.seed), table.widths
    pool = torch.multinomial(torch.from_numpy(row_odds(table)), _POOL, True, generator=rng)
    pool, drawn = pool.unique(return_inverse=True)
    values, labels = table.values[pool].float(), torch.from_numpy(table.targets)[pool]
    mean, scale = _standardisation(values[drawn[:2048]], labels[drawn[:2048]], widths)
    values.sub_(mean).div_(scale)

    # Every class counts alike in each head, also where some of its labels are held out.
    seen = torch.from_numpy(learns_from)[:, pool].float()
    shares = seen[:, drawn] @ F.one_hot(labels[drawn], classes).float() / _POOL
    emphasis = seen / (shares[:, labels] * (shares > 0).sum(1, keepdim=True)).clamp(min=1e-6)

    # The pool is in random order, so its slices are batches, and are gathered only once.
    device = fitting.device.torch_device
    texture, tokens, targets = (each[drawn].to(device).split(_BATCH) for each in (*_by_kind(values, widths), labels))
    batches = zip(texture, tokens, targets, emphasis[:, drawn].to(device).split(_BATCH, 1), strict=True)
    weights = _initial_weights(len(seen), texture[0].shape[1], tokens[0].shape[1], classes, rng).to(device)
    _descend(weights, list(batches), functools.partial(_with_other_surroundings, widths=widths, rng=rng))

    weights = weights.to(CPU.torch_device)
    weights.biases.add_(torch.where(shares > 0, 0, NEVER)[:, :, None])
    if prior:
        logits = torch.add(*weights.logits(*_by_kind((table.pixels - mean).div_(scale), widths)))
        weights.biases.add_(_PRIOR * logits.softmax(1).mean(2, keepdim=True).clamp(min=_RAREST / classes).log())
    return [_head(weights, at, mean, scale, widths) for at in range(len(seen))]


def _head(weights: _Weights, at: int, means: Tensor, scales: Tensor, widths: Widths) -> QuickHead:
    """One of them, for feature maps as they come."""
    (mean, token_mean), (scale, token_scale) = _by_kind(means, widths), _by_kind(scales, widths)
    hidden, linear, tokens = weights.to_hidden[at] / scale, weights.linear[at] / scale, weights.tokens[at] / token_scale
    of_tokens = {name: width for name, width in widths.items() if is_tokens(name)}
    return QuickHead(
        (hidden, weights.hidden_biases[at, :, 0] - hidden @ mean),
        weights.from_hidden[at],
        (linear, weights.biases[at, :, 0] - linear @ mean - tokens @ token_mean),
        [name for name in widths if name not in of_tokens],
        dict(zip(of_tokens, tokens.split([*of_tokens.values()], 1), strict=True)) if of_tokens else {},
    )


def _by_kind(values: Tensor, widths: Widths) -> tuple[Tensor, Tensor]:
    """Those of the texture, and the tokens."""
    count = texture_width(widths)
    return values[..., :count], values[..., count:]


def row_odds(table: FeatureTable) -> NDArray[np.float64]:
    """Alike for each class. Within one, a label counts by the root of its area, so that small ones are heard.

    Drawn labels count as much as all of their class's other rows, however many those are.
    """
    odds, ids, classes = table.weights.copy(), table.label_ids, table.targets
    drawn = ids != NO_FEATURE
    areas = np.bincount(ids[drawn], odds[drawn])[ids[drawn]]
    odds[drawn] *= np.maximum(areas, _POINT_PX) ** 0.5 / areas
    kinds = 2 * classes + drawn
    odds /= np.bincount(kinds, odds)[kinds]
    return np.asarray(odds / np.bincount(classes, odds)[classes])


def _standardisation(sample: Tensor, labels: Tensor, widths: Widths) -> tuple[Tensor, Tensor]:
    """Components are scaled by their spread within classes, so that one which parts them is heard among hundreds."""
    scale, components = sample.std(0).clamp(min=LEAST_SCALE), sample[:, : next(iter(widths.values()))]
    members = F.one_hot(labels).float()
    class_means = members.T @ components / members.sum(0).clamp(min=1)[:, None]
    within = (components - class_means[labels]).square().mean(0).sqrt()
    scale[: len(within)] = within.maximum(scale[: len(within)] / _MOST_EMPHASIS)
    return sample.mean(0), scale


def _with_other_surroundings(rows: Tensor, widths: Widths, rng: torch.Generator) -> Tensor:
    """Labels lie inside things, so each row's texture is mixed with another row's, as it would be at an edge."""
    reach = torch.cat([torch.full((widths[name],), _MIXED.get(name, 0.0)) for name in widths if not is_tokens(name)])
    amounts, chances = torch.rand(2, len(rows), 1, generator=rng)
    return rows.lerp(rows.roll(1, 0), (_MOST_MIXED * amounts * (chances < _MIXED_ROWS) * reach).to(rows.device))


def _initial_weights(heads: int, texture: int, tokens: int, classes: int, rng: torch.Generator) -> _Weights:
    return _Weights(
        tokens=torch.zeros(heads, classes, tokens),
        linear=torch.zeros(heads, classes, texture),
        to_hidden=(torch.randn(_HIDDEN, texture, generator=rng) / texture**0.5).repeat(heads, 1, 1),
        from_hidden=torch.zeros(heads, classes, _HIDDEN),
        hidden_biases=torch.zeros(heads, _HIDDEN, 1),
        biases=torch.zeros(heads, classes, 1),
    )


def _bounded_losses(logits: Tensor, labels: Tensor) -> Tensor:
    """Plain cross-entropy has no bound, so the head would give up all else for one label that contradicts another."""
    floor = _GIVEN_UP / logits.shape[1]
    likelihoods = F.cross_entropy(logits, labels.expand(len(logits), -1), reduction="none").neg().exp()
    return (likelihoods + floor).log() * -(1 + floor)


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
    parts = torch.tensor([1 - _ALONE, _ALONE, _ALONE])[:, None, None].to(weights.biases.device)
    for texture, tokens, labels, emphasis in itertools.islice(itertools.cycle(batches), _STEPS):
        of_texture, of_tokens = weights.logits(augment(texture), tokens)
        logits = torch.cat([of_texture + of_tokens, of_texture, of_tokens])
        losses = _bounded_losses(logits, labels)
        optimiser.zero_grad()
        (losses.unflatten(0, (3, -1)) * parts * emphasis).mean(2).sum().backward()
        optimiser.step()
        schedule.step()
    for each in vars(weights).values():
        each.requires_grad_(False)
