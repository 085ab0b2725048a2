from __future__ import annotations

import dataclasses
import functools
from typing import Any

from ...jobs.events import Reporter
from ...jobs.recipe import NETWORKS, QUICK
from ...jobs.request import request_line
from ...jobs.tools.train import Train
from ..geo.outputs import Outputs
from ..runtime.model_file import save_model
from ..training.budget import Budget
from ..training.export.exported_model import export_model
from ..training.export.report import training_page, training_results
from ..training.fit import fit
from ..training.learners.teacher import suspect_labels
from ..training.network.checkpoints import Checkpoints
from ..training.network.initial_weights import read_earlier
from ..training.plan import DataSummary
from ..training.policy import plan_training
from ..training.run import Run, RunOptions
from .preparation.guards import refuse_unless_default, say_if_not_learnt
from .preparation.learning import choices_of, device_named, open_dataset, require_valid

_ONLY_FOR_NETWORKS = ("recipe", "loss", "start_from", "resume", "mlflow")


def train(job: Train, outputs: Outputs, reporter: Reporter) -> dict[str, Any]:
    if job.architecture not in NETWORKS:
        refused = (*_ONLY_FOR_NETWORKS, *["encoder"] * (job.architecture != QUICK))
        refuse_unless_default(job, refused, f"ARCHITECTURE is {job.architecture}, which is no network")
    earlier = read_earlier(job.start_from, reporter) if job.start_from else None
    choices = dataclasses.replace(choices_of(job), earlier=earlier.card.trainable_network if earlier else None)
    require_valid(job, choices)
    device, dataset = device_named(job.device, reporter), open_dataset(job, reporter)
    plan, checkpoints = plan_training(choices, DataSummary.of(dataset), device), Checkpoints(job.checkpoints)
    options = RunOptions(earlier, checkpoints, job.resume, functools.partial(request_line, job), job.mlflow)
    run = Run(plan, dataset, dataset.split(job.seed, reporter), Budget(60 * job.minutes, job.steps), reporter, options)
    trained = fit(run)
    if "output" not in outputs:  # in all but the first of several processes
        return {}
    reporter.progress(0.97, "Exporting the model", 5)
    exported, suspects = export_model(trained), suspect_labels(run)
    save_model(exported.file, outputs["output"])
    title = job.title_ or f"Training of {outputs['output'].name}"
    training_page(exported, title, reporter.warnings, suspects).write(outputs["report"])
    checkpoints.tidy()
    return training_results(exported, reporter, suspects) | say_if_not_learnt(exported.file.card, reporter)
