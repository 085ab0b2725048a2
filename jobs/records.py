"""The parts of a model card that record what the model is, how it was trained and how well it did.

The annotations are read at run time, in Python 3.9 too, hence `Optional`. A field that is None is not stored.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Optional

from .legend import Legend

_LEAST_F1 = 0.2
_CHANCE_MARGIN = 1.05


@dataclass(frozen=True)
class NetworkRecord:
    """A network of our own has an encoder and the fields of its NetworkSpec. Any other model has a title."""

    architecture: Optional[str] = None
    title: Optional[str] = None
    citation: Optional[str] = None
    members: Optional[int] = None  # how many models of this kind an ensemble has
    parts: Optional[tuple[NetworkRecord, ...]] = None  # of a blend, in the order of their weights

    channels: Optional[tuple[int, ...]] = None
    classes: Optional[int] = None
    encoder: Optional[str] = None
    options: Optional[dict[str, Any]] = None  # each architecture has its own
    coarse_scale: Optional[int] = None
    reduction: Optional[int] = None
    standardise_patches: Optional[bool] = None
    patch_labels: Optional[bool] = None
    parameters: Optional[int] = None


@dataclass(frozen=True)
class CurvePoint:
    """One validation during training. Classes have a mean IoU and an accuracy, and the other tasks a `score`."""

    step: int
    training_loss: float
    validation_loss: float
    learning_rate: float
    mean_iou: Optional[float] = None
    overall_accuracy: Optional[float] = None
    score: Optional[float] = None

    @property
    def main_score(self) -> float:
        return self.mean_iou or self.score or 0.0


@dataclass(frozen=True)
class TrainingArea:
    """Boxes around the labels, as (left, top, right, bottom) in the pixels of a grid.

    With an `id`, they are the whole kilometres that hold labels, and the exact ones are on the machine that trained.
    """

    crs: Optional[str] = None
    transform: tuple[float, ...] = ()
    boxes: tuple[tuple[int, ...], ...] = ()
    id: Optional[str] = None


@dataclass(frozen=True)
class Curves:
    """One band or index, through the season or across the spectrum."""

    name: str
    places: tuple[str, ...]  # the periods' first days, or the bands
    quartiles: tuple[tuple[tuple[float, ...], ...], ...]  # for each class three rows, or none if it was not sampled

    def __post_init__(self) -> None:
        rows_fit = all(len(row) == len(self.places) for each in self.quartiles for row in each)
        if not (self.places and rows_fit and all(len(each) in (0, 3) for each in self.quartiles)):
            raise ValueError("its classes' curves do not add up")


@dataclass(frozen=True)
class TrainingRecord:
    """It holds file names but no paths, as models are passed around."""

    images: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    credits: Optional[tuple[str, ...]] = None  # of downloaded imagery and labels
    source_titles: Optional[dict[str, str]] = None  # the layers' names, for sources that are named after their bands
    pixels: tuple[int, ...] = ()  # of each class
    validation_pixels: tuple[int, ...] = ()
    validation_features: Optional[int] = None  # or groups of them; None for raster labels
    validation_distance_m: Optional[float] = None  # the median, to the nearest training label of the same class
    sparse_labels: Optional[bool] = None  # if so, they show few of the borders between classes
    held_out: str = ""  # in words
    ground: Optional[TrainingArea] = None
    steps: int = 0
    pretrained: bool = False
    seed: Optional[int] = None
    device: Optional[str] = None
    date: Optional[str] = None
    history: tuple[CurvePoint, ...] = ()
    all_labels: bool = False  # whether it learnt from the validation labels too, after it was scored
    curves: Optional[tuple[Curves, ...]] = None  # of a series
    pretraining: Optional[str] = None  # pretrain's METHOD
    # Only in ensembles from before release 0.4, which hold their last fold's scores here.
    mean_iou: Optional[float] = None
    overall_accuracy: Optional[float] = None


@dataclass(frozen=True)
class ValueScores:
    """Of mapped against measured values, plot by plot."""

    count: int
    r2: Optional[float]  # None where the measured values are all the same
    rmse: float
    mae: float
    bias: float  # mapped less measured
    measured: tuple[float, ...] = ()  # of a sample of the plots, for the chart
    mapped: tuple[float, ...] = ()

    def results(self) -> dict[str, Any]:
        return {"r2": self.r2, "rmse": self.rmse, "mae": self.mae, "bias": self.bias}


@dataclass(frozen=True)
class ObjectCounts:
    """Of objects that were matched one to one."""

    reference: int
    mapped: int
    matched: int

    @classmethod
    def total(cls, parts: Sequence[ObjectCounts]) -> ObjectCounts:
        return cls(*(sum(column) for column in zip((0, 0, 0), *map(dataclasses.astuple, parts))))

    @staticmethod
    def rows(legend: Legend, counts: Sequence[ObjectCounts]) -> list[dict[str, Any]]:
        """As results hold those of each class."""
        return [{"value": each.value, "name": each.name, **row.results()} for each, row in zip(legend, counts)]

    @property
    def precision(self) -> float | None:
        return self.matched / self.mapped if self.mapped else None

    @property
    def recall(self) -> float | None:
        return self.matched / self.reference if self.reference else None

    @property
    def f1(self) -> float:
        return 2 * self.matched / max(self.mapped + self.reference, 1)

    @property
    def count_error(self) -> float | None:
        """As a share of the reference's count. It is above 0 where too many were found."""
        return self.mapped / self.reference - 1 if self.reference else None

    def results(self) -> dict[str, Any]:
        return {
            "precision": self.precision,
            "recall": self.recall,
            "f1": self.f1,
            "count_error": self.count_error,
            "reference_count": self.reference,
            "mapped_count": self.mapped,
            "matched_count": self.matched,
        }


