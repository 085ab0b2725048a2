"""A table of labelled pixels with their features. After an edit, only the tiles that it touched are read again."""

from __future__ import annotations

import dataclasses
import hashlib
import time
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import shapely
import torch
from numpy.typing import NDArray
from torch import Tensor

from ...jobs.events import Reporter
from ..geo.grid import Window
from ..labels.layers import NO_FEATURE, LabelGrid
from ..samples.label_index import thinned_blocks
from ..samples.splits import Ids
from .describer import TILE_PX, Describer, Description, Place, distance_between

MOST_TILES = 256
_ROWS_A_FEATURE, _ROWS_A_TILE = 64, 768
_BACKGROUND_ROWS = 96  # of a tile
_ARRAYS = ("classes", "features", "examples", "rows", "cols", "pixels")


@dataclass(frozen=True)
class PixelTable:
    """Each field has an entry for each row, except `background`."""

    values: Tensor  # (pixels, features): those of the texture, and then the tokens
    classes: Ids
    features: Ids  # the label that it lies in, or NO_FEATURE in a raster
    examples: Ids
    rows: Ids  # on the grid
    cols: Ids
    pixels: NDArray[np.float64]  # that it stands for
    background: Tensor  # the values of random pixels around the labels, labelled or not
    widths: tuple[int, ...]  # how many of the values come from each feature map

    def only(self, kept: NDArray[np.bool_]) -> PixelTable:
        arrays = {name: getattr(self, name)[kept] for name in _ARRAYS}
        return dataclasses.replace(self, values=self.values[torch.from_numpy(kept)], **arrays)

    def within(self, place: Place) -> NDArray[np.bool_]:
        example, block = place
        down = (block.row <= self.rows) & (self.rows < block.bottom)
        across = (block.col <= self.cols) & (self.cols < block.right)
        return np.asarray((self.examples == example) & down & across)


@dataclass(frozen=True)
class Haste:
    """The labels nearest to a view come first. Past `ends`, a new tile is read only for a class not yet met."""

    view: Window
    ends: float  # on the monotonic clock


class PixelTables:
    """Remembers the rows of the tiles that the last table was made of."""

    def __init__(self, describer: Describer) -> None:
        self._describer = describer
        self._of_tile: dict[Hashable, PixelTable | None] = {}
        self.state: Hashable = None  # equal for equal tables
        self.places: list[Place] = []  # that the last table was read from
        self.unread = 0  # tiles that haste left out of the last table

    def gather(
        self,
        label_grids: Sequence[LabelGrid],
        reporter: Reporter,
        most_tiles: int = MOST_TILES,
        rasters: Hashable = None,
        haste: Haste | None = None,
        between_tiles: Callable[[], None] = lambda: None,
        shown: float = 0.9,
    ) -> PixelTable | None:
        """None if no label lies on the imagery. `rasters` must change whenever raster labels or their classes do."""
        places = self._labelled_places(label_grids, most_tiles, reporter)
        if haste:
            places.sort(key=lambda place: distance_between(place[1], haste.view))
        keys: dict[Place, Hashable] = {}
        parts: dict[Place, PixelTable] = {}
        met, known = np.zeros(0, np.int64), len(self._of_tile)  # classes, and tiles
        for done, place in enumerate(places):
            labels = label_grids[place[0]]
            features = labels.features_in(place[1])
            key = (place, _digest(labels, features, by_position=rasters is not None), rasters)
            if key not in self._of_tile:
                nothing_new = len(met) > 1 and np.isin(labels.feature_classes[features], met).all()
                # At least one is read each time, or a slow machine would never finish.
                can_wait = nothing_new and len(self._of_tile) > known and not self._describer.holds(place)
                if haste and can_wait and time.monotonic() > haste.ends:
                    continue
                between_tiles()
                reporter.progress(shown * done / len(places), "Reading the imagery under the labels")
                described = self._describer.describe(place)
                self._of_tile[key] = _table_of(described, place[0], labels, features) if described else None
            keys[place] = key
            if part := self._of_tile[key]:
                parts[place] = _renumbered(part, labels, features)
                met = np.union1d(met, parts[place].classes)
        self._of_tile = {key: self._of_tile[key] for key in keys.values()}
        self.places, self.unread = sorted(parts), len(places) - len(keys)
        if not parts:
            return None
        # In one order wherever the view is, so that panning changes no map.
        table = _joined([parts[place] for place in self.places])
        self.state = (frozenset(keys.values()), table.features.tobytes(), table.classes.tobytes())
        return table

    def _labelled_places(self, label_grids: Sequence[LabelGrid], most: int, reporter: Reporter) -> list[Place]:
        examples = list(zip(self._describer.readers, label_grids, strict=True))
        places = [
            (at, block)
            for at, (reader, labels) in enumerate(examples)
            for block in labels.blocks(TILE_PX, reader.grid.window)
        ]
        if len(places) <= most:
            return places
        kept = thinned_blocks(examples, places, most)
        reporter.log(f"The labels lie in {len(places):,} tiles, and the quick model learns from {len(kept):,} of them.")
        return kept


