"""Trains each contender on each fold, on equal terms."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ....jobs.errors import InputError
from ....jobs.recipe import CLASSICAL, NETWORKS, QUICK, TEMPCNN
from ...model_inputs.layout import Plane
from ...samples.band_sets import band_sets
from ...samples.splits import Split
from ..budget import Budget
from ..candidate import Candidate, mean_of
from ..fit import fit
from ..plan import Choices
from ..recipes import CLASSICAL_SETTINGS
from ..run import RunOptions
from .search_context import SearchContext

# A source that is dropped from a third of the crops would seem to pay less than it does.
_BETWEEN_INPUTS = {"source_dropout": 0}
_REPORT_S, _MEMBER_S = 3, 6  # to write the report; to recall and export one member of the ensemble


@dataclass(frozen=True)
class Contender:
    architecture: str
    inputs: str
    planes: list[Plane]
    choices: Choices


def choices_for(architecture: str, choices: Choices) -> Choices:
    """SETTINGS may hold those of networks and of classical models side by side."""
    classical = architecture in CLASSICAL
    own = {name: value for name, value in choices.settings.items() if (name in CLASSICAL_SETTINGS) == classical}
    return dataclasses.replace(
        choices, architecture=architecture, settings={} if architecture in (QUICK, TEMPCNN) else own
    )


def contenders_of(
    context: SearchContext, choices: Choices, architectures: Sequence[str], set_names: Sequence[str]
) -> list[Contender]:
    sets = band_sets(set_names or (["all"] if len(architectures) > 1 else []), context.dataset)
    choices = dataclasses.replace(choices, overrides=_BETWEEN_INPUTS if len(sets) > 1 else {})
    chosen = {name: choices_for(name, choices) for name in architectures}
    auto = context.plan(chosen["auto"]) if "auto" in chosen else None
    if auto and auto.network and auto.network.architecture not in chosen:  # a blend cannot be given equal steps
        chosen["auto"] = dataclasses.replace(chosen["auto"], wants_network=True)
        chosen = {auto.network.architecture if name == "auto" else name: each for name, each in chosen.items()}
    return [Contender(name, inputs, sets[inputs], each) for name, each in chosen.items() for inputs in sets]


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

    def __init__(self, context: SearchContext, contenders: list[Contender], splits: list[Split]) -> None:
        self._context, self._contenders, self._splits = context, contenders, splits
        self._each_s = 0.0

    def run(self, wants_ensemble: bool) -> list[list[dict[str, Any]]]:
        """For each contender and fold: the task's scores, and `steps`."""
        context, reporter, store = self._context, self._context.reporter, self._context.store
        folds = range(len(self._splits))
        runs = list(itertools.product(range(len(self._contenders)), folds))
        left = [each for each in runs if not store.scores_of(_name(*each))]
        if len(left) < len(runs):
            reporter.log(f"Going on: {len(runs) - len(left)} of {len(runs)} runs are already done.")
        for contender in self._contenders:
            context.extract_ahead(contender.choices, contender.planes, self._splits[0])
        ends_s = 60 * context.minutes - _REPORT_S - (len(folds) * _MEMBER_S if wants_ensemble else 0)
        self._each_s = (ends_s - reporter.elapsed_s) / len(runs)
        for done, (at, fold) in enumerate(left):
            title = f"{self._contenders[at].architecture} on {self._contenders[at].inputs}, fold {fold + 1}"
            deadline_s, steps = self._limits(at, fold, ends_s - 0.5 * self._each_s * (len(left) - done - 1))
            shown = (done / len(left), (done + 1) / len(left))
            trained = self._fit(at, fold, Budget(deadline_s, steps, title, shown, ends_s, exports=0, scored_once=True))
            task, score, accuracy = (
                trained.card.task,
                trained.metric.score,
                trained.metric.figures.get("overall_accuracy"),
            )
            scores = {task.score_name: score, **({} if accuracy is None else {"overall_accuracy": accuracy})}
            store.record(_name(at, fold), {**scores, "steps": trained.training.steps})
            reporter.metric(task.score_name, score, f"{title}: {task.score_title} {score:.3f}")
        return [[store.scores_of(_name(at, fold)) for fold in folds] for at in range(len(self._contenders))]

    def _limits(self, at: int, fold: int, latest_s: float) -> tuple[float, int | None]:
        """A run's deadline and steps."""
        context, contender = self._context, self._contenders[at]
        if contender.architecture not in NETWORKS:
            return context.reporter.elapsed_s + self._each_s, context.steps
        first = [each.architecture for each in self._contenders].index(contender.architecture)
        steps = context.steps or context.store.scores_of(_name(first, 0)).get("steps")
        if steps:
            return latest_s, steps
        # The first run of an architecture leaves some slack, as all its others must fit in as much time.
        return context.reporter.elapsed_s + 0.8 * self._each_s, None

    def _fit(self, at: int, fold: int, budget: Budget) -> Candidate:
        context, contender = self._context, self._contenders[at]
        # A network is the one that train would choose in the whole time. A light model plans for its own share.
        minutes = context.minutes if contender.architecture in NETWORKS else self._each_s / 60
        choices = dataclasses.replace(contender.choices, seed=contender.choices.seed + fold, minutes=minutes)
        options = RunOptions(stored_as=context.store.weights_of(_name(at, fold)))
        return fit(context.run(choices, contender.planes, self._splits[fold], budget, options))

    def ensemble(self, at: int) -> Candidate:
        """Each member is calibrated, and the whole scored, on the folds that the members did not see."""
        context, count = self._context, len(self._splits)
        # A network is recalled from the store, and a light model is fitted again.
        parts = [
            self._fit(at, fold, Budget(context.reporter.elapsed_s + self._each_s, context.steps, exports=0))
            for fold in range(count)
        ]
        metric = functools.reduce(lambda total, more: total.merged(more), (each.metric for each in parts))
        mean = mean_of(parts, [1 / count] * count, metric)
        of_folds = context.dataset.with_planes(self._contenders[at].planes).training_record(self._splits)
        kept = {name: getattr(mean.training, name) for name in ("steps", "pretrained", "seed", "device", "date")}
        return dataclasses.replace(
            mean, card=dataclasses.replace(mean.card, training=dataclasses.replace(of_folds, **kept))
        )


def _name(at: int, fold: int) -> str:
    return f"candidate{at}-fold{fold}"
