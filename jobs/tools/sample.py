from __future__ import annotations

from dataclasses import dataclass

from ..parameters import Kind, parameter
from ..tool import Job, Result
from .imagery import seed_parameter
from .labels import band_parameter, content_parameter, encoding_parameter


@dataclass(frozen=True)
class Sample(Job):
    """Draws a stratified random sample of points from a map, for you to check.

    Fill in each point's true class in the field "reference", then give the layer to "Assess a map": it then estimates
    accuracy and areas for the whole map, with confidence intervals. The form hides what the map says. The log says
    what precision to expect from the number of points.
    """

    name = "sample"
    title = "Draw a validation sample"
    group = "Assess"
    tags = "stratified random, accuracy, validation points"
    manual = "accuracy"
    results = (
        Result("strata", list, "Points, mapped area and the area's expected margin of error, for each class"),
        Result("expected_accuracy_margin", float, "Half the width of the 95 % interval to expect of overall accuracy"),
    )

    map: str = parameter(Kind.RASTER, "Map", "A class raster.", required=True)
    count: int | None = parameter(
        Kind.INTEGER, "Number of points", "500, if this and the standard error are left empty.", limits=(2, 10**6)
    )
    standard_error: float | None = parameter(
        Kind.NUMBER,
        "Target standard error",
        "Of overall accuracy, such as 0.02. The number of points is worked out from it.",
        limits=(0.001, 0.25),
    )
    minimum: int | None = parameter(
        Kind.INTEGER,
        "Fewest points a class",
        "Rare classes get this many. If left empty, 30, or fewer where that would take over half of the points.",
        limits=(2, 10**5),
        advanced=True,
    )
    seed: int = seed_parameter("The same seed gives the same points.")
    content: str = content_parameter(takes_values=False)
    band: str | None = band_parameter()
    encoding: str | None = encoding_parameter()
    output: str = parameter(Kind.NEW_VECTOR, "Sample", "A GeoPackage of points.", required=True, extensions=("gpkg",))
