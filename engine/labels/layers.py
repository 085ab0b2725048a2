"""Labels and reference data, rasters and vectors alike, read by window on any grid."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import shapely
from numpy.typing import NDArray

from ...jobs.errors import InputError, listed
from ...jobs.events import Reporter
from ...jobs.layer_reference import LayerReference
from ...jobs.legend import name_key
from ..geo.dates import ImageDate, dates_in_column
from ..geo.grid import Floats, Grid, Window, WindowIndex
from ..geo.resampling import Resampled
from ..geo.shapes.burning import NO_SHAPE, ShapeIndex
from ..geo.shapes.picture_shapes import georeferenced
from ..geo.tabular.decoding import Decoder
from ..geo.vectors import VectorLayer, is_vector, only, read_vector
from .class_field import cells_of, feature_labels
from .class_map import NO_CLASS
from .classes import Label
from .field_choice import Cell
from .legend_files import LegendRow, style_of
from .rasters.class_raster import ClassRaster
from .rasters.finished_map import FinishedMap
from .rough_maps import border_margin_px, read_inside_patches
from .suggested import checked_labels, is_suggested

CONFLICT = -2  # labels of two classes overlap here
NO_FEATURE = NO_SHAPE

Positions = NDArray[np.int16]  # in a legend


class ClassVector:
    """Features with classes. `of_feature` is each one's position in `labels`, or NO_CLASS."""

    def __init__(
        self,
        reference: LayerReference,
        layer: VectorLayer,
        each: Sequence[Label | None],
        decoder: Decoder,
        class_field: str = "",
    ) -> None:
        self.reference, self.layer, self.class_field = reference, layer, class_field
        self.suggested = is_suggested(layer)
        positions = {label: at for at, label in enumerate(dict.fromkeys(filter(None, each)))}
        self.of_feature = np.array([positions[label] if label else NO_CLASS for label in each])
        self.of_feature[shapely.is_missing(layer.shapes)] = NO_CLASS
        self.labels = _styled(list(positions), self.of_feature, layer, *style_of(reference, decoder))

    def groups(self, field: str) -> list[Cell]:
        return cells_of(self.layer.fields[self.layer.required_field(field, "GROUP_FIELD")])

    def dates(self) -> list[str | None]:
        name = self.layer.field_named("date")
        return (
            dates_in_column(list(self.layer.fields[name]), self.layer.label) if name else [None] * len(self.of_feature)
        )


def _styled(
    labels: list[Label], of_feature: NDArray[np.integer], layer: VectorLayer, style: list[LegendRow], field: str
) -> list[Label]:
    """With the colours and names of the layer's categories, if those are its classes and not, say, its sites."""
    name = layer.field_named(field)
    cells = cells_of(layer.fields[name]) if name else []
    pairs = {(int(at), name_key(str(cell))) for at, cell in zip(of_feature, cells, strict=False) if at != NO_CLASS}
    if not len(pairs) == len(labels) == len({cell for _, cell in pairs}):
        return labels
    rows = {name_key(str(row.name if row.value is None else row.value)): row for row in style}
    styled = list(labels)
    for at, row in ((at, rows[cell]) for at, cell in pairs if cell in rows):
        shown = row.label if row.value is None else row.name if row.name != str(row.value) else None
        styled[at] = dataclasses.replace(labels[at], color=row.color, label=shown)
    return styled


class PlacedRaster(Protocol):
    reference: LayerReference
    grid: Grid


LabelLayer = ClassRaster | ClassVector
PlacedLayer = PlacedRaster | ClassVector  # of classes or of values


def open_label_layers(
    texts: Sequence[str],
    field: str | None,
    legend: list[LegendRow],
    reporter: Reporter,
    usual_field: str = "",
    encoding: str | None = None,
    near: Sequence[Grid] = (),
    images: Sequence[str] = (),
) -> list[LabelLayer]:
    """`usual_field` serves, in a layer that has it, where the user names no field.

    Rasters are read `near` those grids. Shapes may be in the pixels of `images`.
    """
    decoder = Decoder(encoding, reporter)

    def open_vector(reference: LayerReference) -> ClassVector:
        layer = georeferenced(read_vector(reference, decoder), reference.path, images, reporter)
        if is_suggested(layer):
            return ClassVector(reference, layer, checked_labels(layer, reporter), decoder)
        labels, name = feature_labels(
            layer, reference.field or field, usual_field, legend, reporter, len(set(texts)) == 1
        )
        vector = ClassVector(reference, layer, labels, decoder, name)
        skipped = int((vector.of_feature == NO_CLASS).sum())
        if skipped:
            reporter.warn(
                f"{skipped:,} of {len(layer.shapes):,} features in {layer.label} have no class or shape, and are "
                "skipped."
            )
        return vector

    layers: list[LabelLayer] = []
    for text in dict.fromkeys(texts):
        reference = LayerReference.parse(text)
        if is_vector(reference):
            layers.append(open_vector(reference))
        else:
            source = FinishedMap(text, decoder)
            layers.append(ClassRaster(source, source.near(near) if near else None, legend))
    return layers


