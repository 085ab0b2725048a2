"""Tells the tiles of a source from its dates. An acquisition is one band on one date, in any number of tiles."""

from __future__ import annotations

import collections
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # its parts load when used

from ...jobs.band import OTHER_SEASON_DAYS, days_between_seasons
from ...jobs.errors import InputError, listed
from ...jobs.events import Reporter
from ..geo.grid import Window, WindowIndex
from ..geo.metres import pixel_size
from .layer import Layer, StoredBand


@dataclass(frozen=True)
class BandFile:
    layer: Layer
    stored: StoredBand

    @property
    def date(self) -> str | None:
        return self.stored.band.date


@dataclass(frozen=True)
class Acquisition:
    order: int  # among its source's dates, from 0
    date: str | None
    files: tuple[BandFile, ...]  # the first valid pixel wins

    def is_with(self, other: Acquisition, by_date: bool) -> bool:
        """Whether they were taken together. Orders count within one source, so those of two are told `by_date`."""
        return self.date == other.date if by_date and self.date and other.date else self.order == other.order


def acquisitions_of(files: Sequence[BandFile], dates: str | None, reporter: Reporter) -> dict[str, list[Acquisition]]:
    """Of each band of one source, by band name. Raises InputError for dates that DATES does not explain."""
    by_band: dict[str, list[BandFile]] = collections.defaultdict(list)
    for file in files:
        by_band[file.stored.band.name].append(file)
    known_places: dict[tuple[object, ...], list[list[int]]] = {}
    places = []
    for same_band in by_band.values():
        key = tuple((file.layer, file.date) for file in same_band)
        if key not in known_places:
            known_places[key] = _coinciding(same_band)
        places += [_in_date_order([same_band[at] for at in place], reporter) for place in known_places[key]]
    fullest = max(places, key=len)
    if len(fullest) > 1 and dates is None:
        raise InputError(_unexplained(fullest))
    orders = _orders(places, fullest, dates, reporter)
    acquisitions = {}
    for name, same_band in by_band.items():
        grouped: dict[int, list[BandFile]] = collections.defaultdict(list)
        for file in same_band:
            if file in orders:
                grouped[orders[file]].append(file)
        acquisitions[name] = [
            Acquisition(order, group[0].date, tuple(group)) for order, group in sorted(grouped.items())
        ]
    return acquisitions


def most_dates(files: Sequence[BandFile]) -> int:
    """That one place has of a source's first band."""
    own = [file for file in files if file.stored.band.name == files[0].stored.band.name]
    if len({file.date for file in own}) == 1:
        return 1
    return max(len({own[at].date for at in place} - {None}) for place in _coinciding(own))


def _coinciding(files: Sequence[BandFile]) -> list[list[int]]:
    """Groups of files that show mostly the same area."""
    if len(files) == 1:
        return [[0]]
    index = WindowIndex(files[0].layer.grid.window_of(file.layer.grid) for file in files)

    def coincide(first: int, second: int) -> bool:
        one: Window = index.windows[first]
        other: Window = index.windows[second]
        shared = (one & other).size
        # A small flight inside a large one is another date only if the dates say so; else it is a patch.
        other_day = None not in (files[first].date, files[second].date) and files[first].date != files[second].date
        return shared > 0.5 * (min(one.size, other.size) if other_day else one.size + other.size - shared)

    groups: dict[int, list[int]] = {}
    for at, window in enumerate(index.windows):
        leader = next((other for other in index.touching(window) if other in groups and coincide(other, at)), at)
        groups.setdefault(leader, []).append(at)
    return list(groups.values())


