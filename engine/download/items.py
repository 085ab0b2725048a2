"""What a STAC item says of a scene: its date and place, and each asset's address, roles and scaling."""

from __future__ import annotations

import dataclasses
import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import urljoin

import shapely
from affine import Affine

from ...jobs.band import REFLECTANCE, Band
from ..geo.grid import Grid, parse_crs
from ..imagery.products.scaling import SENTINEL2_OFFSET, SENTINEL2_SCALE
from ..imagery.products.sensors import presets
from ..imagery.roles import is_reflected, kind_of, role_named, roles_at
from .collections import Collection
from .connection import is_web_address

Json = Mapping[str, Any]
PAID, NOT_ON_THE_WEB = "its reader must pay for it", "it has no web address that is open to all"
_NOT_DATA = {"thumbnail", "overview", "metadata", "visual", "tiles"}
_OFFSET_BASELINE, _OFFSET_SINCE = 4.0, "2022-01-25"
_LONG_DAYS = 300  # an item that spans so many is a year's product


@dataclass(frozen=True)
class Layout:
    """One band of an asset. A value is the stored number x `scale` + `offset`."""

    band: Band
    scale: float | None = None  # None where only the file can tell
    offset: float = 0.0
    nodata: float | None = None


@dataclass(frozen=True)
class Asset:
    collection: str
    address: str  # never signed
    bands: tuple[Layout, ...]
    lattice: Grid | None = None  # one of its pixels
    refusal: str = ""  # why it is never read
    classes: tuple[tuple[int, str], ...] = ()

    @property
    def is_mask(self) -> bool:
        return kind_of(self.bands[0].band.role) == "quality"


@dataclass(frozen=True, eq=False)
class Item:
    id: str
    date: str
    footprint: shapely.Geometry  # in degrees
    assets: tuple[Asset, ...]
    visit: tuple[str, ...] = ()  # the same for the items of one pass of one satellite
    version: tuple[Any, ...] = ()  # higher for a later processing
    is_yearly: bool = False
    cloud: float | None = None  # of the whole scene
    radar_pass: str | None = None
    offset_claim: str = ""  # of Sentinel-2: stated, doubted, or said to be taken off

    def asset_with(self, name: str) -> Asset | None:
        """A readable one, if there is a choice."""
        found = [each for each in self.assets if any(one.band.name == name for one in each.bands)]
        return min(found, key=lambda each: bool(each.refusal), default=None)

    @property
    def mask(self) -> Asset | None:
        masks = [each for each in self.assets if each.is_mask and each.bands[0].band.role != "qa_radsat"]
        return min(masks, key=lambda each: bool(each.refusal), default=None)

    @property
    def band_names(self) -> list[str]:
        return list(dict.fromkeys(one.band.name for each in self.assets if not each.is_mask for one in each.bands))


STATED, DOUBTED, TAKEN_OFF = "stated", "doubted", "taken off"


def read_item(feature: Json, collection: Collection, collection_id: str) -> Item:
    """Raises ValueError, TypeError, KeyError or AttributeError where it is malformed."""
    stated = feature["properties"]
    first, last = (stated.get(f"{end}_datetime") or stated["datetime"] for end in ("start", "end"))
    is_yearly = (_moment(last) - _moment(first)).days >= _LONG_DAYS
    moment = _moment(first if is_yearly else stated.get("datetime") or first)
    footprint = shapely.geometry.shape(feature["geometry"]) if feature.get("geometry") else None
    footprint = shapely.make_valid(footprint or shapely.box(*feature["bbox"]))
    solar_day = (moment + datetime.timedelta(hours=footprint.representative_point().x / 15)).date()
    satellite = f"{stated.get('constellation', '')} {stated.get('platform', '')} {collection_id}".lower()
    sensor = collection.sensor or ("sentinel2" if re.search(r"sentinel-?2", satellite) else None)
    baseline = float(stated.get("s2:processing_baseline") or stated.get("processing:version") or 0) if sensor else 0
    has_offset = baseline >= _OFFSET_BASELINE if baseline else moment.date().isoformat() >= _OFFSET_SINCE
    here = next((each["href"] for each in feature.get("links", ()) if each.get("rel") == "self"), "")
    reader = _AssetReader(collection, collection_id, stated, here, sensor, has_offset)
    listed = {key: each for key, each in feature["assets"].items() if _is_raster(each)}
    data = {key: each for key, each in listed.items() if not _NOT_DATA & {*each.get("roles", ())}} or listed
    assets = tuple(reader.asset(key, each) for key, each in data.items())
    way = stated.get("sat:orbit_state") if any(kind_of(a.bands[0].band.role) == "radar" for a in assets) else None
    cloud = stated.get("eo:cloud_cover")
    return Item(
        str(feature["id"]),
        moment.date().isoformat(),
        footprint,
        assets,
        (solar_day.isoformat(), str(stated.get("platform", "")).lower(), str(way)),
        (baseline, str(stated.get("s2:generation_time", "")), str(stated.get("s2:sequence", "")).zfill(3)),
        is_yearly,
        None if cloud is None else float(cloud) / 100,
        way if way in ("ascending", "descending") else None,
        _offset_claim(stated, assets, baseline) if sensor == "sentinel2" else "",
    )


def _moment(text: str) -> datetime.datetime:
    moment = datetime.datetime.fromisoformat(text)
    return moment.astimezone(datetime.UTC) if moment.tzinfo else moment.replace(tzinfo=datetime.UTC)


def _is_raster(asset: Json) -> bool:
    return bool(
        re.search(r"tiff|jp2" if asset.get("type") else r"(?i)\.(tiff?|jp2)\b", asset.get("type") or asset["href"])
    )


