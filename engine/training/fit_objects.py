"""TASK=objects: a network, with the threshold of confidence that suits the outlined areas best."""

from __future__ import annotations

import dataclasses

import numpy as np
from torch import nn

from ...jobs.events import Reporter
from ...jobs.records import ObjectCounts
from ..samples.dataset import Dataset
from ..samples.sample_reader import SampleReader
from ..samples.splits import Split
from ..tasks.objects import ObjectMetric
from .budget import Budget
from .fit_network import fit_network
from .recipes import TrainConfig
from .run_options import RunOptions
from .trained_model import TrainedModel
from .validation import Evaluation, Validator, validator_for

_FEWEST_HELD_OUT = 20
_MOST_COUNTED_PIXELS, _MOST_CHECKED_PIXELS = 2**23, 2**20


def fit_objects(
    config: TrainConfig, dataset: Dataset, split: Split, budget: Budget, reporter: Reporter, run: RunOptions
) -> TrainedModel:
    for reason in config.reasons:
        reporter.log(reason)
    trained = fit_network(config, dataset, split, budget, reporter, run)
    (member,), reader = trained.members, trained.validator.reader
    device = dataclasses.replace(config.device, reduced=None)

    def counted(model: nn.Module, validator: Validator, metric: ObjectMetric) -> ObjectMetric:
        dataclasses.replace(validator, as_mapped=True).limited(_MOST_COUNTED_PIXELS).evaluate(model, device, metric)
        return metric

    # The threshold is chosen without the held-out objects, which are then scored at it.
    taught = validator_for(_of_training_areas(reader))
    search = counted(member.model, taught, ObjectMetric(_metric_of(trained.evaluation).spec))
    spec = dataclasses.replace(search.spec, least_confidence=search.least_confidence)
    held_out = counted(trained.scored or member.model, trained.validator, ObjectMetric(spec, as_saved=True))
    own = counted(member.model, taught.limited(_MOST_CHECKED_PIXELS), ObjectMetric(spec, as_saved=True))
    if len(held_out.real) < _FEWEST_HELD_OUT:
        reporter.warn(
            f"Only {len(held_out.real)} objects were held out, so the scores are rough. Outline more areas, or check "
            "the count and adjust MIN_CONFIDENCE when you map."
        )
    return dataclasses.replace(
        trained,
        members=[dataclasses.replace(member, evaluation=Evaluation(held_out))],
        card=dataclasses.replace(trained.card, task=spec),
        own_objects=ObjectCounts.total(own.counts()),
    )


def _of_training_areas(reader: SampleReader) -> SampleReader:
    """One that holds out what the model learnt from."""
    split = reader.split
    return SampleReader(
        reader.dataset, reader.card, dataclasses.replace(split, held=np.setdiff1d(split.units.of_patch, split.held))
    )


def _metric_of(evaluation: Evaluation) -> ObjectMetric:
    if not isinstance(evaluation.metric, ObjectMetric):
        raise TypeError("the dataset is not one of objects")
    return evaluation.metric
