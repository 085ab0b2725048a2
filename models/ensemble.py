"""Calibrated models and their weighted mean. What this module computes is what a model file computes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from torch import Tensor, nn

from .heads.head import LightModel
from .network import enlarged, reduced
from .registry import Segmenter


@dataclass(frozen=True)
class Calibration:
    temperature: float = 1.0
    offsets: Tensor | None = None  # of each class, added after the temperature

    def apply(self, logits: Tensor) -> Tensor:
        """The classes are the second axis, as in (pixels, classes) or (batch, classes, rows, columns)."""
        logits = logits * (1 / self.temperature)
        if self.offsets is None:
            return logits
        return logits + self.offsets.to(logits.device).view(-1, *[1] * (logits.ndim - 2))


class Recall(Protocol):
    """A model's outputs for the training imagery, from features that it has already."""

    def missing(self, place: Any) -> float:
        """The share of the place that has labels and no features."""

    def __call__(self, place: Any) -> Tensor: ...


@dataclass(frozen=True)
class Member:
    model: nn.Module
    calibration: Calibration = Calibration()
    weight: float = 1.0
    recall: Recall | None = None


class Ensemble(nn.Module):
    """One model is an ensemble of one. Outputs are held within `limits`; without any, they are probabilities."""

    def __init__(self, members: Sequence[Member], limits: tuple[float, float] | None) -> None:
        super().__init__()
        self.members, self._members = nn.ModuleList(each.model for each in members), members
        self._limits = limits

    def forward(self, *inputs: Tensor) -> Tensor:
        return enlarged(*self.by_cell(None, inputs))

    def by_cell(self, place: Any, inputs: Sequence[Tensor]) -> tuple[Tensor, int]:
        """With the cells' side. Given the inputs' place in the training imagery, members may recall their outputs."""
        # Scaling that all share is done once, at the graph's two ends, where mapping can take it over.
        models = [None if place and each.recall else each.model for each in self._members]
        reduction, cell_px = (
            math.gcd(*(getattr(each, name, 1) for each in models)) for name in ("reduction", "cell_px")
        )
        inputs = [reduced(inputs[0], reduction), *inputs[1:]]
        outputs = [self._output(member, inputs, place, reduction, cell_px) for member in self._members]
        first, *others = (each * member.weight for each, member in zip(outputs, self._members, strict=True))
        return sum(others, first) if others else outputs[0], cell_px

    def _output(self, member: Member, inputs: Sequence[Tensor], place: Any, already: int, cell_px: int) -> Tensor:
        """Enlarged last, as a softmax at full resolution would cost as much as a small network does."""
        model, factor = member.model, 1
        if place and member.recall:
            raw = member.recall(place).to(inputs[0].device)
        elif isinstance(model, Segmenter | LightModel):
            raw, factor = model.reduced_logits(*inputs, already=already), model.cell_px // cell_px
        else:
            raw = model(*inputs)
        raw = member.calibration.apply(raw)
        if self._limits is None:
            return enlarged(raw.softmax(1), factor)
        low, high = (each if math.isfinite(each) else None for each in self._limits)
        return enlarged(raw if low is None and high is None else raw.clamp(low, high), factor)
