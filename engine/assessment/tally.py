"""Lays reference data over maps and counts what meets what, in flat memory."""

from __future__ import annotations

import collections
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import cv2
import numpy as np
import shapely
from numpy.typing import NDArray

from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ..geo.grid import Floats, Grid, Window
from ..geo.metres import pixel_size
from ..geo.provenance.map_tags import training_area_of
from ..geo.shapes.burning import NO_SHAPE, ShapeIndex
from ..geo.vectors import only
from ..labels.class_map import NO_CLASS
from ..labels.layers import CONFLICT, NO_FEATURE, ClassVector, LabelGrid, LabelLayer, Positions
from ..labels.rasters.class_raster import ClassRaster
from .reference_index import LaidReference, ReferenceIndex

_BLOCK_PX = 512
_BLOCKS_A_SIDE = 10  # of a raster reference, for resampling
_MOST_MARGIN_PX = 200
_EXAMPLE_PX = 64


@dataclass(frozen=True)
class ClassMap:
    raster: ClassRaster
    lookup: Positions  # where each of the raster's labels is in the legend, then NO_CLASS

    def read(self, window: Window) -> Positions:
        return self.positions_of(self.raster.read(window))

    def positions_of(self, read: Floats) -> Positions:
        """Of what was read from the raster, on any grid."""
        return self.lookup[np.nan_to_num(read[0], nan=NO_CLASS).astype(np.int16)]


@dataclass(frozen=True)
class Example:
    """A place where one confusion is at its commonest."""

    count: int
    map: ClassMap
    reference: LabelGrid
    window: Window


@dataclass
class Tally:
    """A unit is a feature, numbered from 0, or a block of a raster reference, numbered downwards from -1."""

    classes: int
    counts: collections.Counter[tuple[int, int, int]] = field(
        default_factory=collections.Counter
    )  # unit, reference, map
    examples: dict[tuple[int, int], Example] = field(default_factory=dict)
    points: int = 0
    conflicts: int = 0
    unmapped: int = 0  # reference pixels and points where no map has a class
    trained_on: int = 0  # compared pixels and points in the model's training area
    trained_px: float = 0.0  # of the maps, in that area

    @property
    def rows(self) -> NDArray[np.int64]:
        """(n, 4): unit, reference class, map class and count."""
        return np.array([(*key, count) for key, count in self.counts.items()], np.int64).reshape(-1, 4)

    @property
    def confusion(self) -> NDArray[np.int64]:
        matrix, rows = np.zeros((self.classes, self.classes), np.int64), self.rows
        np.add.at(matrix, (rows[:, 1], rows[:, 2]), rows[:, 3])
        return matrix


def count_agreement(
    maps: Sequence[ClassMap],
    layers: Sequence[LabelLayer],
    positions: Sequence[Sequence[int]],
    classes: int,
    margin_m: float | None,
    write: Callable[[int, Window, NDArray[np.int16]], None] | None,
    reporter: Reporter,
) -> Tally:
    """`write` gets each map's number, a window of it, and 0 for agreement, 1 for disagreement or NO_CLASS."""
    tally = Tally(classes)
    # Pictures without georeferencing all lie at the origin, so only their order can pair them.
    paired = len(maps) == len(layers) > 1 and all(each.raster.grid.transform.is_identity for each in maps)
    index = ReferenceIndex(layers, positions, [each.raster.grid for each in maps], reporter)
    points_met: set[tuple[int, int]] = set()
    for at, class_map in enumerate(maps):
        grid = class_map.raster.grid
        margin_px = _margin_px(margin_m, grid)
        reference = index.whole([at], grid) if paired else index.near(grid, math.ceil(margin_px))
        counter = _MapCounter(tally, class_map, reference, at, margin_px, reporter)
        for done, block in enumerate(counter.blocks):
            agreement = counter.count(block)
            if write and (agreement != NO_CLASS).any():
                write(at, block, agreement)
            reporter.progress(0.7 * (at + done / len(counter.blocks)) / len(maps), "Comparing")
        points_met.update(counter.points_met)
    # A collapsed polygon is repaired into a point, so more points can be met than the layers hold.
    tally.unmapped += max(sum(map(_points_in, layers, positions)) - len(points_met), 0)
    return tally


def _margin_px(margin_m: float | None, grid: Grid) -> float:
    margin_px = (margin_m or 0) / pixel_size(grid)
    if margin_px > _MOST_MARGIN_PX:
        raise InputError(f"MARGIN is {margin_px:.0f} pixels of the map, and the limit is {_MOST_MARGIN_PX}.")
    return margin_px


def _points_in(layer: LabelLayer, positions: Sequence[int]) -> int:
    """That have a class."""
    if not isinstance(layer, ClassVector):
        return 0
    classes = np.array([*positions, NO_CLASS])[layer.of_feature]
    shapes = layer.layer.shapes[classes != NO_CLASS]
    return int(shapely.get_num_coordinates(shapes[shapely.get_dimensions(shapes) == 0]).sum())


