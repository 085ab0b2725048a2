"""Carries out the changes that were drawn for a batch's imagery, all at once and on the device that trains."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from torch import Tensor

from ...geo.grid import Floats

Colours = list[Floats]  # for each input, the gain and the offset of each channel: (2, channels)
ROWS, COLUMNS, SWAP = -2, -1, 0  # a flip along an axis, or the two axes swapped


@dataclass
class Change:
    """Of one crop, in the order in which its parts are done."""

    colours: Colours | None = None
    warp: Floats | None = None  # (2, 3): from a place in the new crop to one in the old, each between -1 and 1
    blurred: bool = False
    hidden: NDArray[np.bool_] | None = None  # where the first input's measurements are taken out
    moves: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class ChannelKinds:
    """Of one input. Measurements are interpolated, and light is also blurred."""

    measured: list[int]
    light: list[int]


def changed(inputs: Sequence[Tensor], changes: Sequence[Change], kinds: Sequence[ChannelKinds]) -> list[Tensor]:
    """Each input is (crops, channels, side, side), and may be overwritten."""
    if colours := [each.colours for each in changes if each.colours]:
        inputs = recoloured(inputs, colours)
    if warps := {at: each.warp for at, each in enumerate(changes) if each.warp is not None}:
        for crops, own in zip(inputs, kinds, strict=True):
            chosen = _beside(crops, list(warps))
            crops[chosen] = _warped(crops[chosen], _beside(crops, list(warps.values())), own.measured)
    first, measured = inputs[0], _marked(inputs[0], kinds[0].measured)
    if blurred := [at for at, each in enumerate(changes) if each.blurred]:
        chosen = _beside(first, blurred)
        first[chosen] = torch.where(_marked(first, kinds[0].light), _medians(first[chosen]), first[chosen])
    if hidden := [each.hidden for each in changes if each.hidden is not None]:
        first *= ~(_beside(first, hidden)[:, None] & measured)
    for move in (COLUMNS, ROWS, SWAP):
        moved = [at for at, each in enumerate(changes) if move in each.moves]
        for crops in inputs if moved else ():
            chosen = _beside(crops, moved)
            crops[chosen] = crops[chosen].transpose(ROWS, COLUMNS) if move == SWAP else crops[chosen].flip(move)
    return list(inputs)


def recoloured(inputs: Sequence[Tensor], colours: Sequence[Colours]) -> list[Tensor]:
    """Empty pixels, which are exactly 0, stay so."""
    found = []
    for crops, own in zip(inputs, zip(*colours, strict=True), strict=True):
        gains, offsets = _beside(crops, own)[..., None, None].unbind(1)
        found.append(torch.addcmul(offsets * (crops != 0), crops, gains))
    return found


def mixed(inputs: Sequence[Tensor], from_next: NDArray[np.bool_]) -> list[Tensor]:
    """Each crop with the next one's pixels where `from_next` says, which is on the first input's grid."""
    if not from_next.any():
        return list(inputs)
    taken, steps = _beside(inputs[0], from_next)[:, None], (from_next.shape[-1] // each.shape[-1] for each in inputs)
    pairs = zip(inputs, steps, strict=True)
    return [torch.where(taken[..., ::step, ::step], crops.roll(-1, 0), crops) for crops, step in pairs]


def _beside(crops: Tensor, values: object) -> Tensor:
    return torch.from_numpy(np.array(values)).to(crops.device)


def _marked(crops: Tensor, channels: list[int]) -> Tensor:
    return _beside(crops, np.isin(np.arange(crops.shape[1]), channels))[:, None, None]


def _warped(crops: Tensor, warps: Tensor, measured: list[int]) -> Tensor:
    places = F.affine_grid(warps, list(crops.shape), align_corners=False)
    warped, smooth = F.grid_sample(crops, places, "nearest", align_corners=False), _beside(crops, measured).long()
    warped[:, smooth] = F.grid_sample(crops[:, smooth], places, "bilinear", align_corners=False)
    return warped


def _medians(crops: Tensor) -> Tensor:
    reach = 2 if crops.shape[-1] > 256 else 1
    padded, side = F.pad(crops, (reach,) * 4, mode="replicate"), 2 * reach + 1
    return padded.unfold(2, side, 1).unfold(3, side, 1).flatten(4).median(4).values
