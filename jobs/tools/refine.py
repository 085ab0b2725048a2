from __future__ import annotations

from dataclasses import dataclass

from ..parameters import Kind, parameter
from ..tool import Result
from .imagery import GEOTIFF, ImageryJob
from .labels import band_parameter, content_parameter, encoding_parameter


@dataclass(frozen=True)
class Refine(ImageryJob):
    """Cleans a map of speckle, draws its borders to the edges in the imagery, and can turn it into polygons.

    A pixel only ever takes one of the map's own classes, and empty pixels stay empty. Assess the refined map, not the
    raw one, if it is the one that you hand on.
    """

    name = "refine"
    title = "Refine a map"
    group = "Map"
    tags = "polygonize, polygonise, vectorize, polygons, sieve, majority filter, clean, smooth"
    leading = "map"
    manual = "mapping"
    results = (
        Result("classes", list, "Pixels, mapped area and patches of each class"),
        Result("changed_share", float, "Share of the map that changed class"),
    )

    images: tuple[str, ...] = parameter(
        Kind.RASTERS, "Imagery", "What the map was made from. The methods crf and segments need it."
    )
    map: str = parameter(Kind.RASTER, "Map", "A class raster.", required=True)
    method: str = parameter(
        Kind.CHOICE,
        "Method",
        "crf is an edge-aware conditional random field; segments takes the majority within small image segments; sieve "
        "only removes patches under the least area. auto is crf if there is imagery, and else sieve.",
        choices=("auto", "crf", "segments", "sieve"),
        default="auto",
        advanced=True,
    )
    min_area: float | None = parameter(
        Kind.NUMBER,
        "Least area in square metres",
        "After any method, a smaller patch joins the neighbour that it shares most border with.",
        limits=(0, 1e12),
    )
    probabilities: str | None = parameter(
        Kind.RASTER,
        "Probabilities",
        "From classify. With them, sure pixels hold out against their neighbours, and polygons get a confidence.",
        advanced=True,
    )
    smooth: float | None = parameter(
        Kind.NUMBER,
        "Smooth the polygons, in metres",
        "How far a border may move to lose its pixel stairs. Three pixels suit most maps. Each polygon keeps its area, "
        "and neighbours still meet exactly.",
        limits=(0, 1e6),
    )
    square: tuple[str, ...] = parameter(
        Kind.TERMS,
        "Classes to square",
        "Names or values of classes, such as buildings, whose polygons get straight walls and right angles.",
    )
    content: str = content_parameter(takes_values=False)
    band: str | None = band_parameter()
    encoding: str | None = encoding_parameter()
    output: str = parameter(Kind.NEW_RASTER, "Refined map", "A GeoTIFF of classes.", required=True, extensions=GEOTIFF)
    polygons: str | None = parameter(
        Kind.NEW_VECTOR,
        "Polygons",
        "A styled GeoPackage of the patches, with class, area and mean confidence.",
        extensions=("gpkg",),
    )
