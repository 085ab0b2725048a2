"""The scale and offset that a file, its product's metadata or a preset gives a band. No pixel is looked at here."""

from __future__ import annotations

import dataclasses
import enum
import glob
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rasterio.crs import CRS

from ....jobs.band import Band
from ....jobs.events import Reporter
from ...geo.dates import date_in_name
from ..roles import is_reflected, kind_of
from .conventions import CONVENTIONS, tagged_number
from .header import BandHeader, Header
from .sensors import Sensor, product_name

SENTINEL2_SCALE, SENTINEL2_OFFSET = 1e-4, -0.1
_SENTINEL2_OFFSET_SINCE = "2022-01-25"
_SENTINEL2_OFFSET_BASELINE = 4.0
_FEET = re.compile(r"f(oo|ee)?t")


class Basis(enum.Enum):
    """What a scaling rests on, and so what is done where the pixels contradict it."""

    USER = "SCALING, which is believed"
    TAG = "a scale tag, which may give radiance as well as reflectance"
    DIVISOR = "a scale tag that is meant to divide by"
    STATED = "metadata that gives reflectance"
    PRESET = "what such products usually hold"
    CHOSEN = "a preset that the user chose for its scaling"
    ASSUMED = "a Sentinel-2 offset that only a name or a date suggests"


@dataclass(frozen=True)
class Scaling:
    """A value is the stored number x `scale` + `offset`."""

    scale: float
    offset: float
    basis: Basis
    origin: str  # for messages, after "from"
    unit: str | None = None
    nodata: float | None = None  # of the numbers that it is meant for

    def __str__(self) -> str:
        return f"the stored number x {self.scale:g}" + (f" {self.offset:+g}" if self.offset else "")


def stated_scaling(header: Header, each: BandHeader, band: Band, sensor: Sensor | None) -> Scaling | None:
    """The first that tells: SCALING, the file's tags, the product's metadata, the preset."""
    if given := given_scaling(header, band):
        return given
    if each.recorded or band.categorical:
        return scale_tag(each)
    from_file = _from_tags(header, each, band)
    if from_file or kind_of(band.role) not in ("light", None):
        return from_file
    if not sensor:
        return _from_rules(header, each, band, CONVENTIONS.scalings, "")
    if not band.role and band.name not in sensor.roles:
        return None
    scaling = _from_rules(header, each, band, sensor.scaling, sensor.title)
    if not scaling and sensor.calibration and each.dtype != "uint8":
        scaling = _FROM_METADATA[sensor.calibration](header, each, band, sensor)
    return scaling and dataclasses.replace(scaling, nodata=sensor.nodata)


def given_scaling(header: Header, band: Band) -> Scaling | None:
    given = header.hints.scaling
    if given.scale is None or band.categorical or kind_of(band.role) == "height":
        return None
    return Scaling(given.scale, given.offset, Basis.USER, "SCALING")


def scale_tag(each: BandHeader) -> Scaling | None:
    return None if (each.scale, each.offset) == (1, 0) else Scaling(each.scale, each.offset, Basis.TAG, "its scale tag")


def _from_tags(header: Header, each: BandHeader, band: Band) -> Scaling | None:
    tags = header.tags_of(each)
    if gain := tagged_number("reflectance_scale", tags):
        return Scaling(gain, tagged_number("reflectance_offset", tags) or 0, Basis.STATED, "its reflectance gains")
    divisor = tagged_number("reflectance_divisor", tags) or 1
    # Headers say 1 where nobody has set it, and some give the multiplier instead.
    if divisor > 0 and divisor != 1 and each.scale == 1 and kind_of(band.role) in ("light", None):
        scale = min(divisor, 1 / divisor)
        return Scaling(scale, each.offset * scale, Basis.STATED, "its reflectance scale factor")
    if scaled := scale_tag(each):
        return scaled
    # Such a tag outlives a conversion to real numbers, and only reflectance can be checked for that.
    scale, offset = tagged_number("scale", tags) or 1, tagged_number("offset", tags) or 0
    if (scale, offset) != (1, 0) and (each.is_integer or is_reflected(band.role)):
        return Scaling(scale, offset, Basis.TAG, "its scale_factor tag")
    return None


def _from_rules(
    header: Header, each: BandHeader, band: Band, rules: list[dict[str, Any]], title: str
) -> Scaling | None:
    name = f"{product_name(header)} {each.description}"
    for rule in rules:
        fits_type = each.dtype == rule["type"] if "type" in rule else each.dtype != "uint8"
        fits_band = rule.get("thermal", False) == band.name.startswith("thermal")
        if fits_type and fits_band and re.search(rule.get("named", ""), name, re.IGNORECASE):
            basis = Basis.CHOSEN if rule.get("chosen") else Basis.PRESET
            scale = rule.get("scale", 1) / rule.get("divisor", 1)
            origin = f"the preset for {rule.get('title', title)}"
            return Scaling(scale, rule.get("offset", 0), basis, origin, nodata=rule.get("nodata"))
    return None


