"""How much of a series was seen, as against filled, and whether that is enough for a model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...jobs.band import Band
from ...jobs.card import ModelCard
from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ..geo.grid import Grid, Window
from ..imagery.imagery import Imagery
from ..imagery.scene import Scene
from ..imagery.series.calendars import uncovered_share

_MOST_UNCOVERED = 0.5
_LONG_GAP_DAYS = 120


def require_its_season(card: ModelCard, imagery: Imagery, matched: Mapping[str, Band], reporter: Reporter) -> None:
    """`matched` gives the band that serves each of the model's. Periods that training lacked too do not count."""
    ours, theirs = card.calendar, imagery.calendar
    if not (ours and theirs):
        return
    served = {card.planes[key].source: band.source for key, band in matched.items() if band.period_days}
    for source, given in served.items():
        share, title = (
            uncovered_share(ours.observed.get(source, ()), theirs.observed[given], ours.period_days),
            imagery.title_of(given),
        )
        if share > _MOST_UNCOVERED:
            raise InputError(
                f"The model needs scenes from {theirs.start} to {theirs.first_day(theirs.count)}, and {title} has none "
                f"for {100 * share:.0f} % of that season. Add the missing months, or set START if the season begins "
                "on another day." + " Or leave that source out, with ALLOW_MISSING." * (len(served) > 1)
            )
        if {source.rpartition("-")[2], given.rpartition("-")[2]} == {"ascending", "descending"}:
            reporter.warn(f"The model learnt from {source} and is given {given}, which looks from the other side.")


def report_gaps(
    imagery: Imagery, bands: Sequence[Band], grid: Grid, windows: Sequence[Window], reporter: Reporter
) -> list[dict[str, Any]]:
    """For each source, from a sample of its pixels: the share of the periods that are filled, and the longest gap."""
    firsts, found = {band.source: band for band in reversed(bands) if band.period_days}, []
    for source, (_, series) in Scene(imagery, [*reversed(firsts.values())], grid).series.items():
        parts = []
        for window in windows:
            reporter.progress(0, f"Looking for gaps in {imagery.title_of(source)}")
            parts.append(series.clear_periods(window).reshape(-1, window.size))
        clear = np.hstack(parts)
        clear = clear[:, clear.any(axis=0)]
        if not clear.size:
            continue
        numbers = np.arange(len(clear))[:, None]
        gaps = (numbers - np.maximum.accumulate(np.where(clear, numbers, -1))).max(axis=0)
        share, days = float(1 - clear.mean()), int(gaps.max()) * (firsts[source].period_days or 0)
        usual = int(np.median(gaps)) * (firsts[source].period_days or 0)
        (reporter.warn if usual > _LONG_GAP_DAYS else reporter.log)(
            f"In {imagery.title_of(source)}, {100 * share:.0f} % of the periods are filled from the dates around. The "
            f"longest gap is {days} days, and {usual} for the usual pixel."
        )
        found.append({"name": source, "filled_share": share, "longest_gap_days": days})
    return found
