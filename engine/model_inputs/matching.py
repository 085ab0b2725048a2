"""Finds each band that a model needs among the layers given, whatever their order and however they were fused."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence

from ...jobs.addresses import name_without_folders
from ...jobs.band import OTHER_SEASON_DAYS, Band, days_between_seasons
from ...jobs.card import Feature, ModelCard
from ...jobs.errors import InputError, listed
from ...jobs.events import Reporter
from ..features.planning import plan_feature
from ..features.stack import FEATURE_METHODS
from ..imagery.imagery import Imagery
from ..imagery.roles import ROLES, kind_of
from .series_coverage import require_its_season

Planes = dict[str, Band | Feature | None]  # what serves each plane of a model; None for a source that is left out
_SAME_WAVELENGTH_NM = 0.5


def match_planes(card: ModelCard, imagery: Imagery, allow_missing: bool, reporter: Reporter) -> Planes:
    _require_its_embeddings(card, imagery)
    seasons = _match_seasons(card, imagery, reporter)
    raw = _match_bands(card, imagery, seasons, reporter)
    features = {each.band.key: each for each in card.features}
    planes: Planes = {}
    lacking: list[Band] = []
    for key in dict.fromkeys(each.of for each in card.channels if each.kind != "presence"):
        band, feature = card.planes[key], features.get(key)
        if feature and all(each in raw for each in feature.inputs.values()):
            if feature.method not in FEATURE_METHODS:
                raise InputError(f"The model needs the feature {feature.method}, which is unknown. Upgrade Landweave.")
            planes[key] = dataclasses.replace(
                feature, inputs={name: raw[at].key for name, at in feature.inputs.items()}
            )
        else:
            planes[key] = raw.get(key) or _made_otherwise(band, imagery, seasons.get(band.season, -1), reporter)
        if planes[key] is None:
            lacking += [
                card.planes[each] for each in (feature.inputs.values() if feature else [key]) if each not in raw
            ]
    if lacking:
        _require_allowed(list(dict.fromkeys(lacking)), raw, card, imagery, allow_missing, reporter)
    require_its_season(card, imagery, raw, reporter)
    return planes


def _require_its_embeddings(card: ModelCard, imagery: Imagery) -> None:
    wanted, given = ({band.product for band in bands if band.product} for bands in (card.bands, imagery.bands))
    if given and wanted - given:
        raise InputError(
            f"The model was trained on embeddings of {listed(sorted(wanted))}, and the layers hold "
            f"{listed(sorted(given))}, whose numbers mean something else. Give it the same product and version, or "
            "train again on these."
        )


def _match_seasons(card: ModelCard, imagery: Imagery, reporter: Reporter) -> dict[int, int]:
    """The given season for each of the model's: by day of the year where all are dated, else in order."""
    wanted, given = ({band.season: band.date for band in bands if band.season} for bands in (card.bands, imagery.bands))
    if card.calendar and imagery.calendar:
        return {each: each for each in range(card.calendar.count + 1)}
    if card.calendar:
        raise InputError(
            f"The model was trained on a series of {card.calendar.count} periods from {card.calendar.start}, and "
            f"{imagery.holdings()}, which make no such series. Give it a season of dated scenes with the same bands "
            "as in training, and leave DATES empty."
        )
    if imagery.calendar:
        raise InputError(
            f"The model was trained on {_dates_in_words(wanted)}, and the layers are a series. Set DATES to "
            f"{card.dates if wanted else 'composite'}."
        )
    if len(wanted) != len(given):
        raise InputError(
            f"The model was trained on {_dates_in_words(wanted)}, and the layers hold {_dates_in_words(given)}. Give "
            "it one layer for each season that it knows" + ("." if wanted else ", or set DATES to composite.")
        )
    order = sorted(given)
    if all((*wanted.values(), *given.values())):

        def gaps(order: Sequence[int]) -> list[int]:
            pairs = zip(sorted(wanted), order, strict=True)
            return [days_between_seasons(str(wanted[ours]), str(given[theirs])) for ours, theirs in pairs]

        few = len(order) <= 7
        choices = itertools.permutations(order) if few else (order[at:] + order[:at] for at in range(len(order)))
        order = list(min(choices, key=lambda each: sum(gap**2 for gap in gaps(each))))
        for ours, theirs, gap in zip(sorted(wanted), order, gaps(order), strict=True):
            message = f"The layers of {given[theirs]} stand for the model's season of {wanted[ours]}"
            if gap > OTHER_SEASON_DAYS:
                reporter.warn(f"{message}, {gap} days away in the year. Expect a poorer map.")
            else:
                reporter.log(f"{message}.")
    else:
        reporter.warn("Not every season has a date, so they are matched to the model's in order. Check that order.")
    return {0: 0, **dict(zip(sorted(wanted), order, strict=True))}


def _dates_in_words(seasons: dict[int, str | None]) -> str:
    dates = listed(date or "undated" for date in seasons.values())
    return f"a stack of {len(seasons)} dates ({dates})" if seasons else "one date"


def _by_source(bands: Sequence[Band]) -> dict[str, list[Band]]:
    return {name: [band for band in bands if band.source == name] for name in dict.fromkeys(b.source for b in bands)}


def _unnamed(band: Band) -> bool:
    return band.name == f"band{band.position}"


