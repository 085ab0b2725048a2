from __future__ import annotations

from dataclasses import dataclass

from ..parameters import Kind, parameter
from ..tool import Job, Result
from .labels import LEGEND_EXTENSIONS, encoding_parameter


@dataclass(frozen=True)
class ImportModel(Job):
    """Turns another tool's ONNX segmentation model into one that "Classify imagery" maps with.

    A Deepness model brings its classes, scaling, resolution and tiles in its metadata. For any other, say which bands
    it takes, how they are scaled, and what its classes are. What you set here wins over the metadata.
    """

    name = "importmodel"
    title = "Import a model"
    group = "Map"
    tags = "ONNX, Deepness, pretrained"
    manual = "mapping"
    results = (Result("bands", list, "The bands that it takes"), Result("classes", list, "Its classes"))

    model: str = parameter(Kind.FILE, "Model", "The other tool's ONNX file.", required=True, extensions=("onnx",))
    bands: str | None = parameter(
        Kind.TEXT,
        "Band roles",
        "What it takes, in order: red,green,blue,nir, or B02,B03,B04,B08. A three-band Deepness model takes red, green "
        "and blue if this is left empty.",
    )
    sensor: str | None = parameter(
        Kind.TEXT,
        "Sensor",
        "Whose band numbers those are, such as landsat8, where they could be several satellites'.",
        advanced=True,
    )
    classes: str | None = parameter(
        Kind.FILE,
        "Legend file",
        "Its classes in the order of its outputs: a CSV with the columns value, name and color, a .qml or a .clr.",
        extensions=LEGEND_EXTENSIONS,
    )
    divisor: float | None = parameter(
        Kind.NUMBER,
        "Divide values by",
        "What the numbers that are stored in a file are divided by, such as 255, 10000 or 1. It is 255 for a Deepness "
        "model, and needed for any other.",
        limits=(1e-9, 1e9),
    )
    mean: str | None = parameter(Kind.TEXT, "Then subtract", "One number a band, or one for all.", advanced=True)
    std: str | None = parameter(Kind.TEXT, "Then divide by", "One number a band, or one for all.", advanced=True)
    resolution: float | None = parameter(
        Kind.NUMBER,
        "Pixel size in metres",
        "What it was trained on. Imagery is mapped at its own, if this is left empty and the model does not say.",
        limits=(1e-4, 1e5),
    )
    tile_size: int | None = parameter(
        Kind.INTEGER,
        "Tile size in pixels",
        "For a model that takes several sizes. 512, if left empty and the model does not say.",
        limits=(16, 4096),
        advanced=True,
    )
    encoding: str | None = encoding_parameter()
    output: str = parameter(Kind.NEW_FILE, "Imported model", "One ONNX file.", required=True, extensions=("onnx",))