def _offset_claim(stated: Json, assets: Sequence[Asset], baseline: float) -> str:
    """Empty for a scene that was processed before there was an offset."""
    flag = stated.get("earthsearch:boa_offset_applied")
    if baseline and baseline < _OFFSET_BASELINE and not any(one.offset for each in assets for one in each.bands):
        return ""
    return TAKEN_OFF if flag else STATED if baseline and flag is None else DOUBTED


@dataclass(frozen=True)
class _AssetReader:
    collection: Collection
    collection_id: str
    properties: Json
    item_address: str
    sensor: str | None
    has_offset: bool

    def asset(self, key: str, own: Json) -> Asset:
        stated = {**self.properties, **own}
        optical, raster = (own.get(name) or own.get("bands") or [{}] for name in ("eo:bands", "raster:bands"))
        count = max(len(optical), len(raster))
        described = [{**own, **optical[at % len(optical)], **raster[at % len(raster)]} for at in range(count)]
        classes = _classes_in(described[0])
        bands = tuple(
            self._layout(key if count == 1 else str(each.get("name") or f"{key}{at}"), each, bool(classes))
            for at, each in enumerate(described, 1)
        )
        address, refusal = self._address(stated)
        return Asset(self.collection_id, address, bands, _lattice_of(stated), refusal, classes)

    def _address(self, stated: Json) -> tuple[str, str]:
        address, pays = str(stated["href"]), stated.get("storage:requester_pays")
        schemes = [stated.get("storage:schemes", {}).get(each, {}) for each in stated.get("storage:refs", ())]
        if pays or any(each.get("requester_pays") for each in schemes):
            return address, PAID
        on_s3 = re.fullmatch(r"s3://([a-z0-9.-]+)/(.+)", address)
        if on_s3 and pays is False and re.fullmatch(r"[a-z0-9-]+", region := stated.get("storage:region", "us-east-1")):
            return f"https://s3.{region}.amazonaws.com/{on_s3[1]}/{on_s3[2]}", ""
        if not re.match(r"[/\\]|\w+:", address):
            address = urljoin(self.item_address, address)
        return address, "" if is_web_address(address) else NOT_ON_THE_WEB

    def _layout(self, key: str, given: Json, has_classes: bool) -> Layout:
        stated = {name.rpartition(":")[2]: value for name, value in given.items()}  # STAC 1.1 has the prefixes
        wavelength_nm = round(1000 * float(stated.get("center_wavelength") or 0), 1) or None
        role = self._role(key, str(stated.get("common_name", "")), wavelength_nm)
        categorical = kind_of(role) == "quality" or bool(not role and (has_classes or self.collection.classes))
        band = Band(self.collection.source, role or key, role, categorical=categorical)
        preset = presets()[self.sensor] if self.sensor else None
        if preset:  # the same whichever satellite and catalogue, so that one model maps them all
            wavelength_nm = next((nm for name, nm in preset.bands.values() if name == role), wavelength_nm)
        scale, offset = self._scaling(role, stated)
        nodata = stated.get("nodata", 0 if (preset and not categorical) or self.collection.classes else None)
        band = dataclasses.replace(
            band, wavelength_nm=wavelength_nm, unit=REFLECTANCE if _is_scaled(role, scale) else None
        )
        return Layout(band, scale, offset, None if nodata is None else float(nodata))

    def _role(self, key: str, common_name: str, wavelength_nm: float | None) -> str | None:
        """Planetary Computer calls four of Sentinel-2's bands rededge, so the maker's number comes first."""
        preset = presets()[self.sensor] if self.sensor else None
        if self.sensor == "sentinel2" and preset and (number := preset.band_number(key)):
            return preset.bands[number][0]
        named = role_named(re.sub(r"[-_](jp2|\d\dm)$", "", key)) if len(key) > 1 else None
        role = named or role_named(common_name) or roles_at([wavelength_nm])[0] or self.collection.role
        return "nir" if role == "nir2" and preset and "nir2" not in preset.roles else role

    def _scaling(self, role: str | None, stated: Json) -> tuple[float | None, float]:
        if stated.get("scale"):
            return float(stated["scale"]), float(stated.get("offset") or 0)
        if self.sensor == "sentinel2" and is_reflected(role):
            return SENTINEL2_SCALE, SENTINEL2_OFFSET * self.has_offset
        if self.sensor and kind_of(role) == "light":
            rules = (each for each in presets()[self.sensor].scaling if "offset" in each)
            rule = next(each for each in rules if each.get("thermal", False) != is_reflected(role))
            return rule["scale"], rule["offset"]
        return None, 0.0


def _is_scaled(role: str | None, scale: float | None) -> bool:
    return is_reflected(role) and scale is not None and scale < 0.01


def _classes_in(stated: Json) -> tuple[tuple[int, str], ...]:
    listed = [
        (int(each["value"]), str(each.get("title") or each.get("description") or each.get("name")))
        for each in stated.get("classification:classes", ())
        if not each.get("nodata")
    ]
    return tuple(listed or ((int(each["values"][0]), str(each["summary"])) for each in stated.get("file:values", ())))


def _lattice_of(stated: Json) -> Grid | None:
    code = stated.get("proj:code") or (stated.get("proj:epsg") and f"EPSG:{stated['proj:epsg']}")
    if not (code and stated.get("proj:transform") and re.fullmatch(r"EPSG:\d+", code)):
        return None
    height, width = stated.get("proj:shape") or (1, 1)
    return Grid(parse_crs(code), Affine(*map(float, stated["proj:transform"][:6])), int(height), int(width))
