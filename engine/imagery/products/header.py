"""What a raster file states of itself, read once and not yet interpreted."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import PurePath

from rasterio.enums import ColorInterp
from rasterio.io import DatasetReader

from ....jobs.addresses import name_without_folders
from ....jobs.band import Band
from ....jobs.errors import InputError, listed
from ....jobs.events import Reporter
from ....jobs.layer_reference import LayerReference
from ....jobs.limits import MAX_BANDS
from ...geo.band_tags import recorded_band
from ...geo.dates import date_of_layer
from ...geo.grid import Grid
from ..emptiness import is_true_alpha
from ..hints import Hints
from ..layer import grid_of, has_mask_band, is_sparse
from ..roles import EMBEDDING, role_named
from .dated_bands import dated_bands

_LEFT_OUT = ("skip", "-")
_MOST_DATED_BANDS = 20_000
_TAGS_OF_A_FORM = (
    "band_name", "bandname", "common_name", "long_name", "netcdf_varname", "polarization", "polarisation",
    "wavelength", "central_wavelength_um", "central_wavelength", "center_wavelength", "centralwavelength",
    "bbl", "scale_factor", "add_offset", "reflectance_scale_factor", "data_reflectance_gain_values",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class BandHeader:
    index: int  # in the file, from 1
    position: int  # among the bands that are not alpha, from 1
    given: str  # its name in BANDS
    recorded: Band | None  # in a file that we wrote
    description: str
    colour: ColorInterp
    dtype: str
    scale: float
    offset: float
    nodata: float | None
    unit: str | None
    tags: dict[str, str]  # with names in lower case

    @property
    def left_out(self) -> bool:
        return self.given.lower() in _LEFT_OUT

    @property
    def is_integer(self) -> bool:
        return "int" in self.dtype


@dataclass(frozen=True, eq=False)
class Header:
    reference: LayerReference
    hints: Hints
    grid: Grid
    bands: tuple[BandHeader, ...]
    tags: dict[str, str]  # with names in lower case
    date: str | None
    alpha_index: int | None
    has_mask_band: bool
    sparse: bool
    scene: str = ""  # what the bands of one date share in their names, in a file of many dates

    @property
    def file(self) -> PurePath:
        return PurePath(self.reference.public_path)

    def form_of(self, band: BandHeader) -> str:
        """Equal for the same band of another file of the same kind. Stored models depend on it, so it never changes."""
        tags, hints = self.tags_of(band), self.hints
        stated = [
            band.position,
            len(self.bands),
            band.dtype,
            band.description,
            band.colour.name,
            band.scale,
            band.offset,
        ]
        given = [band.given, hints.sensor, hints.scaling.scale, hints.scaling.offset]
        return "|".join(
            map(str, [*stated, *given, *(name_without_folders(tags.get(name, "")) for name in _TAGS_OF_A_FORM)])
        )

    def tags_of(self, band: BandHeader) -> dict[str, str]:
        """The band's own over the file's. Of a list in braces, as ENVI keeps them, a band has its own item."""
        return {name: _item_of(text, band.index) for name, text in self.tags.items()} | band.tags


def read_headers_by_date(
    dataset: DatasetReader, reference: LayerReference, hints: Hints, reporter: Reporter
) -> list[Header]:
    """One for each date, where the bands are named by date. It is then read as if each date were a file."""
    dates = dated_bands(dataset.descriptions)
    a_date = {len(each) for each in dates.values()}
    if not dates or recorded_band(dataset.tags(1)) or (hints.bands and {len(hints.bands)} != a_date):
        return [read_header(dataset, reference, hints, reporter)]
    whole = read_header(dataset, reference, dataclasses.replace(hints, bands=()), reporter, _MOST_DATED_BANDS)
    by_index, headers = {each.index: each for each in whole.bands}, []
    for (date, scene), names in dates.items():
        given = zip(names.items(), hints.bands or [""] * len(names), strict=True)
        bands = tuple(
            dataclasses.replace(
                by_index[index], position=position, description=name, given=role, colour=ColorInterp.undefined
            )
            for position, ((index, name), role) in enumerate(given, 1)
            if index in by_index
        )
        headers.append(dataclasses.replace(whole, hints=hints, bands=bands, date=date, scene=scene))
    return [each for each in headers if each.bands]


def read_header(
    dataset: DatasetReader, reference: LayerReference, hints: Hints, reporter: Reporter, most_bands: int = MAX_BANDS
) -> Header:
    grid = grid_of(dataset, reference)
    if dataset.count > most_bands:
        raise InputError(f"{reference.label} has {dataset.count} bands, and the limit is {most_bands}. Export fewer.")
    alpha = _alpha_index(dataset, reference, hints, reporter)
    indexes = [index for index in dataset.indexes if index != alpha]
    given = [name for at, name in enumerate(hints.bands, 1) if at != alpha or len(hints.bands) < dataset.count]
    if {name.lower() for name in given} == {EMBEDDING}:
        given = [EMBEDDING] * len(indexes)
    if given and len(given) != len(indexes):
        raise InputError(
            f"BANDS lists {len(given)} for {reference.label} ({listed(given)}), but it has {len(indexes)} bands. "
            "Give one name a band, with skip for any to leave out, and key the list by layer if there are several: "
            "*_ortho=red,green,blue;lidar=dsm."
        )
    tags = {**dataset.tags(ns="IMAGERY"), **dataset.tags()}
    return Header(
        reference,
        hints,
        grid,
        _band_headers(dataset, indexes, given or [""] * len(indexes)),
        _in_lower_case({**dataset.tags(ns="ENVI"), **tags}),
        date_of_layer(reference.public_path, tags),
        alpha,
        has_mask_band(dataset),
        is_sparse(dataset),
    )


def _band_headers(dataset: DatasetReader, indexes: list[int], given: list[str]) -> tuple[BandHeader, ...]:
    # rasterio asks GDAL for all the bands each time that one of these is read.
    descriptions, colours, units = dataset.descriptions, dataset.colorinterp, dataset.units
    scales, offsets, nodata = dataset.scales, dataset.offsets, dataset.nodatavals
    camera = {"centralwavelength": _camera_tag(dataset, "CentralWavelength")}
    return tuple(
        BandHeader(
            index=index,
            position=position,
            given=name,
            recorded=recorded_band(dataset.tags(index)),
            description=name_without_folders(descriptions[index - 1] or _camera_tag(dataset, "BandName")).strip(),
            colour=colours[index - 1],
            dtype=dataset.dtypes[index - 1],
            scale=scales[index - 1] or 1.0,
            offset=offsets[index - 1],
            nodata=nodata[index - 1],
            unit=units[index - 1],
            tags=_in_lower_case({**dataset.tags(index, ns="IMAGERY"), **dataset.tags(index), **camera}),
        )
        for position, (index, name) in enumerate(zip(indexes, given, strict=True), 1)
    )


def _in_lower_case(tags: Mapping[str, str]) -> dict[str, str]:
    return {name.lower().replace(" ", "_"): text for name, text in tags.items() if text}


def _item_of(text: str, index: int) -> str:
    if not text.startswith("{"):
        return text
    items = text.strip("{} \n").split(",")
    return items[index - 1].strip() if index <= len(items) else ""


def _camera_tag(dataset: DatasetReader, name: str) -> str:
    """A camera's raw frame describes its band in XMP."""
    xmp = "".join(dataset.tags(ns="xml:XMP").values()) if dataset.count == 1 else ""
    found = re.search(rf':{name}(?:>|=")\s*([^<"\s][^<"]*)', xmp)
    return found[1] if found else ""


def _alpha_index(dataset: DatasetReader, reference: LayerReference, hints: Hints, reporter: Reporter) -> int | None:
    given = [name.lower() for name in hints.bands]
    if "alpha" in given and len(given) == dataset.count:
        return given.index("alpha") + 1
    if ColorInterp.alpha not in dataset.colorinterp or dataset.count == 1:
        return None
    index = dataset.colorinterp.index(ColorInterp.alpha) + 1
    if len(given) == dataset.count and given[index - 1] not in _LEFT_OUT:
        return None
    if not role_named(dataset.descriptions[index - 1] or "") and is_true_alpha(dataset, index):
        return index
    reporter.log(f"Band {index} of {reference.label} is tagged as alpha but holds measurements, so it is used as data.")
    return None
