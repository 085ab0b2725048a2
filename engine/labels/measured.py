"""Layers of measured values: a numeric field of points or plots, or a raster."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np
import shapely
from numpy.typing import NDArray

from ...jobs.errors import InputError, listed
from ...jobs.events import Reporter
from ...jobs.layer_reference import LayerReference
from ..geo.codes import far_codes, far_values
from ..geo.grid import Floats, Grid, Window
from ..geo.metres import pixel_axes_m
from ..geo.resampling import Resampled, Surface, blank
from ..geo.tables import heading_key, is_missing, number_in, numbers_in
from ..geo.tabular.decoding import Decoder
from ..geo.vectors import Shapes, VectorLayer, is_vector, read_vector
from ..imagery.products.scaling import metres_in
from .classes import Label
from .layers import ClassVector
from .rasters.finished_map import FinishedMap

MEASURED = Label(1, "measured")
_IDS = {"fid", "id", "objectid", "ogcfid"}


class MeasuredVector(ClassVector):
    """Features of one class, those that have a value. `values` is NaN for the others."""

    def __init__(self, reference: LayerReference, field: str | None, decoder: Decoder) -> None:
        layer = read_vector(reference, decoder)
        self.quantity = layer.required_field(field, "CLASS_FIELD") if field else _only_numeric_field(layer)
        self.values = _values_in(layer, self.quantity, reference.nodata == "none", decoder.reporter)
        super().__init__(reference, layer, [None if np.isnan(each) else MEASURED for each in self.values], decoder)


class MeasuredRaster:
    """A surface with one band."""

    count = 1

    def __init__(self, source: FinishedMap) -> None:
        if len(source.layer.bands) != 1:
            raise source.several_maps_error()
        self.source, self.reference, self.grid, self.unit = source, source.reference, source.grid, source.unit
        self._factor, band = 1.0, source.layer.bands[0].band
        is_unnamed = band.label is None and band.name == "band1"
        self.quantity = PurePath(self.reference.label).stem if is_unnamed else band.label or band.name

    def take_unit_of(self, other: MeasuredRaster) -> None:
        """Where both state a length."""
        ours, theirs = metres_in(self.unit), metres_in(other.unit)
        if ours and theirs and ours != theirs:
            self.source.reporter.log(f"{self.source.label} is converted from {self.unit} to {other.unit}.")
            self._factor, self.unit = ours / theirs, other.unit
        elif bool(ours) != bool(theirs) and (ours or theirs) != 1:
            known, unknown = (self, other) if ours else (other, self)
            self.source.reporter.warn(
                f"{known.source.label} is in {known.unit}, and {unknown.source.label} states no length. It is taken to "
                "be in the same unit. If it is not, convert one (Raster > Raster Calculator)."
            )

    def may_have_data(self, window: Window) -> bool:
        return self.source.may_have_data(window)

    def read(self, window: Window) -> Floats:
        values, inside = blank(1, window), window & self.grid.window
        if inside:
            values[inside.within(window)] = self._factor * self.source.values(inside)
        return values

    def no_finer_than(self, grid: Grid) -> Surface:
        """Itself, or its means in the grid's pixels if those are larger. Each pixel of the result is one plot."""
        if (self.grid.crs is None) != (grid.crs is None):
            raise InputError(
                f"Only one of {self.reference.label} and the raster that it describes has a CRS, so they cannot be "
                "laid over each other. Set the missing CRS in the layer's properties."
            )
        return self if pixels_across(self.grid, grid) >= 0.99 else Resampled(self, grid, "average")


@dataclass(frozen=True)
class Measurements:
    vectors: list[MeasuredVector]
    rasters: list[MeasuredRaster]

    @property
    def layers(self) -> list[MeasuredVector | MeasuredRaster]:
        return [*self.vectors, *self.rasters]

    @property
    def values(self) -> NDArray[np.float64]:
        """Of each feature, numbered through all the vector layers."""
        return np.concatenate([np.zeros(0), *(each.values for each in self.vectors)])


def open_measurements(texts: Sequence[str], field: str | None, decoder: Decoder) -> Measurements:
    found = Measurements([], [])
    for text in dict.fromkeys(texts):
        reference = LayerReference.parse(text)
        if is_vector(reference):
            found.vectors.append(MeasuredVector(reference, reference.field or field, decoder))
        else:
            found.rasters.append(MeasuredRaster(FinishedMap(text, decoder)))
            found.rasters[-1].take_unit_of(found.rasters[0])
    return found


