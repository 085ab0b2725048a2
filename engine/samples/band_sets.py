"""Sets of inputs to try against each other: the user's own, or the visible bands with each other group added."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ...jobs.card import Feature
from ...jobs.errors import InputError, listed
from ..features.catalogue import index_named
from ..features.terrain import TERRAIN_SETTINGS
from ..imagery.roles import kind_of, role_named
from ..model_inputs.layout import Plane, band_of
from .dataset import Dataset

_VISIBLE = ("red", "green", "blue")
_MOST_SINGLE_BANDS = 3  # a source with more besides its visible ones has them tried together


def _words(term: str) -> list[str]:
    return [word.strip() for word in re.split(r"\+(?![^(]*\))", term) if word.strip()]


def features_named(terms: Sequence[str]) -> list[str]:
    """The indices and terrain features that band sets name, so that FEATURES need not repeat them."""
    words = (word for term in terms for word in _words(term))
    return [
        word
        for word in words
        if not role_named(word) and (word.split("(")[0].lower() in TERRAIN_SETTINGS or index_named(word.split("(")[0]))
    ]


def band_sets(terms: Sequence[str], dataset: Dataset) -> dict[str, list[Plane]]:
    """By name. Sets that come to the same planes are tried once."""
    planes, titles = dataset.planes, _source_titles(dataset)
    wanted = {
        term: [each for word in _words(term) for each in _meant_by(word, planes, titles)] for term in terms
    } or _usual(planes, titles)
    found: dict[str, list[Plane]] = {}
    for name, chosen in wanted.items():
        ordered = [each for each in planes if each in chosen]
        if all(kind_of(band_of(each).role) == "quality" for each in ordered):
            raise InputError(f"The set '{name}' has no imagery in it. Add a band to it.")
        if ordered not in found.values():
            found[name] = ordered
    return found


def _source_titles(dataset: Dataset) -> dict[str, str]:
    """A source whose bands have no names goes by its first layer's, as '1-band' tells nobody which it is."""
    unnamed = (band for band in dataset.imagery.bands if band.name == "band1")
    return {band.source: dataset.imagery.layers_of([band])[0].reference.names[0] for band in unnamed}


def _meant_by(word: str, planes: Sequence[Plane], titles: dict[str, str]) -> list[Plane]:
    key, bands = word.lower(), [band_of(each) for each in planes]
    rules = (
        lambda band: key == "all",
        lambda band: band.name.lower() == key or band.key.lower() == key,
        lambda band: key in (band.source.lower(), titles.get(band.source, "").lower()),
        lambda band: band.role is not None and band.role == role_named(word),
        lambda band: key == "rgb" and band.role in _VISIBLE,
        lambda band: key == "height" and kind_of(band.role) == "height",
    )
    for rule in rules:
        if any(map(rule, bands)):
            return [each for each, band in zip(planes, bands, strict=True) if rule(band)]
    raise InputError(
        f"BAND_SETS names '{word}', but the bands are {listed(dict.fromkeys(band.name for band in bands), most=30)}, "
        f"and the sources {listed(dict.fromkeys(band.source for band in bands))}."
    )


def _usual(planes: Sequence[Plane], titles: dict[str, str]) -> dict[str, list[Plane]]:
    groups: dict[str, list[Plane]] = {}
    for each in planes:
        name = "indices" if isinstance(each, Feature) and each.method == "formula" else band_of(each).source
        groups.setdefault(titles.get(name, name), []).append(each)

    def standing(name: str) -> tuple[object, ...]:
        bands = [band_of(each) for each in groups[name]]
        imagery = any(not band.formula and kind_of(band.role) in ("light", None) for band in bands)
        return not set(_VISIBLE) <= {band.role for band in bands}, not imagery, bands[0].resolution_m or 0, -len(bands)

    first = min(groups, key=standing)
    base = groups.pop(first)
    if band_of(base[0]).period_days or not set(_VISIBLE) <= {band_of(each).role for each in base}:
        name, rest = first, []
    else:
        name, rest = "rgb", [each for each in base if band_of(each).role not in _VISIBLE]
        base = [each for each in base if each not in rest]
    names = dict.fromkeys(band_of(each).name for each in rest)
    own = {band: [each for each in rest if band_of(each).name == band] for band in names}
    groups = (own if len(own) <= _MOST_SINGLE_BANDS else {f"rest of {first}": rest}) | groups
    return {name: base, **{f"{name}+{more}": base + each for more, each in groups.items()}, "all": list(planes)}
