"""What a model gives, as its card records it: classes, measured values or single objects.

The annotations are read at run time, in Python 3.9 too, hence `Optional` and `Union`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Optional, Union

from .legend import Legend, MapClass
from .limits import MAX_CLASSES

CLASSES, VALUES, OBJECTS = "classes", "values", "objects"
LARGEST_OBJECT_PX = 1024
MATCHING_IOU = 0.4  # of a found object and a real one
_OBJECT_OUTPUTS = ("centre", "inside", "across", "down", "width", "height")


@dataclass(frozen=True)
class ClassesSpec:
    """The task of giving each pixel one class. Format 1 knows no other, and stores these fields as the card's own."""

    name, score_name, score_title = CLASSES, "mean_iou", "mean IoU"

    classes: tuple[MapClass, ...]
    aliases: dict[str, int] = field(default_factory=dict)  # label values and names that were merged into a class

    def __post_init__(self) -> None:
        _require_classes(self.classes, fewest=2)

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.classes)


@dataclass(frozen=True)
class PredictionInterval:
    """Where the mapped value is one of `levels`, 90 % of plots measure from that plus `below` to that plus `above`."""

    levels: tuple[float, ...]
    below: tuple[float, ...]
    above: tuple[float, ...]

    def __post_init__(self) -> None:
        if not 0 < len(self.levels) == len(self.below) == len(self.above) or list(self.levels) != sorted(self.levels):
            raise ValueError("its prediction interval does not add up")


@dataclass(frozen=True)
class ValuesSpec:
    """The task of giving each pixel a measured value. It is `mean` + `std` * the model's output, within the limits."""

    name, score_name, score_title = VALUES, "r2", "R²"

    quantity: str  # the labels' name for it
    mean: float
    std: float
    low: float  # the 1st and 99th percentiles of the labels
    high: float
    floor: Optional[float] = None
    ceiling: Optional[float] = None
    plot_px: float = 1.0  # the side of a square as large as the median plot
    interval: Optional[PredictionInterval] = None
    unit: Optional[str] = None  # where the labels were a raster that states one

    def __post_init__(self) -> None:
        if min(self.std, self.plot_px) <= 0 or self.low >= self.high:
            raise ValueError("its values have no spread, or its plots no size")

    @property
    def classes(self) -> Legend:
        return ()

    @property
    def aliases(self) -> dict[str, int]:
        return {}

    @property
    def outputs(self) -> tuple[str, ...]:
        return ("value",)

    @property
    def limits(self) -> tuple[float, float]:
        return -math.inf if self.floor is None else self.floor, math.inf if self.ceiling is None else self.ceiling


@dataclass(frozen=True)
class ObjectsSpec:
    """The task of finding single objects. docs/model-format.md says how the outputs describe them."""

    name, score_name, score_title = OBJECTS, "f1", "F1"

    classes: tuple[MapClass, ...]
    outlined: bool  # whether the labels were outlines, as against boxes
    usual_px: float  # the side of a square as large as the median object's box
    largest_px: int  # the longest side of any
    least_confidence: float = 0.3  # of an object that is mapped
    aliases: dict[str, int] = field(default_factory=dict)
    joined: bool = False  # whether outlines that touch are one object

    def __post_init__(self) -> None:
        _require_classes(self.classes, fewest=1)
        if not (0 < self.usual_px <= self.largest_px <= LARGEST_OBJECT_PX and 0 < self.least_confidence < 1):
            raise ValueError("its objects' size or least confidence is out of range")

    @property
    def outputs(self) -> tuple[str, ...]:
        return (*_OBJECT_OUTPUTS, *(f"class {each.name}" for each in self.classes))


TaskSpec = Union[ClassesSpec, ValuesSpec, ObjectsSpec]
TASK_SPECS = {CLASSES: ClassesSpec, VALUES: ValuesSpec, OBJECTS: ObjectsSpec}


def _require_classes(classes: Legend, fewest: int) -> None:
    if not fewest <= len({each.value for each in classes}) == len(classes) <= MAX_CLASSES:
        raise ValueError(f"it must list {fewest} to {MAX_CLASSES} different classes")
