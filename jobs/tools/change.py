from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..parameters import Kind, parameter
from ..tool import Job, Result
from .imagery import GEOTIFF, title_parameter
from .labels import band_parameter, classes_parameter, content_parameter, encoding_parameter


def _confidence_parameter(which: str) -> Any:
    return parameter(
        Kind.RASTER,
        f"Confidence of the {which} map",
        "From classify. A change where it is under the least confidence is mapped as uncertain.",
        advanced=True,
    )


@dataclass(frozen=True)
class Change(Job):
    """Compares two maps of one place: what became what, and how much each class gained and lost.

    Classes are matched by name, or by value where a map has no names. The grids may differ. Every error in either map
    looks like change. For areas that you can quote, give the result to "Draw a validation sample" and "Assess a map".
    """

    name = "change"
    title = "Change between two maps"
    group = "Deliver"
    tags = "change detection, transition, deforestation, post-classification"
    manual = "change"
    results = (
        Result("transitions", list, "Hectares of each pair of classes, unchanged pairs too"),
        Result("balance", list, "Each class's hectares before and after, with its gain and loss"),
        Result("changed_ha", float, "Hectares that changed class"),
        Result("changed_share", float, "Share of the compared area that changed class"),
        Result("uncertain_ha", float, "Hectares that are left out, as a map is not sure of them"),
    )

    before: str = parameter(Kind.RASTER, "Earlier map", "A class raster.", required=True)
    after: str = parameter(Kind.RASTER, "Later map", "A class raster.", required=True)
    min_area: float = parameter(
        Kind.NUMBER,
        "Least area in square metres",
        "A smaller patch of change counts as unchanged.",
        default=0.0,
        limits=(0, 1e12),
    )
    tolerance: float = parameter(
        Kind.NUMBER,
        "Tolerance in metres",
        "A border that has moved no further than this counts as unchanged. Try the width of two pixels.",
        default=0.0,
        limits=(0, 1e5),
    )
    before_confidence: str | None = _confidence_parameter("earlier")
    after_confidence: str | None = _confidence_parameter("later")
    min_confidence: float | None = parameter(
        Kind.NUMBER,
        "Least confidence",
        "That a change needs in each confidence raster that is given. 0.7, if left empty.",
        limits=(0, 1),
        advanced=True,
    )
    title_: str | None = title_parameter()
    classes: str | None = classes_parameter()
    content: str = content_parameter(takes_values=False)
    band: str | None = band_parameter(" For two maps, give two, as in 2000,2020.")
    encoding: str | None = encoding_parameter()
    output: str = parameter(
        Kind.NEW_RASTER,
        "Change map",
        "A GeoTIFF with a class for each pair, such as forest to water.",
        required=True,
        extensions=GEOTIFF,
    )
    report: str | None = parameter(
        Kind.NEW_FILE,
        "Change report",
        "One HTML file: the maps, gains and losses, a flow diagram and the transition matrix.",
        extensions=("html",),
    )
    table: str | None = parameter(
        Kind.NEW_FILE,
        "Table",
        "A row for each pair of classes. A workbook also has sheets for the matrix, and for gains and losses.",
        extensions=("csv", "xlsx"),
    )
