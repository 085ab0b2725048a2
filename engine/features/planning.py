"""From what the user typed under INDICES or FEATURES to features that name the bands they are made from."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping, Sequence

from ...jobs.band import SCALED_DECIBELS, Band
from ...jobs.card import Feature
from ...jobs.errors import InputError, listed
from ...jobs.limits import MAX_BANDS
from ..geo.tables import number_in
from ..imagery.imagery import Imagery
from ..imagery.radar_units import POWER_FORMULAS
from ..imagery.roles import ROLES, role_named
from .band_choice import choose_bands, on_different_scales
from .catalogue import index_formula, index_named, similar_names
from .formula import Formula
from .terrain import TERRAIN_SETTINGS

_CALL = re.compile(r"(\w+)\s*(?:\(((?:\s*\w+\s*=[^,=()]+,?)*)\s*\))?")
_NARROW_NIR_NM = (850, 880)


def plan_features(terms: Sequence[str], imagery: Imagery, usual: Mapping[str, float] | None = None) -> list[Feature]:
    """In a stack of dates, a term gives one feature a date. `usual` settings serve terrain features that give none."""
    if len(terms) > MAX_BANDS:
        raise InputError(f"{len(terms):,} indices or features were asked for, and the limit is {MAX_BANDS}.")
    seasons = sorted({band.season for band in imagery.measurements} - {0}) or [0]
    planned: dict[str, Feature] = {}
    for position, term in enumerate(dict.fromkeys(terms), 1):
        for season in seasons:
            feature = plan_feature(term, imagery, season, usual)
            feature = dataclasses.replace(feature, band=dataclasses.replace(feature.band, position=position))
            if planned.setdefault(feature.band.key, feature).band.formula != feature.band.formula:
                raise InputError(f"Two different features are called {feature.band.name}. Name each, as in a={term}.")
    return list(planned.values())


def plan_feature(term: str, imagery: Imagery, season: int, usual: Mapping[str, float] | None = None) -> Feature:
    named = re.fullmatch(r"([^=()]+?)\s*=\s*(.+)", term, re.DOTALL)
    title, text = (named[1], named[2].strip()) if named else (None, term)
    bands = [band for band in imagery.measurements if band.season in (0, season)]
    call = _CALL.fullmatch(text)
    name, settings = (call[1], _settings(call[2] or "", term)) if call else ("", {})
    if name.lower() in TERRAIN_SETTINGS:
        more = {key: value for key, value in (usual or {}).items() if key in TERRAIN_SETTINGS[name.lower()]}
        title = title or (name.lower() if more and not settings else None)
        return _terrain_feature(name.lower(), title, more | settings, bands, imagery)
    index = index_named(name) if settings or not _bands_called(name, bands, exactly=True) else None
    if name and not index and not _bands_called(name, bands) and not role_named(name):
        similar = similar_names(name, list(TERRAIN_SETTINGS))
        raise InputError(
            f"'{name}' is not a known index or feature. "
            + (f"Did you mean {listed(similar, last='or')}? " if similar else "")
            + "Use a name from the Awesome Spectral Indices catalogue, or a formula such as ratio=nir/red."
        )

    def expanded(variable: str) -> str:
        inner = None if _bands_called(variable, bands) or role_named(variable) else index_named(variable)
        return _index_on(inner, {}, bands, imagery).text if inner else variable

    formula = _index_on(index, settings, bands, imagery) if index else Formula(text).substituted(expanded)
    title = title or (text if settings or not index else index)
    inputs = _choose_bands(title, formula.variables, bands, imagery)
    band = _derived_band(f"{next(iter(inputs.values())).source}-indices", title, formula.text, list(inputs.values()))
    return Feature(band, "formula", {variable: each.key for variable, each in inputs.items()})


def _index_on(name: str, settings: Mapping[str, float], bands: Sequence[Band], imagery: Imagery) -> Formula:
    """A published index is of bands on one scale, and of radar as power. A formula of the user's own is as written."""

    def wavelength_of(role: str) -> float | None:
        return next((band.wavelength_nm for band in _bands_called(role, bands)), None)

    formula = index_formula(name, settings, wavelength_of)
    inputs = _choose_bands(name, formula.variables, bands, imagery)
    if imagery.as_in_0_3:
        return formula
    if pair := on_different_scales(list(inputs.values()), imagery):
        raise InputError(
            f"{name} needs bands on one scale, but {scales_in_words(pair, imagery)}. Add a layer that has all its "
            'bands, or bring them to one scale under "Scale and offset" (SCALING).'
        )
    for band in inputs.values():
        if band.unit == SCALED_DECIBELS:
            raise InputError(
                f"{name} needs radar as power, and {band.name} seems to be decibels times a factor that nothing "
                'states. Give it under "Scale and offset" (SCALING), as in 0.01,dB.'
            )
    return formula.substituted(lambda each: POWER_FORMULAS.get(str(inputs[each].unit), "{}").format(each))