def extent_of(layers: Sequence[PlacedLayer]) -> str:
    texts = [each.layer.extent_text() if isinstance(each, ClassVector) else each.grid.extent_text() for each in layers]
    return listed(texts, most=3)


@dataclass(frozen=True)
class Burnt:
    positions: Positions  # NO_CLASS where there is no label, or CONFLICT
    features: NDArray[np.int32]  # numbered through all the vector layers; NO_FEATURE elsewhere
    planes: Floats | None = None  # what there is to learn beside a class, for values and objects


class LabelGrid:
    """Label layers on one grid. `positions` gives, for each layer, where each of its labels is in the legend.

    With `date`, labels that carry a date nearer to another image's are left out. Labels that are `to_learn_from`
    keep away from a rough map's borders, and among them points and lines overrule polygons, and those rasters.
    """

    def __init__(
        self,
        layers: Sequence[LabelLayer],
        positions: Sequence[Sequence[int]],
        grid: Grid,
        reporter: Reporter,
        date: ImageDate | None = None,
        to_learn_from: bool = False,
    ) -> None:
        self._rasters: list[tuple[ClassRaster, Resampled, Positions]] = []
        shapes, classes = [np.zeros(0, object)], [np.zeros(0, np.int16)]
        for layer, of_label in zip(layers, positions, strict=True):
            lookup = np.array([*of_label, NO_CLASS], np.int16)
            if isinstance(layer, ClassVector):
                shapes.append(layer.layer.in_pixels(grid, reporter))
                classes.append(lookup[layer.of_feature])
                if date:
                    classes[-1][~date.takes(layer.dates(), layer.reference.label, reporter)] = NO_CLASS
            elif not date or date.takes_raster(layer.reference.label, reporter):
                if (layer.grid.crs is None) != (grid.crs is None):
                    raise InputError(
                        f"Only one of {layer.reference.label} and the raster that it describes has a CRS, so they "
                        "cannot be laid over each other. Set the missing CRS in the layer's properties."
                    )
                self._rasters.append((layer, Resampled(layer, grid, "nearest"), lookup))
        self._margins_px = [border_margin_px(raster, grid) * to_learn_from for raster, _, _ in self._rasters]
        self._footprints = WindowIndex(view.footprint for _, view, _ in self._rasters)
        self.shapes, self.feature_classes = np.concatenate(shapes), np.concatenate(classes)
        self._index = ShapeIndex(only(self.shapes, self.feature_classes != NO_CLASS))
        self._to_learn_from = to_learn_from
        self._precedence = 2**20 * (shapely.get_dimensions(self.shapes) < 2) * to_learn_from

    def leave_out(self, features: NDArray[np.bool_]) -> None:
        self._index = ShapeIndex(only(self.shapes, ~features & (self.feature_classes != NO_CLASS)))

    @property
    def narrowest_class_px(self) -> float:
        """About how wide its features are, from their areas and perimeters. 0 for points and lines."""
        used = (self.feature_classes != NO_CLASS) & ~shapely.is_missing(self.shapes)
        _, classes = np.unique(self.feature_classes[used], return_inverse=True)
        areas, lengths = (np.bincount(classes, each(self.shapes[used])) for each in (shapely.area, shapely.length))
        return float(min(4 * areas / lengths.clip(1), default=0))

    def features_off(self, area: Window) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Which features lie wholly off the area, and which more than a pixel beyond it."""
        inner, outer = (shapely.box(each.col, each.row, each.right, each.bottom) for each in (area, area.grown(1)))
        off = ~shapely.intersects(inner, self.shapes)
        return off, ~off & ~shapely.covers(outer, self.shapes)

    def features_in(self, window: Window) -> NDArray[np.intp]:
        """Those that have a class and touch it, in order."""
        return self._index.shapes_in(window)

    def blocks(self, size_px: int, area: Window) -> Iterator[Window]:
        """Whole lattice blocks that may hold a label inside `area`, row by row."""
        found = {block.snapped(size_px) for block in self._index.blocks(size_px, area)}
        for raster, view, _ in self._rasters:
            parts = raster.footprints_on(view.grid) if view.footprint & area else []
            near = {block for part in parts for block in (part & area).blocks(size_px)}
            found.update(block for block in near if view.may_have_data(block))
        return iter(sorted(found))

    def read(self, window: Window) -> Burnt:
        lookup, ranks = np.append(self.feature_classes, np.int16(NO_CLASS)), self.feature_classes.astype(int) + 1
        features = self._index.burn(window, self._precedence + ranks)
        positions = lookup[features]
        if (features != NO_FEATURE).any():
            positions[positions != lookup[self._index.burn(window, self._precedence - ranks)]] = CONFLICT
        for at in self._footprints.touching(window):
            (_, view, of_label), margin_px = self._rasters[at], self._margins_px[at]
            found = read_inside_patches(view, window, margin_px) if margin_px else view.read(window)[0]
            more = of_label[np.nan_to_num(found, nan=NO_CLASS).astype(np.int16)]
            overruled = (features != NO_FEATURE) & self._to_learn_from
            positions[(positions >= 0) & (more >= 0) & (positions != more) & ~overruled] = CONFLICT
            np.copyto(positions, more, where=positions == NO_CLASS)
        return Burnt(positions, features)
