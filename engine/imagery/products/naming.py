"""Names the bands of one file.

The first that knows decides: the user, our own tags, what the file says of a band (a description, a wavelength, the
maker's band number), a preset's usual order, colour interpretation, the file's name. A band that none of them knows
keeps its description, or else its position.
"""

from __future__ import annotations

import collections
import dataclasses
import difflib
import re
from collections.abc import Callable, Sequence
from typing import Any

from rasterio.enums import ColorInterp

from ....jobs.band import Band
from ....jobs.errors import InputError, listed
from ....jobs.events import Reporter
from ..roles import EMBEDDING, ROLES, kind_of, role_named, roles_at
from .conventions import CONVENTIONS, tagged_number, words_of
from .header import BandHeader, Header
from .sensors import PresetBand, Sensor, recognised_sensor
from .spelling import (
    description_of,
    is_meaningless,
    role_described,
    role_in_file_name,
    stated_wavelength_nm,
    wavelength_beside,
)

_USUAL_COLOURS = (ColorInterp.red, ColorInterp.green, ColorInterp.blue)


def name_bands(header: Header, sensor: Sensor | None, reporter: Reporter) -> dict[BandHeader, Band]:
    """The bands that are to be read. A source is left empty unless it is recorded."""
    good = _good_bands(header, reporter)
    bands = own_bands(header, good, sensor)
    if sensor and not header.hints.bands:
        bands = _completed_by_order(header, bands, sensor, reporter)
    bands = [_from_colour_or_file(header, each, band) for each, band in zip(good, bands, strict=True)]
    bands = [_completed_by_preset(band, sensor) if sensor else band for band in without_rivals(bands)]
    if layout := mask_layout(header):
        good, bands = _mask_bands(good, layout)
    return as_the_user_says(header, good, bands, role_named, reporter)


def _good_bands(header: Header, reporter: Reporter) -> list[BandHeader]:
    """A band on the file's list of bad ones is read only if the user gives it a role."""
    bad = [each for each in header.bands if tagged_number("good_band", header.tags_of(each)) == 0]
    bad = [each for each in bad if not role_named(each.given)]
    if len(bad) == len(header.bands):
        raise InputError(
            f"{header.reference.label} lists all its bands as bad (bbl). Correct that list, or name the bands to use "
            'under "Band roles" (BANDS).'
        )
    if bad:
        numbers = listed(str(each.index) for each in bad)
        reporter.log(
            f"{header.reference.label} lists {len(bad)} of its bands as bad, and they are left out: {numbers}."
        )
    return [each for each in header.bands if each not in bad]


def band_numbers(header: Header, sensor: Sensor) -> dict[BandHeader, str | None]:
    """The maker's number of each band, where the file gives it. Band 1, Band 2 and so on only count the bands."""
    descriptions = {each: description_of(each) for each in header.bands}
    counted = all(re.search(rf"(^|_|(?i:band)\W?|\bb){each.position}\b", text) for each, text in descriptions.items())
    numbers = {each: None if counted else sensor.band_number(text) for each, text in descriptions.items()}
    if len(numbers) == 1 and not any(numbers.values()):
        return {header.bands[0]: _number_in_file_name(header, sensor)}
    return numbers


def _number_in_file_name(header: Header, sensor: Sensor) -> str | None:
    """None for ortho_red_1.tif, whose number counts tiles, and for B04_labels.tif, which is no band."""
    number, words = sensor.band_number(header.file.stem), words_of(header.file.stem)
    if not number or words[-1] in (*CONVENTIONS.not_imagery, *CONVENTIONS.by_products):
        return None
    return number if sensor.bands[number][0].startswith(role_of_file(header) or "") else None


