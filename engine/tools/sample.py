from __future__ import annotations

from typing import Any

import numpy as np

from ...jobs.errors import InputError, listed
from ...jobs.events import Reporter
from ...jobs.legend import Legend
from ...jobs.tools.sample import Sample
from ..assessment.allocation import (
    EXPECTED_ACCURACY,
    USUAL_COUNT,
    Counts,
    allocate,
    allocate_with_extras,
    count_for,
    expected_accuracy_margin,
    expected_area_margins,
)
from ..assessment.assessment import open_classes, settled_alone
from ..assessment.mapped_area import MappedArea, measure
from ..assessment.reports.page import percent
from ..assessment.sampling import draw, write_sample
from ..assessment.scores import Doubles
from ..geo.outputs import Outputs
from ..geo.tabular.decoding import Decoder

_MOST_CLASSES_TOLD = 12


def sample(job: Sample, outputs: Outputs, reporter: Reporter) -> dict[str, Any]:
    if job.count and job.standard_error:
        raise InputError("Both COUNT and STANDARD_ERROR are set, and each decides the number of points. Clear one.")
    class_map, classes = settled_alone(
        open_classes(job.map, Decoder(job.encoding, reporter), job.content, job.band), reporter
    )
    grid, area = class_map.raster.grid, measure(class_map, len(classes.legend))
    points, areas = _points_by_class(job, area, reporter), area.of_class
    write_sample(outputs["output"], draw(class_map, area, points, job.seed), grid, classes.legend, areas)
    reporter.log(f'Drew {points.sum():,} points. Fill in "reference" for each, then run "Assess a map" on the layer.')
    accuracy_margin, margins = expected_accuracy_margin(areas, points), expected_area_margins(areas, points)
    reporter.log(_precision_text(classes.legend, areas, margins, accuracy_margin, has_hectares=bool(grid.crs)))
    strata = [
        {
            "value": each.value,
            "name": each.name,
            "points": int(points[at]),
            "mapped_area_ha": float(areas[at]) if grid.crs else None,
            "expected_margin_ha": float(margins[at]) if grid.crs else None,
        }
        for at, each in enumerate(classes.legend)
    ]
    return {"strata": strata, "expected_accuracy_margin": accuracy_margin}


def _points_by_class(job: Sample, area: MappedArea, reporter: Reporter) -> Counts:
    pixels = area.pixels.sum(axis=0)
    if job.standard_error:
        count = count_for(job.standard_error)
        points = allocate_with_extras(area.of_class, pixels, count, job.minimum)
    else:
        count = job.count or USUAL_COUNT
        points = allocate(area.of_class, pixels, count, job.minimum)
    if points.sum() < count:
        reporter.warn(f"The map has only {points.sum():,} pixels, so that is how many points there are.")
    needed = int(np.minimum(job.minimum or 0, pixels).sum())
    if needed > points.sum():
        reporter.warn(
            f"A MINIMUM of {job.minimum:,} for each class takes {needed:,} points, and COUNT is {count:,}, so classes "
            "get fewer. Raise COUNT, or leave MINIMUM empty, which is better for areas."
        )
    return points


def _precision_text(
    legend: Legend, areas: Doubles, margins: Doubles, accuracy_margin: float, has_hectares: bool
) -> str:
    unit = "ha" if has_hectares else "pixels"
    largest_first = [at for at in np.argsort(-areas) if areas[at]]
    parts = [
        f"{legend[at].name} {_rounded(areas[at], 3)} +/- {_rounded(margins[at], 2)} {unit}" for at in largest_first
    ]
    return (
        f"If the map is about {percent(EXPECTED_ACCURACY, 0)} right, expect 95 % intervals of about +/- "
        f"{100 * accuracy_margin:.1f} percentage points for overall accuracy, and for the areas: "
        f"{listed(parts, most=_MOST_CLASSES_TOLD)}. Four times the points halve these margins."
    )


def _rounded(value: float, figures: int) -> str:
    return np.format_float_positional(value, precision=figures, fractional=False, trim="-")
