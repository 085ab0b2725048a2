"""What training, mapping and the reports ask of a task."""

from __future__ import annotations

import abc
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from ...jobs.card import ModelCard
from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ...jobs.records import ValidationRecord
from ...jobs.task_specs import TaskSpec
from ..assessment.reports.page import Page, Picture, percent
from ..geo.grid import Floats, Grid, Window
from ..labels.label_set import Labels, LabelSpec
from ..labels.layers import LabelGrid, Positions
from ..model_inputs.input_reader import Mask
from ..objects.found import Objects
from ..postprocessing.snapping import snapped_as_in
from ..runtime.prediction import Prediction

Keys = NDArray[np.int64]


def pixel_keys(example: int, rows: Any, cols: Any) -> Any:
    return (example << 52) + (rows << 26) + cols


def places_of(keys: Keys) -> tuple[Keys, Keys]:
    """The rows and the columns."""
    return np.divmod(keys % 2**52, 2**26)


@dataclass(frozen=True)
class Targets:
    """What a model should give in one window."""

    values: NDArray[Any]
    mask: Mask  # where there is a value
    features: NDArray[np.int32]  # the vector feature that each value comes from
    planes: Floats  # (planes, rows, columns), for a task that has them. `values` then only says what a pixel lies in
    corner: int = 0  # the key of its first pixel


class Metric(Protocol):
    """It adds up how a model does on some labels."""

    def update(self, outputs: NDArray[Any], targets: NDArray[Any], weights: NDArray[Any], keys: Keys) -> None:
        """From rows of a table. `weights` is how many pixels each stands for."""

    def see(self, output: Floats, targets: Targets) -> None:
        """From a whole window. `output` is (outputs, rows, columns)."""

    def merged(self, other: Self) -> Self:
        """With that of other labels."""

    def blended(self, other: Self, weight: float) -> Self | None:
        """Of two models' mean, on the labels that both have. `weight` is this one's. None if that cannot be told."""

    @property
    def score(self) -> float:
        """What chooses between models. Higher is better, up to 1."""

    @property
    def figures(self) -> dict[str, float]:
        """Its part of a point on the training curves."""

    @property
    def logits(self) -> tuple[Floats, Keys] | None:
        """Of some pixels, with their classes, where the outputs are to become probabilities."""

    def summary(self) -> dict[str, Any]:
        """The fields of the card's validation record."""


@dataclass(frozen=True)
class Scored:
    """What calibration may know of the model that was chosen. The functions fill a metric, and give it back."""

    metric: Any  # on the labels that it held out
    widest: Any  # of the first candidate, which may have been scored on more of them
    held_out: bool
    on_validation_set: Callable[[Any], Any]
    on_training_set: Callable[[Any, float], Any]  # on so many pixels at most


@dataclass(frozen=True)
class MapPart:
    """What a tile's output comes to over its cell, before the ground with no imagery is taken out."""

    positions: Positions  # in the legend, or else 0
    rasters: dict[str, Any] = field(default_factory=dict)
    objects: Objects | None = None  # in the pixels of the whole tile


class Writer(Protocol):
    def __enter__(self) -> Self: ...

    def __exit__(self, kind: Any, error: Any, traceback: Any, /) -> None: ...

    def write(self, window: Window, values: NDArray[Any], /) -> None: ...

    @property
    def mapped_pixels(self) -> int: ...

    def summary(self) -> list[dict[str, Any]]:
        """For the job's result."""

    def shares_text(self) -> str:
        """For the log."""


