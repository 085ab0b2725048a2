from __future__ import annotations

from dataclasses import dataclass

from ..parameters import Kind, parameter
from ..tool import Job, Result
from .imagery import GEOTIFF, imagery_parameter


@dataclass(frozen=True)
class DetectChange(Job):
    """Finds where the ground changed between two dates of imagery, with no labels and no model.

    It learns from the unchanged ground how the dates differ in light, haze and sensor, so those do not count (IR-MAD,
    Nielsen 2007). Heights and radar are subtracted. A third or more of the area must be unchanged. It
    does not say what changed, and clouds, shadows and harvests count too.
    """

    name = "detectchange"
    title = "Detect change in imagery"
    group = "Deliver"
    tags = "change detection, difference, MAD"
    manual = "change"
    results = (
        Result("classes", list, "Pixels and mapped area of unchanged and changed ground"),
        Result("changed_share", float, "Share of the compared pixels that changed"),
        Result("threshold", float, "The magnitude above which a pixel is changed"),
    )

    before: tuple[str, ...] = parameter(
        Kind.RASTERS, "Earlier imagery", "One layer, or the tiles or bands of one date.", required=True
    )
    after: tuple[str, ...] = parameter(
        Kind.RASTERS, "Later imagery", "Of the same place. Its grid and its bands may differ.", required=True
    )
    threshold: float | None = parameter(
        Kind.NUMBER,
        "Threshold",
        "The magnitude above which a pixel is changed. Unchanged ground has about 1. If it is left empty, it is found "
        "from the imagery, and the log gives it.",
        limits=(0, 1e6),
    )
    bands: str | None = imagery_parameter("bands", advanced=True)
    sensor: str | None = imagery_parameter("sensor")
    nodata: str | None = imagery_parameter("nodata")
    scaling: str | None = imagery_parameter("scaling")
    output: str = parameter(
        Kind.NEW_RASTER, "Change", "A GeoTIFF: 0 is unchanged and 1 is changed.", required=True, extensions=GEOTIFF
    )
    magnitude: str | None = parameter(
        Kind.NEW_RASTER,
        "Magnitude",
        "How much each pixel changed, in standard deviations of unchanged ground.",
        extensions=GEOTIFF,
    )
