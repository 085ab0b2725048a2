from __future__ import annotations

from dataclasses import dataclass

from ..parameters import Kind, parameter
from ..tool import Result
from .imagery import GEOTIFF, ImageryJob


@dataclass(frozen=True)
class Indices(ImageryJob):
    """Computes spectral indices, one named band each.

    Name any index of the Awesome Spectral Indices catalogue (Montero et al. 2023), or write your own formula over
    band roles. Where a band is empty or a denominator is zero, the result is nodata.
    """

    name = "indices"
    title = "Compute indices"
    group = "Prepare"
    tags = "NDVI, NDWI, vegetation index, spectral, band math"
    manual = "inputs"
    results = (Result("bands", list, "Names of the bands written"),)

    indices: tuple[str, ...] = parameter(
        Kind.TERMS,
        "Indices",
        "Names or formulas, separated by commas: NDVI, SAVI(L=0.5), ratio=nir/red. Formulas may use + - * / ^, "
        "brackets, abs, sqrt, exp, log, log10, tanh, min and max.",
        required=True,
        picker="indices",
    )
    output: str = parameter(
        Kind.NEW_RASTER, "Indices", "A GeoTIFF with one band an index.", required=True, extensions=GEOTIFF
    )
