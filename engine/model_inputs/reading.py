"""Reads imagery the way that a model's card says, as it has learnt those numbers and no others."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Sequence

from ...jobs.band import REFLECTANCE
from ...jobs.card import ModelCard, Reading
from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ..geo.dates import date_in_text
from ..imagery.brief_log import BriefLog
from ..imagery.hints import ImagerySpec
from ..imagery.imagery import Imagery, imagery_of_layers
from ..imagery.opening import describe_as_in_0_3, describe_layers, layers_of
from ..imagery.products.description import BandDescription, Description
from ..imagery.products.embeddings import mark_embeddings
from ..imagery.products.packing import unpack
from ..imagery.products.reflectance import LEAST, LEAST_ON_LAND, MOST, any_mostly_impossible
from ..imagery.products.scaling import SENTINEL2_OFFSET, SENTINEL2_SCALE, Basis, Scaling
from ..imagery.radar_units import POWER_FORMULAS
from ..imagery.roles import EMBEDDING, is_reflected
from ..imagery.series.calendars import SeriesSpec
from .matching import match_planes

_EIGHT_BITS = 255


def open_imagery_for(card: ModelCard, spec: ImagerySpec, reporter: Reporter) -> Imagery:
    if _was_read_by_0_3(card, spec):
        reporter.log(f"The imagery is read as Landweave {card.versions['landweave']} read it, which made the model.")
        imagery = _as_in_0_3(card, spec, reporter)
    else:
        # A model from before release 0.5 knows bands that are named by date under those names.
        by_date = not any(date_in_text(band.label or band.name) for band in card.bands) and bool(
            card.dates or spec.dates
        )
        brief = BriefLog(reporter, spec.images)
        descriptions = describe_layers(spec, brief, by_date)
        for description in descriptions if card.readings is not None else ():
            unpack(description, brief)
            for each in description.bands:
                _as_recorded(description, each, card.readings or (), brief)
                if card.takes_stored_numbers:
                    _as_stored(description, each, card, brief)
        # An earlier model has learnt an embedding's stored numbers.
        for description in descriptions if card.embedding_bands else ():
            mark_embeddings(description, brief)
        radar_units = {band.name: band.unit for band in card.bands if band.unit in POWER_FORMULAS}
        series = SeriesSpec(
            spec.start, spec.period, card.calendar, frozenset(each.name for each in card.bands if each.period_days)
        )
        imagery = imagery_of_layers(
            layers_of(descriptions, radar_units, brief), reporter, spec.dates, card.dates, series
        )
    imagery.require_one_example("classify")
    return imagery


def _as_recorded(
    description: Description, each: BandDescription, readings: Sequence[Reading], reporter: Reporter
) -> None:
    """A file of the same form as one in training gets the same name and scaling, whatever else is known of it now."""
    header = description.header
    form = header.form_of(each.header)
    alike = [reading for reading in readings if reading.form == form and reading.preset in (None, description.preset)]
    named = [reading for reading in alike if reading.name == each.band.name]
    # Files of one band all look alike, and are told apart by their names.
    found = named or (alike if len(header.bands) > 1 else [])
    if each.header.recorded or any(reading.role == EMBEDDING for reading in found):
        return
    if len({(reading.name, reading.scale, reading.offset) for reading in found}) != 1:
        return
    reading, was = found[0], (each.band, each.scaling)
    each.band = dataclasses.replace(each.band, name=reading.name, role=reading.role)
    if reading.scale is not None:
        recorded = Scaling(
            reading.scale,
            reading.offset + _sentinel2_offset(each) * reading.scale,
            Basis.USER,
            "the model",
            nodata=each.empty_value,
        )
        now = (each.scaling.scale, each.scaling.offset) if each.scaling else (1, 0)
        each.scaling = each.scaling if now == (recorded.scale, recorded.offset) else recorded
    if (each.band, each.scaling) != was:
        reporter.warn(
            f"{header.reference.label} has the form of the model's training imagery, so its bands are named and scaled "
            "as those were. If it is of another kind, say so with BANDS or SENSOR."
        )


def _as_stored(description: Description, each: BandDescription, card: ModelCard, reporter: Reporter) -> None:
    """Another tool's model was made for the numbers in a product's files. SCALING is still believed."""
    label, greatest = description.header.reference.label, max(max(one.high, one.mean) for one in card.channels)
    is_reflectance = (each.scaling.unit if each.scaling else each.band.unit) == REFLECTANCE
    if each.scaling and each.scaling.basis == Basis.USER:
        return
    if each.scaling and each.scaling.scale != 1:
        each.scaling = Scaling(1, _sentinel2_offset(each), Basis.USER, "the model", nodata=each.empty_value)
        reporter.log(f"The model is an imported one, and gets the stored numbers of {label}.")
        if is_reflectance and all(one.std <= 1 for one in card.channels):
            reporter.warn(
                f"The model gets the stored numbers of {label}, undivided. If it was made for reflectance from 0 to 1, "
                "import it again with the product's DIVISOR, such as 10000."
            )
    elif is_reflectance and not each.header.is_integer and _EIGHT_BITS < greatest <= 1 / SENTINEL2_SCALE:
        each.scaling = Scaling(1 / SENTINEL2_SCALE, 0, Basis.USER, "the model")
        reporter.log(f"{label} has been scaled to reflectance already, so the model gets 10,000 times that.")


def _sentinel2_offset(each: BandDescription) -> float:
    """In stored numbers. Scenes have had it only since 2022, and no model expects it."""
    scaling = each.scaling
    has_it = scaling and abs(scaling.scale / SENTINEL2_SCALE - 1) + abs(scaling.offset / SENTINEL2_OFFSET - 1) < 1e-4
    return round(SENTINEL2_OFFSET / SENTINEL2_SCALE) if has_it else 0


def _was_read_by_0_3(card: ModelCard, spec: ImagerySpec) -> bool:
    """Not where that release refused these layers, or gave impossible reflectance to a model that knows none."""
    if not re.match(r"0\.[0-3](?!\d)", card.versions.get("landweave", "")):
        return False
    try:
        match_planes(card, _as_in_0_3(card, spec, Reporter()), True, Reporter())
    except InputError:
        return False
    return not (_learnt_true_reflectance(card) and any_mostly_impossible(describe_as_in_0_3(spec, Reporter())))


def _as_in_0_3(card: ModelCard, spec: ImagerySpec, reporter: Reporter) -> Imagery:
    layers = layers_of(describe_as_in_0_3(spec, reporter), {}, reporter)
    return dataclasses.replace(imagery_of_layers(layers, reporter, spec.dates, card.dates), as_in_0_3=True)


def _learnt_true_reflectance(card: ModelCard) -> bool:
    light = [each for each in card.channels if each.kind == "value" and is_reflected(card.planes[each.of].role)]
    return bool(light) and all(
        (LEAST_ON_LAND if card.planes[each.of].role in ("red", "green") else LEAST) <= each.low < each.high <= MOST
        for each in light
    )
