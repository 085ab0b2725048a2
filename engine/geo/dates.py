"""When a layer was taken, from its tags or its name."""

from __future__ import annotations

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import PurePath

import dateutil.parser
import numpy as np
from numpy.typing import NDArray

from ...jobs.band import OTHER_SEASON_DAYS, days_between
from ...jobs.errors import InputError
from ...jobs.events import Reporter
from .tables import is_missing

# TIFFTAG_DATETIME is left out: it is when the file was written.
_DATE_TAGS = ("ACQUISITIONDATETIME", "ACQUISITION_DATE", "DATE_ACQUIRED", "SENSING_TIME", "DATE")
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)
_ORDERS = (("day", "month", "year"), ("month", "day", "year"), ("year", "month", "day"))
# dateutil fills in what a text leaves out. With two different fillings, that shows.
_FILLINGS = (datetime.datetime(2000, 1, 1), datetime.datetime(2004, 3, 3))


@dataclass(frozen=True)
class ImageDate:
    """One of several dates of imagery. A survey is seldom on the very day, so a label goes with the nearest."""

    date: str
    among: tuple[str, ...]

    def takes(self, dates: Sequence[str | None], layer: str, reporter: Reporter) -> NDArray[np.bool_]:
        """Which labels it has. One with no date goes with every image."""
        nearest = {each: min(self.among, key=partial(days_between, each)) for each in set(dates) if each}
        gaps = [days_between(each, nearest[each]) for each in dates if each and each != nearest[each]]
        if gaps:
            (reporter.warn if max(gaps) > OTHER_SEASON_DAYS else reporter.log)(
                f"{len(gaps):,} labels in {layer} have a date that no image has, and go with the nearest one, up to "
                f"{max(gaps):,} days away."
            )
        return np.array([not each or nearest[each] == self.date for each in dates], bool)

    def takes_raster(self, name: str, reporter: Reporter) -> bool:
        return bool(self.takes([date_in_name(name)], name, reporter)[0])


def date_in_text(text: str) -> str | None:
    """The first year-month-day in the text, as ISO."""
    for year, _, month, day in re.findall(r"(?<!\d)(19[7-9]\d|20\d\d)([-_.:/]?)(\d\d)\2(\d\d)(?:\d{6})?(?!\d)", text):
        try:
            return datetime.date(int(year), int(month), int(day)).isoformat()
        except ValueError:
            continue
    return None


def dates_in_column(cells: Sequence[object], layer: str) -> list[str | None]:
    """As spreadsheets write them. Whether the day or the month comes first is told from the whole column."""
    texts = ["" if cell is None or is_missing(str(cell)) else str(cell).strip() for cell in cells]
    found = {text: date_in_text(text) or _serial_date(text) for text in set(texts) - {""}}
    left = sorted(text for text, date in found.items() if date is None)
    readings = {tuple(_date_in_order(text, order) for text in left) for order in _ORDERS}
    whole = [each for each in readings if all(each)]
    if len(whole) != 1:
        by_text = dict(zip(left, map(set, zip(*(whole or readings), strict=True)), strict=True))
        unreadable = [text for text, dates in by_text.items() if dates == {None}]
        if unreadable:
            problem = f"'{unreadable[0]}', which is not a date that can be read"
        elif whole:
            example = next(text for text, dates in by_text.items() if len(dates) > 1)
            problem = f"'{example}', which could have the year, the day or the month first"
        else:
            problem = "some dates with the day first and some with the month first"
        raise InputError(f"The field date of {layer} holds {problem}. Write dates as 2024-06-30.")
    found |= zip(left, whole[0], strict=True)
    return [found.get(text) for text in texts]


def _serial_date(text: str) -> str | None:
    days = re.fullmatch(r"([2-6]\d{4})([.,]\d+)?", text)
    return (_SPREADSHEET_EPOCH + datetime.timedelta(int(days[1]))).isoformat() if days else None


def _date_in_order(text: str, order: tuple[str, ...]) -> str | None:
    """None unless it is a whole date. The order matters only to a date of three numbers that opens with a short one."""
    numbers = re.match(r"(\d\d?)[\s./-]+(\d\d?)[\s./-]+(\d+)(?![\d:])", text)
    first = order[0] if numbers else ""
    try:
        date, other = (
            dateutil.parser.parse(text, default=each, dayfirst=first == "day", yearfirst=first == "year", ignoretz=True)
            for each in _FILLINGS
        )
    except (ValueError, OverflowError):
        return None
    # dateutil changes the order where the one that was asked for is impossible.
    obeyed = not numbers or [getattr(date, part) % 100 for part in order] == [int(n) % 100 for n in numbers.groups()]
    if numbers and first == "year" and len(numbers[3]) > 2:
        return None
    return date.date().isoformat() if date == other and obeyed else None


def date_in_name(path: str) -> str | None:
    file = PurePath(path)
    landsat = re.match(r"L[A-Z]\d{7}(\d{4})(\d{3})[A-Z]{3}", file.name)
    if landsat:
        return (datetime.date(int(landsat[1]), 1, 1) + datetime.timedelta(int(landsat[2]) - 1)).isoformat()
    return date_in_text(file.name) or date_in_text(file.parent.name)


def date_of_layer(path: str, tags: Mapping[str, str]) -> str | None:
    upper = {key.upper(): value for key, value in tags.items()}
    return next(filter(None, (date_in_text(upper.get(key, "")) for key in _DATE_TAGS)), None) or date_in_name(path)
