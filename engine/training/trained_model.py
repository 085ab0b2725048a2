"""What `fit` gives: a model that is calibrated and scored, and not yet exported."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from torch import nn

from ...jobs.card import ModelCard
from ...jobs.records import ObjectCounts
from ...models.ensemble import Calibration
from .pseudo_labels.suspects import SuspectLabel
from .validation import Evaluation, Validator


@dataclass(frozen=True)
class Member:
    model: nn.Module
    calibration: Calibration
    evaluation: Evaluation  # with the calibration, and from before the model saw any validation label


@dataclass(frozen=True)
class TrainedModel:
    members: Sequence[Member]  # one model, or those of an ensemble
    card: ModelCard
    validator: Validator
    network_steps: int = 0  # also where a classical model then beat the network
    suspects: Sequence[SuspectLabel] | None = None  # None where the labels were not checked
    scored: nn.Module | None = None  # a network as it was before it learnt the validation labels
    own_objects: ObjectCounts | None = None  # what it finds of its own labels

    @property
    def evaluation(self) -> Evaluation:
        return Evaluation.pooled([member.evaluation for member in self.members])
