from __future__ import annotations

from dataclasses import dataclass

from ..parameters import Kind, parameter
from ..tool import Result
from .imagery import GEOTIFF, ImageryJob, extent_parameter, resolution_parameter


@dataclass(frozen=True)
class Fuse(ImageryJob):
    """Puts layers of any CRS, resolution, type and extent onto one grid.

    The result has every band of every source, with its name, role and mask. Where one source is missing, the others
    are kept. Training and mapping fuse their layers by themselves, so you need this only to look at the stack or to
    hand it on.
    """

    name = "fuse"
    title = "Fuse layers"
    group = "Prepare"
    tags = "stack, merge, mosaic, composite, cloud"
    manual = "inputs"
    results = (Result("bands", list, "Names of the bands written"),)

    resolution: float | None = resolution_parameter()
    crs: str | None = parameter(Kind.CRS, "CRS", "The finest layer's, if left empty.")
    extent: str | None = extent_parameter()
    resampling: str = parameter(
        Kind.CHOICE,
        "Resampling",
        "auto averages where pixels get larger, and is bilinear where they get smaller. "
        "Classes always take the nearest pixel.",
        choices=("auto", "nearest", "bilinear", "cubic", "average"),
        default="auto",
        advanced=True,
    )
    output: str = parameter(
        Kind.NEW_RASTER,
        "Fused",
        "A GeoTIFF, or a VRT that points at the inputs and takes no space.",
        required=True,
        extensions=(*GEOTIFF, "vrt"),
    )
