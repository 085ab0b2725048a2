"""Corrects for sparse labels, whose classes' shares say nothing of the scene's (after Saerens et al. 2002)."""

from __future__ import annotations

import math

import numpy as np
import torch
from torch import Tensor, nn

from ...geo.grid import Window, blocks_over, round_up
from ...samples.sample_reader import SampleReader

_PLACES, _SIDE_PX = 96, 128
_RAREST = 1 / 8  # of an equal share: no class is held to be rarer, or it could vanish from the map


@torch.no_grad()
def log_shares(model: nn.Module, temperature: float, reader: SampleReader) -> Tensor:
    """Of each class, as the model sees them at random places all over the training imagery."""
    stride = reader.card.inputs[0].stride_px
    device, side = next(model.parameters()).device, round_up(_SIDE_PX, stride)
    blocks = [
        (each, block)
        for each in reader.input_readers
        for block in blocks_over(each.footprints(), 1024, each.grid.window)
    ]
    sizes, rng = np.array([block.size for _, block in blocks]), np.random.default_rng(0)
    count = min(_PLACES, math.ceil(sizes.sum() / side**2))
    total = torch.full((len(reader.card.classes),), 1e-6)
    for at in np.sort(rng.choice(len(blocks), count, p=sizes / sizes.sum())):
        input_reader, block = blocks[at]
        row = int(rng.integers(max(block.height - side, 0) + 1))
        col = int(rng.integers(max(block.width - side, 0) + 1))
        window = Window((block.row + row) // stride * stride, (block.col + col) // stride * stride, side, side)
        raw_inputs = input_reader.read(window)
        inputs = (
            torch.from_numpy(each.encode(raw_input))[None].to(device)
            for each, raw_input in zip(input_reader.inputs, raw_inputs, strict=True)
        )
        total += (model(*inputs)[0] / temperature).softmax(0).cpu()[:, input_reader.mappable(raw_inputs[0])].sum(1)
    return bounded_log_shares(total)


def bounded_log_shares(amounts: Tensor) -> Tensor:
    return (amounts / amounts.sum()).clamp(min=_RAREST / len(amounts)).log()
