from __future__ import annotations

import dataclasses
import functools
from typing import Any

from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ...jobs.recipe import NETWORKS, QUICK
from ...jobs.request import request_line
from ...jobs.task_specs import CLASSES
from ...jobs.tools.train import Train
from ..geo.outputs import Outputs
from ..model_inputs.layout import band_of, choose_planes
from ..runtime.model_file import save_model
from ..training.budget import Budget
from ..training.export.exported_model import export_model
from ..training.export.report import training_page, training_results
from ..training.fit import fit
from ..training.learners.features import quick_examples
from ..training.learners.teacher import suspect_labels
from ..training.network.checkpoints import Checkpoints
from ..training.network.initial_weights import read_earlier
from ..training.plan import DataSummary
from ..training.policy import is_left_to_auto, plan_training
from ..training.run import Run, RunOptions
from .preparation.earlier import QuickStart
from .preparation.guards import refuse_unless_default, say_if_not_learnt
from .preparation.learning import choices_of, device_named, label_spec, open_dataset, require_valid

_ONLY_FOR_NETWORKS = ("recipe", "loss", "resume", "mlflow")


def train(job: Train, outputs: Outputs, reporter: Reporter) -> dict[str, Any]:
    if job.architecture not in NETWORKS:
        refused = (*_ONLY_FOR_NETWORKS, *["encoder", "start_from"] * (job.architecture != QUICK))
        refuse_unless_default(job, refused, f"ARCHITECTURE is {job.architecture}, which is no network")
    choices = choices_of(job)
    require_valid(job, choices)
    may_be_quick = job.architecture == QUICK or (job.task == CLASSES and is_left_to_auto(choices) and not job.resume)
    start, earlier = _quick_start(job, reporter) if may_be_quick else None, None
    spec = label_spec(job)
    if start:
        choices, spec = dataclasses.replace(choices, architecture=QUICK), start.keeping_its_classes(spec)
    elif job.start_from and (earlier := read_earlier(job.start_from, reporter)):
        choices = dataclasses.replace(choices, earlier=earlier.card.trainable_network)
    spec = dataclasses.replace(spec, takes_one_class=may_be_quick and not earlier)
    device = device_named(job.device, reporter)
    dataset = open_dataset(job, reporter, start.bands if start else None, spec)
    plan, checkpoints = plan_training(choices, DataSummary.of(dataset), device), Checkpoints(job.checkpoints)
    options = RunOptions(earlier, checkpoints, job.resume, functools.partial(request_line, job), job.mlflow)
    split, budget = dataset.split(job.seed, reporter), Budget(60 * job.minutes, job.steps)
    run = Run(plan, dataset, split, budget, reporter, options, start.examples if start else None)
    trained = fit(run)
    if "output" not in outputs:  # in all but the first of several processes
        return {}
    reporter.progress(0.97, "Exporting the model", 5)
    exported, suspects = export_model(trained, start.examples.card if start else None), suspect_labels(run)
    examples = quick_examples(run, exported.file.card)
    save_model(dataclasses.replace(exported.file, examples=examples.to_text() if examples else ""), outputs["output"])
    title = job.title_ or f"Training of {outputs['output'].name}"
    training_page(exported, title, reporter.warnings, suspects).write(outputs["report"])
    checkpoints.tidy()
    return training_results(exported, reporter, suspects) | say_if_not_learnt(exported.file.card, reporter)


def _quick_start(job: Train, reporter: Reporter) -> QuickStart | None:
    """Left to `auto`, a model's network is gone on from where its examples cannot be: with other bands, say."""
    if not job.start_from:
        return None
    if job.architecture == QUICK:
        refuse_unless_default(job, ("features", "resolution", "encoder", "task"), "START_FROM settles the inputs")
        return QuickStart.open(job.start_from, job, reporter)
    if job.task != CLASSES or job.resolution or job.encoder or not job.start_from.lower().endswith(".onnx"):
        return None
    try:
        start = QuickStart.open(job.start_from, job, Reporter())
    except InputError:
        return None
    used = {band_of(each).key for each in start.bands.planes}
    if not {band_of(each).key for each in choose_planes(job.features, start.bands.imagery, Reporter())} <= used:
        return None
    reporter.log(f"The quick model goes on from the examples in {start.name}, and keeps its classes.")
    if start.examples.card.trainable_network:
        reporter.log("To train its network further instead, set ARCHITECTURE to unet.")
    return QuickStart.open(job.start_from, job, reporter)
