"""A network for classes, with what `auto` puts around it: a teacher, classical rivals, and the quick model."""

from __future__ import annotations

import dataclasses

from ...jobs.events import Reporter
from ..samples.dataset import Dataset
from ..samples.splits import Split
from .budget import Budget
from .classical.selection import fit_rivals, mixed_with
from .fit_network import fit_network
from .fit_quick import QUICK_EXPORT_S, quick_model
from .pseudo_labels.suspects import suspect_labels
from .pseudo_labels.teacher import Teacher, open_teacher
from .recipes import TrainConfig
from .run_options import RunOptions
from .trained_model import TrainedModel

_LEAST_NETWORK_S = 12
# After so many steps a network maps as well as the quick model, whatever a few held-out labels say.
_STEPS_TO_CATCH_UP = 400
_CLOSE_ENOUGH = 0.005  # of mean IoU


def fit_classes(
    config: TrainConfig, dataset: Dataset, split: Split, budget: Budget, reporter: Reporter, run: RunOptions
) -> TrainedModel:
    for reason in config.reasons:
        reporter.log(reason)
    if run.in_search:
        config = dataclasses.replace(config, quick_may_win=False)
    teacher = teacher_for(config, dataset, reporter)
    if teacher is None:
        return fit_network(config, dataset, split, budget, reporter, run)
    suspects = None if run.in_search else suspect_labels(teacher, config.seed)
    rival = fit_rivals(config, dataset, split, budget, run.in_search, teacher, reporter) if config.rivals else None
    network = _network_that_caught_up(config, teacher, dataset, split, budget, reporter, run)
    if network:
        chosen = mixed_with(network, rival) if rival else network
    elif rival:
        chosen = rival.trained
    else:
        chosen = quick_model(config, teacher, split, False, reporter)
        cost = "Its file is larger and it maps several times more slowly, so for a large area give MINUTES 3 or more."
        with_encoder = teacher.describer.tokens is not None
        reporter.log("In so short a time the quick model is better than a network." + f" {cost}" * with_encoder)
    if config.rivals or config.quick_may_win:
        described = chosen.card.network
        reporter.log(f"auto chose {described.architecture}: {described.title or 'the network'}.")
    return dataclasses.replace(chosen, suspects=suspects)


def teacher_for(config: TrainConfig, dataset: Dataset, reporter: Reporter) -> Teacher | None:
    recipe = config.recipe
    if not (recipe.spreading or config.quick_may_win):
        return None
    teacher = open_teacher(dataset, recipe.spread_px, recipe.spread_tiles, config.device, reporter, shown=0.02)
    return dataclasses.replace(teacher, nearby=config.nearby)


def _network_that_caught_up(
    config: TrainConfig,
    teacher: Teacher,
    dataset: Dataset,
    split: Split,
    budget: Budget,
    reporter: Reporter,
    run: RunOptions,
) -> TrainedModel | None:
    if config.quick_may_win:
        budget = dataclasses.replace(budget, deadline_s=budget.deadline_s - QUICK_EXPORT_S)
        if budget.deadline_s - reporter.elapsed_s < _LEAST_NETWORK_S:
            return None
    if config.recipe.spreading:
        teacher.describe_places(reporter)
    network = fit_network(config, dataset, split, budget, reporter, run, teacher)
    if not config.quick_may_win or network.network_steps >= _STEPS_TO_CATCH_UP:
        return network
    ours, teachers = network.evaluation.score, teacher.cross_validated([split], config.seed).score
    reporter.log(f"On the validation set, mean IoU: the network {ours:.3f}, and the quick model {teachers:.3f}.")
    return network if ours >= teachers - _CLOSE_ENOUGH else None