def pixels_across(coarse: Grid, fine: Grid) -> float:
    """The side of a square as large as one pixel of `coarse`, in pixels of `fine`, where the two meet."""
    shared = coarse.window_of(fine) & coarse.window or coarse.window
    col, row = shared.col + shared.width / 2, shared.row + shared.height / 2
    points = fine.to_pixels(*coarse.to_world([col, col + 1, col], [row, row, row + 1]), coarse.crs)
    return float(abs(np.linalg.det(points[:, 1:] - points[:, :1])) ** 0.5) if np.isfinite(points).all() else 1.0


def round_plots(shapes: Shapes, radius_m: float | None, grid: Grid) -> Shapes:
    """Shapes in the grid's pixels, with a circle on the ground in place of each point."""
    if not radius_m:
        return shapes
    axes, points = pixel_axes_m(grid), shapely.get_dimensions(shapes) == 0
    if axes is None or not points.any():
        problem = "the raster has no CRS" if axes is None else "none of the measurements is a point"
        raise InputError(f"PLOT_RADIUS is {radius_m:g} metres, but {problem}. Leave it empty.")
    circles = shapely.buffer(shapely.transform(shapes[points], lambda places: places @ axes.T), radius_m)
    plots = shapes.copy()
    plots[points] = shapely.transform(circles, lambda places: places @ np.linalg.inv(axes).T)
    return plots


def _numbers_in(column: NDArray[np.generic]) -> tuple[NDArray[np.float64], list[str]]:
    """NaN for a cell that holds no number, and those of them that are not empty either."""
    if column.dtype.kind in "iufb":
        return np.where(np.isfinite(column), column.astype(np.float64), np.nan), []
    texts = ["" if cell is None else str(cell) for cell in column]
    numbers = np.array([number_in(text) for text in texts], np.float64)
    return numbers, [texts[at] for at in np.flatnonzero(np.isnan(numbers)) if not is_missing(texts[at])]


def _numeric_fields(layer: VectorLayer) -> list[str]:
    read = {name: _numbers_in(column) for name, column in layer.fields.items() if heading_key(name) not in _IDS}
    return [name for name, (numbers, words) in read.items() if np.isfinite(numbers).sum() > len(words)]


def _only_numeric_field(layer: VectorLayer) -> str:
    names = _numeric_fields(layer)
    if not names:
        raise InputError(f"{layer.label} has no field of numbers. Add one that holds each feature's measured value.")
    if len(names) > 1:
        raise InputError(
            f"It is not clear which field of {layer.label} holds the measured value. Choose "
            f'{listed(names, most=30, last="or")} as "Class field" (CLASS_FIELD).'
        )
    return names[0]


def _values_in(layer: VectorLayer, name: str, keeps_codes: bool, reporter: Reporter) -> NDArray[np.float64]:
    values, words = _numbers_in(layer.fields[name])
    if np.isfinite(values).sum() <= len(words):
        found = f"holds text such as '{words[0][:40]}'" if words else "is empty in every feature"
        others = _numeric_fields(layer)
        fix = (
            f'Choose {listed(others, most=30, last="or")} as "Class field" (CLASS_FIELD).' if others else "Fill it in."
        )
        raise InputError(f"The field {name} of {layer.label} {found}, and measured values are needed. {fix}")
    reporter.log(f"Values in {layer.label} come from the field {name}.")
    column = f"field {name} of {layer.label}"
    if layer.fields[name].dtype == object:
        texts = ["" if cell is None else str(cell) for cell in layer.fields[name]]
        values = np.array(numbers_in(texts, layer.decimal_marks, f"The {column}"), np.float64)
    values[shapely.is_missing(layer.shapes)] = np.nan
    if skipped := int(np.isnan(values).sum()):
        example = f" One holds '{words[0][:40]}'." if words else ""
        reporter.warn(
            f"{skipped:,} of {len(values):,} features in {layer.label} have no number or no shape, and are "
            f"skipped.{example}"
        )
    coded = (np.isin(values.round(2), far_codes(values)) | (np.abs(values) > 1e19)) & (not keeps_codes)
    if coded.any():
        reporter.warn(
            f"In the {column}, {_with_rows(values, coded, layer)} is taken to mean no value, and is left out. If it "
            "was measured, change it slightly, or add |nodata=none to the file's path."
        )
        values[coded] = np.nan
    if (far := far_values(values)).any():
        reporter.warn(
            f"In the {column}, {_with_rows(values, far, layer)} lies far from the rest. It is kept, so check it."
        )
    return values


def _with_rows(values: NDArray[np.float64], chosen: NDArray[np.bool_], layer: VectorLayer) -> str:
    numbers = listed((f"{each:.10g}" for each in np.unique(values[chosen].round(6))), most=4, last="or")
    return f"{numbers} (row{'s' * int(chosen.sum() > 1)} {listed(layer.ids[chosen])})"