def own_bands(header: Header, which: Sequence[BandHeader], sensor: Sensor | None) -> list[Band]:
    """As the file itself tells them."""
    numbers = band_numbers(header, sensor) if sensor else {}
    wavelengths = [stated_wavelength_nm(each) for each in which]
    coloured_on_purpose = _is_coloured_on_purpose(header, sensor)
    plainly_named = {role_named(each.description) for each in which}
    bands = []
    for each, wavelength, by_wavelength in zip(which, wavelengths, roles_at(wavelengths), strict=True):
        description = description_of(each)
        role = role_described(description) or role_described(each.tags.get("netcdf_varname", ""))
        if role in plainly_named and role != role_named(description):  # red_mean, beside red
            role = None
        wavelength = wavelength or wavelength_beside(role, description)
        preset = _preset_band(sensor, numbers.get(each), wavelength, len(which))
        # A preset tells the second red edge from the first, where the file calls both a red edge.
        if preset and preset[0].startswith(role or ""):
            role, wavelength = preset[0], wavelength or preset[1]
        elif not role:
            role = by_wavelength or (role_named(each.colour.name) if coloured_on_purpose else None)
        label = None if is_meaningless(description) else description
        name = role or label or (f"{wavelength:g}nm" if wavelength else f"band{each.position}")
        band = Band("", name, wavelength_nm=wavelength, position=each.position, label=label)
        bands.append(_as_role(band, role) if role else band)
    return bands


def _is_coloured_on_purpose(header: Header, sensor: Sensor | None) -> bool:
    """Programs tag the bands of any 8-bit file as red, green and blue, and so do some vendors, whatever they hold."""
    colours = tuple(each.colour for each in header.bands if role_named(each.colour.name))
    if len(header.bands) == 1:
        return False
    if colours != _USUAL_COLOURS[: len(colours)]:
        return True
    is_a_cameras_mosaic = bool(sensor and sensor.source and not recognised_sensor(header))
    return is_a_cameras_mosaic and colours == _USUAL_COLOURS and header.bands[0].dtype != "uint8"


def _preset_band(sensor: Sensor | None, number: str | None, nm: float | None, count: int) -> PresetBand | None:
    if sensor and nm and count <= len(sensor.bands) and (near := sensor.band_near(nm)):
        return near
    return sensor.bands[number] if sensor and number and not nm else None


def _as_role(band: Band, name: str) -> Band:
    """A preset may name a band for which there is no role."""
    role = name if name in ROLES else None
    return dataclasses.replace(band, name=name, role=role, categorical=kind_of(role) == "quality")


def _completed_by_order(header: Header, bands: list[Band], sensor: Sensor, reporter: Reporter) -> list[Band]:
    """The preset's order names the bands that the file does not, unless the file shows that it has another order."""
    order = sensor.usual_order(len(header.bands))
    if not order or (sensor.order_varies and not header.hints.sensor):
        return bands
    unknown = [band for band in bands if not band.role and not band.wavelength_nm]
    if all(band.name == order[band.position - 1][0] for band in bands if band not in unknown):
        names = [order[band.position - 1][0] for band in unknown]
    else:
        # A preset without a source gives nothing but an order, so whoever chose it should hear of this.
        # So should one whose file tells by its colours alone, which are less sure than names.
        is_sure = sensor.source and any(band.label or band.wavelength_nm for band in bands)
        say = reporter.log if is_sure else reporter.warn
        say(
            f"{header.reference.label} says that its bands are {listed(band.name for band in bands)}, which outranks "
            f"the usual order for {sensor.title}. If the file is wrong, set BANDS."
        )
        names = [name for name, _ in order if name not in {band.name for band in bands}]
        if len(unknown) != 1 or len(names) != 1:
            return bands
    named = dict(zip(unknown, names, strict=True))
    return [_as_role(band, named[band]) if band in named else band for band in bands]


def _from_colour_or_file(header: Header, each: BandHeader, band: Band) -> Band:
    role = None
    if not band.role and not band.wavelength_nm and band.name in (band.label, f"band{band.position}"):
        # A band that is tagged as alpha and got here holds data, and the fourth band of a photograph is NIR.
        if each.colour == ColorInterp.alpha and each.index == 4:
            role = "nir"
        elif len(header.bands) == 1 and (role := role_of_file(header)):
            band = dataclasses.replace(band, wavelength_nm=wavelength_beside(role, header.file.stem))
        elif not band.label:
            role = role_named(each.colour.name)
    band = _as_role(band, role) if role else band
    return dataclasses.replace(band, categorical=True) if each.colour == ColorInterp.palette else band


