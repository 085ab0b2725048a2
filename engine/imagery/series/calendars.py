"""Chooses the periods of a series from its scenes' dates, or moves a model's to the year of new scenes."""

from __future__ import annotations

import dataclasses
import datetime
import itertools
import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ....jobs.band import Calendar, days_between
from ....jobs.errors import InputError, listed
from ....jobs.events import Reporter
from ....jobs.limits import MAX_BANDS
from ...geo.dates import date_in_text
from ...geo.grid import Grid
from ...geo.metres import middle_in_degrees
from ..acquisitions import Acquisition

Dates = Mapping[str, Sequence[str]]  # of each source, in order

_USUAL_PERIODS, _USUAL_DAYS = 24, 16  # shorter periods than that are mostly cloud
_MOST_PERIODS = 100
_COVERED_DAYS = 32  # on either side of a scene
_TROPIC = 2  # in degrees; nearer to the equator, its side says nothing of the seasons


@dataclass(frozen=True)
class SeriesSpec:
    """START and PERIOD, and what a model that is to map the series knows."""

    start: str | None = None
    period_days: int | None = None
    of_model: Calendar | None = None
    model_bands: frozenset[str] = frozenset()  # the names of those that it takes as a series

    @property
    def first_day(self) -> str | None:
        if self.start and not date_in_text(self.start):
            raise InputError(f"START is '{self.start}', but must be a year, month and day, as in 2024-03-01.")
        return date_in_text(self.start or "")


def calendar_of(
    looks: Mapping[str, Mapping[str, Sequence[Acquisition]]], grid: Grid, spec: SeriesSpec, reporter: Reporter
) -> Calendar | None:
    """Of the sources that show one place on several dates, or that the model takes as a series, if there are any."""
    dates, count = {}, 0
    for source, bands in looks.items():
        measured = {name: each for name, each in bands.items() if not each[0].files[0].stored.band.categorical}
        every = [look for each in measured.values() for look in each]
        undated = [file.layer.reference.label for look in every for file in look.files if not file.date]
        if undated and any(look.order for look in every):
            raise InputError(
                f"A series needs each scene's date, and none was found for {listed(dict.fromkeys(undated), most=4)}. "
                "Put it in each file's name, as in scene_2024-06-30.tif, or set DATES to stack or composite."
            )
        days = sorted({look.date for look in every if look.date})
        is_wanted = spec.model_bands & measured.keys() if spec.of_model else len(days) > 1
        if days and is_wanted and not undated:
            dates[source], count = days, count + len(measured)
    if not dates:
        return None
    place = middle_in_degrees(grid)
    return _calendar_for(dates, count, round(place[1]) if place else None, spec, reporter)


def _calendar_for(dates: Dates, bands: int, latitude: int | None, spec: SeriesSpec, reporter: Reporter) -> Calendar:
    """`bands` is how many one period has."""
    calendar = (
        _moved(spec.of_model, dates, latitude, spec, reporter) if spec.of_model else _covering(dates, bands, spec)
    )
    observed = {source: _observed(calendar, each) for source, each in dates.items()}
    if not any(observed.values()):
        first, last = _span(dates)
        raise InputError(
            f"The series would run from {calendar.start} to {calendar.first_day(calendar.count)}, and the scenes are "
            f"from {first} to {last}. Correct START, or leave it empty."
        )
    return dataclasses.replace(calendar, observed=observed, latitude=latitude)


def _span(dates: Dates) -> tuple[str, str]:
    return min(each[0] for each in dates.values()), max(each[-1] for each in dates.values())


def _observed(calendar: Calendar, dates: Sequence[str]) -> tuple[int, ...]:
    return tuple(sorted({*map(calendar.period_of, dates)} & {*range(calendar.count)}))


def _covering(dates: Dates, bands: int, spec: SeriesSpec) -> Calendar:
    first, last = _span(dates)
    start, gaps = spec.first_day or first, ([*map(days_between, each, each[1:])] for each in dates.values())
    span = days_between(start, max(start, last)) + 1
    gap = min((statistics.median_low(each) for each in gaps if each), default=_USUAL_DAYS)
    shortest = math.ceil(span / max(min(_MOST_PERIODS, MAX_BANDS // bands) - 1, 1))
    period = spec.period_days or min(max(gap, min(round(span / _USUAL_PERIODS), _USUAL_DAYS), shortest), 3660)
    # Where each scene is a period, it lies in the middle, so that a day's difference in another year changes nothing.
    lead = period // 2 if period == gap else 0
    count = (span - 1 + lead) // period + 1
    if count * bands > MAX_BANDS:
        raise InputError(
            f"The series would have {count:,} periods of {bands} bands, and the limit is {MAX_BANDS} in all. Set "
            f"PERIOD to {shortest} or more, set a later START, or leave out some bands with BANDS."
        )
    return Calendar(start, period, count, lead)


def _moved(own: Calendar, dates: Dates, latitude: int | None, spec: SeriesSpec, reporter: Reporter) -> Calendar:
    if spec.period_days not in (None, own.period_days):
        raise InputError(f"PERIOD is {spec.period_days}, and the model's is {own.period_days} days. Leave it empty.")
    if start := spec.first_day:
        reporter.log(f"The model's first day, {own.start}, is taken to be {start} here.")
        return dataclasses.replace(own, start=start)
    first, (earliest, latest) = datetime.date.fromisoformat(own.start), _span(dates)
    years = range(int(earliest[:4]) - math.ceil(own.count * own.period_days / 365) - 1, int(latest[:4]) + 2)
    day = 28 if (first.month, first.day) == (2, 29) else first.day
    moved = {year - first.year: dataclasses.replace(own, start=str(first.replace(year, day=day))) for year in years}
    moved[0] = own
    fits = {shift: sum(len(_observed(each, its)) for its in dates.values()) for shift, each in moved.items()}
    shift = max(fits, key=lambda each: (fits[each], -abs(each)))
    said = "is not shifted" if not shift else f"is shifted by {shift:+} {'year' if abs(shift) == 1 else 'years'}"
    reporter.log(
        f"The model's calendar begins on {own.start}, and {said} to fit these scenes: it begins on "
        f"{moved[shift].start}. For another year, set START."
    )
    if (latitude or 0) * (own.latitude or 0) < 0 and abs((latitude or 0) - (own.latitude or 0)) > 2 * _TROPIC:
        reporter.warn(
            "The model was trained across the equator, where the seasons differ. Set START to the day here that is "
            f"like {own.start} there, which is usually half a year from it."
        )
    return moved[shift]


def uncovered_share(wanted: Sequence[int], observed: Sequence[int], period_days: int) -> float:
    """Of the `wanted` periods, those that have no scene near them."""
    reach = _COVERED_DAYS // period_days
    covered = {each + step for each, step in itertools.product(observed, range(-reach, reach + 1))}
    return len({*wanted} - covered) / max(len(wanted), 1)