def _in_date_order(place: list[BandFile], reporter: Reporter) -> list[BandFile]:
    """Sentinel-2 delivers a band of one date at several resolutions; of those only the finest is kept."""
    if len(place) == 1:
        return place

    def name_order(file: BandFile) -> list[str]:
        name = file.layer.reference.name or file.layer.reference.public_path
        return [part.zfill(20) for part in re.split(r"(\d+)", name)]

    def product(file: BandFile) -> str:
        return re.sub(r"\d\dm\b", "", file.layer.reference.public_path) + str(file.stored.index)

    finest: dict[str, BandFile] = {}
    for file in sorted(place, key=lambda file: pixel_size(file.layer.grid)):
        if finest.setdefault(product(file), file) is not file:
            reporter.log(f"{file.layer.reference.label} is left out, as the same band is given at a finer resolution.")
    dated = all(file.date for file in place)
    return sorted(finest.values(), key=lambda file: (dated and file.date, file.stored.band.season, name_order(file)))


def _orders(
    places: list[list[BandFile]], fullest: list[BandFile], dates: str | None, reporter: Reporter
) -> dict[BandFile, int]:
    everything = [file for place in places for file in place]
    if len(fullest) == 1:
        return dict.fromkeys(everything, 0)
    dated = all(file.date for file in everything)
    if dated and dates != "stack":
        # Two scenes of one day are two looks.
        looks = {
            file: (file.date, [each.date for each in place[:at]].count(file.date))
            for place in places
            for at, file in enumerate(place)
        }
        order_of = {look: order for order, look in enumerate(sorted(set(looks.values())))}
        return {file: order_of[look] for file, look in looks.items()}
    if dates == "stack" and not dated and not fullest[0].stored.band.season:
        undated = listed(file.layer.reference.label for file in everything if not file.date)
        reporter.warn(
            f"No dates were found for {undated}, so the layers are stacked in the order of their names. To be safe, "
            "put each date in its file's name, as in flight_2024-06-30.tif."
        )
    orders: dict[BandFile, int] = {}
    for place in places:
        if dates == "stack" and not dated and len(place) < len(fullest):
            raise InputError(
                f"The stack has {len(fullest)} dates, but where {place[0].layer.reference.label} lies there are "
                f"{len(place)}, and it is not clear which. Add the rest, or put each date in its file's name."
            )
        ranks = _paired(place, fullest, reporter) if dated else range(len(place))
        orders.update(zip(place, ranks, strict=True))
    return orders


def _paired(place: list[BandFile], fullest: list[BandFile], reporter: Reporter) -> list[int]:
    """The date of the stack that each file stands for: the nearest, or in other years the nearest in the calendar."""
    ours, theirs = ([str(file.date) for file in each] for each in (place, fullest))
    if len(ours) == len(theirs) and max(map(days_between_seasons, ours, theirs)) <= OTHER_SEASON_DAYS:
        return list(range(len(ours)))
    apart = np.abs(np.array(ours, "datetime64[D]")[:, None] - np.array(theirs, "datetime64[D]")).astype(int)
    in_calendar = np.array([[days_between_seasons(one, other) for other in theirs] for one in ours])
    costs = np.where(apart <= OTHER_SEASON_DAYS, apart, OTHER_SEASON_DAYS + in_calendar)
    ranks = scipy.optimize.linear_sum_assignment(costs)[1].tolist()
    for file, rank, gaps in zip(place, ranks, in_calendar, strict=True):
        if gaps[rank] > OTHER_SEASON_DAYS:
            reporter.warn(
                f"In the stack, {file.layer.reference.label} of {file.date} stands for the other tiles' "
                f"{theirs[rank]}, {gaps[rank]} days away in the year. Give each tile the same seasons."
            )
    return ranks


def _unexplained(place: list[BandFile]) -> str:
    names = listed((file.layer.reference.label for file in place), most=4)
    if place[0].stored.band.role is None and not any(file.date for file in place):
        first, second = (file.layer.reference.names[0] for file in place[:2])
        return (
            f"{names} cover the same area, and nothing tells their bands apart. Say what they are under "
            f'"Band roles" (BANDS), as in {first}=red;{second}=nir. If they are dates of one sensor, set DATES to '
            "stack, composite or samples."
        )
    return (
        f"{names} show the same area in the same bands. If they are dates, set DATES to series, stack (more bands), "
        "composite (their median) or samples (more examples to train on). If they are different sensors, name each "
        "under SOURCES."
    )
