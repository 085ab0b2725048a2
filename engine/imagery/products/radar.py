"""Whether a radar band is power or decibels, and bringing the layers of one polarisation to one unit."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from ....jobs.band import AMPLITUDE, DECIBELS, POWER, SCALED_DECIBELS
from ....jobs.events import Reporter
from ..layer import Layer
from ..radar_units import POWER_FORMULAS
from ..roles import kind_of
from .conventions import CONVENTIONS, tagged, words_of
from .description import BandDescription, Description, stored_numbers

_LEAST_POWER = -1.0  # taking the noise off leaves calm water just below 0
_LEAST_DECIBELS = -70.0


def find_radar_units(description: Description, reporter: Reporter) -> None:
    """From SCALING, or else from tags and names where the pixels agree, or else from the pixels."""
    for each in description.bands:
        if kind_of(each.band.role) != "radar":
            continue
        unit = description.header.hints.scaling.radar_unit
        unit = unit or (None if each.scaling else each.band.unit) or _checked_unit(description, each, reporter)
        each.band = dataclasses.replace(each.band, unit=unit)
        if unit:
            reporter.log(f"The radar band {each.band.name} is in {unit}.")


def _stated_unit(description: Description, each: BandDescription) -> str | None:
    header = description.header
    texts = (each.header.unit, tagged("unit", header.tags_of(each.header)), each.header.description, header.file.stem)
    for text in texts:
        units = {CONVENTIONS.radar_units.get(word) for word in words_of(text or "")} - {None}
        if units:
            # Intensity_VV_db is the intensity, in decibels.
            return next(unit for unit in (DECIBELS, AMPLITUDE, POWER) if unit in units)
    return None


def _checked_unit(description: Description, each: BandDescription, reporter: Reporter) -> str | None:
    stated, numbers = _stated_unit(description, each), stored_numbers(description, [each])[0]
    values = numbers[~np.isnan(numbers) & (numbers != 0)]
    if not values.size:
        return stated
    if each.scaling:
        values = values * each.scaling.scale + each.scaling.offset
    lower_quartile, median = np.percentile(values, (25, 50))
    if lower_quartile < _LEAST_POWER:
        found = DECIBELS if median > _LEAST_DECIBELS else SCALED_DECIBELS
    elif stated == DECIBELS and median > 1:
        return DECIBELS if median < -_LEAST_DECIBELS else SCALED_DECIBELS
    elif stated in (POWER, AMPLITUDE):
        return stated
    elif median < 1:
        found = POWER
    else:
        return None  # uncalibrated
    if stated and (stated == DECIBELS) == (found == POWER):
        reporter.warn(
            f"{description.header.reference.label} says that it is in {stated}, but its values around {median:.3g} "
            f"cannot be, so they are read as {found}. If that is wrong, set SCALING to {stated}."
        )
    return found


def in_one_radar_unit(layers: Sequence[Layer], wanted: Mapping[str, str], reporter: Reporter) -> list[Layer]:
    """Each polarisation in its `wanted` unit, or else in that of its first layer."""
    units, converted = dict(wanted), []
    for layer in layers:
        bands = list(layer.bands)
        for at, each in enumerate(bands):
            if each.band.unit not in POWER_FORMULAS:
                continue
            unit = units.setdefault(each.band.name, each.band.unit)
            if unit != each.band.unit:
                reporter.log(f"{each.band.name} of {layer.reference.label} is converted to {unit}.")
                band = dataclasses.replace(each.band, unit=unit)
                bands[at] = dataclasses.replace(each, band=band, stored_unit=each.band.unit)
        converted.append(dataclasses.replace(layer, bands=tuple(bands)))
    return converted
