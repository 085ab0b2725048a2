"""A band is a source, a date and a role, not a position in a file."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from typing import Optional

REFLECTANCE, EIGHT_BIT = "reflectance", "8-bit"
DECIBELS, POWER, AMPLITUDE = "dB", "power", "amplitude"
SCALED_DECIBELS = "scaled dB"  # times a factor that nothing states
OTHER_SEASON_DAYS = 45  # dates further apart in the calendar show another season


@dataclass(frozen=True)
class Band:
    source: str
    name: str  # the role where there is one; else the file's name for it, or band1, band2, ...
    role: Optional[str] = None
    season: int = 0  # counts the dates of a stack from 1; 0 outside a stack
    date: Optional[str] = None  # ISO
    categorical: bool = False
    formula: Optional[str] = None  # how a derived band was made
    resolution_m: Optional[float] = None  # of the sensor, whatever grid the band has been put on
    wavelength_nm: Optional[float] = None
    position: int = 1  # within its source, from 1
    unit: Optional[str] = None  # one of those above, where it is known
    label: Optional[str] = None  # what its file calls it, where that is not its name

    def __post_init__(self) -> None:
        if self.date is not None:
            datetime.date.fromisoformat(self.date)

    @property
    def key(self) -> str:
        """Unique within a scene or a model."""
        return f"{self.source}.{self.name}" + (f"@{self.season}" if self.season else "")

    @property
    def day_of_year(self) -> int | None:
        return day_of_year(self.date) if self.date else None


def day_of_year(date: str) -> int:
    return datetime.date.fromisoformat(date).timetuple().tm_yday


def days_between_seasons(first: str, second: str) -> int:
    """How far apart two dates are in the calendar, whatever their years."""
    gap = abs(day_of_year(first) - day_of_year(second))
    return min(gap, 365 - gap)


def days_between(first: str, second: str) -> int:
    return abs((datetime.date.fromisoformat(first) - datetime.date.fromisoformat(second)).days)