def scales_in_words(bands: Sequence[Band], imagery: Imagery) -> str:
    return listed(
        f"{band.name} in {imagery.layers_of([band])[0].reference.label} reaches about "
        f"{imagery.band_sources[band.key].high_level:.4g}"
        for band in bands
    )


def _settings(text: str, term: str) -> dict[str, float]:
    settings = {}
    for pair in filter(str.strip, text.split(",")):
        key, _, value = pair.partition("=")
        number = number_in(value)
        if number is None:
            raise InputError(f"In {term}, {key.strip()} is '{value.strip()}', but must be a number.")
        settings[key.strip()] = number
    return settings


def _identifier(name: str) -> str:
    """How a formula spells a name such as 550nm or 5-band."""
    return re.sub(r"^(?=\d)", "b", re.sub(r"\W", "_", name.lower()))


def _bands_called(variable: str, bands: Sequence[Band], exactly: bool = False) -> list[Band]:
    source, _, name = variable.rpartition(".")
    bands = [band for band in bands if not source or _identifier(band.source) == _identifier(source)]
    found = [band for band in bands if _identifier(band.name) == _identifier(name) and not (exactly and band.formula)]
    found = found or [band for band in bands if band.label and _identifier(band.label) == _identifier(name)]
    if found or exactly:
        return found
    role = None if re.fullmatch(r"(?i)b(and)?\d+", name) else role_named(name)
    found = [band for band in bands if role and band.role == role]
    if role == "nir2" and not found:
        low, high = _NARROW_NIR_NM
        found = [band for band in bands if band.role == "nir" and low <= (band.wavelength_nm or 0) <= high]
    return found or [band for band in bands if not band.role and band.name == re.sub(r"(?i)^b(?=\d)", "band", name)]


def _choose_bands(title: str, variables: list[str], bands: Sequence[Band], imagery: Imagery) -> dict[str, Band]:
    if not variables:
        raise InputError(f"The formula {title} uses no band. Name at least one, as in {title} * red.")
    candidates = {variable: _bands_called(variable, bands) for variable in variables}
    for variable in variables:
        # Catalogues call Landsat's only near-infrared band nir08, and Sentinel-2 has only that one at 20 m.
        source, dot, name = variable.rpartition(".")
        if role_named(name) == "nir" and not imagery.as_in_0_3:
            narrow = _bands_called(f"{source}{dot}nir2", bands, exactly=True)
            candidates[variable] += [band for band in narrow if band.role == "nir2"]
    missing = [
        ROLES[role].words if (role := role_named(each)) else f"'{each}'" for each in variables if not candidates[each]
    ]
    if missing:
        raise InputError(
            f"{title} needs {'a ' + missing[0] + ' band' if len(missing) == 1 else listed(missing) + ' bands'}, and "
            f"{imagery.holdings()}. Add the layer that holds it, or say which band is which under "
            '"Band roles" (BANDS) or SENSOR.'
        )
    return choose_bands(candidates, imagery)


def _derived_band(source: str, name: str, formula: str, inputs: list[Band]) -> Band:
    dated = max(inputs, key=lambda band: band.season)
    resolution = max((band.resolution_m for band in inputs if band.resolution_m), default=None)
    return Band(
        source,
        name,
        None,
        dated.season,
        dated.date,
        formula=formula,
        resolution_m=resolution,
        period_days=dated.period_days,
    )


def _terrain_feature(
    method: str, title: str | None, settings: dict[str, float], bands: Sequence[Band], imagery: Imagery
) -> Feature:
    if set(settings) - set(TERRAIN_SETTINGS[method]) or not all(0 < value <= 1000 for value in settings.values()):
        raise InputError(
            f"{method} cannot take {listed(f'{key}={value:g}' for key, value in settings.items())}. Its settings, in "
            f"metres from 0 to 1000, are: {listed(TERRAIN_SETTINGS[method])}."
        )
    finest = {band.role: band for band in sorted(bands, key=lambda band: -(band.resolution_m or 0))}
    roles = ("dsm",) if method == "ndsm" else ("dtm", "dsm", "ndsm") if method == "slope" else ("dsm", "ndsm", "dtm")
    surface = next((finest[role] for role in roles if role in finest), None)
    if surface is None and method == "ndsm" and "ndsm" in finest:
        return Feature(dataclasses.replace(finest["ndsm"], formula="ndsm"), "formula", {"ndsm": finest["ndsm"].key})
    if surface is None:
        raise InputError(
            f"{method} needs a surface model, and {imagery.holdings()}. Add the layer that holds it, or say which "
            'it is under "Band roles" (BANDS), as in lidar=dsm.'
        )
    inputs = {"surface": surface, **({"ground": finest["dtm"]} if method == "ndsm" and "dtm" in finest else {})}
    term = method + (f"({', '.join(f'{key}={value:g}' for key, value in settings.items())})" if settings else "")
    band = _derived_band("terrain", title or term, term, list(inputs.values()))
    if method == "ndsm" and not title:
        band = dataclasses.replace(band, source="ndsm", name="ndsm", role="ndsm")
    return Feature(band, method, {name: each.key for name, each in inputs.items()}, settings)
