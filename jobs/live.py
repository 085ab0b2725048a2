"""A live session: the imagery that it holds, and what an update takes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from .parameters import Kind, parameter
from .tool import Job
from .tools.imagery import GEOTIFF, ImageryJob, device_parameter, extent_parameter, resolution_parameter
from .tools.labels import class_field_parameter, classes_parameter, encoding_parameter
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


@dataclass(frozen=True)
class Update(Job):
    """Learns from all the labels, and maps an extent."""

    name: ClassVar[str] = "update"

    labels: tuple[str, ...] = parameter(Kind.LAYERS, "Labels", "Any label layers that train takes.", required=True)
    class_field: str | None = class_field_parameter("labels")
    classes: str | None = classes_parameter()
    encoding: str | None = encoding_parameter()
    extent: str | None = extent_parameter()
    seconds: float | None = parameter(
        Kind.NUMBER,
        "Seconds",
        "How long to spend on tiles that are not yet mapped. With it, only the middle of a very wide extent is mapped.",
        limits=(0, 86_400),
    )
    output: str = parameter(Kind.NEW_RASTER, "Map", "The classes.", required=True, extensions=GEOTIFF)
    unsure: str | None = parameter(
        Kind.NEW_RASTER, "Doubt", "From 0 to 100, where two classes are equally likely.", extensions=GEOTIFF
    )


@dataclass(frozen=True)
class Picture(Job):
    """Shows one period of a series in colour, without clouds."""

    name: ClassVar[str] = "picture"

    period: int = parameter(Kind.INTEGER, "Period", "Which one, counted from 0.", default=0)
    extent: str | None = extent_parameter()
    output: str = parameter(Kind.NEW_RASTER, "Picture", "Red, green and blue.", required=True, extensions=GEOTIFF)
