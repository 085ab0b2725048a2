from __future__ import annotations

from dataclasses import dataclass

from ..parameters import Kind, parameter
from ..tool import Job, Result
from .imagery import GEOTIFF
from .labels import band_parameter, class_field_parameter, content_parameter, encoding_parameter


@dataclass(frozen=True)
class Correct(Job):
    """Paints your own polygons into a map, where you know better than the model.

    The polygons stay a layer, so you can apply them again after retraining. Classes are matched by name, and one that
    the map lacks is added. Where polygons overlap, the later one wins. The class unlabelled makes pixels empty.
    """

    name = "correct"
    title = "Correct a map"
    group = "Map"
    tags = "edit, reclassify, fix"
    manual = "delivering"
    results = (
        Result("classes", list, "Pixels and mapped area of each class"),
        Result("changed_share", float, "Share of the map that changed class"),
    )

    map: str = parameter(Kind.RASTER, "Map", "A class raster.", required=True)
    edits: str = parameter(Kind.POLYGONS, "Corrections", "Polygons, each with its right class.", required=True)
    class_field: str | None = class_field_parameter("edits")
    from_field: str | None = parameter(
        Kind.FIELD,
        "Field of the class to replace",
        "A polygon with a class in this field changes only the pixels that the map gives that class, so it can be "
        "drawn roughly. One with nothing in it changes all its pixels.",
        parent="edits",
    )
    content: str = content_parameter(takes_values=False)
    band: str | None = band_parameter()
    encoding: str | None = encoding_parameter()
    output: str = parameter(
        Kind.NEW_RASTER, "Corrected map", "A GeoTIFF of classes.", required=True, extensions=GEOTIFF
    )
