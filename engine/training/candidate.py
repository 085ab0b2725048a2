"""What a learner gives: a model that is scored, and not yet exported."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

from ...jobs.card import ModelCard
from ...jobs.errors import listed
from ...jobs.records import NetworkRecord, TrainingRecord
from ...models.ensemble import Member
from ..samples.sample_reader import SampleReader
from ..tasks.task import Metric
from .validation import Validator


@dataclass(frozen=True)
class Candidate:
    members: Sequence[Member]
    card: ModelCard
    validator: Validator  # as much of the validation set as it was scored on, or as its export can look at
    metric: Metric  # as the members are calibrated, and from before they saw the labels that it is of
    # What a choice may go by: the same, but in a search never of the labels that rank the run. With its groups.
    evidence: Metric | None = None
    groups: int = 1
    scored: Sequence[Member] = ()  # as they were for `metric`, where that is known

    @property
    def name(self) -> str:
        return str(self.card.network.architecture)

    @property
    def training(self) -> TrainingRecord:
        return self.card.training or TrainingRecord()


def mean_of(parts: Sequence[Candidate], weights: Sequence[float], metric: Metric) -> Candidate:
    """The first gives the card, and is where START_FROM looks for a network."""

    def weighed(groups: Sequence[Sequence[Member]]) -> list[Member]:
        pairs = zip(groups, weights, strict=True) if all(groups) else ()
        return [dataclasses.replace(each, weight=weight * each.weight) for group, weight in pairs for each in group]

    members, scored = weighed([part.members for part in parts]), weighed([part.scored for part in parts])
    first, inputs = parts[0].card, [part.card.inputs[0] for part in parts]
    halo_px, stride_px = max(each.halo_px for each in inputs), math.lcm(*(each.stride_px for each in inputs))
    # An encoder must be shown tiles like those that it has learnt from.
    mapping = next((part.card.mapping for part in parts if part.card.mapping.tile_px), first.mapping)
    snap_px = min((part.card.mapping.snap_px for part in parts if part.card.mapping.snap_px), default=0)
    snap_px *= bool(first.mapping.snap_px or not first.has_own_network)  # a network may have found it harmful
    card = dataclasses.replace(
        first,
        kind="dense" if halo_px else first.kind,
        inputs=tuple(dataclasses.replace(each, halo_px=halo_px, stride_px=stride_px) for each in first.inputs),
        mapping=dataclasses.replace(mapping, snap_px=snap_px),
        network=_blend_record([part.card.network for part in parts]),
    )
    validator = min((part.validator for part in parts), key=lambda each: each.pixels)
    reader = SampleReader(validator.reader.dataset, card, validator.reader.split)
    validator = dataclasses.replace(validator, reader=reader)
    return Candidate(members, card, validator, metric, groups=min(part.groups for part in parts), scored=scored)


def _blend_record(records: Sequence[NetworkRecord]) -> NetworkRecord:
    if len({each.architecture for each in records}) == 1:
        return dataclasses.replace(records[0], members=len(records))
    parts = tuple(part for each in records for part in each.parts or [each])
    titles = dict.fromkeys(each.title or f"a {each.architecture} network" for each in parts)
    citations = dict.fromkeys(name for each in parts for name in (each.citation or "").split("; ") if name)
    return NetworkRecord("blend", f"a blend of {listed(titles)}", "; ".join(citations), parts=parts)