@dataclass(frozen=True)
class ValidationRecord:
    held_out: bool = False  # False where no labels could be spared, and the training labels were scored
    overall_accuracy: Optional[float] = None
    mean_iou: Optional[float] = None  # over the classes that the validation set holds
    mean_iou_interval: Optional[tuple[float, ...]] = None  # of 95 %
    confusion_matrix: tuple[tuple[int, ...], ...] = ()
    temperature: Optional[float] = None
    calibration_error: Optional[float] = None
    reliance: dict[str, float] = field(default_factory=dict)  # share of pixels that change class without an input
    months: Optional[dict[str, float]] = None  # the same for each month of a series, as 2024-06
    values: Optional[ValueScores] = None
    objects: Optional[tuple[ObjectCounts, ...]] = None  # of each class
    own_objects: Optional[ObjectCounts] = None  # what the saved model finds of the labels that it learnt from

    @property
    def failure(self) -> Optional[str]:
        """In words, if the scores are no better than a guess's."""
        if self.values and self.values.r2 is not None and self.values.r2 < 0:
            return f"its R² is {self.values.r2:.2f}, which is worse than giving every pixel the mean"
        own = self.own_objects or ObjectCounts.total(self.objects or ())
        if own.reference and own.f1 < _LEAST_F1:
            return f"of {own.reference:,} of its own labels it finds {own.matched:,}, among {own.mapped:,} objects"
        rows = [(row[at], sum(row)) for at, row in enumerate(self.confusion_matrix) if at < len(row)]
        recalls = [right / count for right, count in rows if count]
        if len(recalls) > 1 and sum(recalls) <= _CHANCE_MARGIN:  # any guess gives a sum of 1
            return "it tells the classes apart no better than a guess"
        return None


def as_stored(record: Any) -> dict[str, Any]:
    """A record, or None, as the JSON object that cards and maps hold."""
    if record is None:
        return {}
    stored = {name: value for name, value in dataclasses.asdict(record).items() if value is not None}
    for name in stored.keys() & {"parts", "history"}:
        stored[name] = [as_stored(each) for each in getattr(record, name)]
    return stored
