"""The one way to train, for every task: run the plan's learners, select among their candidates, and calibrate."""

from __future__ import annotations

import dataclasses
import datetime
import importlib.metadata

import numpy as np

from ...jobs.version import VERSION
from ...models.devices import GPU_FAILURES, forget_lost_gpu, is_gpu_failure
from ...models.extractors.vit import Tokens
from ...models.published import reason_of
from ..samples.sample_reader import SampleReader
from ..tasks.task import Metric, Scored
from .candidate import Candidate
from .export.calibration import evaluate_as_saved
from .export.exported_model import export_seconds
from .learners.registry import learner_named
from .plan import NETWORK, Entry, TokenPlan
from .run import Run
from .selection import select
from .validation import validator_for

_LEAST_NETWORK_S = 12  # beside a model that is ready


def fit(run: Run) -> Candidate:
    """The model, calibrated and scored with all that its file will apply."""
    try:
        return _fit(_as_interrupted(run))
    except GPU_FAILURES as error:
        plan = run.plan.without_gpu
        if plan is None or not is_gpu_failure(error):
            raise
        forget_lost_gpu()
        run.reporter.warn(
            f"The GPU failed ({reason_of(error)}), so the processor trains instead, in the time that is left."
        )
    # A checkpoint fits only the network that it was made for.
    same = plan.network and run.plan.network and plan.network.encoder == run.plan.network.encoder
    options = dataclasses.replace(run.options, resume=run.options.resume and bool(same))
    run.tables.clear()
    return _fit(_as_interrupted(dataclasses.replace(run, plan=plan, options=options)))


def _fit(run: Run) -> Candidate:
    plan, reporter = run.plan, run.reporter
    for reason in plan.reasons:
        reporter.log(reason)
    first = best = None
    for entry in plan.entries:
        export_s = sum(export_seconds(each.model) for each in best.members) if best else 0
        left_s = run.budget.latest_s(export_s) - reporter.elapsed_s
        if best and entry.learner == NETWORK and left_s < _LEAST_NETWORK_S and not run.options.resume:
            reporter.log("There is too little time to try a network too.")
            continue
        budget = dataclasses.replace(run.budget, deadline_s=reporter.elapsed_s + entry.share * left_s)
        learner = learner_named(entry.learner, run.dataset.labels.spec.name, run.dataset.is_series)
        new = learner(dataclasses.replace(run, budget=budget), entry.learner, best)
        first, best = first or new, select(new, best, entry, run) if best else new
    if best is None or first is None:
        raise ValueError("the plan has no learner")
    if len(plan.entries) > 1:
        reporter.log(f"auto chose {best.name}: {best.card.network.title or 'the network'}.")
    tokens = [each for member in best.members for each in member.model.modules() if isinstance(each, Tokens)]
    if tokens:
        speed = 60 * plan.tokens.reduction**2 / sum(each.seconds_a_mpx for each in tokens)
        reporter.log(
            f"It holds an encoder, and maps about {speed:.0f} megapixels a "
            "minute on two cores. For a large area, ARCHITECTURE=unet maps many times faster."
        )
    return _calibrated(best, first.metric, run)


def _calibrated(chosen: Candidate, widest: Metric, run: Run) -> Candidate:
    device, reader = run.plan.device, chosen.validator.reader

    def on_validation_set(metric: Metric) -> Metric:
        return evaluate_as_saved(chosen.scored or chosen.members, chosen.validator, device, metric)

    def on_training_set(metric: Metric, most_px: float) -> Metric:
        others = dataclasses.replace(run.split, held=np.setdiff1d(run.split.groups.of_patch, run.split.held))
        validator = validator_for(SampleReader(reader.dataset, reader.card, others), as_mapped=True)
        return evaluate_as_saved(chosen.members, validator.limited(most_px), device, metric)

    scored = Scored(chosen.metric, widest, bool(run.split.held.size), on_validation_set, on_training_set)
    spec, metric = run.dataset.task.calibrated(scored, run.reporter)
    today = datetime.date.today().isoformat()
    training = dataclasses.replace(chosen.training, seed=run.plan.seed, device=device.description, date=today)
    versions = {name: importlib.metadata.version(name) for name in ("torch", "timm", "scikit-learn", "onnx")}
    card = dataclasses.replace(chosen.card, task=spec, training=training, versions={"landweave": VERSION, **versions})
    return dataclasses.replace(chosen, card=card, metric=metric)


def _as_interrupted(run: Run) -> Run:
    """A run that an earlier release left unfinished goes on with its own settings, split and scaling."""
    checkpoints, plan = run.options.checkpoints, run.plan
    earlier = run.options.resume and checkpoints and checkpoints.run_of_an_earlier_release(run.dataset, plan.seed)
    if not earlier:
        return run
    run.reporter.log("The interrupted run is from an earlier release, and is finished with the settings that it had.")
    tokens = TokenPlan(plan.tokens.encoder, earlier.config.recipe.spread_px, earlier.config.recipe.spread_tiles)
    plan = dataclasses.replace(plan, entries=(Entry(NETWORK),), network=earlier.config, tokens=tokens, reasons=())
    return dataclasses.replace(run, plan=plan, dataset=earlier.dataset, split=earlier.split, interrupted=earlier)