class Task(abc.ABC):
    spec: Any
    refused: ClassVar[tuple[str, ...]]  # the parameters of training that do not apply
    products: ClassVar[tuple[str, ...]]  # classify's outputs and parameters that only some tasks have
    map_raster: ClassVar[str | None] = None  # of a part's rasters, the one that is the map, in place of its positions
    has_planes: ClassVar[bool] = True
    splits_by_distance: ClassVar[bool] = False  # unless its labels come in groups of neighbours already
    loss_words: ClassVar[str] = ""  # unless the recipe names its loss

    @staticmethod
    @abc.abstractmethod
    def open_labels(spec: LabelSpec, grid: Grid, imagery: Sequence[Window], reporter: Reporter) -> Labels:
        """`imagery` are the windows of the grid that have some."""

    @property
    def outputs(self) -> int:
        """How many values the model gives for each pixel."""
        return len(self.spec.outputs)

    @property
    def limits(self) -> tuple[float, float] | None:
        """Of those values. None where they are logits, which the model's file turns into probabilities."""
        return -math.inf, math.inf

    @property
    def size_px(self) -> float:
        """The side of the usual thing that one label is about."""
        return 1

    @property
    def has_edges(self) -> bool:
        """Whether its maps have borders that should follow the image's."""
        return self.limits is None

    @property
    def reach_px(self) -> int:
        """How far beyond its cell a tile must show things whole. Above 0, tiles are not blended."""
        return 0

    def targets(self, labels: LabelGrid, window: Window) -> Targets:
        burnt = labels.read(window)
        planes = np.zeros((0, *window.shape), np.float32) if burnt.planes is None else burnt.planes
        return Targets(burnt.positions, burnt.positions >= 0, burnt.features, planes)

    def turned(self, planes: Floats, matrix: NDArray[Any]) -> Floats:
        """What the targets' planes hold once their pixels have been moved by a matrix on (column, row)."""
        return planes

    @abc.abstractmethod
    def metric(self, beside: Any = None) -> Metric:
        """An empty one, which can later be blended with the metric `beside`."""

    def calibrated(self, scored: Scored, reporter: Reporter) -> tuple[TaskSpec, Metric]:
        """What the card is to hold, and the scores to report."""
        return self.spec, scored.metric

    def snapped(self, card: ModelCard, output: Floats, image: Floats, factor: int = 1) -> tuple[Floats, int]:
        """To the image's edges, where the card asks for it. The arguments and the result are `snapped_as_in`'s."""
        return snapped_as_in(card, output, image, factor)

    def require_products(self, names: Sequence[str], model: str) -> None:
        for name in (each for each in names if each not in ("novelty", *self.products)):
            raise InputError(
                f"{model} is a model of {self.spec.name}, which has no {name.upper()}, so leave that empty."
            )

    @abc.abstractmethod
    def map_part(
        self, prediction: Prediction, cell: Window, has_imagery: Mask, rasters: Sequence[str], least: float | None
    ) -> MapPart:
        """`has_imagery` is over the whole tile. `rasters` are wanted beside the map, and `least` is MIN_CONFIDENCE."""

    @abc.abstractmethod
    def writer(self, path: Path, grid: Grid, tags: Mapping[str, str], uncertain: bool = False) -> Writer:
        """With `uncertain`, the map can also mark pixels that the model is unsure of."""

    def raster_writer(self, name: str, path: Path, grid: Grid, tags: Mapping[str, str]) -> Writer | None:
        """For a raster beside the map that is not just bands of floats."""
        return None

    def map_results(self, summary: list[dict[str, Any]]) -> dict[str, Any]:
        return {"classes": summary}

    @abc.abstractmethod
    def purpose(self, card: ModelCard, bands: str) -> list[str]:
        """The sentences that open a page about the model."""

    @abc.abstractmethod
    def score_sentences(self, card: ModelCard) -> list[str]:
        """Empty for a model that records no scores."""

    @abc.abstractmethod
    def add_scores(self, page: Page, card: ModelCard) -> None: ...

    @abc.abstractmethod
    def results(self, validation: ValidationRecord) -> dict[str, Any]: ...

    @property
    @abc.abstractmethod
    def calibration_words(self) -> str: ...

    def score_text(self, score: float) -> str:
        return percent(score)

    @abc.abstractmethod
    def pictures(self, imagery: Picture, labels: Positions, planes: Any, output: Floats, valid: Mask) -> list[Picture]:
        """Of a window's labels, and of a model's output there."""

    def add_key(self, page: Page) -> None:
        """To those pictures."""
        page.key(self.spec.classes)


def require_numbers(finite: object) -> None:
    if not finite:
        raise InputError("The model gives values that are not numbers. Get a fresh copy, or train it again.")
