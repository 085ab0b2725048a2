"""The table of the labels as they are now. After an edit, only the tiles that it touched are read again."""

from __future__ import annotations

import dataclasses
import hashlib
import time
from collections.abc import Callable, Hashable, Sequence

import numpy as np
import shapely
from numpy.typing import NDArray

from ...jobs.events import Reporter
from ..extraction.cache import FeatureCache, Place
from ..extraction.pixel_rows import PixelSampler
from ..extraction.table import FeatureTable
from ..geo.grid import Window
from ..labels.layers import NO_FEATURE, LabelGrid
from ..samples.label_index import thinned_blocks
from .view import distance_between

_MOST_TILES = 256


class LiveTable:
    def __init__(self, cache: FeatureCache) -> None:
        self._cache = cache
        self._of_tile: dict[
            Hashable, tuple[FeatureTable | None, NDArray[np.intp]]
        ] = {}  # with the labels' numbers then
        self.state: Hashable = None  # equal for equal tables
        self.places: list[Place] = []  # that its rows come from
        self.unread = 0  # tiles that there was no time for

    def gather(
        self,
        label_grids: Sequence[LabelGrid],
        rasters: Hashable,
        view: Window,
        deadline: float,
        pause: Callable[[], None],
        reporter: Reporter,
    ) -> FeatureTable | None:
        """None if no label lies on the imagery. `rasters` must change whenever raster labels or their classes do.

        The labels nearest to the view come first. Past the deadline, a new tile is read only for a class not yet met.
        """
        places = sorted(
            labelled_places(self._cache, label_grids, _MOST_TILES, reporter),
            key=lambda place: distance_between(place[1], view),
        )
        keys, parts, met, known = [], {}, np.zeros(0, np.int64), len(self._of_tile)
        for done, place in enumerate(places):
            labels = label_grids[place[0]]
            ids = labels.features_in(place[1])
            key = (place, _digest(labels, ids, by_position=rasters is not None), rasters)
            if key not in self._of_tile:
                nothing_new = len(met) > 1 and np.isin(labels.feature_classes[ids], met).all()
                # At least one is read each time, or a slow machine would never finish.
                can_wait = nothing_new and len(self._of_tile) > known and not self._cache.holds(place)
                if can_wait and time.monotonic() > deadline:
                    continue
                pause()
                reporter.progress(0.9 * done / len(places), "Reading the imagery under the labels")
                tile = self._cache.tile(place)
                self._of_tile[key] = (PixelSampler().rows(tile, labels) if tile else None, ids)
            keys.append(key)
            part, ids_then = self._of_tile[key]
            if part:
                parts[place] = _renumbered(part, ids_then, ids, labels)
                met = np.union1d(met, parts[place].targets)
        self._of_tile, self.unread = {key: self._of_tile[key] for key in keys}, len(places) - len(keys)
        if not parts:
            return None
        # In one order wherever the view is, so that panning changes no map.
        self.places = sorted(parts)
        table = FeatureTable.joined([parts[place] for place in self.places])
        self.state = (frozenset(keys), table.label_ids.tobytes(), table.targets.tobytes())
        return table


def labelled_places(
    cache: FeatureCache, label_grids: Sequence[LabelGrid], most: int, reporter: Reporter
) -> list[Place]:
    examples = list(zip(cache.readers, label_grids, strict=True))
    places = [
        (at, each)
        for at, (reader, labels) in enumerate(examples)
        for each in labels.blocks(cache.tile_px, reader.grid.window)
    ]
    if len(places) <= most:
        return places
    kept = thinned_blocks(examples, places, most)
    reporter.log(f"The labels lie in {len(places):,} tiles, and the quick model learns from {len(kept):,} of them.")
    return kept


def _digest(labels: LabelGrid, ids: NDArray[np.intp], by_position: bool) -> bytes:
    """Of the shapes, and of which share a class. A new class moves the others in the legend, and changes no tile."""
    classes: NDArray[np.integer] = labels.feature_classes[ids]
    if not by_position:
        _, first, inverse = np.unique(classes, return_index=True, return_inverse=True)
        classes = first[inverse]
    return hashlib.sha256(b"".join([*shapely.to_wkb(labels.shapes[ids]), classes.tobytes()])).digest()


def _renumbered(part: FeatureTable, then: NDArray[np.intp], now: NDArray[np.intp], labels: LabelGrid) -> FeatureTable:
    """With the labels' present numbers and classes."""
    in_raster = part.label_ids == NO_FEATURE
    ids = np.append(now, NO_FEATURE)[np.where(in_raster, -1, np.searchsorted(then, part.label_ids))]
    classes = np.where(in_raster, part.targets, np.append(labels.feature_classes, 0)[ids])
    return dataclasses.replace(part, label_ids=ids, targets=classes)
