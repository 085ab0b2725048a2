"""Pictures of a part of the validation set: its imagery, and what a model makes of it."""

from __future__ import annotations

import itertools
from collections.abc import Iterable

import numpy as np
import torch
from torch import nn

from ....jobs.card import ModelCard
from ....models.devices import Device
from ...assessment.reports.page import Picture, encoded
from ...assessment.reports.pictures import photograph, shown_bands
from ...geo.grid import Floats
from ...samples.sample_reader import Sample
from ...tasks import task_of
from ..validation import Validator


def most_varied(samples: Iterable[Sample], count: int) -> list[Sample]:
    return sorted(samples, key=lambda each: (-len(np.unique(each.labels)), -(each.labels >= 0).sum()))[:count]


def pictures_of(card: ModelCard, sample: Sample, output: Floats) -> list[Picture]:
    """The imagery, the labels and the prediction."""
    imagery, valid = _imagery(card, sample), np.asarray(sample.inputs[0].any(axis=0))
    return [imagery, *task_of(card.task).pictures(imagery, sample.labels, sample.planes, output, valid)]


def _imagery(card: ModelCard, sample: Sample) -> Picture:
    channels, empty = card.inputs[0].channels, ~sample.inputs[0].any(axis=0)
    measured = [at for at, each in enumerate(channels) if each.kind == "value"] or [0]
    shown = [measured[at] for at in shown_bands([card.planes[channels[at].of] for at in measured])]
    ranges = [
        [(end - each.mean) / each.std for end in (each.low, each.high)] for each in (channels[at] for at in shown)
    ]
    return photograph(np.where(empty, np.float32(np.nan), sample.inputs[0][shown]), ranges)


@torch.no_grad()
def preview_of(validator: Validator, model: nn.Module, device: Device) -> str:
    """The imagery beside the prediction, as a data address."""
    (sample,), was_training = most_varied(itertools.islice(validator.samples(), 6), 1), model.training
    modes = {module: module.training for module in model.modules()} if was_training else {}
    with device.autocast():
        logits = model.eval()(*(device.put(torch.from_numpy(each)[None]) for each in sample.inputs))
    for module, training in modes.items():
        module.training = training
    imagery, _, predicted = pictures_of(validator.reader.card, sample, logits[0].float().cpu().numpy())
    return encoded(np.hstack([imagery, predicted]))
