"""Compares maps of values with measured ones. Each plot's value is set against the map's mean over that plot."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ...jobs.records import ValueScores
from ..geo.grid import Floats, Window
from ..geo.metres import pixel_area_m2
from ..geo.provenance.map_tags import training_area_of
from ..geo.provenance.training_area import warn_of_training_area
from ..geo.resampling import Resampled
from ..geo.shapes.burning import NO_SHAPE, ShapeIndex
from ..geo.vectors import Shapes
from ..labels.layers import extent_of
from ..labels.measured import MeasuredRaster, Measurements, pixels_across, round_plots
from .value_scores import ValueTally

Doubles = NDArray[np.float64]
_BLOCK_PX = 1024
_LEAST_MAPPED = 0.5  # of a plot's area


@dataclass(frozen=True)
class _Compared:
    """Some plots of the reference."""

    measured: Doubles
    mapped: Doubles  # NaN where too little of the plot is mapped
    trained_on: int


class _WithCover:
    """A map as two bands: its values, and 1 where it has any, else 0. The second goes on beyond the map's edge."""

    count = 2

    def __init__(self, raster: MeasuredRaster, margin_px: int) -> None:
        self._raster, self._margin_px = raster, margin_px
        self.grid = raster.grid.part(raster.grid.window.grown(margin_px))

    def may_have_data(self, window: Window) -> bool:
        return self._raster.may_have_data(window.moved(-self._margin_px, -self._margin_px))

    def read(self, window: Window) -> Floats:
        (values,) = self._raster.read(window.moved(-self._margin_px, -self._margin_px))
        return np.array([values, np.isfinite(values)], np.float32)


def assess_values(
    maps: Sequence[MeasuredRaster], reference: Measurements, radius_m: float | None, reporter: Reporter
) -> ValueScores:
    tally, unmapped, trained_on = ValueTally(), 0, 0
    for compared in _comparisons(maps, reference, radius_m, reporter):
        known = np.isfinite(compared.mapped)
        tally.add(compared.measured[known], compared.mapped[known])
        unmapped, trained_on = unmapped + int((~known).sum()), trained_on + compared.trained_on
    if not tally.count:
        raise InputError(
            f"The reference, at {extent_of(reference.layers)}, has no value where the map has one, at "
            f"{extent_of(maps)}. Check that they show the same place, and that each has its right CRS."
        )
    if unmapped:
        reporter.warn(f"{unmapped:,} reference plots are less than half mapped, and are left out.")
    warn_of_training_area(trained_on, tally.count, "plots", reporter)
    return tally.scores()


def _comparisons(
    maps: Sequence[MeasuredRaster], reference: Measurements, radius_m: float | None, reporter: Reporter
) -> Iterator[_Compared]:
    if radius_m and not reference.vectors:
        raise InputError(
            f"PLOT_RADIUS is {radius_m:g} metres, but none of the measurements is a point. Leave it empty."
        )
    if reference.vectors:
        yield _of_features(maps, reference, radius_m, reporter)
    for done, raster in enumerate(maps):
        reporter.progress(0.9 * done / len(maps), "Comparing")
        for measured in reference.rasters:
            yield from _of_pixels(raster, measured)


def _training_area(raster: MeasuredRaster) -> shapely.STRtree:
    return shapely.STRtree(training_area_of(raster.reference.path, raster.grid, raster.source.reporter))


def _of_features(
    maps: Sequence[MeasuredRaster], reference: Measurements, radius_m: float | None, reporter: Reporter
) -> _Compared:
    """A plot may lie across several maps."""
    measured = reference.values
    totals, weights, shares = np.zeros((3, len(measured)))
    trained_on = np.zeros(len(measured), bool)
    for raster in maps:
        grid = raster.grid
        shapes = np.concatenate([each.layer.in_pixels(grid, reporter) for each in reference.vectors])
        shapes = round_plots(shapes, radius_m, grid)
        on_map = shapely.intersects(shapely.box(0, 0, grid.width, grid.height), shapes) & np.isfinite(measured)
        pixel_m2 = pixel_area_m2(grid) or 1.0
        for at in np.flatnonzero(on_map):
            total, mapped_px, whole_px = _sum_over(raster, shapes[at : at + 1])
            totals[at] += total * pixel_m2
            weights[at] += mapped_px * pixel_m2
            shares[at] += mapped_px / max(whole_px, 1)
        trained_on[_training_area(raster).query(shapely.point_on_surface(shapes), predicate="intersects")[0]] = True
    enough = shares >= _LEAST_MAPPED
    mapped, has_value = totals / np.where(enough, weights, np.nan), np.isfinite(measured)
    return _Compared(measured[has_value], mapped[has_value], int((trained_on & enough).sum()))


def _sum_over(raster: MeasuredRaster, plot: Shapes) -> tuple[float, int, int]:
    """Of the map's values in one plot; with how many there are, and how many pixels the plot has."""
    index, (left, top, right, bottom) = ShapeIndex(plot), plot[0].bounds
    total, mapped_px, whole_px = 0.0, 0, 0
    for block in index.blocks(_BLOCK_PX, Window.around([left, right], [top, bottom]).grown(1)):
        values = raster.read(block)[0][index.burn(block) != NO_SHAPE]
        total += float(np.nansum(values, dtype=np.float64))
        mapped_px, whole_px = mapped_px + int(np.isfinite(values).sum()), whole_px + values.size
    return total, mapped_px, whole_px


def _of_pixels(raster: MeasuredRaster, reference: MeasuredRaster) -> Iterator[_Compared]:
    """On the coarser of the two grids."""
    plots = reference.no_finer_than(raster.grid)
    grid, side_px = plots.grid, pixels_across(plots.grid, raster.grid)
    area = grid.window_of(raster.grid) & grid.window_of(reference.grid) & grid.window
    if not area:
        return
    means, trained = Resampled(_WithCover(raster, math.ceil(2 * side_px)), grid, "average"), _training_area(raster)
    for block in (each & area for each in area.blocks(max(round(_BLOCK_PX / side_px), 1))):
        if not (plots.may_have_data(block) and means.may_have_data(block)):
            continue
        measured, (mapped, cover) = plots.read(block)[0], means.read(block)
        rows, cols = np.nonzero(np.isfinite(measured) & (cover > 0))
        enough, trained_on = cover[rows, cols] >= _LEAST_MAPPED, 0
        on_map = raster.grid.window_of(grid.part(block))
        if trained.query(shapely.box(on_map.col, on_map.row, on_map.right, on_map.bottom)).size:
            middles = grid.part(block).to_world(cols[enough] + 0.5, rows[enough] + 0.5)
            points = shapely.points(raster.grid.to_pixels(*middles, grid.crs).T)
            trained_on = len(np.unique(trained.query(points)[0]))
        yield _Compared(measured[rows, cols].astype(float), np.where(enough, mapped[rows, cols], np.nan), trained_on)
