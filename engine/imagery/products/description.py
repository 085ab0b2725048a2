"""All that has been concluded about one file, and the layer that follows from it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ....jobs.band import Band
from ....jobs.card import Reading
from ....jobs.events import Reporter
from ...geo.grid import Floats
from ...geo.metres import resolution_m
from ...geo.provenance.credits import credits_in
from ..gaps import Gaps
from ..layer import Layer, StoredBand
from ..roles import kind_of
from ..series.passes import pass_of
from .header import BandHeader, Header
from .sampling import sample_of
from .scaling import Basis, Scaling, height_unit_m


@dataclass
class BandDescription:
    header: BandHeader
    band: Band
    scaling: Scaling | None
    nodata: float | None
    fills: tuple[float, ...] = ()
    valid_range: tuple[float, float] | None = None
    is_squared: bool = False

    @property
    def empty_value(self) -> float | None:
        """Its own nodata, or else the one that goes with its scaling."""
        return self.scaling.nodata if self.scaling and self.nodata is None else self.nodata


@dataclass
class Description:
    """Each step of opening corrects its bands in place."""

    header: Header
    bands: list[BandDescription] = field(default_factory=list)
    preset: str | None = None  # the title of the one that serves
    source: str | None = None
    date: str | None = None
    fill_index: int | None = None
    factor_index: int | None = None
    gaps: Gaps | None = None  # None unless it is a picture, whose black and white may be no ground


def layer_of(description: Description, reporter: Reporter, in_metres: bool = True) -> Layer:
    header, native_m = description.header, resolution_m(description.header.grid)
    stored = []
    for each in description.bands:
        band = each.band
        if each.scaling and kind_of(band.role) != "radar":
            band = dataclasses.replace(band, unit=each.scaling.unit)
        scale, offset = (each.scaling.scale, each.scaling.offset) if each.scaling else (1.0, 0.0)
        if in_metres and kind_of(band.role) == "height" and not band.source:
            metres = height_unit_m(each.header.unit, header.grid.crs, header.reference.label, reporter)
            scale, offset = scale * metres, offset * metres
        band = dataclasses.replace(
            band,
            source=header.hints.source or band.source or description.source or "",
            date=band.date or (None if band.source else description.date),
            resolution_m=band.resolution_m or native_m,
        )
        reading = None if each.header.recorded else _reading_of(description, each)
        if each.scaling and each.scaling.basis == Basis.DIVISOR:
            reporter.warn(
                f"The scale tag of {header.reference.label} is {1 / scale:g}, and is taken as a divisor, as "
                "MODIS means it."
            )
        stored.append(
            StoredBand(
                each.header.index,
                band,
                scale,
                offset,
                each.empty_value,
                each.fills,
                valid_range=each.valid_range,
                reading=reading,
                is_squared=each.is_squared,
            )
        )
    is_radar = any(kind_of(each.band.role) == "radar" for each in stored)
    name = f"{header.file.parent.name}/{header.file.name} {header.scene}"
    return dataclasses.replace(
        _layer_with(description, stored),
        gaps=description.gaps,
        is_one_of_many_dates=bool(header.scene),
        radar_pass=pass_of(name, header.tags_of(header.bands[0]), header.grid) if is_radar else None,
    )


def _reading_of(description: Description, each: BandDescription) -> Reading:
    scaling, band = each.scaling or Scaling(1, 0, Basis.TAG, ""), each.band
    # Real numbers, and scalings from beside the file, differ from scene to scene.
    is_fixed = each.header.is_integer and not scaling.unit and scaling.basis in (Basis.TAG, Basis.DIVISOR, Basis.PRESET)
    form = description.header.form_of(each.header)
    return Reading(
        form, description.preset, band.name, band.role, *((scaling.scale, scaling.offset) if is_fixed else (None, 0.0))
    )


def unscaled_layer(description: Description, bands: Sequence[BandDescription]) -> Layer:
    stored = [StoredBand(each.header.index, each.band, nodata=each.nodata, fills=each.fills) for each in bands]
    return _layer_with(description, stored)


def stored_numbers(description: Description, bands: Sequence[BandDescription]) -> Floats:
    """(bands, n): a sample of them before any scaling, NaN where they are empty."""
    layer = unscaled_layer(description, bands)
    return sample_of(layer, layer.bands)


def high_level(values: Floats) -> float:
    """What a band's bright pixels reach, outliers apart. NaN if it has none."""
    valid = values[~np.isnan(values)]
    return float(np.percentile(valid, 90)) if valid.size else math.nan


def _layer_with(description: Description, stored: Sequence[StoredBand]) -> Layer:
    header = description.header
    # A block that was never written reads as 0, and may be passed over only if that means empty.
    skippable = bool(header.alpha_index or header.hints.nodata == 0 or all(each.nodata is not None for each in stored))
    return Layer(
        reference=header.reference,
        grid=header.grid,
        bands=tuple(stored),
        alpha_index=header.alpha_index,
        has_mask_band=header.has_mask_band,
        empty_value=header.hints.nodata,
        sparse=skippable and header.sparse,
        fill_index=description.fill_index,
        factor_index=description.factor_index,
        credits=credits_in(header.tags),
    )