def _digest(labels: LabelGrid, features: NDArray[np.intp], by_position: bool) -> bytes:
    """Of the shapes, and of which share a class. A new class moves the others in the legend, and changes no tile."""
    classes: NDArray[np.integer] = labels.feature_classes[features]
    if not by_position:
        _, first, inverse = np.unique(classes, return_index=True, return_inverse=True)
        classes = first[inverse]
    return hashlib.sha256(b"".join([*shapely.to_wkb(labels.shapes[features]), classes.tobytes()])).digest()


def _table_of(described: Description, example: int, labels: LabelGrid, features: NDArray[np.intp]) -> PixelTable | None:
    """Its features are numbered within `features`."""
    tile = described.tile
    burnt, rng = labels.read(tile), np.random.default_rng([tile.row, tile.col])
    rows, cols = np.nonzero((burnt.positions >= 0) & described.mappable)
    if not len(rows):
        return None
    owners, classes = burnt.features[rows, cols].astype(np.int64), burnt.positions[rows, cols].astype(np.int64)
    patches = np.where(owners == NO_FEATURE, -1 - classes, owners)
    names, sizes = np.unique(patches, return_counts=True)
    quota = max(_ROWS_A_TILE // len(names), 2)
    quotas = np.minimum(sizes, np.where(names < 0, quota, min(quota, _ROWS_A_FEATURE)))
    members = np.split(np.argsort(patches, kind="stable"), np.cumsum(sizes)[:-1])
    kept = np.concatenate([rng.choice(each, count, False) for each, count in zip(members, quotas, strict=True)])
    anywhere = np.divmod(rng.choice(np.flatnonzero(described.mappable), _BACKGROUND_ROWS), tile.width)
    share, maps = described.mappable.sum() / TILE_PX**2, (*described.texture, *described.tokens)
    return PixelTable(
        described.values_at(maps, rows[kept], cols[kept]).half(),
        classes[kept],
        np.where(owners[kept] == NO_FEATURE, NO_FEATURE, np.searchsorted(features, owners[kept])),
        np.full(len(kept), example),
        rows[kept] + tile.row,
        cols[kept] + tile.col,
        np.repeat(sizes / quotas, quotas),
        described.values_at(maps, *anywhere).half()[: max(round(_BACKGROUND_ROWS * share**0.5), 1)],
        tuple(each.shape[1] for each in maps),
    )


def _renumbered(part: PixelTable, labels: LabelGrid, features: NDArray[np.intp]) -> PixelTable:
    """With the labels' present numbers and classes."""
    in_raster = part.features == NO_FEATURE
    numbers = np.append(features, NO_FEATURE)[part.features]
    classes = np.where(in_raster, part.classes, np.append(labels.feature_classes, 0)[numbers])
    return dataclasses.replace(part, features=numbers, classes=classes)


def _joined(parts: Sequence[PixelTable]) -> PixelTable:
    return PixelTable(
        values=torch.cat([part.values for part in parts]),
        background=torch.cat([part.background for part in parts]),
        widths=parts[0].widths,
        **{name: np.concatenate([getattr(part, name) for part in parts]) for name in _ARRAYS},
    )
