"""The accuracy report."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ....jobs.errors import LandweaveError, listed
from ....jobs.events import Reporter
from ....jobs.layer_reference import LayerReference
from ....jobs.legend import Legend
from ....jobs.records import NetworkRecord, TrainingRecord
from ....jobs.typed_json import typed
from ...geo.provenance.map_tags import own_settings_of, read_provenance
from ...imagery.hints import ImagerySpec
from ...imagery.imagery import open_imagery
from ...imagery.scene import Scene
from ..assessment import AssessSpec
from ..estimates import RESAMPLES
from ..mapped_area import MAPS_SHOWN
from ..results import Assessment
from ..scores import SUMMARY
from ..tally import Example
from .page import Page, Picture, named, percent
from .pictures import map_image, painted, photograph, shown_bands
from .validation_scores import training_sentence

_CONFUSIONS_SHOWN = 4
_NO_WIDTH = 1e-7


def accuracy_page(spec: AssessSpec, assessment: Assessment, warnings: Sequence[str], title: str | None = None) -> Page:
    results, legend = assessment.results, tuple(assessment.legend[at] for at in assessment.shown)
    names = listed((each.raster.reference.label for each in assessment.maps), most=4)
    page = Page(title or f"Accuracy of {names}", _answer(assessment, results), warnings)
    pairs = list(zip(assessment.maps, assessment.areas, strict=True))[:MAPS_SHOWN]
    page.figures(
        (
            map_image(painted(area.picture, assessment.legend), area.picture_grid),
            each.raster.reference.label,
        )
        for each, area in pairs
    )
    page.key(tuple(each for each, area in zip(assessment.legend, assessment.mapped_area, strict=True) if area))
    page.heading("Confusion matrix")
    page.heat_map(np.array(results["confusion_matrix"]), legend)
    if assessment.is_estimate and assessment.has_areas:
        _add_areas(page, legend, results["classes"])
    elif assessment.has_areas:
        _add_mapped_areas(page, assessment)
    _add_scores(page, assessment, results)
    _add_confusions(page, assessment)
    page.heading("Methods")
    page.text(_methods(spec, assessment, results))
    return page


def _hectares(area: float, interval: float | None = None) -> str:
    """To the second figure of the interval, or the third of the area."""
    size = interval or area / 10
    return f"{area:,.{int(np.clip(1 - np.floor(np.log10(size)), 0, 6)) if size else 0}f}"


def _area(row: dict[str, Any]) -> tuple[str, str]:
    """The estimate, and its interval."""
    low, high = row["area_interval_ha"]
    area, low, high = (_hectares(each, (high - low) / 2) for each in (row["area_ha"], low, high))
    return f"{area} ha", f"{low} to {high} ha"


def _add_areas(page: Page, legend: Legend, rows: Sequence[dict[str, Any]]) -> None:
    page.heading("Areas")
    decimals_of = max(row["mapped_area_ha"] for row in rows) / 10  # so that no total is rounder than its parts
    page.table(
        ("Class", "Estimated area", "95 % interval", "Area in the map", "Points checked as this class"),
        (
            (named(each), *_area(row), f"{_hectares(row['mapped_area_ha'])} ha", row["reference_count"])
            for each, row in zip(legend, rows, strict=True)
        ),
        total=(
            f"{_hectares(sum(row['area_ha'] for row in rows), decimals_of)} ha",
            "",
            f"{_hectares(sum(row['mapped_area_ha'] for row in rows), decimals_of)} ha",
            sum(row["reference_count"] for row in rows),
        ),
    )
    page.note("Quote the estimate, with its 95 % interval. The area in the map is biased by the map's own errors.")


def _add_mapped_areas(page: Page, assessment: Assessment) -> None:
    whole = float(assessment.mapped_area.sum())

    def cells(area: float) -> tuple[str, str]:
        return f"{_hectares(area, whole / 100)} ha", percent(area / whole)

    page.heading("Areas in the map")
    areas = zip(assessment.legend, assessment.mapped_area, strict=True)
    page.table(
        ("Class", "Area", "Share"), ((named(each), *cells(area)) for each, area in areas if area), total=cells(whole)
    )
    page.note("The map's own errors bias these. For areas with intervals, draw a validation sample and assess that.")


def _span(ends: Sequence[float | None]) -> str:
    """Empty also for an interval of no width, which would pass a few points that agree for certainty."""
    low, high = ends
    if low is None or high is None or high - low < _NO_WIDTH:
        return ""
    return f"{100 * max(low, 0):.1f} to {100 * max(high, 0):.1f}"


def _answer(assessment: Assessment, results: dict[str, Any]) -> str:
    span = _span(results["intervals"]["overall_accuracy"])
    accuracy = percent(results["overall_accuracy"]) + (f" (95 % interval {span} %)" if span else "")
    if not assessment.is_estimate:
        return (
            f"The map agrees with {accuracy} of the {results['count']:,} reference {assessment.unit}, "
            f"and its mean IoU is {percent(results['mean_iou'])}. These figures describe this reference only: it "
            "is not a probability sample, so they are not estimates for the whole map."
        )
    largest = sorted(results["classes"], key=lambda row: -(row["area_ha"] or 0))[:3] if assessment.has_areas else []
    areas = listed("{1} of {0} ({2})".format(row["name"], *_area(row)) for row in largest)
    return f"The map is right on an estimated {accuracy} of its area, from {results['count']:,} checked points." + (
        f" Its largest classes cover {areas}." if largest else ""
    )


def _add_scores(page: Page, assessment: Assessment, results: dict[str, Any]) -> None:
    page.heading("Accuracy")
    page.table(
        ("Figure", "Value", "95 % interval"),
        ((title, percent(results[name]), _span(results["intervals"][name])) for name, title in SUMMARY.items()),
    )
    page.note(_classes_in_means(results["classes"]))

    def with_span(row: dict[str, Any], name: str) -> str:
        span = _span(row["intervals"][name])
        return percent(row[name]) + (f" ({span})" if span else "")

    page.table(
        ("Class", "In the reference", "User's accuracy (precision)", "Producer's accuracy (recall)", "F1", "IoU"),
        (
            (
                named(assessment.legend[at]),
                f"{row['reference_count']:,}",
                *(with_span(row, name) for name in ("precision", "recall")),
                *(percent(row[name]) for name in ("f1", "iou")),
            )
            for at, row in zip(assessment.shown, results["classes"], strict=True)
        ),
        total=(f"{results['count']:,}", "", "", "", ""),
    )
    page.note(
        "User's accuracy is how often the map is right where it shows a class; producer's accuracy is how much of the "
        "class it finds. These intervals are too narrow where a class has few points or features, and a figure of 0 or "
        "100 % has none, though it is not certain."
    )


def _classes_in_means(rows: Sequence[dict[str, Any]]) -> str:
    averaged = [row for row in rows if row["in_means"] and row["iou"] is not None]
    only_mapped = [row["name"] for row in averaged if not row["reference_count"]]
    left_out = [row["name"] for row in rows if not row["in_means"]]
    sentences = [
        "Mean IoU and mean F1 are averaged over the classes that the reference or the map has at the compared places, "
        f"here {len(averaged)}."
    ]
    if only_mapped:
        sentences.append(f"Only the map has {listed(only_mapped)}; such a class counts as 0.")
    if left_out:
        sentences.append(f"Left out of the means: {listed(left_out)}.")
    sentences.append("Training averages only over the classes that have validation labels, so its figure can differ.")
    return " ".join(sentences)


def _add_confusions(page: Page, assessment: Assessment) -> None:
    weights, legend = assessment.estimates.scores.confusion, assessment.legend
    examples = sorted(assessment.tally.examples.items(), key=lambda item: -weights[item[0]])[:_CONFUSIONS_SHOWN]
    if examples:
        page.heading("The commonest confusions")
    for (truth, mapped), example in examples:
        share = weights[truth, mapped] / weights[truth].sum()
        page.text(
            f"{percent(share)} of {legend[truth].name} is mapped as {legend[mapped].name}, as at the centre here.",
            leads_on=True,
        )
        reference = example.reference.read(example.window).positions
        pictures = {
            "Imagery": _imagery(example),
            "Reference": painted(reference, legend) if (reference >= 0).any() else None,
            "Map": painted(example.map.read(example.window), legend),
        }
        grid = example.map.raster.grid.part(example.window)
        page.figures(
            ((map_image(each, grid), title) for title, each in pictures.items() if each is not None), small=True
        )


def _imagery(example: Example) -> Picture | None:
    """From the files that the map records, if they are still there."""
    settings = own_settings_of(example.map.raster.reference.path)
    try:
        spec = typed(settings, ImagerySpec, "settings")
        paths = [Path(LayerReference.parse(text).path) for text in spec.images]
        if not all(path.is_file() for path in paths):
            return None
        imagery = open_imagery(dataclasses.replace(spec, dates="composite", start=None, period=None), Reporter())
        bands = [imagery.measurements[at] for at in shown_bands(imagery.measurements)]
        return photograph(Scene(imagery, bands, example.map.raster.grid).read(example.window))
    except (LandweaveError, OSError, TypeError, ValueError):
        return None


def _how_it_was_made(path: str) -> str:
    """Empty for a map from elsewhere, or one whose tags another program has mangled."""
    record = read_provenance(path)
    try:
        network = typed(record["network"], NetworkRecord, "network")
        training = typed(record["training"], TrainingRecord, "training")
    except (TypeError, ValueError):
        return ""
    made = f"{training_sentence(network, training)} " if network.architecture else ""
    refined, corrected = (record["settings"].get(name) for name in ("refined", "corrected"))
    if isinstance(refined, dict):
        made += f"The map was refined by the method {refined.get('method')}"
        made += f", to a least area of {refined['min_area']} square metres. " if refined.get("min_area") else ". "
    if isinstance(corrected, dict):
        made += f"It was corrected by hand, with {corrected.get('features')} polygons ({corrected.get('edits')}). "
    return made


def _methods(spec: AssessSpec, assessment: Assessment, results: dict[str, Any]) -> str:
    made = _how_it_was_made(assessment.maps[0].raster.reference.path)
    reference = listed((LayerReference.parse(text).label for text in spec.reference), most=4)
    count = f"{results['count']:,} {assessment.unit}"
    if assessment.is_estimate:
        return (
            f"{made}Accuracy was assessed on a stratified random sample of {count} ({reference}), with map classes as "
            "strata. Class areas, and overall, user's and producer's accuracy with their 95 % confidence intervals, "
            "were estimated following Olofsson et al. (2014) and Stehman (2014). The 95 % interval of an area comes "
            "from the beta posterior of the class's share of each stratum, with half a point added for or against the "
            "class in the stratum where that moves the limit most. Intervals of the other figures come from "
            f"{RESAMPLES} bootstrap resamples within the strata."
        )
    units = assessment.tally.rows[:, 0]
    kinds = listed(
        name for name, present in (("features", units >= 0), ("blocks of pixels", units < 0)) if present.any()
    )
    margin = (
        f", leaving out {spec.margin:g} m along class borders as in Rottensteiner et al. (2012)" if spec.margin else ""
    )
    return (
        f"{made}The map was compared with {count} of reference data ({reference}){margin}. Intervals are the 2.5th and "
        f"97.5th percentiles of {RESAMPLES} bootstrap resamples of {len(np.unique(units)):,} {kinds} (Efron 1979). The "
        "reference is not a probability sample, so the figures describe it alone (Olofsson et al. 2014)."
    )
