"""What the tools that train share: from their job to a dataset, choices and a device."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path

from ....jobs.card import METADATA_KEY, ModelCard
from ....jobs.errors import InputError
from ....jobs.events import Reporter
from ....jobs.legend import Legend
from ....jobs.task_specs import CLASSES, VALUES
from ....jobs.tools.learning import LearningJob, ModelJob
from ....jobs.tools.train import Train
from ....models.devices import Device, choose_device
from ...imagery.imagery import open_imagery
from ...labels.classes import EarlierClasses
from ...labels.label_set import Labels, LabelSpec, open_labels
from ...labels.object_labels import open_objects
from ...labels.plots import open_plots
from ...model_inputs.input_bands import InputBands, open_input_bands
from ...runtime.model_file import metadata_of, read_graph
from ...samples.dataset import Dataset, make_dataset
from ...training.config import Choices
from ...training.network.checkpoints import read_checkpoint
from ...training.search.run_store import open_run_store
from ...training.search.search_context import SearchContext
from ...training.settings import parse_settings
from .specs import imagery_spec

# Where the files lie, and how many more trials are wanted, do not make a search another one.
_NOT_ITS_ESSENCE = ("images", "labels", "classes", "checkpoints", "trials", "mlflow", "device", "encoding", "title")


def open_dataset(job: LearningJob, reporter: Reporter, more_features: Sequence[str] = ()) -> Dataset:
    imagery = open_imagery(imagery_spec(job), reporter)
    bands = open_input_bands(imagery, [*job.features, *more_features], job.resolution, reporter)
    return make_dataset(bands, _labels_for(job, bands, reporter), job.minutes, reporter)


def _labels_for(job: LearningJob, bands: InputBands, reporter: Reporter) -> Labels:
    if not isinstance(job, Train) or job.task == CLASSES:
        return open_labels(label_spec(job), bands.grid, reporter)
    if job.task == VALUES:
        return open_plots(label_spec(job), job.plot_radius, bands.grid, bands.footprints(), reporter)
    return open_objects(label_spec(job), job.complete, bands.grid, bands.footprints(), reporter)


def label_spec(job: LearningJob) -> LabelSpec:
    return LabelSpec(
        job.labels, job.class_field, job.classes, job.group_field, job.encoding, _earlier_classes(job), job.images
    )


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
        wants_network=bool(job.steps) or tracked or "WORLD_SIZE" in os.environ,
    )


def device_named(name: str, reporter: Reporter) -> Device:
    """Under torchrun, each process takes a GPU of its own, and none can go on alone if that fails."""
    if "WORLD_SIZE" not in os.environ:
        return choose_device(name, warn=reporter.warn)
    return dataclasses.replace(choose_device(name, int(os.environ.get("LOCAL_RANK", 0)), reporter.warn), fallback=None)


def open_search(job: LearningJob, reporter: Reporter, more_features: Sequence[str] = ()) -> SearchContext:
    device, dataset = device_named(job.device, reporter), open_dataset(job, reporter, more_features)
    left_out = (*_NOT_ITS_ESSENCE, *job.destinations())
    settings = {name: value for name, value in job.values().items() if name not in left_out}
    store = open_run_store(job.name, settings, dataset, job.checkpoints)
    return SearchContext(dataset, device, job.minutes, job.steps, store, reporter)
