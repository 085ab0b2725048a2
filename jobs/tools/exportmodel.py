from __future__ import annotations

from dataclasses import dataclass

from ..parameters import Kind, parameter
from ..tool import Job, Result
from .imagery import model_parameter


@dataclass(frozen=True)
class ExportModel(Job):
    """Writes a model for the Deepness plugin, or describes it as a STAC item of the Machine Learning Model extension.

    Deepness computes nothing from the bands, so a model with indices, terrain features or a second input is refused.
    """

    name = "exportmodel"
    title = "Export a model"
    group = "Map"
    tags = "ONNX, Deepness"
    manual = "mapping"
    results = (Result("bands", list, "The bands that the exported model takes, in order"),)

    model: str = model_parameter()
    format: str = parameter(
        Kind.CHOICE,
        "Format",
        "deepness writes an .onnx file, and stac a .json file.",
        choices=("deepness", "stac"),
        default="deepness",
    )
    output: str = parameter(Kind.NEW_FILE, "Exported model", "One file.", required=True, extensions=("onnx", "json"))