class _MapCounter:
    """Polygons, lines and rasters count by pixel. Each point counts once, also where several share a pixel."""

    def __init__(
        self, tally: Tally, class_map: ClassMap, laid: LaidReference, at: int, margin_px: float, reporter: Reporter
    ) -> None:
        grid, reference = class_map.raster.grid, laid.labels
        self._tally, self._map, self._reference, self._at = tally, class_map, reference, at
        self._margin_px = margin_px
        self._feature_numbers = np.append(laid.feature_numbers, NO_FEATURE)
        is_point = (shapely.get_dimensions(reference.shapes) == 0) & (reference.feature_classes != NO_CLASS)
        places, owners = shapely.get_coordinates(only(reference.shapes, is_point), return_index=True)
        self._points, self._owners = np.floor(places[:, ::-1]).astype(np.int64), owners
        self.points_met: list[tuple[int, int]] = []  # each one's feature, and which of that feature's points it is
        self._points_by_block = collections.defaultdict(list)
        for index, (row, col) in enumerate(self._points.tolist()):
            if 0 <= row < grid.height and 0 <= col < grid.width:
                self._points_by_block[Window(row, col, 1, 1).snapped(_BLOCK_PX)].append(index)
        reference.leave_out(is_point)
        trained = training_area_of(class_map.raster.reference.path, grid, reporter)
        self._trained = ShapeIndex(trained)
        tally.trained_px += shapely.area(shapely.clip_by_rect(trained, 0, 0, grid.width, grid.height)).sum()
        touched = {*reference.blocks(_BLOCK_PX, grid.window), *self._points_by_block}
        self.blocks = [block & grid.window for block in sorted(touched)]
        self._unit_px = max(int(sum(block.size for block in self.blocks) ** 0.5 / _BLOCKS_A_SIDE), 1)

    def count(self, block: Window) -> NDArray[np.int16]:
        outer = block.grown(math.ceil(self._margin_px))
        burnt, mapped = self._reference.read(outer), self._map.read(block)
        truth = _away_from_borders(burnt.positions, self._margin_px)[block.within(outer)]
        self._tally.conflicts += int((truth == CONFLICT).sum())
        self._tally.unmapped += int(((truth >= 0) & (mapped < 0)).sum())
        rows, cols = np.nonzero((truth >= 0) & (mapped >= 0))
        features, truths = burnt.features[block.within(outer)][rows, cols], truth[rows, cols]

        indexes = np.array(self._points_by_block.get(block.snapped(_BLOCK_PX), []), np.int64)
        indexes = indexes[mapped[*(self._points[indexes] - (block.row, block.col)).T] >= 0]
        owners = self._owners[indexes]
        parts = indexes - np.searchsorted(self._owners, owners)
        self.points_met += zip(self._feature_numbers[owners].tolist(), parts.tolist(), strict=True)
        self._tally.points += len(indexes)
        rows, cols = np.hstack([(rows, cols), (self._points[indexes] - (block.row, block.col)).T])
        features = self._feature_numbers[np.concatenate([features, owners])]
        truths = np.concatenate([truths, self._reference.feature_classes[owners]])

        self._add(block, rows, cols, features, truths, mapped[rows, cols])
        agreement = np.full(block.shape, NO_CLASS, np.int16)
        agreement[rows, cols] = truths != mapped[rows, cols]
        return agreement

    def _add(self, block: Window, *columns: NDArray[np.integer]) -> None:
        rows, cols, features, truths, mapped = (each.astype(np.int64) for each in columns)
        tally, classes = self._tally, self._tally.classes
        if self._trained.touches(block):
            tally.trained_on += int((self._trained.burn(block)[rows, cols] != NO_SHAPE).sum())
        squares = ((self._at << 14) + (rows + block.row) // self._unit_px << 14) + (cols + block.col) // self._unit_px
        pairs = truths * classes + mapped
        keys, counts = np.unique(
            np.where(features == NO_FEATURE, -1 - squares, features) * classes**2 + pairs, return_counts=True
        )
        for key, count in zip(keys.tolist(), counts.tolist(), strict=True):
            tally.counts[key // classes**2, *divmod(key % classes**2, classes)] += count
        wrong = truths != mapped
        spots = ((pairs * 8 + rows // _EXAMPLE_PX) * 8 + cols // _EXAMPLE_PX)[wrong]
        for spot, first, count in zip(*np.unique(spots, return_index=True, return_counts=True), strict=True):
            pair = divmod(int(spot) // 64, classes)
            if pair not in tally.examples or count > tally.examples[pair].count:
                at = np.flatnonzero(wrong)[first] if count < 4 else np.flatnonzero(wrong)[spots == spot][count // 2]
                window = Window(int(rows[at]) + block.row, int(cols[at]) + block.col, 0, 0).grown(_EXAMPLE_PX)
                tally.examples[pair] = Example(int(count), self._map, self._reference, window)


def _away_from_borders(positions: Positions, margin_px: float) -> Positions:
    """Without the pixels that have another class within a disc of that radius."""
    reach = int(margin_px + 1e-6)
    if not reach:
        return positions
    disc = (np.hypot(*np.mgrid[-reach : reach + 1, -reach : reach + 1]) <= margin_px + 1e-6).astype(np.uint8)
    highest = cv2.dilate(positions, disc)
    lowest = cv2.erode(np.where(positions < 0, np.int16(2**15 - 1), positions), disc)
    return np.where((positions >= 0) & (lowest != highest), np.int16(NO_CLASS), positions)
