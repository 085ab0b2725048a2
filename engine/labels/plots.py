"""Measured values as labels. A plot is a feature or one pixel of a raster, and its value is the mean over its area."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ...jobs.legend import MapClass
from ...jobs.task_specs import ValuesSpec
from ..geo.dates import ImageDate
from ..geo.grid import Floats, Grid, Window, WindowIndex, blocks_over
from ..geo.shapes.burning import ShapeIndex
from ..geo.tabular.decoding import Decoder
from ..geo.vectors import Shapes, only
from .class_map import NO_CLASS
from .classes import Classes
from .label_set import Labels, LabelSpec, feature_groups
from .layers import NO_FEATURE, Burnt, LabelGrid, PlacedLayer, extent_of
from .measured import MeasuredRaster, Measurements, open_measurements, pixels_across, round_plots

# The planes that are burnt. A plot is known by its feature and, in a raster, by its number among that one's members.
VALUE, FEATURE, MEMBER, AREA = range(4)
FEWEST_PLOTS = 10
_GROUP_SIDES_PX = (512, 256, 128, 64, 32, 16, 8)
_FEWEST_GROUPS = 15
_SAMPLED_BLOCKS, _SAMPLES_A_BLOCK = 256, 512
_LEGEND = (MapClass(1, "measured", "#1d6b54"),)


class RasterPlots:
    """A raster's pixels on the imagery's grid. Square blocks of them count as features, so none is ever split."""

    def __init__(self, raster: MeasuredRaster, grid: Grid, imagery: Sequence[Window]) -> None:
        self.raster, self._grid, self.surface = raster, grid, raster.no_finer_than(grid)
        self.side_px = pixels_across(self.surface.grid, grid)
        self.footprint = grid.window_of(raster.grid) & grid.window
        self.parts = [each & self.footprint for each in imagery if each & self.footprint]

    def blocks(self, side_px: int) -> list[Window]:
        """Of about that size on the imagery, in the surface's own pixels."""
        own = self.surface.grid
        covered = (own.window_of(self._grid.part(each)) for each in self.parts)
        return blocks_over(covered, max(round(side_px / self.side_px), 1), own.window)

    def pixels_under(self, window: Window) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The surface's row and column at each pixel of a window of the imagery."""
        rows, cols = np.mgrid[window.row : window.bottom, window.col : window.right].reshape(2, -1) + 0.5
        places = self.surface.grid.to_pixels(*self._grid.to_world(cols, rows), self._grid.crs)
        cols, rows = np.floor(np.nan_to_num(places, nan=-1, posinf=-1, neginf=-1)).astype(np.int64)
        return rows.reshape(window.shape), cols.reshape(window.shape)


@dataclass(frozen=True)
class _NumberedRaster:
    plots: RasterPlots
    blocks: WindowIndex
    first_feature: int

    def burn(self, window: Window, features: NDArray[np.int32], planes: Floats) -> None:
        """Into the pixels that have no plot yet."""
        rows, cols = self.plots.pixels_under(window)
        for at in self.blocks.touching(Window.around([cols.min(), cols.max() + 1], [rows.min(), rows.max() + 1])):
            block = self.blocks.windows[at]
            inside = (rows >= block.row) & (rows < block.bottom) & (cols >= block.col) & (cols < block.right)
            members = np.where(inside, (rows - block.row) * block.width + cols - block.col, 0)
            values = self.plots.surface.read(block).ravel()[members]
            free = inside & np.isfinite(values) & (features == NO_FEATURE)
            features[free] = self.first_feature + at
            planes[VALUE][free], planes[MEMBER][free] = values[free], members[free]
            planes[AREA][free] = self.plots.side_px**2