def role_of_file(header: Header) -> str | None:
    return role_in_file_name(header.file.stem) or role_in_file_name(header.reference.name)


def _completed_by_preset(band: Band, sensor: Sensor) -> Band:
    if band.role == "nir2" and "nir2" not in sensor.roles:
        band = _as_role(band, "nir")
    wavelength = next((nm for name, nm in sensor.bands.values() if name == band.name), None)
    return dataclasses.replace(band, wavelength_nm=band.wavelength_nm or wavelength)


def without_rivals(bands: Sequence[Band]) -> list[Band]:
    """Of Red and Red-650, the plain one keeps the role. Of Red-650 and Red-668, the one nearer the role's middle."""
    settled = list(bands)
    for role, count in collections.Counter(band.role for band in bands if band.role).items():
        rivals = [at for at, band in enumerate(bands) if band.role == role]
        if count == 1 or len({bands[at].wavelength_nm for at in rivals}) < count:
            continue
        middle = sum(ROLES[role].range_nm or (0, 0)) / 2
        rivals.sort(key=lambda at: abs((bands[at].wavelength_nm or middle) - middle))
        for at in rivals[1:]:
            other = roles_at([bands[at].wavelength_nm])[0]
            is_free = other and all(band.role != other for band in settled)
            settled[at] = _as_role(bands[at], str(other) if is_free else f"{role}_{bands[at].wavelength_nm or 0:g}")
    return settled


def mask_layout(header: Header) -> dict[str, Any] | None:
    """The entry for a quality layer of several bands, if this is one and we did not write it."""
    if header.hints.bands or header.bands[0].recorded:
        return None
    described = ["_".join(words_of(each.description)) for each in header.bands]
    for layout in CONVENTIONS.mask_files:
        named = re.search(layout["named"], f"{header.file.stem} {header.reference.name}", re.IGNORECASE)
        is_flags = len(header.bands) == len(layout["bands"]) and header.bands[0].dtype == "uint8"
        if described == list(layout["bands"]) or (named and is_flags):
            return layout
    return None


def _mask_bands(headers: list[BandHeader], layout: dict[str, Any]) -> tuple[list[BandHeader], list[Band]]:
    roles = {each: role for each, role in zip(headers, layout["bands"].values(), strict=True) if role}
    return list(roles), [_as_role(Band("", role, position=each.position), role) for each, role in roles.items()]


def as_the_user_says(
    header: Header,
    headers: Sequence[BandHeader],
    bands: Sequence[Band],
    role_of: Callable[[str], str | None],
    reporter: Reporter,
) -> dict[BandHeader, Band]:
    """Puts our own tags and BANDS over what was found. Bands that still claim one name lose their role."""
    named = {}
    for each, band in zip(headers, bands, strict=True):
        band = each.recorded or dataclasses.replace(band, label=band.label if band.label != band.name else None)
        named[each] = _as_given(band, each.given, role_of, reporter) if each.given else band
    counts = collections.Counter(band.key for band in named.values())
    for each, band in named.items():
        if counts[band.key] > 1 and band.role and header.hints.bands:
            raise InputError(f"BANDS gives {header.reference.label} two bands called {band.name}. Name each band once.")
        if counts[band.key] > 1:
            named[each] = dataclasses.replace(band, name=f"{band.name}_{band.position}", role=None)
    return {each: band for each, band in named.items() if not each.left_out}


def _as_given(band: Band, text: str, role_of: Callable[[str], str | None], reporter: Reporter) -> Band:
    if text == EMBEDDING:
        return band
    name, _, kind = (part.strip() for part in text.partition(":"))
    role = role_of(name)
    categorical = "class" in (name.lower(), kind.lower()) or kind_of(role) == "quality"
    similar = difflib.get_close_matches(name.lower(), filter(role_of, ROLES), n=1, cutoff=0.66)
    if not role and not categorical and similar and not name.lower().startswith("ndv"):
        reporter.warn(f"'{name}' in BANDS is not a role, and is kept as a plain name. Did you mean {similar[0]}?")
    return dataclasses.replace(band, name=role or name, role=role, categorical=categorical, label=None)
