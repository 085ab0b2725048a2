"""Parameters that several tools share, so that one idea has one name."""

from __future__ import annotations

import json
from dataclasses import dataclass, field, replace
from typing import Any

from ..folders import RESOURCES
from ..parameters import Kind, parameter
from ..tool import Job

GEOTIFF = ("tif", "tiff")
_SENSORS = ", ".join(json.loads((RESOURCES / "sensors.json").read_text(encoding="utf-8")))


@dataclass(frozen=True)
class ImageryJob(Job):
    images: tuple[str, ...] = parameter(
        Kind.RASTERS,
        "Imagery",
        "Any number of raster layers, whatever their CRS, pixel size or type; or a folder, or a pattern such as "
        "scenes/S2_*.tif. Layers with the same bands are tiles of one mosaic, or its dates. Layers with other bands, "
        "such as heights, are laid over them.",
        required=True,
    )
    bands: str | None = parameter(
        Kind.TEXT,
        "Band roles",
        "What each band is, where the files do not say. In QGIS, the button beside it shows them in a table. Typed, "
        "they go in band order: red,green,blue,nir. For several layers, put a layer's name or a pattern before each "
        "list: *_ortho=red,green,blue,nir; lidar=dsm. Use class for a band of classes, alpha for a mask and skip for "
        "a band to leave out.",
        picker="bands",
    )
    sensor: str | None = parameter(
        Kind.TEXT,
        "Sensor",
        "The satellite or camera, which tells what the bands are and what their numbers mean. It may be given layer by "
        f"layer, as the band roles are. One of: {_SENSORS}.",
        picker="sensors",
        advanced=True,
    )
    nodata: str | None = parameter(
        Kind.TEXT,
        "Value to treat as empty",
        "A value that marks empty pixels, where the file does not say. Large black areas and white borders are empty "
        "anyway; none keeps them. It may be given layer by layer, as the band roles are.",
        advanced=True,
    )
    sources: str | None = parameter(
        Kind.TEXT,
        "Sources",
        "Which layers come from which camera or sensor: drone_*=drone; plane_*=aerial. It is needed only where two of "
        "them have the same bands.",
        advanced=True,
    )
    dates: str | None = parameter(
        Kind.CHOICE,
        "Several dates are",
        "What to do with layers that show the same area in the same bands: make a regular, cloud-free series of "
        "them (series), use them as more bands, in date order (stack), take their cloud-free median (composite), or "
        "train on each as another example (samples). From four dates on, it is series if left empty.",
        choices=("stack", "composite", "samples", "series"),
        advanced=True,
    )
    start: str | None = parameter(
        Kind.TEXT,
        "First day of the series",
        "As in 2024-03-01. If left empty, it is the first scene's. A model then takes its own first day, in the year "
        "that the scenes fit best.",
        advanced=True,
    )
    period: int | None = parameter(
        Kind.INTEGER,
        "Days in a period of the series",
        "The scenes of each period become their median. Chosen from the dates, if left empty. A model has its own.",
        limits=(1, 3660),
        advanced=True,
    )
    scaling: str | None = parameter(
        Kind.TEXT,
        "Scale and offset",
        "What the stored numbers mean, where the files do not say or are wrong: a scale, or a scale and an offset, as "
        "in 0.0001,-0.1; 1 takes them as they are. For radar, dB, power or amplitude, as in 0.01,dB. Heights and "
        "classes are left alone. It may be given layer by layer, as the band roles are.",
        advanced=True,
    )


def imagery_parameter(name: str, **changes: Any) -> Any:
    """One of those above, for a tool whose imagery is not IMAGES."""
    (declared,) = [each for each in ImageryJob.parameters() if each.name == name]
    return field(default=declared.default, metadata={"declared": replace(declared, **changes)})


def resolution_parameter() -> Any:
    return parameter(
        Kind.NUMBER,
        "Pixel size in metres",
        "The finest layer's, if left empty.",
        limits=(1e-4, 1e5),
        advanced=True,
    )


def extent_parameter() -> Any:
    return parameter(
        Kind.EXTENT,
        "Extent",
        "Only this area: xmin,xmax,ymin,ymax, in the output's CRS or followed by another, as in [EPSG:4326].",
    )


def device_parameter(*more: str) -> Any:
    return parameter(
        Kind.CHOICE,
        "Device",
        "auto takes a graphics card (GPU) where one works, such as NVIDIA's (cuda) or Apple's (mps), and else the "
        "processor (cpu); the log names it. A device that you name and that cannot be had is an error.",
        choices=("auto", "cuda", "mps", "cpu", *more),
        default="auto",
        advanced=True,
    )


def model_parameter() -> Any:
    return parameter(
        Kind.FILE, "Model", 'The .onnx file that "Train a model" wrote.', required=True, extensions=("onnx",)
    )


def title_parameter() -> Any:
    return parameter(Kind.TEXT, "Title of the report", "Such as the site and the year.", advanced=True)


def checkpoints_parameter() -> Any:
    return parameter(
        Kind.FOLDER,
        "Folder for progress (checkpoints)",
        "Where progress is kept, so that an interrupted job can go on. If left empty it goes to your Landweave "
        "folder, and is removed once the job is done.",
        advanced=True,
    )


def seed_parameter(help: str) -> Any:
    return parameter(Kind.INTEGER, "Random seed", help, default=0, limits=(0, 2**31 - 1), advanced=True)
