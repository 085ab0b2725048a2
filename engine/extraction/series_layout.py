"""Reads from a card where each series lies among the channels, and which indices its bands allow."""

from __future__ import annotations

from ...jobs.band import DECIBELS, REFLECTANCE
from ...jobs.card import ModelCard
from ...models.extractors.seasons import SeriesLayout, Variable
from ..imagery.roles import is_reflected
from ..model_inputs.curves import series_channels

_CLOUD = 0.6  # in reflectance
_MOST_DEVIATIONS = 1000  # or tables, which are in half precision, would overflow
_MOST_RATIOS = 6  # of one source


def layout_of(card: ModelCard) -> SeriesLayout | None:
    """None unless it takes a series."""
    series, channels = series_channels(card), card.inputs[0].channels
    if not (card.calendar and series):
        return None
    presence = {(each.of, each.season): at for at, each in enumerate(channels) if each.kind == "presence"}
    variables, bands = [], [card.planes[channels[places[0]].of] for places in series]
    for band, places in zip(bands, series, strict=True):
        first = channels[places[0]]
        cloud = min((_CLOUD - first.mean) / first.std, _MOST_DEVIATIONS) if band.unit == REFLECTANCE else None
        there = presence[min(card.origins(band.key))]
        variables.append(Variable(places, there, first.mean, first.std, cloud))
    ratios, differences = list[tuple[int, int]](), list[tuple[int, int]]()
    for source in dict.fromkeys(band.source for band in bands):
        roles = {band.role: at for at, band in enumerate(bands) if band.source == source}
        if (nir := roles.get("nir", roles.get("nir2"))) is not None:
            others = [at for role, at in roles.items() if is_reflected(role) and role not in ("nir", "nir2")]
            ratios += [(nir, at) for at in others[:: len(others) // (_MOST_RATIOS + 1) + 1]]
        for cross, like in (("vh", "vv"), ("hv", "hh")):
            if cross in roles and like in roles:
                (differences if bands[roles[like]].unit == DECIBELS else ratios).append((roles[cross], roles[like]))
    beside = sorted({*range(len(channels))} - {at for places in series for at in places})
    return SeriesLayout(tuple(variables), tuple(ratios), tuple(differences), tuple(beside), card.calendar.period_days)
