"""The parameters that train, tune and compare share."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any

from ..folders import RESOURCES
from ..parameters import Kind, parameter
from ..recipe import CLASSICAL, NETWORKS, OWN_RECIPE, QUICK, TEMPCNN
from ..task_specs import CLASSES, TASK_SPECS
from ..tool import Result
from .imagery import (
    ImageryJob,
    checkpoints_parameter,
    device_parameter,
    resolution_parameter,
    seed_parameter,
    title_parameter,
)
from .labels import (
    class_field_parameter,
    classes_parameter,
    complete_parameter,
    encoding_parameter,
    plot_radius_parameter,
)

ARCHITECTURES = (*NETWORKS, *CLASSICAL, QUICK, TEMPCNN)
RECIPES = tuple(name for name in json.loads((RESOURCES / "recipes.json").read_bytes()) if not name.startswith("_"))
VALUE_RESULTS = (
    Result("r2", float, "For values: R², the share of the measured values' variance that the map explains"),
    Result("rmse", float, "For values: the root mean square error"),
    Result("mae", float, "For values: the mean absolute error"),
    Result("bias", float, "For values: the mean of mapped less measured"),
)
OBJECT_RESULTS = (
    Result("precision", float, "For objects: the share of those found that are real"),
    Result("recall", float, "For objects: the share of the real ones that were found"),
    Result("f1", float, "For objects: F1, the harmonic mean of precision and recall"),
    Result("count_error", float, "For objects: how far the count is above the true one, as a share of that"),
    Result("reference_count", int, "For objects: how many there are"),
    Result("mapped_count", int, "For objects: how many were found"),
    Result("matched_count", int, "For objects: how many of those match one that there is"),
)
NOT_LEARNT = Result("not_learnt", str, "Only for a model that has not learnt: what shows that")
MODEL_RESULTS = (
    NOT_LEARNT,
    Result("overall_accuracy", float, "Overall accuracy on the labels held out"),
    Result("mean_iou", float, "Mean IoU (overlap of map and labels, averaged over the classes) on the labels held out"),
    Result("mean_iou_interval", list, "The two ends of its 95 % interval"),
    Result("classes", list, "Validation scores of each class"),
    Result("steps", int, "Steps trained"),
    Result("architecture", str, "The kind of model trained"),
    Result("device", str, "The device used"),
)


def minutes_parameter() -> Any:
    return parameter(
        Kind.NUMBER,
        "Time budget in minutes",
        "For the whole job. A small job stops sooner, when nothing more is gained.",
        default=10.0,
        limits=(0.05, 100_000),
    )


def architecture_parameter(help: str, choices: tuple[str, ...]) -> Any:
    return parameter(Kind.CHOICE, "Kind of model", help, choices=choices, default="auto", advanced=True)


def encoder_parameter() -> Any:
    return parameter(
        Kind.TEXT,
        "Base of the network (encoder)",
        "For specialists: the part that looks at the imagery, in place of the usual one. For a network it is a name "
        "from the timm library, such as resnet50, and for the quick model dinov2-small or dinov2-base. A larger one "
        "needs more time and more labels.",
        advanced=True,
    )


def settings_parameter() -> Any:
    return parameter(
        Kind.TEXT,
        "Expert settings",
        "Any of the training settings that the manual lists: crop=192; learning_rate=0.001; detail=false.",
        advanced=True,
    )


def steps_parameter() -> Any:
    return parameter(
        Kind.INTEGER,
        "Training steps",
        "Train each network exactly this many steps, if the time budget allows. With the same seed, this repeats "
        "a run.",
        limits=(1, 10**9),
        advanced=True,
    )


@dataclass(frozen=True)
class LearningJob(ImageryJob):
    trains, leading = True, "task"

    labels: tuple[str, ...] = parameter(
        Kind.LAYERS,
        "Labels",
        "Places whose class you know: polygons, lines or points, class rasters, or tables with coordinates.",
        required=True,
    )
    class_field: str | None = class_field_parameter("labels", or_value=True)
    features: tuple[str, ...] = parameter(
        Kind.TERMS,
        "Extra inputs",
        "Indices, formulas or terrain features for the model to use as well: NDVI, ndsm (height above ground), "
        "planarity(radius=2). Name scl to use Sentinel-2's scene classes too. Mapping works them all out again.",
        picker="features",
    )
    minutes: float = minutes_parameter()
    classes: str | None = classes_parameter()
    group_field: str | None = parameter(
        Kind.FIELD,
        "Plot or site field",
        "Some labels are held out to test the model. Features with the same value here, such as a plot or a site, "
        "are all held out or all learnt from.",
        parent="labels",
        advanced=True,
    )
    encoder: str | None = encoder_parameter()
    recipe: str = parameter(
        Kind.CHOICE,
        "Training method",
        "landweave suits most jobs. The others train and map as a published study did, to repeat or compare with it.",
        choices=RECIPES,
        default=OWN_RECIPE,
        advanced=True,
    )
    loss: str = parameter(
        Kind.CHOICE,
        "Weight of rare classes (loss)",
        "auto leaves it to the training method. plain counts every pixel alike. logarithmic, median and inverse count "
        "a mistake in a rare class for more, the first of them gently. dice also rewards each class's overlap with its "
        "labels, and adaptive adjusts the weights as it goes.",
        choices=("auto", "plain", "median", "inverse", "logarithmic", "dice", "adaptive"),
        default="auto",
        advanced=True,
    )
    settings: str | None = settings_parameter()
    resolution: float | None = resolution_parameter()
    steps: int | None = steps_parameter()
    seed: int = seed_parameter("Decides which labels are held out, and every other random choice in training.")
    device: str = device_parameter()
    checkpoints: str | None = checkpoints_parameter()
    encoding: str | None = encoding_parameter()
    title_: str | None = title_parameter()
    task: str = parameter(
        Kind.CHOICE,
        "What to map",
        "classes gives each pixel a class. values gives it a number, learnt from measured points, plots or a raster. "
        "objects finds things one by one, learnt from a polygon or a box around each.",
        choices=tuple(TASK_SPECS),
        default=CLASSES,
    )
    complete: str | None = complete_parameter("labels")
    plot_radius: float | None = plot_radius_parameter()


@dataclass(frozen=True)
class ModelJob(LearningJob):
    """A job that ends in one model and its report."""

    architecture: str = architecture_parameter("auto is the network that training would choose.", NETWORKS)
    mlflow: str | None = parameter(
        Kind.TEXT,
        "MLflow location",
        "Only for teams that record their runs in MLflow: its server's address, or a database such as "
        "sqlite:///runs.db. The engine must have MLflow installed.",
        advanced=True,
    )
    output: str = parameter(
        Kind.NEW_FILE,
        "Model",
        'One .onnx file, to give to "Classify imagery" or to a colleague.',
        required=True,
        extensions=("onnx",),
    )
    report: str | None = parameter(
        Kind.NEW_FILE,
        "Report",
        "Curves, scores and sample predictions. Written beside the model, if left empty.",
        extensions=("html",),
    )

    def destinations(self) -> dict[str, str]:
        return {"report": self.output[: -len(".onnx")] + ".html", **super().destinations()}
