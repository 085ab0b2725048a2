"""How the rasters that we write record their bands, so that a file called OUTPUT.tif still says what it holds."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from ...jobs.band import Band

_PREFIX = "LANDWEAVE_"
_FIELDS: dict[str, Callable[[str], Any]] = {
    "source": str,
    "name": str,
    "role": str,
    "season": int,
    "date": str,
    "categorical": lambda text: text == "True",
    "formula": str,
    "resolution_m": float,
    "wavelength_nm": float,
    "position": int,
    "unit": str,
    "label": str,
    "period_days": int,
    "product": str,
}


def tags_of(band: Band) -> dict[str, str]:
    return {_PREFIX + name.upper(): str(getattr(band, name)) for name in _FIELDS if getattr(band, name)}


def recorded_band(tags: Mapping[str, str]) -> Band | None:
    """None for a band that we did not write, or whose tags another program has mangled."""
    stored = {name: tags[_PREFIX + name.upper()] for name in _FIELDS if _PREFIX + name.upper() in tags}
    try:
        return Band(**{name: _FIELDS[name](text) for name, text in stored.items()})
    except (TypeError, ValueError):
        return None


def titles_of(bands: tuple[Band, ...]) -> list[str]:
    """What users see: the bare name, with the source and date where that alone is not unique."""
    sources_of: dict[str, set[str]] = {}
    for band in bands:
        sources_of.setdefault(band.name, set()).add(band.source)
    return [
        (f"{band.source}.{band.name}" if len(sources_of[band.name]) > 1 else band.name)
        + (f" {band.date or band.season}" if band.season else "")
        for band in bands
    ]
