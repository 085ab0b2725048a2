"""The one way to train: train, tune, compare and pretrain all come through `fit`."""

from __future__ import annotations

import contextlib
import dataclasses

from ...jobs.events import Reporter
from ...jobs.recipe import QUICK
from ...jobs.task_specs import ObjectsSpec, ValuesSpec
from ...models.devices import GPU_FAILURES, forget_lost_gpu, is_gpu_failure
from ...models.published import reason_of
from ..samples.dataset import Dataset
from ..samples.splits import Split
from .budget import Budget
from .classical.selection import fit_classical
from .fit_classes import fit_classes, teacher_for
from .fit_objects import fit_objects
from .fit_quick import fit_quick
from .recipes import TrainConfig
from .run_options import RunOptions
from .trained_model import TrainedModel
from .values.fit_values import fit_values


def fit(
    config: TrainConfig,
    dataset: Dataset,
    split: Split,
    budget: Budget,
    reporter: Reporter,
    run: RunOptions | None = None,
) -> TrainedModel:
    """The model, calibrated and scored with all that its file will apply."""
    run = run or RunOptions()
    try:
        return _fit(config, dataset, split, budget, reporter, run)
    except GPU_FAILURES as error:
        if config.without_gpu is None or not is_gpu_failure(error):
            raise
        forget_lost_gpu()
        reporter.warn(
            f"The GPU failed ({reason_of(error)}), so the processor trains instead, in the time that is left."
        )
    # A checkpoint fits only the network that it was made for.
    resume = run.resume and config.without_gpu.encoder == config.encoder
    run = dataclasses.replace(run, resume=resume)
    return _fit(config.without_gpu, dataset, split, budget, reporter, run)


def _fit(
    config: TrainConfig, dataset: Dataset, split: Split, budget: Budget, reporter: Reporter, run: RunOptions
) -> TrainedModel:
    if isinstance(dataset.labels.spec, ValuesSpec):
        return fit_values(config, dataset, split, budget, reporter, run)
    if isinstance(dataset.labels.spec, ObjectsSpec):
        return fit_objects(config, dataset, split, budget, reporter, run)
    if config.architecture == QUICK:
        return fit_quick(config, dataset, split, budget, run.in_search, reporter)
    if not config.is_network:
        return fit_classical(config, dataset, split, budget, run.in_search, reporter)
    return fit_classes(config, dataset, split, budget, reporter, run)


def describe_ahead(config: TrainConfig, dataset: Dataset, reporter: Reporter) -> None:
    """Before a search shares out its time, or its first run alone would pay for the tokens that all of them use."""
    with contextlib.suppress(*GPU_FAILURES):  # `fit` will meet it again, and deal with it
        if teacher := teacher_for(dataclasses.replace(config, quick_may_win=False), dataset, reporter):
            teacher.describe_places(reporter)
