"""The task that pretrain sets a network, as a dataset and a plan for `fit`."""

from __future__ import annotations

import dataclasses
import math
from pathlib import Path

from ....jobs.events import Reporter
from ....models.devices import Device
from ...geo.metres import resolution_m
from ...imagery.hints import ImagerySpec
from ...imagery.imagery import Imagery, open_imagery
from ...labels.label_set import LabelSpec, open_labels
from ...model_inputs.input_bands import open_input_bands
from ...samples.dataset import Dataset, make_dataset
from ..plan import Choices, DataSummary, TrainingPlan
from ..policy import plan_training
from .free_labels import PretrainingSpec, cluster_labels, synthetic_layers

_FINE_M = 0.5
_SETTINGS = {"synthetic": {"colour": 0.2}, "imagery": {"colour": 0.2, "masking": 0.3, "balance": 0.3}}


def pretext_dataset(method: str, spec: PretrainingSpec, imagery: Imagery, folder: Path, reporter: Reporter) -> Dataset:
    """Its files are written in `folder`."""
    unheard = Reporter()  # these layers are no news to the user
    if method == "synthetic":
        scenes, labels = synthetic_layers(spec, imagery, folder, reporter)
        bands = open_input_bands(open_imagery(ImagerySpec((str(scenes),)), unheard), (), None, unheard)
    else:
        labels = cluster_labels(spec, imagery, folder, reporter)
        bands = open_input_bands(imagery, (), spec.resolution, unheard)
    return make_dataset(bands, open_labels(LabelSpec((str(labels),)), bands.grid, unheard), spec.minutes, unheard)


def pretext_plan(method: str, choices: Choices, dataset: Dataset, device: Device) -> TrainingPlan:
    """The network that train would likely choose for this imagery. The user's settings still win."""
    # With no labels to go by, things are taken to be many pixels across only where the pixels are small.
    narrowest_px = math.inf if (resolution_m(dataset.grid) or math.inf) <= _FINE_M else 0
    data = DataSummary(dataset.labelled_pixels, False, narrowest_px, dataset.labelled_tiles)
    overrides = {name: value for name, value in _SETTINGS[method].items() if name not in choices.settings}
    return plan_training(dataclasses.replace(choices, overrides=overrides, wants_network=True), data, device)
