from __future__ import annotations

import dataclasses
import functools
import tempfile
from pathlib import Path
from typing import Any

from ...jobs.events import Reporter
from ...jobs.request import request_line
from ...jobs.tools.pretrain import Pretrain
from ..geo.outputs import Outputs
from ..imagery.imagery import open_imagery
from ..runtime.model_file import save_model
from ..training.budget import Budget
from ..training.export.exported_model import export_model
from ..training.export.report import training_results
from ..training.fit import fit
from ..training.network.checkpoints import Checkpoints
from ..training.plan import Choices
from ..training.policy import requested
from ..training.pretraining.free_labels import PretrainingSpec
from ..training.pretraining.pretext import pretext_dataset, pretext_plan
from ..training.run import Run, RunOptions
from ..training.settings import parse_settings
from .preparation.learning import device_named
from .preparation.specs import imagery_spec


def pretrain(job: Pretrain, outputs: Outputs, reporter: Reporter) -> dict[str, Any]:
    if "output" in outputs:
        return _pretrain(job, outputs["output"].parent, outputs["output"], reporter)
    # Each of several processes makes the same layers for itself, as they need not share a disk.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        return _pretrain(job, Path(folder), None, reporter)


def _pretrain(job: Pretrain, scratch: Path, output: Path | None, reporter: Reporter) -> dict[str, Any]:
    choices = Choices(
        job.architecture, job.encoder, settings=parse_settings(job.settings), minutes=job.minutes, seed=job.seed
    )
    requested(choices)  # a bad setting is refused before anything is rendered
    device, spec = device_named(job.device, reporter), PretrainingSpec(job.minutes, job.steps, job.resolution, job.seed)
    dataset = pretext_dataset(job.method, spec, open_imagery(imagery_spec(job), reporter), scratch, reporter)
    plan, checkpoints = pretext_plan(job.method, choices, dataset, device), Checkpoints(None)
    options = RunOptions(checkpoints=checkpoints, request_for=functools.partial(request_line, job))
    unheard = Reporter()  # the labels are no news to the user
    trained = fit(
        Run(plan, dataset, dataset.split(job.seed, unheard), Budget(60 * job.minutes, job.steps), reporter, options)
    )
    if output is None:
        return {}
    # No reference can flatter a map for lying in this area, as none of it was labelled.
    record = dataclasses.replace(trained.training, ground=None, pretraining=job.method)
    exported = export_model(dataclasses.replace(trained, card=dataclasses.replace(trained.card, training=record)))
    save_model(exported.file, output)
    checkpoints.tidy()
    reporter.log('Give this model to "Train a model" as START_FROM.')
    results = training_results(exported, unheard)
    return {each.name: results[each.name] for each in job.results}
