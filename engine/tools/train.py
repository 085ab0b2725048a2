from __future__ import annotations

import dataclasses
import functools
from typing import Any

from ...jobs.errors import InputError, listed
from ...jobs.events import Reporter
from ...jobs.recipe import NETWORKS, QUICK
from ...jobs.request import request_line
from ...jobs.task_specs import CLASSES, OBJECTS, VALUES
from ...jobs.tools.train import Train
from ..geo.outputs import Outputs
from ..runtime.model_file import save_model
from ..training.budget import Budget
from ..training.config import DataSummary, requested_config, resolve_config
from ..training.export.exported_model import export_model
from ..training.export.report import training_page, training_results
from ..training.export.task_report import task_page, task_results
from ..training.fit import fit
from ..training.network.checkpoints import Checkpoints
from ..training.network.initial_weights import read_earlier
from ..training.run_options import RunOptions
from .preparation.guards import refuse_unless_default, say_if_not_learnt
from .preparation.learning import choices_of, device_named, open_dataset

_ONLY_FOR_NETWORKS = ("encoder", "recipe", "loss", "start_from", "resume", "mlflow")
_NOT_FOR_TASK = {
    CLASSES: ("complete", "plot_radius"),
    VALUES: ("complete", "classes", "recipe", "loss"),
    OBJECTS: ("plot_radius", "recipe", "loss"),
}
_ARCHITECTURES_FOR = {VALUES: (*NETWORKS, "forest", QUICK), OBJECTS: NETWORKS}


def train(job: Train, outputs: Outputs, reporter: Reporter) -> dict[str, Any]:
    _refuse_other_tasks_parameters(job)
    if job.architecture not in NETWORKS:
        refuse_unless_default(job, _ONLY_FOR_NETWORKS, f"ARCHITECTURE is {job.architecture}, which is no network")
    earlier = read_earlier(job.start_from, reporter) if job.start_from else None
    choices = dataclasses.replace(choices_of(job), earlier=earlier.card.trainable_network if earlier else None)
    requested_config(choices)  # a bad setting is refused before the imagery is read
    device, dataset = device_named(job.device, reporter), open_dataset(job, reporter)
    config = resolve_config(choices, DataSummary.of(dataset), device, {})
    checkpoints = Checkpoints(job.checkpoints)
    run = RunOptions(earlier, checkpoints, job.resume, functools.partial(request_line, job), job.mlflow)
    trained = fit(
        config, dataset, dataset.split(job.seed, reporter), Budget(60 * job.minutes, job.steps), reporter, run
    )
    if "output" not in outputs:  # in all but the first of several processes
        return {}
    reporter.progress(0.97, "Exporting the model", 5)
    exported = export_model(trained)
    save_model(exported.file, outputs["output"])
    title = job.title_ or f"Training of {outputs['output'].name}"
    page, results = (training_page, training_results) if job.task == CLASSES else (task_page, task_results)
    page(exported, title, reporter.warnings).write(outputs["report"])
    checkpoints.tidy()
    return results(exported, reporter) | say_if_not_learnt(exported.file.card, reporter)


def _refuse_other_tasks_parameters(job: Train) -> None:
    refuse_unless_default(job, _NOT_FOR_TASK[job.task], f"TASK is {job.task}")
    if job.task != CLASSES and job.architecture not in (allowed := _ARCHITECTURES_FOR[job.task]):
        raise InputError(f"TASK is {job.task}, for which ARCHITECTURE must be {listed(allowed, last='or')}.")