class PlotGrid(LabelGrid):
    """Where plots overlap, a pixel goes to the smallest, and a feature comes before a raster."""

    def __init__(self, labels: PlotLabels, reporter: Reporter, date: ImageDate | None) -> None:
        super().__init__(labels.layers, labels.classes.positions, labels.grid, reporter, date)
        self.shapes = labels.shapes
        self._index = ShapeIndex(only(self.shapes, self.feature_classes != NO_CLASS))
        self._values, self._areas = labels.measurements.values, _areas_px(self.shapes)
        self._ranks = 1 + np.argsort(np.argsort(-self._areas))
        self._numbered = [
            each
            for each in labels.rasters
            if not date or date.takes_raster(each.plots.raster.reference.label, reporter)
        ]
        self._footprints = WindowIndex(each.plots.footprint for each in self._numbered)

    def blocks(self, size_px: int, area: Window) -> Iterator[Window]:
        parts = (part & area for each in self._numbered for part in each.plots.parts)
        return iter(
            sorted({*super().blocks(size_px, area), *(each for part in parts for each in part.blocks(size_px))})
        )

    def read(self, window: Window) -> Burnt:
        features, planes = self._index.burn(window, self._ranks), np.zeros((4, *window.shape), np.float32)
        drawn = features != NO_FEATURE
        planes[VALUE][drawn], planes[AREA][drawn] = self._values[features[drawn]], self._areas[features[drawn]]
        for at in self._footprints.touching(window):
            self._numbered[at].burn(window, features, planes)
        planes[FEATURE] = features
        return Burnt(np.where(features == NO_FEATURE, NO_CLASS, 0).astype(np.int16), features, planes)


@dataclass(frozen=True)
class PlotLabels(Labels):
    """They all have one class, so that they are indexed and split as any labels are."""

    measurements: Measurements
    shapes: Shapes  # of the features, in pixels
    rasters: list[_NumberedRaster]
    values_spec: ValuesSpec
    grouped_by: str | None

    @property
    def spec(self) -> ValuesSpec:
        return self.values_spec

    @property
    def sources(self) -> Sequence[PlacedLayer]:
        return self.measurements.layers

    @property
    def group_words(self) -> str:
        return f"groups of plots by {self.grouped_by}" if self.grouped_by else "groups of neighbouring plots"

    def on_date(self, date: ImageDate | None, reporter: Reporter) -> PlotGrid:
        return PlotGrid(self, reporter, date)


def open_plots(spec: LabelSpec, grid: Grid, imagery: Sequence[Window], reporter: Reporter) -> PlotLabels:
    """`imagery` are the windows of the grid that have some."""
    measured = open_measurements(spec.labels, spec.class_field, Decoder(spec.encoding, reporter))
    shapes = np.concatenate([np.zeros(0, object), *(each.layer.in_pixels(grid, reporter) for each in measured.vectors)])
    shapes = round_plots(shapes, spec.plot_radius, grid)
    footprints = shapely.box(*np.array([(each.col, each.row, each.right, each.bottom) for each in imagery]).T)
    used = np.unique(shapely.STRtree(shapes).query(footprints, predicate="intersects")[1])
    used = used[np.isfinite(measured.values[used])]
    rasters = [RasterPlots(each, grid, imagery) for each in measured.rasters]
    places = _places_in_images(shapes, footprints)
    side_px = _group_side_px(places[used], rasters)
    groups = feature_groups(measured.vectors, spec.group_field) if spec.group_field else _neighbours(places, side_px)
    numbered, first = [], len(shapes)
    for plots in rasters:
        numbered.append(_NumberedRaster(plots, WindowIndex(plots.blocks(side_px)), first))
        first += len(numbered[-1].blocks.windows)
    values, sides_px = _sampled(numbered)
    values = np.concatenate([measured.values[used], values])
    if len(values) < FEWEST_PLOTS:
        raise InputError(
            f"The imagery covers {grid.extent_text()}, and {len(values)} of the measurements, at "
            f"{extent_of(measured.layers)}, lie on it. A model needs at least {FEWEST_PLOTS}. Check that they show the "
            "same place, and that each layer has its right CRS."
        )
    plot_px = float(np.median(np.concatenate([_areas_px(shapes[used]) ** 0.5, sides_px])))
    unit = measured.rasters[0].unit if measured.rasters else None
    values_spec = dataclasses.replace(_spec_of(measured.layers[0].quantity, values, plot_px), unit=unit)
    reporter.log(
        f"Values of {values_spec.quantity} mostly lie from {values_spec.low:.4g} to {values_spec.high:.4g}. Each is "
        + (f"the mean over a plot about {plot_px:.3g} pixels across." if plot_px > 1.01 else "that of one pixel.")
    )
    classes = Classes(_LEGEND, {}, [[0] * len(each.labels) for each in measured.vectors])
    groups = np.concatenate([groups, np.arange(len(shapes), first)])
    return PlotLabels(
        measured.vectors, classes, groups, grid, measured, shapes, numbered, values_spec, spec.group_field
    )


