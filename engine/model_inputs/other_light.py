"""Brings a flight in other light, or in other units, to the band statistics that a model was trained with."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...jobs.band import Band
from ...jobs.card import ModelCard
from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ..features.stack import FeatureStack
from ..imagery.imagery import BandSource, Imagery
from ..imagery.roles import kind_of
from ..imagery.target import finest_grid
from .input_bands import sampled_windows
from .matching import Planes


@dataclass(frozen=True)
class LightChange:
    band: str  # its key in the model's card
    gain: float
    offset: float


def is_light(band: Band) -> bool:
    return kind_of(band.role) in ("light", None) and not band.formula


def with_changed_light(imagery: Imagery, planes: Planes, changes: Sequence[LightChange]) -> Imagery:
    band_sources = dict(imagery.band_sources)
    for change in changes:
        if isinstance(band := planes[change.band], Band):
            band_sources[band.key] = _stretched(band_sources[band.key], change.gain, change.offset)
    return dataclasses.replace(imagery, band_sources=band_sources)


def with_matched_light(card: ModelCard, planes: Planes, imagery: Imagery, reporter: Reporter) -> Imagery:
    """Each band of light is stretched so that its 1st and 99th percentiles are training's. Indices follow from that.

    The ends of the range are shadow and bright roofs or soil anywhere, while the mean depends on what the ground holds.
    """
    if card.calendar:
        raise InputError("MATCH_LIGHT is for one date, and the model is of a series. Turn it off.")
    if card.is_imported:
        raise InputError(
            "MATCH_LIGHT stretches each band to the range that it had in training, and an imported model records no "
            "such range. Turn MATCH_LIGHT off, and give the model imagery in the units that it was made for."
        )
    changes = {}  # one for each band, though two inputs may hold it
    for channel in card.channels:
        band = planes.get(channel.of)
        if channel.kind == "value" and isinstance(band, Band) and is_light(band):
            low, high = _usual_range(imagery, band)
            if high > low and channel.high > channel.low:
                gain = (channel.high - channel.low) / (high - low)
                changes[band.key] = LightChange(channel.of, gain, channel.low - gain * low)
                reporter.log(
                    f"{band.name}: {low:.4g} to {high:.4g} is stretched to training's {channel.low:.4g} to "
                    f"{channel.high:.4g}."
                )
    return with_changed_light(imagery, planes, list(changes.values()))


def _usual_range(imagery: Imagery, band: Band) -> tuple[float, float]:
    """Sampled as in training, so that the same scene in other light comes back exactly."""
    grid = finest_grid(imagery.layers_of([band]))
    stack = FeatureStack(imagery, [band], grid)
    values = np.hstack([stack.read(window).ravel() for _, window in sampled_windows([stack], grid)])
    low, high = np.percentile(values[~np.isnan(values)], (1, 99)) if np.isfinite(values).any() else (0, 0)
    return float(low), float(high)


def _stretched(band_source: BandSource, gain: float, offset: float) -> BandSource:
    acquisitions = []
    for acquisition in band_source.acquisitions:
        stored = (
            dataclasses.replace(each.stored, scale=each.stored.scale * gain, offset=each.stored.offset * gain + offset)
            for each in acquisition.files
        )
        files = tuple(
            dataclasses.replace(file, stored=each) for file, each in zip(acquisition.files, stored, strict=True)
        )
        acquisitions.append(dataclasses.replace(acquisition, files=files))
    return dataclasses.replace(band_source, acquisitions=tuple(acquisitions))
