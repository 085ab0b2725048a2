"""A band is a source, a date and a role, not a position in a file."""

from __future__ import annotations

import datetime
from dataclasses import dataclass, field
from typing import Optional

from .limits import MAX_BANDS

REFLECTANCE, EIGHT_BIT = "reflectance", "8-bit"
DECIBELS, POWER, AMPLITUDE = "dB", "power", "amplitude"
SCALED_DECIBELS = "scaled dB"  # times a factor that nothing states
OTHER_SEASON_DAYS = 45  # dates further apart in the calendar show another season


@dataclass(frozen=True)
class Band:
    source: str
    name: str  # the role where there is one; else the file's name for it, or band1, band2, ...
    role: Optional[str] = None
    season: int = 0  # counts the dates of a stack, or the periods of a series, from 1; else 0
    date: Optional[str] = None  # ISO
    categorical: bool = False
    formula: Optional[str] = None  # how a derived band was made
    resolution_m: Optional[float] = None  # of the sensor, whatever grid the band has been put on
    wavelength_nm: Optional[float] = None
    position: int = 1  # within its source, from 1
    unit: Optional[str] = None  # one of those above, where it is known
    label: Optional[str] = None  # what its file calls it, where that is not its name
    period_days: Optional[int] = None  # of a regular series, whose periods begin on `date`
    product: Optional[str] = None  # of an embedding, with its version

    def __post_init__(self) -> None:
        if self.date is not None:
            datetime.date.fromisoformat(self.date)

    @property
    def key(self) -> str:
        """Unique within a scene or a model."""
        return f"{self.source}.{self.name}" + (f"@{self.season}" if self.season else "")

    @property
    def origin(self) -> tuple[str, int]:
        """What is there or missing as a whole: a source, on one date of a stack."""
        return self.source, 0 if self.period_days else self.season

    @property
    def day_of_year(self) -> int | None:
        return day_of_year(self.date) if self.date else None


@dataclass(frozen=True)
class Calendar:
    """The periods of a regular series."""

    start: str  # ISO
    period_days: int
    count: int
    lead_days: int = 0  # a period also takes scenes so long before its first day, in place of its last days
    observed: dict[str, tuple[int, ...]] = field(default_factory=dict)  # the periods that have a scene, by source
    latitude: Optional[int] = None

    def __post_init__(self) -> None:
        datetime.date.fromisoformat(self.start)
        if not (0 <= self.lead_days < self.period_days <= 3660 and 0 < self.count <= MAX_BANDS):
            raise ValueError("its calendar is out of range")

    def first_day(self, period: int) -> str:
        return (datetime.date.fromisoformat(self.start) + datetime.timedelta(period * self.period_days)).isoformat()

    def period_of(self, date: str) -> int:
        """From 0. It may lie beyond either end."""
        days = (datetime.date.fromisoformat(date) - datetime.date.fromisoformat(self.start)).days
        return (days + self.lead_days) // self.period_days


def day_of_year(date: str) -> int:
    return datetime.date.fromisoformat(date).timetuple().tm_yday


def days_between_seasons(first: str, second: str) -> int:
    """How far apart two dates are in the calendar, whatever their years."""
    gap = abs(day_of_year(first) - day_of_year(second))
    return min(gap, 365 - gap)


def days_between(first: str, second: str) -> int:
    return abs((datetime.date.fromisoformat(first) - datetime.date.fromisoformat(second)).days)