def _areas_px(shapes: Shapes) -> NDArray[np.float64]:
    lengths = np.where(shapely.get_dimensions(shapes) == 1, shapely.length(shapes), 0)
    return np.asarray(np.fmax(shapely.area(shapes) + lengths, 1))


def _places_in_images(shapes: Shapes, footprints: Shapes) -> NDArray[np.float64]:
    """For each shape, the number of an image that it touches, and its middle's column and row in that one."""
    bounds = np.nan_to_num(shapely.bounds(shapes)).reshape(-1, 4)
    places = np.c_[np.full(len(shapes), -1), (bounds[:, :2] + bounds[:, 2:]) / 2]
    image, shape = shapely.STRtree(shapes).query(footprints, predicate="intersects")
    places[shape] = np.c_[image, places[shape, 1:] - shapely.bounds(footprints)[image, :2]]
    return places


def _neighbours(places: NDArray[np.float64], side_px: int) -> NDArray[np.int64]:
    """For each place, the first one in its square. Neighbours are alike, so holding out only some would flatter."""
    _, first, square_of = np.unique(places // (1, side_px, side_px), axis=0, return_index=True, return_inverse=True)
    return first[square_of.ravel()]


def _group_side_px(places: NDArray[np.float64], rasters: Sequence[RasterPlots]) -> int:
    """The largest that leaves enough groups to hold some out. So a small site is held out whole."""

    def groups(side_px: int) -> int:
        return len(np.unique(_neighbours(places, side_px))) + sum(len(each.blocks(side_px)) for each in rasters)

    wanted = _FEWEST_GROUPS if any(each.parts for each in rasters) else min(_FEWEST_GROUPS, len(places))
    return next((side for side in _GROUP_SIDES_PX if groups(side) >= wanted), 1)


def _sampled(rasters: Sequence[_NumberedRaster]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Values from all over the rasters, and the side of each one's plot."""
    blocks = [(each.plots, block) for each in rasters for block in each.blocks.windows]
    rng, values, sides = np.random.default_rng(0), [np.zeros(0)], [np.zeros(0)]
    for at in rng.permutation(len(blocks)):
        plots, block = blocks[at]
        found = plots.surface.read(block)[0] if plots.surface.may_have_data(block) else np.zeros(0)
        if np.isfinite(found).any():
            values.append(rng.permutation(found[np.isfinite(found)])[:_SAMPLES_A_BLOCK])
            sides.append(np.full(len(values[-1]), plots.side_px))
        if len(values) > _SAMPLED_BLOCKS:
            break
    return np.concatenate(values), np.concatenate(sides)


def _spec_of(quantity: str, values: NDArray[np.float64], plot_px: float) -> ValuesSpec:
    least, low, high, most = np.percentile(values, (0, 1, 99, 100)).tolist()
    if math.isclose(least, most):
        raise InputError(
            f"Every value of {quantity} on the imagery is {least:g}, so there is nothing to learn. Check the field, or "
            "add plots with other values."
        )
    low, high = (low, high) if low < high else (least, most)
    spec = ValuesSpec(quantity, float(values.mean()), float(values.std()), low, high, plot_px=max(plot_px, 1.0))
    # Heights and masses are never below 0, and a cover that reaches exactly 1 or 100 goes no further.
    ceiling = most if least >= 0 and most in (1, 100) else None
    return dataclasses.replace(spec, floor=0.0 if least >= 0 else None, ceiling=ceiling)