def _better(wanted: Band, namesake: Band | None, given: Sequence[Band], season: int, nir2_is_nir: bool) -> Band | None:
    """The band of the same wavelength comes first: which band of a cube is called nir depends on its bad bands."""
    given = [band for band in given if band.season == season]
    for band in (namesake, *given) if wanted.wavelength_nm else ():
        if band and abs((band.wavelength_nm or 0) - (wanted.wavelength_nm or 0)) <= _SAME_WAVELENGTH_NM:
            return band
    if namesake is None and nir2_is_nir and wanted.role in ("nir", "nir2"):
        return next((band for band in given if band.role in ("nir", "nir2")), None)
    return namesake


def _match_bands(card: ModelCard, imagery: Imagery, seasons: dict[int, int], reporter: Reporter) -> dict[str, Band]:
    """A given band serves once. Sources that agree best choose first, so that no sensor stands for another."""
    wanted, given = _by_source(card.bands), _by_source(imagery.bands)
    wanted_roles, given_roles = ({band.role for band in bands} for bands in (card.bands, imagery.bands))
    nir2_is_nir = all(len(roles & {"nir", "nir2"}) == 1 for roles in (wanted_roles, given_roles))

    def pairs(ours: str, theirs: str) -> list[tuple[Band, Band]]:
        # A band that has gained a role since the model was made is still known by its file's name for it.
        offered = {(band.season, band.label.lower()): band for band in given[theirs] if band.label and band.role}
        offered = {key: band for key, band in offered.items() if key[1] not in ROLES}
        offered |= {(band.season, band.name.lower()): band for band in given[theirs]}
        names = (name_without_folders(band.name).lower() for band in wanted[ours])  # models before 0.5 hold folders
        found = [
            (band, offered.get((seasons[band.season], name))) for band, name in zip(wanted[ours], names, strict=True)
        ]
        if not imagery.as_in_0_3:
            found = [
                (band, _better(band, other, given[theirs], seasons[band.season], nir2_is_nir)) for band, other in found
            ]
        same_count = len(wanted[ours]) == len(given[theirs])
        return [
            (band, other)
            for band, other in found
            if other and (same_count or not _unnamed(band)) and (band.role or other.formula in (None, band.formula))
        ]

    def agreement(names: tuple[str, str]) -> tuple[object, ...]:
        ours, theirs = wanted[names[0]], given[names[1]]
        scale = (ours[0].resolution_m or 1) / (theirs[0].resolution_m or 1)
        shared = len(pairs(*names))
        return names[0] != names[1], -shared / (len(ours) + len(theirs) - shared), max(scale, 1 / scale), names

    matched: dict[str, Band] = {}
    served: dict[str, str] = {}
    for ours, theirs in sorted(itertools.product(wanted, given), key=agreement):
        for band, other in pairs(ours, theirs):
            # One sensor may stand for two of the model's only if those were separate files of one band each.
            free = served.get(theirs, ours) == ours or len(wanted[ours]) == 1
            if free and band.key not in matched and other not in matched.values():
                matched[band.key], served[theirs] = other, served.get(theirs, ours)
    for ours, bands in wanted.items():
        fitting = [theirs for theirs in given if theirs not in served and len(given[theirs]) == len(bands)]
        if all(_unnamed(band) and band.key not in matched for band in bands) and len(fitting) == 1:
            by_position = {(band.season, band.position): band for band in given[fitting[0]]}
            found = {band.key: by_position.get((seasons[band.season], band.position)) for band in bands}
            matched |= {key: band for key, band in found.items() if band}
            served[fitting[0]] = ours
            reporter.warn(
                f"The model's {len(bands)} bands have no names, so {listed(band.name for band in given[fitting[0]])} "
                "are taken for them in that order. Check that it is the order of the training layers."
            )
    return matched


def _made_otherwise(band: Band, imagery: Imagery, season: int, reporter: Reporter) -> Band | Feature | None:
    """An index that was a layer in training can be computed, and a feature may come ready in a fused layer."""
    for other in imagery.bands:
        if other.season == season and (band.role == "ndsm" == other.role or (band.formula or 0) == other.formula):
            return other
    term = band.formula or ("ndsm" if band.role == "ndsm" else None)
    try:
        feature = plan_feature(term, imagery, season) if term else None
    except InputError:
        return None
    if feature:
        reporter.log(f"The model's band {band.name} is not among the layers, so it is computed from them.")
    return feature


def _require_allowed(
    lacking: list[Band],
    raw: dict[str, Band],
    card: ModelCard,
    imagery: Imagery,
    allow_missing: bool,
    reporter: Reporter,
) -> None:
    present = {card.planes[key].source for key in raw if kind_of(card.planes[key].role) != "quality"}
    partial = [band for band in lacking if band.source in present]
    mappable = any(source.sufficient and source.name in present for source in card.sources)
    if allow_missing and mappable and not partial:
        names = listed(dict.fromkeys(card.title_of(band.source) for band in lacking))
        reporter.warn(f"The map is made without {names}, which the model was trained with. Expect it to be poorer.")
        return
    bands = partial or lacking
    words = list(dict.fromkeys(ROLES[band.role].words if band.role in ROLES else band.name for band in bands))
    needed = f"a {words[0]} band" if len(words) == 1 else f"{listed(words)} bands"
    if all(map(_unnamed, bands)):
        needed = f"a layer with {len(bands)} {'bands' if len(bands) > 1 else 'band'}, as in training"
    raise InputError(
        f"The model needs {needed}, and {imagery.holdings()}. Add the layer that holds it, or say which band is "
        'which under "Band roles" (BANDS).'
        + (' To map without it, tick "Allow a missing source" (ALLOW_MISSING).' if mappable and not partial else "")
    )
