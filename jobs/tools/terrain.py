from __future__ import annotations

from dataclasses import dataclass

from ..parameters import Kind, parameter
from ..tool import Job, Result
from .imagery import GEOTIFF


@dataclass(frozen=True)
class Terrain(Job):
    """Derives height above ground, slope and the shape of the surface from an elevation model.

    Without a ground model, the ground is found by a filter that removes objects up to 100 m across; for wider ones,
    ask for ndsm(width=200). The shape features are those of Chen et al. 2018.
    """

    name = "terrain"
    title = "Derive terrain features"
    group = "Prepare"
    tags = "slope, aspect, DSM, DTM, height, canopy"
    manual = "inputs"
    results = (Result("bands", list, "Names of the bands written"),)

    surface: str = parameter(Kind.RASTER, "Surface model", "Heights of the top of everything.", required=True)
    ground: str | None = parameter(Kind.RASTER, "Ground model", "Heights of the bare ground, if you have them.")
    features: tuple[str, ...] = parameter(
        Kind.TERMS,
        "Features",
        "Any of ndsm (height above ground), slope (degrees), and the measures of shape linearity, planarity, "
        "sphericity, omnivariance, anisotropy, eigenentropy and curvature. "
        "Slope is the ground model's if there is one.",
        default=("ndsm",),
        picker="terrain",
    )
    radius: float | None = parameter(
        Kind.NUMBER,
        "Radius in metres",
        "Of the neighbourhood for slope and shape. It is never less than 3 x 3 pixels, which it is if left empty.",
        limits=(1e-3, 1000),
    )
    output: str = parameter(
        Kind.NEW_RASTER, "Terrain", "A GeoTIFF with one band a feature.", required=True, extensions=GEOTIFF
    )
