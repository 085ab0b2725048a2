"""Reads one source as a regular series. Each scene is read once a window, one period's scenes at a time."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from ....jobs.band import REFLECTANCE, Band, Calendar
from ...geo.grid import Floats, Window
from ...geo.resampling import Surface
from ..imagery import BandSource, Imagery
from .filling import CLOUD_RISES, fill_gaps_in_time, unmarked_clouds
from .kept_blocks import BLOCK_PX

_LEAST_CLEAR = 0.15  # of the periods that have a scene, or the pixel is empty
_FEWEST_TO_FIND_CLOUDS = 6  # periods with a scene


class SeriesReader:
    """`bands` are of one source. `composite` makes the median of some imagery's dates, on the grid that is wanted."""

    def __init__(
        self,
        imagery: Imagery,
        calendar: Calendar,
        bands: Sequence[Band],
        composite: Callable[[Imagery, list[Band]], Surface],
    ) -> None:
        source, self._kept = bands[0].source, imagery.kept_blocks
        own = {band.name: band for band in imagery.measurements if band.source == source and band.period_days}
        observed = calendar.observed[source]
        telling = [name for name in CLOUD_RISES if name in own and own[name].unit == REFLECTANCE][:1]
        is_raw = not imagery.band_sources[bands[0].key].acquisitions[0].files[0].stored.band.period_days
        self._telling = telling[0] if telling and is_raw and len(observed) >= _FEWEST_TO_FIND_CLOUDS else None
        self._names = [*own] if self._kept else [*dict.fromkeys([*(band.name for band in bands), *telling])]
        self._wanted = [band.season - 1 for band in bands], [self._names.index(band.name) for band in bands]
        self._count = calendar.count
        self._least = max(math.ceil(_LEAST_CLEAR * len(observed)), 2 if len(observed) >= 4 else 1)
        read = [own[name] for name in self._names]
        self._periods = {at: composite(_within(imagery, read, calendar, at), read) for at in observed}
        self._key = (source, *(each.grid for each in list(self._periods.values())[:1]))

    @property
    def reads_a_window(self) -> int:
        return len(self._periods)

    def may_have_data(self, window: Window) -> bool:
        return any(each.may_have_data(window) for each in self._periods.values())

    def read_into(self, values: Floats, places: Sequence[int], window: Window) -> None:
        """The bands go to those `places` of `values`."""
        for part, series, _ in self._parts(window):
            shared = part & window
            for place, period, band in zip(places, *self._wanted, strict=True):
                values[place][shared.within(window)] = series[period, band][shared.within(part)]

    def clear_periods(self, window: Window) -> NDArray[np.bool_]:
        """(periods, rows, columns): which were seen, as against filled."""
        clear = np.zeros((self._count, *window.shape), bool)
        for part, _, seen in self._parts(window):
            clear[(part & window).within(window)] = seen[(part & window).within(part)]
        return clear

    def _parts(self, window: Window) -> list[tuple[Window, Floats, NDArray[np.bool_]]]:
        if self._kept is None or not self._periods:
            return [(window, *self._regular(window))]
        whole = next(iter(self._periods.values())).grid.window
        blocks = [block & whole for block in (window & whole).blocks(BLOCK_PX)] if window & whole else []
        return [(block, *self._kept.get((*self._key, block), block, self._regular)) for block in blocks]

    def _regular(self, window: Window) -> tuple[Floats, NDArray[np.bool_]]:
        series = np.full((self._count, len(self._names), *window.shape), np.nan, np.float32)
        for at, period in self._periods.items():
            if period.may_have_data(window):
                series[at] = period.read(window)
        if self._telling:
            clouds = unmarked_clouds(series[:, self._names.index(self._telling)], CLOUD_RISES[self._telling])
            np.copyto(series, np.nan, where=clouds[:, None])
        clear = np.array([~np.isnan(each).all(axis=0) for each in series])
        fill_gaps_in_time(series)
        series[:, :, clear.sum(axis=0) < self._least] = np.nan
        return series, clear


def _within(imagery: Imagery, bands: Sequence[Band], calendar: Calendar, period: int) -> Imagery:
    """Those bands in one period, with all that may mask them."""
    measured, chosen = set(imagery.measurements), {}
    for band in (*bands, *(each for each in imagery.bands if each not in measured)):
        looks = imagery.band_sources[band.key].acquisitions
        inside = (each for each in looks if not each.date or calendar.period_of(each.date) == period)
        chosen[band.key] = BandSource(band, tuple(inside))
    # A quality layer tells by them whether it has a source of its own.
    others = {each.source: BandSource(each, ()) for each in imagery.measurements if each.source != bands[0].source}
    return dataclasses.replace(
        imagery, band_sources=chosen | {each.band.key: each for each in others.values()}, calendar=None
    )
