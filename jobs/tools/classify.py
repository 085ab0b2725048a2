from __future__ import annotations

from dataclasses import dataclass

from ..limits import MAPPING_MEMORY_MB
from ..parameters import Kind, parameter
from ..tool import Result
from .imagery import GEOTIFF, ImageryJob, checkpoints_parameter, device_parameter, extent_parameter, model_parameter
from .learning import NOT_LEARNT


@dataclass(frozen=True)
class Classify(ImageryJob):
    """Maps imagery of any size with a trained model.

    Give it the same kinds of layers as in training, in any order. It finds the bands that it needs, and works out
    any indices again. The map holds your own class values, and opens with their names and colours in any project.
    A job that was stopped goes on from there when you run it again.

    A model of values gives a raster of those. A model of objects also gives a layer with each object.
    """

    name = "classify"
    title = "Classify imagery"
    group = "Map"
    tags = (
        "classification, supervised, predict, land cover, land use, segmentation, "
        "deep learning, object detection, count, trees, buildings"
    )
    manual = "mapping"
    results = (
        NOT_LEARNT,
        Result("classes", list, "Pixels and mapped area of each class"),
        Result("statistics", dict, "For values: the mean, the extremes and the mapped area"),
        Result("count", int, "For objects: how many were found"),
        Result("counts", dict, "For objects: how many of each class"),
        Result("missing", dict, "Share of the map that lacked each source", hides_zeros=True),
        Result("start", str, "For a series: the day that the model's calendar was taken to begin on"),
        Result("gaps", list, "For a series: each source's share of filled periods, and its longest gap"),
        Result("novel_share", float, "Share of the map that is unlike the training imagery"),
        Result("light_changes", list, "The gain and offset of each band, where the light was adapted"),
        Result("runtime", str, "The runtime, device and precision used"),
    )

    model: str = model_parameter()
    extent: str | None = extent_parameter()
    mask: str | None = parameter(Kind.POLYGONS, "Only inside polygons", "The area outside them is left as nodata.")
    min_confidence: float | None = parameter(
        Kind.NUMBER,
        "Least confidence",
        'Pixels whose class is less probable than this, from 0 to 1, get an extra class, "uncertain". For '
        "objects, those with less confidence are left out; if it is empty, the model's own threshold applies.",
        limits=(0, 1),
        advanced=True,
    )
    flips: bool = parameter(
        Kind.SWITCH,
        "Also map mirrored (slower)",
        "Also maps the imagery mirrored three ways, and averages. It is a little more accurate, and four times slower.",
        advanced=True,
    )
    allow_missing: bool = parameter(
        Kind.SWITCH,
        "Allow a missing source",
        "Map even though a whole source that the model was trained with, such as the height, is not given.",
        advanced=True,
    )
    match_light: bool = parameter(
        Kind.SWITCH,
        "Match the light to training's",
        "Stretches each band to the range that it had in training. It helps with a flight in very different light or "
        "units over varied land, and harms where the light was alike or the cover is all of one kind.",
        advanced=True,
    )
    keep_light: bool = parameter(
        Kind.SWITCH,
        "Never adapt to other light",
        "Where imagery is plainly familiar ground in other light, such as haze, its bands are adapted and a warning "
        "says so. This turns that off.",
        advanced=True,
    )
    tile_size: int | None = parameter(
        Kind.INTEGER,
        "Tile size in pixels",
        "Chosen to suit the model's bands and classes, if left empty.",
        limits=(16, 8192),
        advanced=True,
    )
    overlap: int | None = parameter(
        Kind.INTEGER,
        "Tile overlap in pixels",
        "How far neighbouring tiles overlap. Chosen to suit the model, if left empty.",
        limits=(0, 4096),
        advanced=True,
    )
    precision: str = parameter(
        Kind.CHOICE,
        "Precision of the arithmetic",
        "Coarser arithmetic is faster. auto takes the fastest that did this model's accuracy no harm. fp32 is full "
        "precision; bf16 and int8 are for the processor, and fp16 for a GPU.",
        choices=("auto", "fp32", "bf16", "int8", "fp16"),
        default="auto",
        advanced=True,
    )
    device: str = device_parameter("tensorrt", "directml")
    threads: int | None = parameter(
        Kind.INTEGER, "Most cores", "All, if left empty. Fewer keep the desktop quick.", limits=(1, 4096), advanced=True
    )
    memory: int = parameter(
        Kind.INTEGER,
        "Most memory in MB",
        "Tiles are sized, and so many are run at once, as fit in about this much. With many cores, more is faster.",
        default=MAPPING_MEMORY_MB,
        limits=(500, 10**7),
        advanced=True,
    )
    checkpoints: str | None = checkpoints_parameter()
    scheduler: str | None = parameter(
        Kind.TEXT,
        "Cluster address (Dask scheduler)",
        "Only for mapping on several machines with Dask, as in tcp://10.0.0.5:8786. They all need the imagery, "
        "the model and the output's folder at the same paths as here.",
        advanced=True,
    )
    output: str = parameter(
        Kind.NEW_RASTER, "Map", "A GeoTIFF of classes or values.", required=True, extensions=GEOTIFF
    )
    confidence: str | None = parameter(
        Kind.NEW_RASTER, "Confidence", "How sure the model is of the class that it mapped, 0 to 1.", extensions=GEOTIFF
    )
    novelty: str | None = parameter(
        Kind.NEW_RASTER,
        "Novelty",
        "How unlike the training imagery each place is. Above 1, it is stranger than the land next to that usually is.",
        extensions=GEOTIFF,
    )
    probabilities: str | None = parameter(
        Kind.NEW_RASTER, "Probabilities", "How likely each class is, 0 to 1, in one band a class.", extensions=GEOTIFF
    )
    interval: str | None = parameter(
        Kind.NEW_RASTER,
        "Prediction interval",
        "Only for values. Its bands are the lower and the upper end of a range that holds the measured "
        "value in nine plots out of ten.",
        extensions=GEOTIFF,
    )
    objects: str | None = parameter(
        Kind.NEW_VECTOR,
        "Objects",
        "Only for objects. A styled GeoPackage with each one's class, confidence and size. Written beside the map, if "
        "left empty.",
        extensions=("gpkg",),
    )
