"""What the user asked for, what the data are like, and the plan that policy.py makes of those."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ...jobs.recipe import OWN_RECIPE, ClassicalOptions
from ...jobs.records import NetworkRecord
from ...jobs.task_specs import CLASSES
from ...models.devices import Device
from ...models.extractors.encoders import EncoderSpec
from ..geo.metres import resolution_m
from ..model_inputs.input_bands import InputBands
from ..samples.dataset import Dataset
from .recipes import NetworkConfig

Settings = Mapping[str, Any]
NETWORK = "network"  # the learner of every architecture in models/registry.py
HEAD = "head"  # the convolutional one, where `auto` takes it for classes


@dataclass(frozen=True)
class Choices:
    """Most fields are the parameters of the same name."""

    architecture: str = "auto"
    encoder: str | None = None
    recipe: str = OWN_RECIPE
    loss: str = "auto"
    settings: Settings = field(default_factory=dict)
    minutes: float = 10
    seed: int = 0
    task: str = CLASSES
    earlier: NetworkRecord | None = None  # the network in START_FROM
    wants_network: bool = False  # by some other parameter, such as STEPS, that `auto` takes as asking for one
    overrides: Settings = field(default_factory=dict)  # a tool's own settings for the network, which outrank all others


@dataclass(frozen=True)
class DataSummary:
    labelled_pixels: int
    sparse: bool
    narrowest_class_px: float
    labelled_tiles: float  # of 512 pixels
    size_px: float = 1  # of the usual plot or object
    outlined: bool = False
    imagery_px: int = 0
    resolution_m: float | None = None
    is_series: bool = False
    of_embeddings: bool = False
    rough_labels: bool = False  # from a coarser or a published map
    one_class: bool = False  # whether the rest has no labels at all

    @classmethod
    def of(cls, dataset: Dataset) -> DataSummary:
        labels = (dataset.labelled_pixels, dataset.is_sparse, dataset.narrowest_class_px, dataset.labelled_tiles)
        imagery_px = sum(each.size for each in InputBands(dataset.imagery, dataset.planes, dataset.grid).footprints())
        outlined = getattr(dataset.labels.spec, "outlined", False)
        kinds = (
            dataset.is_series,
            dataset.card().is_of_embeddings,
            dataset.labels.are_rough,
            bool(dataset.classes.implied),
        )
        return cls(*labels, dataset.task.size_px, outlined, imagery_px, resolution_m(dataset.grid), *kinds)


@dataclass(frozen=True)
class Entry:
    """One learner's part in a plan. selection.py says how `weight` and `margin` are used."""

    learner: str
    share: float = 1  # of the time that is left when it starts
    weight: float = 0.5  # its usual one, against the best of those before it
    margin: float = 0  # of score, that the held-out labels must show for each unit of weight away from that
    steps: int = 0  # that it needs to deserve its usual weight


@dataclass(frozen=True)
class TokenPlan:
    encoder: EncoderSpec
    sizes_px: tuple[int, ...]  # none, if the encoder is left out
    most_tiles: int  # of 512 pixels
    cell_px: int = 4  # of the convolutional head's output
    nearby: float = 0  # how much the quick model of classes favours those that are common around a pixel
    reduction: int = 1  # the sizes above are in pixels so many times as large as the map's, but for the tiles'


@dataclass(frozen=True)
class TrainingPlan:
    entries: tuple[Entry, ...]
    network: NetworkConfig | None
    tokens: TokenPlan  # of the quick model, as a candidate and as the network's teacher
    classical: ClassicalOptions
    device: Device
    seed: int
    reasons: tuple[str, ...] = ()  # for the log
    without_gpu: TrainingPlan | None = None  # what to train if the GPU fails
