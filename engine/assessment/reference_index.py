"""Finds the reference rasters and features that lie on each map, so that many tiles cost no more than their number."""

from __future__ import annotations

import collections
import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray
from rasterio.crs import CRS

from ...jobs.events import Reporter
from ..geo.grid import Grid, Window
from ..labels.layers import ClassVector, LabelGrid, LabelLayer

Numbers = NDArray[np.int64]

# In pixels. Rasters that only share an edge do not meet, and a point on a map's edge does.
_RASTER_INSET, _MAP_OUTSET = 0.25, 0.1


@dataclass(frozen=True)
class LaidReference:
    """The part of the reference that one map needs, on that map's grid."""

    labels: LabelGrid
    feature_numbers: Numbers  # of each feature of `labels`, counted through all the vector layers


@dataclass(frozen=True)
class _Places:
    """Where each raster and each feature lies, in the pixels of `grid`."""

    grid: Grid
    tree: shapely.STRtree
    layers: Numbers  # of each entry of the tree
    features: Numbers  # within that layer; 0 for a raster


class ReferenceIndex:
    """`positions` gives, for each layer, where each of its labels is in the legend. `grids` are the maps'."""

    def __init__(
        self,
        layers: Sequence[LabelLayer],
        positions: Sequence[Sequence[int]],
        grids: Sequence[Grid],
        reporter: Reporter,
    ) -> None:
        self._grids = grids
        self._layers, self._positions, self._reporter = layers, positions, reporter
        self._sizes = [len(each.of_feature) if isinstance(each, ClassVector) else 0 for each in layers]
        self._first_features = np.cumsum([0, *self._sizes])
        self._places: dict[CRS | None, _Places] = {}
        self._rasters_have_crs = {each.grid.crs is not None for each in layers if not isinstance(each, ClassVector)}

    def whole(self, layers: Sequence[int], grid: Grid) -> LaidReference:
        """The layers with those numbers, wherever they lie."""
        chosen = [self._layers[at] for at in layers]
        features = {at: np.arange(self._sizes[at]) for at in layers}
        return self._laid(chosen, features, grid, self._reporter)

    def near(self, grid: Grid, margin_px: int) -> LaidReference:
        """What lies on the grid or within the margin around it."""
        if grid.transform.is_identity or self._rasters_have_crs - {grid.crs is not None}:
            # LabelGrid knows how to place a picture, and refuses two rasters of which only one has a CRS.
            return self.whole(range(len(self._layers)), grid)
        if grid.crs not in self._places:
            whole = grid.part(Window.union(grid.window_of(each) for each in self._grids if each.crs == grid.crs))
            self._places[grid.crs] = _places_on(whole, self._layers, self._reporter)
        places = self._places[grid.crs]
        window = places.grid.window_of(grid.part(grid.window.grown(margin_px)))
        found = collections.defaultdict(list)
        for hit in np.sort(places.tree.query(_box(window, _MAP_OUTSET))):
            found[int(places.layers[hit])].append(places.features[hit])
        features = {at: np.array(each if self._sizes[at] else [], np.int64) for at, each in found.items()}
        parts = [_part_of(self._layers[at], kept) for at, kept in features.items()]
        # Placing the layers has already told of their missing CRSs and repaired shapes.
        return self._laid(parts, features, grid, Reporter())

    def _laid(
        self, layers: Sequence[LabelLayer], features: dict[int, Numbers], grid: Grid, reporter: Reporter
    ) -> LaidReference:
        labels = LabelGrid(layers, [self._positions[at] for at in features], grid, reporter)
        numbers = [self._first_features[at] + kept for at, kept in features.items()]
        return LaidReference(labels, np.concatenate([np.zeros(0, np.int64), *numbers]))


def _places_on(grid: Grid, layers: Sequence[LabelLayer], reporter: Reporter) -> _Places:
    shapes = []
    for layer in layers:
        if isinstance(layer, ClassVector):
            shapes.append(layer.layer.in_pixels(grid, reporter))
        else:
            shapes.append(np.array([_box(grid.window_of(layer.grid), -_RASTER_INSET)]))
    sizes = [len(each) for each in shapes]
    of_layer = np.repeat(np.arange(len(layers)), sizes)
    features = np.concatenate([np.arange(size) for size in sizes])
    return _Places(grid, shapely.STRtree(np.concatenate(shapes)), of_layer, features)


def _box(window: Window, outset: float) -> shapely.Polygon:
    return shapely.box(window.col - outset, window.row - outset, window.right + outset, window.bottom + outset)


def _part_of(layer: LabelLayer, features: Numbers) -> LabelLayer:
    """With only those features' shapes and classes, which is all that laying a layer on a grid needs."""
    if not isinstance(layer, ClassVector):
        return layer
    part = copy.copy(layer)
    part.layer = layer.layer.rows(features)
    part.of_feature = layer.of_feature[features]
    return part
