"""Trains each candidate on each fold, on equal terms."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ....jobs.errors import InputError
from ....jobs.recipe import CLASSICAL, QUICK
from ....jobs.records import TrainingRecord
from ...model_inputs.layout import Plane
from ...samples.band_sets import band_sets
from ...samples.splits import Split
from ..budget import Budget
from ..classical.selection import blend_record
from ..config import Choices
from ..fit import describe_ahead, fit
from ..recipes import CLASSICAL_SETTINGS, TrainConfig
from ..trained_model import TrainedModel
from .search_context import SearchContext

# A source that is dropped from a third of the crops would seem to pay less than it does.
_BETWEEN_INPUTS = {"source_dropout": 0}
_REPORT_S, _MEMBER_S = 3, 6  # to write the report; to recall and export one member of the ensemble


@dataclass(frozen=True)
class Candidate:
    architecture: str
    inputs: str
    planes: list[Plane]
    config: TrainConfig


def choices_for(architecture: str, choices: Choices) -> Choices:
    """SETTINGS may hold those of networks and of classical models side by side."""
    classical = architecture in CLASSICAL
    own = {name: value for name, value in choices.settings.items() if (name in CLASSICAL_SETTINGS) == classical}
    return dataclasses.replace(choices, architecture=architecture, settings={} if architecture == QUICK else own)


def candidates_of(
    context: SearchContext, choices: Choices, architectures: Sequence[str], set_names: Sequence[str]
) -> list[Candidate]:
    sets = band_sets(set_names or (["all"] if len(architectures) > 1 else []), context.dataset)
    overrides = _BETWEEN_INPUTS if len(sets) > 1 else {}
    configs = {name: context.config(choices_for(name, choices), overrides) for name in architectures}
    auto = configs.get("auto")
    if auto and not auto.rivals and configs.get(auto.architecture, auto) == auto:
        configs = {config.architecture: config for config in configs.values()}  # it is just that network
    return [Candidate(name, inputs, sets[inputs], config) for name, config in configs.items() for inputs in sets]


def folds_of(context: SearchContext, count: int, seed: int) -> list[Split]:
    groups = context.dataset.split_groups
    splits = context.dataset.folds(groups, count, seed)
    if not all(split.held.size for split in splits):
        raise InputError(
            f"The labels have too few separate {groups.words} for {count} folds. Label more, or lower FOLDS."
        )
    return splits


class CrossValidation:
    """Each architecture gets the same time a run.

    Its first run's steps then hold for its others, so that chance in the machine's speed favours no set of inputs.
    A network is scored only at its end, as choosing among its weights would use the fold twice.
    """

    def __init__(self, context: SearchContext, candidates: list[Candidate], splits: list[Split]) -> None:
        self._context, self._candidates, self._splits = context, candidates, splits
        self._each_s = 0.0

    def run(self, wants_ensemble: bool) -> list[list[dict[str, Any]]]:
        """For each candidate and fold: `mean_iou`, `overall_accuracy` and `steps`."""
        context, reporter, store = self._context, self._context.reporter, self._context.store
        folds = range(len(self._splits))
        runs = list(itertools.product(range(len(self._candidates)), folds))
        left = [each for each in runs if not store.scores_of(_name(*each))]
        if len(left) < len(runs):
            reporter.log(f"Going on: {len(runs) - len(left)} of {len(runs)} runs are already done.")
        for candidate in self._candidates:
            dataset = context.dataset.with_planes(candidate.planes)
            describe_ahead(candidate.config, dataset, reporter)
        ends_s = 60 * context.minutes - _REPORT_S - (len(folds) * _MEMBER_S if wants_ensemble else 0)
        self._each_s = (ends_s - reporter.elapsed_s) / len(runs)
        for done, (at, fold) in enumerate(left):
            title = f"{self._candidates[at].architecture} on {self._candidates[at].inputs}, fold {fold + 1}"
            deadline_s, steps = self._limits(at, fold, ends_s - 0.5 * self._each_s * (len(left) - done - 1))
            shown = (done / len(left), (done + 1) / len(left))
            trained = self._fit(at, fold, Budget(deadline_s, steps, title, shown, ends_s, exports=0, scored_once=True))
            evaluation = trained.evaluation
            scores = {"mean_iou": evaluation.score, "overall_accuracy": evaluation.overall_accuracy}
            store.record(_name(at, fold), {**scores, "steps": trained.network_steps})
            reporter.metric("mean_iou", evaluation.score, f"{title}: mean IoU {evaluation.score:.3f}")
        return [[store.scores_of(_name(at, fold)) for fold in folds] for at in range(len(self._candidates))]

    def _limits(self, at: int, fold: int, latest_s: float) -> tuple[float, int | None]:
        """A run's deadline and steps."""
        context, candidate = self._context, self._candidates[at]
        if not candidate.config.is_network:
            return context.reporter.elapsed_s + self._each_s, context.steps
        first = [each.architecture for each in self._candidates].index(candidate.architecture)
        steps = context.steps or context.store.scores_of(_name(first, 0)).get("steps")
        if steps:
            return latest_s, steps
        # The first run of an architecture leaves some slack, as all its others must fit in as much time.
        return context.reporter.elapsed_s + 0.8 * self._each_s, None

    def _fit(self, at: int, fold: int, budget: Budget) -> TrainedModel:
        context, candidate = self._context, self._candidates[at]
        config, dataset = (
            candidate.config.with_seed(candidate.config.seed + fold),
            context.dataset.with_planes(candidate.planes),
        )
        budget = dataclasses.replace(budget, share_s=self._each_s)
        return fit(config, dataset, self._splits[fold], budget, context.reporter, context.run_options(_name(at, fold)))

    def ensemble(self, at: int) -> TrainedModel:
        """Each member is calibrated, and the whole scored, on the folds that the members did not see."""
        context, parts = self._context, []
        for fold in range(len(self._splits)):
            # A network is recalled from the store, and a classical model is fitted again.
            parts.append(
                self._fit(at, fold, Budget(context.reporter.elapsed_s + self._each_s, context.steps, exports=0))
            )
        widest = max(parts, key=lambda part: (part.card.inputs[0].stride_px, part.card.inputs[0].halo_px))
        records = [part.card.network for part in parts]
        if len({record.architecture for record in records}) == 1:
            network = dataclasses.replace(records[0], members=len(parts))
        else:
            network = blend_record(f"the mean of {len(parts)} models that auto chose, one for each fold", records)
        of_folds = context.dataset.with_planes(self._candidates[at].planes).training_record(self._splits)
        training = dataclasses.replace(
            widest.card.training or TrainingRecord(),
            history=(),
            held_out=of_folds.held_out,
            pixels=of_folds.pixels,
            validation_pixels=of_folds.validation_pixels,
            validation_features=of_folds.validation_features,
        )
        card = dataclasses.replace(widest.card, network=network, training=training)
        return TrainedModel([part.members[0] for part in parts], card, widest.validator)


def _name(at: int, fold: int) -> str:
    return f"candidate{at}-fold{fold}"
