"""Numbers that stand for no data in files that do not say so."""

from __future__ import annotations

import math

from ....jobs.events import Reporter
from ..roles import kind_of
from .conventions import CONVENTIONS
from .description import BandDescription, Description, high_level, stored_numbers

_MOST_BANDS = 4
_LEAST_SHARE = 0.005


def fills_of(each: BandDescription) -> tuple[float, ...]:
    """Those that this band cannot have measured. They are empty wherever they lie."""
    if each.band.categorical or each.band.formula or each.header.dtype.startswith(("uint", "int8")):
        return ()
    more = CONVENTIONS.fills["light_or_radar"] if kind_of(each.band.role) in ("light", "radar") else []
    return (*CONVENTIONS.fills["any"], *more)


def look_for_fill(description: Description, reporter: Reporter) -> None:
    """Says which fill a file holds, and warns of a value that is probably one, but may be a measurement."""
    measured = [each for each in description.bands if not (each.band.categorical or each.band.formula)]
    if not measured or measured[0].header.dtype == "uint8" or description.header.hints.only_marked:
        return
    chosen = measured[:: math.ceil(len(measured) / _MOST_BANDS)]
    unfilled = [BandDescription(each.header, each.band, None, each.empty_value) for each in chosen]
    numbers, label = stored_numbers(description, unfilled), description.header.reference.label
    for value in chosen[0].fills:
        if (numbers == value).any():
            reporter.log(f"{label} is filled with {value:g} in places, and those are taken as empty.")
            # A VRT can hold one such value, and takes the first.
            for each in (each for each in measured if value in each.fills):
                each.fills = tuple(dict.fromkeys((value, *each.fills)))
    for value in CONVENTIONS.fills["suspected"]:
        filled = (numbers == value).all(axis=0)
        if value in chosen[0].fills or not filled.any() or filled.mean() < _LEAST_SHARE:
            continue
        others = numbers[:, ~filled]
        if value == 0:
            stands_out = len(chosen) > 1 and others.size > 0 and not description.gaps
        elif value < 0:
            stands_out = bool((others >= 0).any()) and not ((others < value / 2) & (others > 2 * value)).any()
        else:
            stands_out = high_level(others) < value / 2
        if stands_out:
            reporter.warn(
                f"About {filled.mean():.0%} of {label} holds exactly {value:g}, which the file does not mark as empty. "
                f'If that is fill, set "Value to treat as empty" (NODATA) to {value:g}; otherwise it counts as data.'
            )
