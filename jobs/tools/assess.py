from __future__ import annotations

from dataclasses import dataclass

from ..parameters import Kind, parameter
from ..task_specs import MATCHING_IOU
from ..tool import Job, Result
from .imagery import GEOTIFF, title_parameter
from .labels import (
    band_parameter,
    class_field_parameter,
    classes_parameter,
    complete_parameter,
    content_parameter,
    encoding_parameter,
    plot_radius_parameter,
)
from .learning import OBJECT_RESULTS, VALUE_RESULTS


@dataclass(frozen=True)
class Assess(Job):
    """Compares maps with reference data, and reports their accuracy.

    Use reference that the model did not train on. Several maps and references are pooled into one confusion matrix.
    Classes are matched by name, and by number only where one side has no names. With checked points from "Draw a
    validation sample", it estimates accuracy and each class's area for the whole map (Olofsson et al. 2014).

    A map of values is compared with measured ones, plot by plot. A layer of objects is matched with the reference's
    one to one.
    """

    name = "assess"
    title = "Assess a map"
    group = "Assess"
    tags = "accuracy, confusion matrix, error matrix, kappa, validation, F1, IoU, area estimation"
    manual = "accuracy"
    results = (
        Result("overall_accuracy", float, "Overall accuracy"),
        Result("mean_class_accuracy", float, "Mean class accuracy"),
        Result("mean_iou", float, "Mean IoU"),
        Result("frequency_weighted_iou", float, "Frequency-weighted IoU"),
        Result("mean_f1", float, "Mean F1"),
        Result("kappa", float, "Cohen's kappa"),
        Result("intervals", dict, "The 95 % interval of each overall figure"),
        Result("design", str, "stratified, or none where the figures describe the reference only"),
        Result("count", int, "Pixels, points or plots compared"),
        Result("classes", list, "Scores and areas of each class"),
        Result("confusion_matrix", list, "Counts: rows are reference classes, columns map classes"),
        *VALUE_RESULTS,
        *OBJECT_RESULTS,
        Result("f1_any_class", float, "For objects: F1 where a match need not be of the right class"),
    )

    map: tuple[str, ...] = parameter(
        Kind.MAPS, "Maps", "One or more class rasters, rasters of values, or layers of objects.", required=True
    )
    reference: tuple[str, ...] = parameter(
        Kind.LAYERS,
        "Reference",
        "Places whose true class you know: polygons, lines or points, class rasters, or tables with coordinates.",
        required=True,
    )
    class_field: str | None = class_field_parameter("reference", or_value=True)
    classes: str | None = classes_parameter()
    design: str = parameter(
        Kind.CHOICE,
        "Sampling design",
        "stratified says that the points were drawn at random within each map class; auto knows a layer from "
        '"Draw a validation sample". none gives no estimates for the whole map.',
        choices=("auto", "stratified", "none"),
        default="auto",
        advanced=True,
    )
    margin: float | None = parameter(
        Kind.NUMBER,
        "Ignore a margin along borders, in metres",
        "Reference pixels this close to another class are left out, as in the ISPRS benchmark.",
        limits=(0, 1e5),
        advanced=True,
    )
    exclude: str | None = parameter(
        Kind.TEXT,
        "Classes to leave out of the means",
        "Names or values, separated by commas, such as clutter. They still count in overall accuracy.",
        advanced=True,
    )
    complete: str | None = complete_parameter("reference's outlines")
    min_iou: float = parameter(
        Kind.NUMBER,
        "Least overlap of a match (IoU)",
        "Only for objects. Two match if the area that they share is at least this part of the area that they cover.",
        default=MATCHING_IOU,
        limits=(0.01, 1),
        advanced=True,
    )
    plot_radius: float | None = plot_radius_parameter()
    content: str = content_parameter()
    band: str | None = band_parameter()
    encoding: str | None = encoding_parameter()
    title_: str | None = title_parameter()
    output: str = parameter(Kind.NEW_FILE, "Accuracy report", "One HTML file.", required=True, extensions=("html",))
    figures: str | None = parameter(
        Kind.NEW_FILE,
        "Figures",
        'The results as JSON, for scripts and for "Print a map". Written beside the report, if left empty.',
        extensions=("json",),
    )

    tables: str | None = parameter(
        Kind.NEW_FILE, "Tables in one file", "The report's tables as CSV, one under the other.", extensions=("csv",)
    )
    workbook: str | None = parameter(
        Kind.NEW_FILE, "Workbook", "The report's tables for a spreadsheet, one to a sheet.", extensions=("xlsx",)
    )
    agreement: str | None = parameter(
        Kind.NEW_RASTER,
        "Agreement",
        "Where the map agrees with the reference (1) and where not (2).",
        extensions=GEOTIFF,
    )

    def destinations(self) -> dict[str, str]:
        return {"figures": self.output[: -len(".html")] + ".json", **super().destinations()}
