from __future__ import annotations

from dataclasses import dataclass

from ..parameters import Kind, parameter
from ..tool import Job, Result
from .labels import band_parameter, content_parameter, encoding_parameter


@dataclass(frozen=True)
class Zones(Job):
    """Gives each of your polygons the hectares and share of every class in it, and its majority class.

    Use it for management units, or to give each parcel one class. A pixel that a border cuts counts by the part that is
    inside. Zones may overlap, or be smaller than a pixel. For a raster of values, such as heights, it gives the mean,
    spread and total, and for a layer of objects their count. These are figures of the map, which its errors bias.
    """

    name = "zones"
    title = "Areas by zone"
    group = "Deliver"
    tags = "zonal statistics, hectares, count, parcels, tabulate"
    manual = "delivering"
    results = (
        Result("areas", list, "Hectares and share of each class in each zone"),
        Result("statistics", list, "For a raster of values: mean, spread and total in each zone"),
        Result("counts", list, "For a layer of objects: how many of each class are in each zone"),
    )

    map: str = parameter(Kind.MAP, "Map", "A class raster, a raster of values, or a layer of objects.", required=True)
    zones: str = parameter(Kind.POLYGONS, "Zones", "Polygons, such as parcels, in any CRS.", required=True)
    zone_field: str | None = parameter(
        Kind.FIELD,
        "Zone field",
        "The field that names each zone. In the table, polygons with the same name are one zone. If it is left empty, "
        "they are numbered from 1.",
        parent="zones",
    )
    probabilities: str | None = parameter(
        Kind.RASTER, "Probabilities", "From classify. With them, each zone also gets a confidence."
    )
    content: str = content_parameter()
    band: str | None = band_parameter()
    encoding: str | None = encoding_parameter()
    output: str = parameter(
        Kind.NEW_VECTOR,
        "Zones with areas",
        "A styled GeoPackage of the zones, with their own fields and the new ones.",
        required=True,
        extensions=("gpkg",),
    )
    table: str | None = parameter(
        Kind.NEW_FILE,
        "Table",
        "A row for each zone and class. A workbook also has a sheet with a column for each class.",
        extensions=("csv", "xlsx"),
    )
