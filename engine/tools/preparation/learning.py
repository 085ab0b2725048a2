"""What the tools that train share: from their job to a dataset, choices and a device."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path

from ....jobs.card import METADATA_KEY, ModelCard
from ....jobs.errors import InputError, listed
from ....jobs.events import Reporter
from ....jobs.legend import Legend
from ....jobs.recipe import NETWORKS
from ....jobs.tools.learning import LearningJob, ModelJob
from ....jobs.tools.train import Train
from ....models.devices import Device, choose_device
from ...extraction.encoding import with_directml
from ...imagery.imagery import open_imagery
from ...labels.classes import EarlierClasses
from ...labels.label_set import LabelSpec
from ...model_inputs.input_bands import InputBands, open_input_bands
from ...runtime.model_file import metadata_of, read_graph
from ...samples.dataset import Dataset, make_dataset
from ...tasks import TASKS
from ...training.learners.registry import LEARNERS, SERIES_LEARNERS
from ...training.network.checkpoints import read_checkpoint
from ...training.plan import Choices
from ...training.policy import requested
from ...training.search.run_store import open_run_store
from ...training.search.search_context import SearchContext
from ...training.settings import parse_settings
from .guards import refuse_unless_default
from .specs import imagery_spec

# Where the files lie, and how many more trials are wanted, do not make a search another one.
_NOT_ITS_ESSENCE = (
    "images",
    "labels",
    "classes",
    "checkpoints",
    "trials",
    "mlflow",
    "device",
    "encoding",
    "title",
    "complete",
)


def open_bands(job: LearningJob, reporter: Reporter, more_features: Sequence[str] = ()) -> InputBands:
    imagery = open_imagery(imagery_spec(job), reporter)
    return open_input_bands(imagery, [*job.features, *more_features], job.resolution, reporter)


def open_dataset(
    job: LearningJob, reporter: Reporter, bands: InputBands | None = None, spec: LabelSpec | None = None
) -> Dataset:
    bands = bands or open_bands(job, reporter)
    labels = TASKS[job.task].open_labels(spec or label_spec(job), bands.grid, bands.footprints(), reporter)
    return make_dataset(bands, labels, job.minutes, reporter)


def require_valid(job: LearningJob, choices: Choices) -> None:
    """So that a bad choice is refused before the imagery is read."""
    refuse_unless_default(job, TASKS[job.task].refused, f"TASK is {job.task}")
    allowed = [*NETWORKS, *(name for task, name in LEARNERS | SERIES_LEARNERS if task == job.task)]
    if choices.architecture not in allowed:
        raise InputError(
            f"TASK is {job.task}, for which an architecture must be {listed(allowed, 20, last='or')}, and not "
            f"{choices.architecture}."
        )
    requested(choices)


def label_spec(job: LearningJob) -> LabelSpec:
    shared = (job.labels, job.class_field, job.classes, job.group_field, job.encoding)
    return LabelSpec(*shared, _earlier_classes(job), job.images, job.complete, job.plot_radius)


def _earlier_classes(job: LearningJob) -> tuple[EarlierClasses, ...]:
    """Of START_FROM, then of the model that the job will replace.

    Under torchrun, each process reads them before the first can publish. On several machines only one of them may see
    that model, and they must all number the classes alike, so there it is left out.
    """
    paths = [job.start_from] if isinstance(job, Train) and job.start_from else []
    processes = os.environ.get("WORLD_SIZE")
    if os.environ.get("LOCAL_WORLD_SIZE", processes) == processes:
        paths += [path for path in job.destinations().values() if path.lower().endswith(".onnx")]
    legends = {path: _classes_of_model(path) for path in paths if Path(path).is_file()}
    return tuple(EarlierClasses(Path(path).name, legend) for path, legend in legends.items() if legend)


def _classes_of_model(path: str) -> Legend:
    """Empty for a file that is damaged or is not one of our models."""
    try:
        if path.endswith(".safetensors"):
            return read_checkpoint(path).card.classes
        return ModelCard.from_json(metadata_of(read_graph(path)).get(METADATA_KEY, ""), path).classes
    except InputError:
        return ()


def choices_of(job: LearningJob) -> Choices:
    architecture, tracked = (job.architecture, bool(job.mlflow)) if isinstance(job, ModelJob) else ("auto", False)
    return Choices(
        architecture=architecture,
        encoder=job.encoder,
        recipe=job.recipe,
        loss=job.loss,
        settings=parse_settings(job.settings),
        minutes=job.minutes,
        seed=job.seed,
        task=job.task,
        wants_network=bool(job.steps) or tracked or "WORLD_SIZE" in os.environ,
    )


def device_named(name: str, reporter: Reporter) -> Device:
    """Under torchrun, each process takes a GPU of its own, and none can go on alone if that fails."""
    if "WORLD_SIZE" not in os.environ:
        return with_directml(choose_device(name, warn=reporter.warn), name)
    return dataclasses.replace(choose_device(name, int(os.environ.get("LOCAL_RANK", 0)), reporter.warn), fallback=None)


def open_search(job: LearningJob, reporter: Reporter, more_features: Sequence[str] = ()) -> SearchContext:
    device = device_named(job.device, reporter)
    dataset = open_dataset(job, reporter, open_bands(job, reporter, more_features))
    left_out = (*_NOT_ITS_ESSENCE, *job.destinations())
    settings = {name: value for name, value in job.values().items() if name not in left_out}
    store = open_run_store(job.name, settings, dataset, job.checkpoints)
    return SearchContext(dataset, device, job.minutes, job.steps, store, reporter)
