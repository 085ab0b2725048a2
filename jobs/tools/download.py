from __future__ import annotations

from dataclasses import dataclass

from ..errors import InputError
from ..offers import COLLECTIONS
from ..parameters import Kind, parameter
from ..tool import Job, Result
from .imagery import GEOTIFF


@dataclass(frozen=True)
class Download(Job):
    """Fetches free satellite imagery, heights or a land-cover map of a place, with no account.

    Clouds are taken out, and the result is one file that every other tool takes as it is. A download that was stopped
    goes on from what it has. The catalogue is told the place and the dates.
    """

    name = "download"
    title = "Get satellite imagery"
    group = "Prepare"
    tags = "Sentinel, Landsat, STAC, satellite, WorldCover, elevation, DEM, time series, composite"
    manual = "download"
    results = (
        Result("scenes", list, "Each scene's id, date and cloud over the place, and whether it was used"),
        Result("bands", list, "Names of the bands written"),
        Result("megabytes", float, "About how large the download is"),
    )

    extent: str | None = parameter(
        Kind.EXTENT, "Place", "xmin,xmax,ymin,ymax, in degrees or followed by a CRS, as in [EPSG:32633]."
    )
    mask: str | None = parameter(Kind.POLYGONS, "Or only within", "Polygons that say the place. The rest is empty.")
    collection: str = parameter(
        Kind.TEXT,
        "What to get",
        f"One of {', '.join(each.name for each in COLLECTIONS)}; or the id of any collection in the catalogue.",
        default="sentinel2",
        picker="collections",
    )
    start: str | None = parameter(
        Kind.TEXT,
        "First day",
        "As in 2024-03-01. If both days are left empty, it gets the last twelve months, or a yearly product's latest.",
    )
    end: str | None = parameter(Kind.TEXT, "Last day", "Today, if left empty.")
    dates: str = parameter(
        Kind.CHOICE,
        "Make of the dates",
        "One cloud-free picture (composite), or one for about every 16 days (series). To map crops or vegetation, "
        "choose series: a year's composite mixes snow, bare fields and crops. Classes, heights and embeddings are only "
        "mosaicked.",
        choices=("composite", "series"),
        default="composite",
    )
    only_bands: tuple[str, ...] = parameter(
        Kind.TERMS, "Only these bands", "Roles, as in red,green,blue,nir. The usual ones, if left empty.", advanced=True
    )
    max_cloud: float | None = parameter(
        Kind.NUMBER,
        "Most cloud",
        "A share from 0 to 1, over this place. If left empty, only scenes with almost no clear pixel are skipped.",
        limits=(0, 1),
        advanced=True,
    )
    resolution: float | None = parameter(
        Kind.NUMBER, "Pixel size in metres", "The finest band's, if left empty.", limits=(0.01, 1e5), advanced=True
    )
    crs: str | None = parameter(Kind.CRS, "CRS", "The scenes' own UTM zone, if left empty.", advanced=True)
    catalogue: str | None = parameter(
        Kind.TEXT,
        "Catalogue",
        "The address of any STAC API. If left empty, Earth Search and Planetary Computer are tried in turn.",
        advanced=True,
    )
    dry_run: bool = parameter(
        Kind.SWITCH,
        "Only list the scenes",
        "Gives their dates and clouds, and the size of the download. It reads only their cloud masks.",
        advanced=True,
    )
    output: str | None = parameter(
        Kind.NEW_RASTER,
        "Imagery",
        "A GeoTIFF. It is needed unless the scenes are only listed.",
        extensions=GEOTIFF,
        usual=True,
    )

    def __post_init__(self) -> None:
        if not (self.output or self.dry_run):
            raise InputError(
                '"Imagery" (OUTPUT) is empty, and this tool needs it. Give the name of a GeoTIFF to write.'
            )

    def destinations(self) -> dict[str, str]:
        return {} if self.dry_run else super().destinations()
