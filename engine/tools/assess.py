from __future__ import annotations

import dataclasses
import json
from collections.abc import Sequence
from typing import Any

from ...jobs.addresses import without_folders
from ...jobs.errors import listed
from ...jobs.events import Reporter
from ...jobs.figures import FORMAT_VERSION, Assessed, AssessedMap
from ...jobs.layer_reference import LayerReference
from ...jobs.records import ObjectCounts
from ...jobs.task_specs import CLASSES, OBJECTS, VALUES
from ...jobs.tools.assess import Assess
from ..assessment.assessment import AssessSpec, assess_maps
from ..assessment.map_task import open_maps
from ..assessment.object_assessment import ObjectAssessSpec, assess_objects
from ..assessment.reports.accuracy_page import accuracy_page
from ..assessment.reports.accuracy_tables import write_one_under_another, write_tables, write_workbook
from ..assessment.reports.page import Page, percent
from ..assessment.reports.task_pages import names_of, object_page, value_page
from ..assessment.reports.task_scores import object_sentence, value_sentence
from ..assessment.results import Assessment
from ..assessment.value_assessment import assess_values
from ..geo.outputs import Outputs
from ..geo.tabular.decoding import Decoder
from ..geo.tabular.writing import Sheet, write_sheets
from ..labels.measured import MeasuredRaster, open_measurements
from ..labels.rasters.class_raster import ClassRaster
from ..labels.rasters.finished_map import with_band
from .preparation.guards import refuse_unless_default

_MOST_LOGGED_CLASSES = 30
_FOR_CLASSES = ("design", "margin", "exclude", "agreement")
_NOT_FOR_TASK = {
    CLASSES: ("complete", "min_iou", "plot_radius"),
    VALUES: (*_FOR_CLASSES, "classes", "complete", "min_iou"),
    OBJECTS: (*_FOR_CLASSES, "plot_radius", "content"),
}


def assess(job: Assess, outputs: Outputs, reporter: Reporter) -> dict[str, Any]:
    layers = with_band([*job.map, *job.reference], job.band)
    job = dataclasses.replace(job, map=tuple(layers[: len(job.map)]), reference=tuple(layers[len(job.map) :]))
    maps = open_maps(job.map, job.content, job.reference, job.class_field, Decoder(job.encoding, reporter))
    task = maps.task
    refuse_unless_default(job, _NOT_FOR_TASK[task], f"The map holds {task}")
    if task == CLASSES:
        return _of_classes(job, maps.classes, outputs, reporter)
    title = job.title_ or f"Accuracy of {names_of(job.map)}"
    page, results = _of_values(job, maps.values, title, reporter) if maps.values else _of_objects(job, title, reporter)
    page.write(outputs["output"])
    stored = {"format_version": FORMAT_VERSION, "task": task, **results, "warnings": _public_warnings(reporter)}
    outputs["figures"].write_text(json.dumps(stored, indent=1), encoding="utf-8")
    overall = Sheet(("figure", "value"), [(name, value) for name, value in results.items() if name != "classes"])
    sheets = {"overall": overall} | ({"classes": Sheet.of_records(results["classes"])} if "classes" in results else {})
    if "tables" in outputs:
        write_one_under_another(sheets, outputs["tables"])
    if "workbook" in outputs:
        write_sheets(outputs["workbook"], sheets)
    return results


def _of_values(
    job: Assess, maps: Sequence[MeasuredRaster], title: str, reporter: Reporter
) -> tuple[Page, dict[str, Any]]:
    reference = open_measurements(job.reference, job.class_field, Decoder(job.encoding, reporter))
    for raster in (*maps, *reference.rasters):
        raster.take_unit_of(maps[0])
    if set(job.map) & set(job.reference):
        reporter.warn("The reference is the map itself, so their agreement says nothing of its accuracy.")
    scores = assess_values(maps, reference, job.plot_radius, reporter)
    reporter.log(f"On {scores.count:,} plots, {value_sentence(scores)}")
    return value_page(title, scores, job.reference, reporter.warnings), scores.results() | {"count": scores.count}


def _of_objects(job: Assess, title: str, reporter: Reporter) -> tuple[Page, dict[str, Any]]:
    spec = ObjectAssessSpec(
        job.map, job.reference, job.class_field, job.classes, job.complete, job.min_iou, job.encoding
    )
    assessment = assess_objects(spec, reporter)
    total = ObjectCounts.total(assessment.counts)
    reporter.log(object_sentence(total))
    more = {"f1_any_class": assessment.any_class.f1, "classes": ObjectCounts.rows(assessment.legend, assessment.counts)}
    return object_page(title, assessment, job.min_iou, job.reference, reporter.warnings), total.results() | more


def _of_classes(job: Assess, maps: Sequence[ClassRaster], outputs: Outputs, reporter: Reporter) -> dict[str, Any]:
    spec = AssessSpec(
        job.map, job.reference, job.class_field, job.classes, job.design, job.margin, job.exclude, job.encoding
    )
    assessment = assess_maps(maps, spec, outputs.get("agreement"), reporter)
    results = assessment.results
    accuracy_page(spec, assessment, reporter.warnings, job.title_).write(outputs["output"])
    stored = {
        "format_version": FORMAT_VERSION,
        **results,
        "warnings": _public_warnings(reporter),
        "assessed": dataclasses.asdict(_assessed(spec, assessment)),
    }
    outputs["figures"].write_text(json.dumps(stored, indent=1), encoding="utf-8")
    if "tables" in outputs:
        write_tables(results, outputs["tables"])
    if "workbook" in outputs:
        write_workbook(results, outputs["workbook"])
    _log_confusion(results, reporter)
    scope = "Estimated for the whole map" if assessment.is_estimate else "For this reference only"
    reporter.log(
        f"{scope}: overall accuracy {percent(results['overall_accuracy'])}, mean IoU {percent(results['mean_iou'])}."
    )
    return results


def _log_confusion(results: dict[str, Any], reporter: Reporter) -> None:
    rows = zip(results["classes"], results["confusion_matrix"], strict=True)
    for of_class, counts in rows if len(results["classes"]) <= _MOST_LOGGED_CLASSES else ():
        mapped = sorted(zip(counts, (each["name"] for each in results["classes"]), strict=True), reverse=True)
        if any(counts):
            said = listed((f"{name} {count:,}" for count, name in mapped if count), most=4)
            reporter.log(f"What the reference has as {of_class['name']} is mapped as {said}.")


def _public_warnings(reporter: Reporter) -> list[str]:
    return [without_folders(each) for each in reporter.warnings]


def _assessed(spec: AssessSpec, assessment: Assessment) -> Assessed:
    rasters = [each.raster for each in assessment.maps]
    return Assessed(
        maps=tuple(
            AssessedMap(each.reference.label, {str(value): count for value, count in each.pixels.items()})
            for each in rasters
        ),
        reference=tuple(LayerReference.parse(text).label for text in spec.reference),
        unit=assessment.unit,
        trained_on=int(assessment.tally.trained_on),
        reference_is_map=assessment.reference_is_map,
        margin_m=spec.margin,
    )