def _sentinel2(header: Header, each: BandHeader, band: Band, sensor: Sensor) -> Scaling:
    tags = header.tags_of(each)
    added, baseline = tagged_number("sentinel2_offset", tags), tagged_number("sentinel2_baseline", tags)
    if added is not None:
        return Scaling(SENTINEL2_SCALE, added * SENTINEL2_SCALE, Basis.STATED, "its offset tag")
    if baseline:
        offset = SENTINEL2_OFFSET if baseline >= _SENTINEL2_OFFSET_BASELINE else 0
        return Scaling(SENTINEL2_SCALE, offset, Basis.STATED, "its processing baseline")
    return sentinel2_scaling(Path(header.reference.public_path), header.date)


def sentinel2_scaling(path: Path, date: str | None = None) -> Scaling:
    """From the product's metadata, or else as the path suggests."""
    # In a .SAFE product the metadata is up to four folders above the band.
    metadata = next((file for folder in path.absolute().parents[:5] for file in folder.glob("MTD_MSIL*.xml")), None)
    if metadata:
        stated = re.search(r"_ADD_OFFSET[^<>]*>\s*(-?\d+)", metadata.read_text(encoding="utf-8", errors="replace"))
        return Scaling(SENTINEL2_SCALE, int(stated[1]) * SENTINEL2_SCALE if stated else 0, Basis.STATED, metadata.name)
    if baseline := re.search(r"_N(\d{4})_", str(path)):
        offset = SENTINEL2_OFFSET if int(baseline[1]) >= 100 * _SENTINEL2_OFFSET_BASELINE else 0
        return Scaling(SENTINEL2_SCALE, offset, Basis.ASSUMED if offset else Basis.STATED, "its processing baseline")
    date = date or date_in_name(str(path))
    offset = SENTINEL2_OFFSET if date and date >= _SENTINEL2_OFFSET_SINCE else 0
    return Scaling(SENTINEL2_SCALE, offset, Basis.ASSUMED, "its date" if date else "its name")


def _landsat(header: Header, each: BandHeader, band: Band, sensor: Sensor) -> Scaling | None:
    number = next((number for number, (role, _) in sensor.bands.items() if role == band.name), None)
    return landsat_scaling(Path(header.reference.public_path), number)


def landsat_scaling(path: Path, number: str | None) -> Scaling | None:
    """To top-of-atmosphere reflectance, if an MTL file beside the band gives it."""
    metadata = path.with_name(re.sub(r"_B\d\w*$", "", path.stem, flags=re.IGNORECASE) + "_MTL.txt")
    if not metadata.is_file():
        return None
    stated = dict(re.findall(r"(\w+) = (-?[\d.]+(?:E[-+]?\d+)?)\s", metadata.read_text("utf-8", errors="replace")))
    keys = (f"REFLECTANCE_MULT_BAND_{number}", f"REFLECTANCE_ADD_BAND_{number}", "SUN_ELEVATION")
    if not all(key in stated for key in keys):
        return None
    scale, offset, elevation = (float(stated[key]) for key in keys)
    if elevation <= 0:
        return None
    sun = math.sin(math.radians(elevation))
    return Scaling(scale / sun, offset / sun, Basis.STATED, "the MTL file and its sun elevation")


def _planet(header: Header, each: BandHeader, band: Band, sensor: Sensor) -> Scaling | None:
    """Radiance becomes top-of-atmosphere reflectance by a coefficient for each band."""
    path = Path(header.reference.public_path)
    scene, found, _ = path.name.partition("_AnalyticMS")
    for metadata in sorted(path.parent.glob(f"{glob.escape(scene)}_AnalyticMS*metadata*.xml")) if found else ():
        text = metadata.read_text("utf-8", errors="replace")
        coefficients = re.findall(r"<ps:reflectanceCoefficient>\s*(\d+\.?\d*(?:[eE][-+]?\d+)?)", text)
        if len(coefficients) == len(header.bands):
            return Scaling(float(coefficients[each.position - 1]), 0, Basis.STATED, metadata.name)
    return None


_FROM_METADATA: dict[str, Callable[[Header, BandHeader, Band, Sensor], Scaling | None]] = {
    "sentinel2": _sentinel2,
    "landsat": _landsat,
    "planet": _planet,
}


def height_unit_m(unit: str | None, crs: CRS | None, label: str, reporter: Reporter) -> float:
    """From the band's own unit or a vertical CRS. A horizontal CRS in feet says nothing about heights."""
    vertical = re.search(r'VERT_CS\[.*UNIT\["([^"]*)"', crs.to_wkt()) if crs else None
    stated = (unit or (vertical[1] if vertical else "")).lower()
    if _FEET.search(stated):
        reporter.log(f"Heights in {label} are in feet, and are converted to metres.")
    if not stated and crs and crs.is_projected and crs.linear_units_factor[1] != 1:
        reporter.warn(
            f"The CRS of {label} is in {crs.linear_units}, and nothing gives the unit of its heights, so they are "
            "taken as metres. If they are feet, multiply the layer by 0.3048 first (Raster > Raster Calculator)."
        )
    return metres_in(stated) or 1.0


def metres_in(unit: str | None) -> float | None:
    """None unless it is a length."""
    stated = (unit or "").strip().lower()
    if _FEET.search(stated):
        return 1200 / 3937 if "us" in stated else 0.3048
    return 1.0 if re.fullmatch("m|met(er|re)s?", stated) else {"cm": 0.01, "mm": 0.001}.get(stated)
