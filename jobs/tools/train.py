from __future__ import annotations

from dataclasses import dataclass

from ..parameters import Kind, parameter
from ..tool import Result
from .learning import ARCHITECTURES, MODEL_RESULTS, OBJECT_RESULTS, VALUE_RESULTS, ModelJob, architecture_parameter


@dataclass(frozen=True)
class Train(ModelJob):
    """Learns your classes from imagery and labels, and saves a model that can map other imagery like it.

    Labels may be class rasters, or polygons, lines and points that cover only a little of the imagery. One class is
    enough: the rest is then mapped as "other". Some labels are held out, and the report shows how well the model does
    on those. If you cancel, the work so far is kept: tick "Resume an interrupted run" (RESUME) to go on from there.

    It can also learn a measured value, such as height or biomass, or to find single objects, such as trees: see
    "What to map" (TASK).
    """

    name = "train"
    title = "Train a model"
    group = "Train"
    tags = (
        "classification, supervised, land cover, land use, random forest, SVM, machine learning, "
        "deep learning, segmentation, object detection, count, trees, regression, crops"
    )
    manual = "training"
    shares_work = True
    results = (
        *MODEL_RESULTS,
        Result("suspect_labels", list, "Labelled features that the other labels contradict"),
        *VALUE_RESULTS,
        *OBJECT_RESULTS,
    )

    architecture: str = architecture_parameter(
        "auto picks a model that suits the hardware, the budget and the labels, and says which. quick is the live "
        "map's model: it trains in seconds, and maps more slowly. forest to mrs-scae are classical models. They, "
        "and the networks other than unet, are mainly for comparison: in minutes on a processor, auto maps better. "
        "tempcnn is for a series of dates.",
        ARCHITECTURES,
    )
    start_from: str | None = parameter(
        Kind.FILE,
        "Start from a model",
        "An earlier model, to improve with new labels and without its own imagery. Its classes are kept. With other "
        "bands, or for a network or a checkpoint, only its network is gone on from.",
        extensions=("onnx", "safetensors"),
        advanced=True,
    )
    resume: bool = parameter(
        Kind.SWITCH,
        "Resume an interrupted run",
        "Go on from where an earlier run with the same inputs and settings stopped.",
        advanced=True,
    )
