"""From the headers of a job's files to their bands' roles and stated scalings."""

from __future__ import annotations

import collections
import dataclasses
import enum
from collections.abc import Sequence

from ....jobs.band import EIGHT_BIT
from ....jobs.events import Reporter
from ..roles import is_reflected, kind_of, role_named
from .conventions import CONVENTIONS, words_of
from .description import BandDescription, Description
from .fills import fills_of
from .header import Header
from .naming import band_numbers, mask_layout, name_bands, own_bands, role_of_file, without_rivals
from .scaling import stated_scaling
from .sensors import Sensor, preset_name, presets, recognised_sensor
from .spelling import wavelength_beside


class Fit(enum.IntEnum):
    """How surely a file is a sensor's."""

    NONE = 0
    ROLES = 1  # it has bands that the sensor has, as other cameras' files do too
    MASK = 2
    SURE = 3


def describe_all(headers: Sequence[Header], reporter: Reporter) -> list[Description]:
    sensors = [_sensor_for(header) for header in headers]
    fits = [_fit(header, sensor) if sensor else Fit.NONE for header, sensor in zip(headers, sensors, strict=True)]
    surely_found = {header.hints.sensor for header, fit in zip(headers, fits, strict=True) if fit == Fit.SURE}
    descriptions = []
    for header, sensor, fit in zip(headers, sensors, fits, strict=True):
        # One SENSOR is often given for the layers of several cameras. It is meant for those that fit it best.
        outdone = fit == Fit.ROLES and header.hints.sensor and header.hints.sensor in surely_found
        descriptions.append(_describe(header, None if outdone or not fit else sensor, reporter))
    _tell_band_files_apart(descriptions)
    _name_by_products(descriptions)
    return descriptions


def suits(header: Header, preset: str) -> bool:
    """Whether naming it as SENSOR would have any effect on this file."""
    hinted = dataclasses.replace(header, hints=dataclasses.replace(header.hints, sensor=preset))
    return _fit(hinted, presets()[preset]) != Fit.NONE


def _sensor_for(header: Header) -> Sensor | None:
    return presets()[preset_name(header.hints.sensor)] if header.hints.sensor else recognised_sensor(header)


def _fit(header: Header, sensor: Sensor) -> Fit:
    if layout := mask_layout(header):
        return Fit.MASK if set(layout["bands"].values()) & set(sensor.masks) else Fit.NONE
    roles = {band.role for band in own_bands(header, header.bands, None)}
    if len(header.bands) == 1 and roles == {None}:
        roles = {role_of_file(header)}
    if roles <= set(sensor.masks):
        return Fit.MASK
    has_its_count = sensor.usual_order(len(header.bands)) and (header.hints.sensor or not sensor.order_varies)
    # With BANDS too, the preset still gives the scaling of a stack in an order of the user's own.
    has_given_light = header.hints.sensor and any(kind_of(role_named(name)) == "light" for name in header.hints.bands)
    if has_given_light or has_its_count or any(band_numbers(header, sensor).values()):
        return Fit.SURE
    is_photograph = header.bands[0].dtype == "uint8" and roles == {"red", "green", "blue"}
    known = {*sensor.roles, "nir2"}
    return Fit.ROLES if roles & known and not is_photograph else Fit.NONE


def _describe(header: Header, sensor: Sensor | None, reporter: Reporter) -> Description:
    layout = mask_layout(header)
    description = Description(header, date=header.date, fill_index=layout["fill_band"] if layout else None)
    if sensor:
        description.preset, description.source = sensor.title, sensor.source
        description.date = header.date if header.scene else sensor.date_in(header.file.name) or header.date
    for each, band in name_bands(header, sensor, reporter).items():
        scaling, nodata = stated_scaling(header, each, band, sensor), each.nodata
        as_delivered = not each.recorded and not band.categorical and each.is_integer
        if sensor and as_delivered and nodata is None:
            nodata = sensor.nodata
        if each.dtype == "uint8" and is_reflected(band.role) and not scaling:
            band = dataclasses.replace(band, unit=EIGHT_BIT)
        described = BandDescription(each, band, scaling, nodata)
        described.fills = () if header.hints.only_marked else fills_of(described)
        description.bands.append(described)
        if sensor and sensor.scaling and is_reflected(band.role) and not (scaling or each.recorded):
            reporter.log(
                f"{sensor.title}: no metadata gives reflectance, so the stored numbers are used as they are. If you "
                "know their scale and offset, set SCALING."
            )
    return description


def _band_files(descriptions: Sequence[Description]) -> list[Description]:
    """Those of one band that nobody has named for us."""
    return [
        each
        for each in descriptions
        if len(each.header.bands) == len(each.bands) == 1 and not (each.header.hints.bands or each.bands[0].band.source)
    ]


def _tell_band_files_apart(descriptions: Sequence[Description]) -> None:
    """A camera's red and red-650 are two bands also when each is a file."""
    captures: dict[object, list[Description]] = collections.defaultdict(list)
    for each in _band_files(descriptions):
        header = each.header
        place = (header.file.parent, header.grid.transform, header.grid.window, each.date)
        captures[place, each.source, header.hints.source].append(each)
    for capture in captures.values():
        bands = [each.bands[0].band for each in capture]
        names = [band.label or each.header.file.stem for each, band in zip(capture, bands, strict=True)]
        # Wavelengths in tags alone differ also between the satellites that took two dates.
        if any(wavelength_beside(band.role, name) for band, name in zip(bands, names, strict=True)):
            for each, band in zip(capture, without_rivals(bands), strict=True):
                each.bands[0].band = band


def _name_by_products(descriptions: Sequence[Description]) -> None:
    """A product's folder has indices, angles and the like beside its bands. Unnamed, they would pass for dates."""
    unnamed = [each for each in _band_files(descriptions) if each.bands[0].band.name == "band1"]
    kinds = [
        next((word for word in reversed(words_of(each.header.file.stem)) if word in CONVENTIONS.by_products), None)
        for each in unnamed
    ]
    for each, kind in zip(unnamed, kinds, strict=True):
        if kind and len(set(kinds)) > 1:
            each.bands[0].band = dataclasses.replace(each.bands[0].band, name=f"{kind}_layer")
