"""A live session: the imagery that it holds, and what an update takes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from .parameters import Kind, parameter
from .task_specs import CLASSES, TASK_SPECS
from .tool import Job
from .tools.imagery import GEOTIFF, ImageryJob, device_parameter, extent_parameter, resolution_parameter
from .tools.labels import (
    class_field_parameter,
    classes_parameter,
    complete_parameter,
    encoding_parameter,
    plot_radius_parameter,
)
from .tools.learning import encoder_parameter


@dataclass(frozen=True)
class Live(ImageryJob):
    """Holds imagery open, and maps any part of it again after each change to the labels."""

    name: ClassVar[str] = "live"
    trains: ClassVar[bool] = True

    features: tuple[str, ...] = parameter(Kind.TERMS, "Extra inputs", "Indices and terrain features, as in train.")
    resolution: float | None = resolution_parameter()
    device: str = device_parameter()
    encoder: str | None = encoder_parameter()
    task: str = parameter(Kind.CHOICE, "What to map", "As in train.", choices=tuple(TASK_SPECS), default=CLASSES)
    start_from: str | None = parameter(
        Kind.FILE, "Start from a model", "A model of classes to show and to improve.", extensions=("onnx",)
    )


@dataclass(frozen=True)
class Update(Job):
    """Learns from all the labels, and maps an extent."""

    name: ClassVar[str] = "update"

    labels: tuple[str, ...] = parameter(Kind.LAYERS, "Labels", "Any label layers that train takes.")
    class_field: str | None = class_field_parameter("labels")
    classes: str | None = classes_parameter()
    encoding: str | None = encoding_parameter()
    complete: str | None = complete_parameter("labels")
    plot_radius: float | None = plot_radius_parameter()
    extent: str | None = extent_parameter()
    min_area: float | None = parameter(
        Kind.NUMBER, "Least area in square metres", "For classes: smaller patches join a neighbour.", limits=(0, 1e12)
    )
    min_confidence: float | None = parameter(
        Kind.NUMBER, "Least confidence", "For objects: in place of the model's own threshold.", limits=(0, 1)
    )
    seconds: float | None = parameter(
        Kind.NUMBER,
        "Seconds",
        "How long to spend on tiles that are not yet mapped. With it, only the middle of a very wide extent is mapped.",
        limits=(0, 86_400),
    )
    output: str = parameter(Kind.NEW_RASTER, "Map", "The classes, or the values.", required=True, extensions=GEOTIFF)
    unsure: str | None = parameter(
        Kind.NEW_RASTER, "Doubt", "From 0 to 100, where two classes are equally likely.", extensions=GEOTIFF
    )
    objects: str | None = parameter(Kind.NEW_VECTOR, "Objects", "Each with its confidence.", extensions=("gpkg",))


@dataclass(frozen=True)
class Picture(Job):
    """Shows one period of a series in colour, without clouds."""

    name: ClassVar[str] = "picture"

    period: int = parameter(Kind.INTEGER, "Period", "Which one, counted from 0.", default=0)
    extent: str | None = extent_parameter()
    output: str = parameter(Kind.NEW_RASTER, "Picture", "Red, green and blue.", required=True, extensions=GEOTIFF)
