"""What the user says about layers: BANDS, SENSOR, NODATA, SOURCES and SCALING, for all layers or keyed by name."""

from __future__ import annotations

import dataclasses
import fnmatch
import math
from collections.abc import Sequence
from dataclasses import dataclass

from ...jobs.band import AMPLITUDE, DECIBELS, POWER
from ...jobs.errors import InputError, listed
from ...jobs.layer_reference import LayerReference


@dataclass(frozen=True)
class ImagerySpec:
    """The layers to open and what the user says of them. Each field is the parameter of the same name."""

    images: tuple[str, ...]
    bands: str | None = None
    sensor: str | None = None
    nodata: str | None = None
    sources: str | None = None
    dates: str | None = None
    scaling: str | None = None
    start: str | None = None
    period: int | None = None


@dataclass(frozen=True)
class GivenScaling:
    scale: float | None = None
    offset: float = 0.0
    radar_unit: str | None = None


@dataclass(frozen=True)
class Hints:
    bands: tuple[str, ...] = ()
    sensor: str | None = None
    nodata: float | None = None
    source: str | None = None
    scaling: GivenScaling = GivenScaling()
    only_marked: bool = False  # NODATA=none: nothing is empty but what the file marks


def hints_for(spec: ImagerySpec, layers: Sequence[LayerReference], band_counts: Sequence[int]) -> list[Hints]:
    bands = _band_lists(spec.bands, layers, band_counts)
    sensors, nodata = _keyed("SENSOR", spec.sensor, layers), _keyed("NODATA", spec.nodata, layers)
    sources, scalings = _keyed("SOURCES", spec.sources, layers), _keyed("SCALING", spec.scaling, layers)
    return [
        with_nodata(
            Hints(bands[at], sensors[at], None, sources[at], _scaling(scalings[at])), nodata[at] or layer.nodata
        )
        for at, layer in enumerate(layers)
    ]


def _keyed(parameter: str, text: str | None, layers: Sequence[LayerReference]) -> list[str | None]:
    """Each layer's value from 'key=value;key=value'. The first key that fits wins; a bare value serves the rest."""
    values: list[str | None] = [None] * len(layers)
    fallback = None
    for entry in filter(str.strip, (text or "").split(";")):
        key, _, value = (part.strip() for part in entry.rpartition("="))
        if not key:
            fallback = value
            continue
        fitting = [position for position, layer in enumerate(layers) if key_fits(key, layer)]
        if not fitting:
            raise InputError(
                f"{parameter} names '{key}', but the layers are {listed(layer.label for layer in layers)}. "
                "Use a layer's name, or a pattern such as *_ortho."
            )
        for position in fitting:
            values[position] = values[position] or value
    return [value or fallback for value in values]


def key_fits(key: str, layer: LayerReference) -> bool:
    return any(key.lower() == name or fnmatch.fnmatchcase(name, key.lower()) for name in map(str.lower, layer.names))


def _band_lists(text: str | None, layers: Sequence[LayerReference], counts: Sequence[int]) -> list[tuple[str, ...]]:
    lists = [
        tuple(name.strip() for name in value.split(",")) if value else () for value in _keyed("BANDS", text, layers)
    ]
    if not text or "=" in text:
        return lists
    # A bare list is for the layers with that many bands, or else runs through all the layers in order.
    names = lists[0] = lists[0] if "," in text else tuple(text.split())
    if len(names) in counts:
        return [names if count == len(names) else () for count in counts]
    if len(names) == sum(counts):
        remaining = iter(names)
        return [tuple(next(remaining) for _ in range(count)) for count in counts]
    return [names] * len(layers)


def _scaling(text: str | None) -> GivenScaling:
    parts = (text or "").replace(",", " ").lower().split()
    unit = next((each for each in (DECIBELS, POWER, AMPLITUDE) if parts[-1:] == [each.lower()]), None)
    try:
        numbers = [float(part) for part in (parts[:-1] if unit else parts)]
    except ValueError:
        numbers = [math.nan]
    if len(numbers) > 2 or numbers[:1] == [0] or not all(map(math.isfinite, numbers)):
        raise InputError(
            f"SCALING is '{text}', but must be a scale, as in 0.0001, or a scale and an offset, as in 0.0001,-0.1. "
            "For radar it may be, or end in, dB, power or amplitude."
        )
    return GivenScaling(numbers[0] if numbers else None, numbers[1] if len(numbers) == 2 else 0.0, unit)


def with_nodata(hints: Hints, text: str) -> Hints:
    if text.strip().lower() == "none":
        return dataclasses.replace(hints, only_marked=True)
    try:
        return dataclasses.replace(hints, nodata=float(text) if text else None)
    except ValueError:
        raise InputError(f"NODATA is '{text}', but must be a number, such as 0 or -9999, or none.") from None
