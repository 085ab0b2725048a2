"""Which tiles of a view are mapped now, and which must wait for the next call."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from ..extraction.cache import TILE_PX, FeatureCache, Place
from ..geo.grid import Window

_WIDEST_TILES, _WIDEST_SERIES_TILES = 48, 16  # of a view that must follow each edit

Pause = Callable[[], None]  # called between tiles; it may raise CancelledError
Item = TypeVar("Item")


def with_pauses(items: Iterable[Item], pause: Pause) -> Iterator[Item]:
    for each in items:
        pause()
        yield each


@dataclass(frozen=True)
class ViewSpec:
    area: Window
    output: Path
    unsure: Path | None = None
    objects: Path | None = None
    seconds: float | None = None
    min_area: float | None = None
    min_confidence: float | None = None

    def deadline(self) -> float:
        """If the time began now."""
        return time.monotonic() + (math.inf if self.seconds is None else self.seconds)


def distance_between(first: Window, second: Window) -> float:
    """Between their centres."""
    return math.hypot(
        first.row + first.bottom - second.row - second.bottom, first.col + first.right - second.col - second.right
    )


def middle_of(cache: FeatureCache, places: Sequence[Place], area: Window) -> list[Place]:
    most = _WIDEST_TILES * max(TILE_PX * cache.reduction // cache.tile_px, 1) // cache.reduction
    nearest = sorted(places, key=lambda place: distance_between(place[1], area))
    return nearest[: _WIDEST_SERIES_TILES if cache.readers[0].card.calendar else most]


class ViewTiles:
    """With a time limit, only the middle of a very wide view is mapped."""

    def __init__(self, cache: FeatureCache, view: ViewSpec, pause: Pause) -> None:
        self._cache, self._view, self._pause, everywhere = cache, view, pause, cache.places(0, view.area)
        self._places = everywhere if view.seconds is None else middle_of(cache, everywhere, view.area)
        self.too_wide, self.late = len(self._places) < len(everywhere), list[Place]()
        self.area = Window.union(block for _, block in self._places) & view.area if self.too_wide else view.area

    @property
    def pending(self) -> int:
        return len(self.late)

    @property
    def unread(self) -> int:
        return sum(not self._cache.holds(each) for each in self._places)

    def in_time(self, is_ready: Callable[[Place], bool] = lambda place: False) -> Iterator[Place]:
        """At least one new tile is always among them. The others are added to `late`."""
        ends, done = self._view.deadline(), 0
        for place in self._places:
            if not (is_ready(place) or self._cache.holds(place)):
                if done and time.monotonic() > ends:
                    self.late.append(place)
                    continue
                done += 1
            self._pause()
            yield place

    def on_the_map(self, tile: Window) -> Window:
        return tile.moved(-self.area.row, -self.area.col)

    def results(self) -> dict[str, int | bool]:
        return {"pending": self.pending, "too_wide": self.too_wide}
