"""The GeoPackage of the objects that a model found. Its metadata says which ground was searched for them."""

from __future__ import annotations

import contextlib
import dataclasses
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import rasterio.features
import shapely
from affine import Affine
from numpy.typing import NDArray

from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ...jobs.layer_reference import LayerReference
from ...jobs.legend import MapClass
from ...jobs.records import TrainingArea
from ...jobs.typed_json import typed
from ..geo.grid import Grid, Window, parse_crs
from ..geo.metres import pixel_axes_m
from ..geo.provenance.training_area import boxes_on, describe_area, shapes_on
from ..geo.tabular.decoding import Decoder
from ..geo.tabular.records import OGR_ERRORS
from ..geo.vectors import Shapes, VectorLayer, polygons_in
from ..labels.class_map import NO_CLASS
from ..labels.classes import Label
from ..labels.layers import ClassVector
from ..labels.outlined import open_object_layers, sides_of
from ..labels.styled_vectors import class_style, store_style, write_features
from .found import Objects

FORMAT_VERSION = 1
_LAYER, _TAG = "objects", "LANDWEAVE_OBJECTS"
_OWN_GRID_PX = 10_000
_MOST_VERTICES = 50_000


@dataclass(frozen=True)
class LayerRecord:
    """It is empty for a layer from elsewhere."""

    classes: tuple[MapClass, ...] = ()
    aliases: dict[str, int] = field(default_factory=dict)
    searched: TrainingArea | None = None
    trained_on: TrainingArea | None = None
    format_version: int = FORMAT_VERSION
    mapped: str | None = None  # as WKT in the pixels of `searched`: without what was masked or empty


class ObjectWriter:
    """It adds objects to the file as they come, and keeps only their counts."""

    def __init__(self, path: Path, grid: Grid, record: LayerRecord) -> None:
        self._path, self._grid, self._legend = path, grid, record.classes
        self.counts = np.zeros(len(record.classes), np.int64)
        self._write(Objects.joined([]), grid.window, {_TAG: json.dumps(dataclasses.asdict(record))})

    def write(self, objects: Objects, window: Window) -> None:
        """They lie in or about that window of the grid."""
        if len(objects):
            self._write(objects, window)
            self.counts += np.bincount(objects.positions, minlength=len(self.counts))

    def _write(self, objects: Objects, window: Window, metadata: dict[str, str] | None = None) -> None:
        axes = pixel_axes_m(self._grid, window)
        unit, axes = ("px", np.eye(2)) if axes is None else ("m", axes)
        width, height = (sides_of(objects.shapes) * np.hypot(*axes)).T
        classes = [self._legend[at] for at in objects.positions]
        fields = {
            "value": np.array([each.value for each in classes], np.int32),
            "class": np.array([each.name for each in classes], object),
            "confidence": objects.confidence.astype(np.float64).round(4),
            "area_m2" if unit == "m" else "area_px": shapely.area(objects.shapes) * abs(np.linalg.det(axes)),
            f"width_{unit}": width,
            f"height_{unit}": height,
        }
        write_features(self._path, _LAYER, objects.shapes, fields, self._grid, "Polygon", metadata)

    def finish(self) -> None:
        store_style(self._path, _LAYER, class_style(self._legend, "value", "object"))


def searched_area(grid: Grid, windows: Sequence[Window]) -> TrainingArea:
    corners = np.array([(each.col, each.row, each.right, each.bottom) for each in windows], np.int64)
    return describe_area(grid, corners, np.arange(len(corners)))


def mapped_ground(cell: Window, is_mapped: NDArray[np.bool_]) -> list[shapely.Polygon]:
    traced = rasterio.features.shapes(
        is_mapped.view(np.uint8), is_mapped, transform=Affine.translation(cell.col, cell.row)
    )
    return [shapely.geometry.shape(each) for each, _ in traced]


def ground_text(parts: Sequence[shapely.Polygon]) -> str:
    """Simplified until it is small enough for a file's metadata."""
    exact = shapely.union_all(parts)
    ground, tolerance_px = exact.simplify(0), 1
    while shapely.get_num_coordinates(ground) > _MOST_VERTICES:
        ground, tolerance_px = exact.simplify(tolerance_px, preserve_topology=False), 2 * tolerance_px
    return str(shapely.to_wkt(ground, rounding_precision=1))


def read_record(reference: LayerReference) -> LayerRecord | None:
    """None unless classify wrote the layer."""
    with contextlib.suppress(*OGR_ERRORS, ValueError, TypeError, KeyError, RecursionError):
        metadata = pyogrio.read_info(reference.path, layer=reference.layername or _LAYER)["layer_metadata"]
        stored: dict[str, Any] = json.loads(metadata[_TAG])
        if typed(stored["format_version"], int, "format_version") > FORMAT_VERSION:
            raise InputError(f"{reference.label} is from a later Landweave. Upgrade Landweave to use it.")
        record: LayerRecord = typed(stored, LayerRecord, "objects")
        return record if record.searched and record.searched.boxes and len(record.searched.transform) == 6 else None
    return None


@dataclass(frozen=True)
class FoundLayer:
    """A layer of objects, from classify or from elsewhere. It may have none."""

    reference: LayerReference
    record: LayerRecord
    vector: ClassVector | None
    grid: Grid  # the map's where that is known, and else one in the layer's own units

    @property
    def labels(self) -> list[Label]:
        """Its features' own, and then the model's classes, of which it may hold none."""
        of_model = [Label(each.value, each.name, each.color) for each in self.record.classes]
        by_name = {each.name: each for each in of_model}
        own = [by_name.get(each.name or "", each) for each in self.vector.labels] if self.vector else []
        return own + [each for each in of_model if each not in own]

    def objects(self, positions: Sequence[int], grid: Grid, reporter: Reporter) -> Objects:
        """`positions` says where each of its labels is in the legend."""
        return placed_objects(self.vector, positions, grid, reporter) if self.vector else Objects.joined([])

    def searched(self, grid: Grid) -> Shapes:
        """Polygons in a grid's pixels, one for each image. There are none for a layer from elsewhere."""
        area, mapped = self.record.searched, shapely.from_wkt(self.record.mapped, on_invalid="ignore")
        if area is None or mapped is None:
            return boxes_on(area, grid)
        images = shapely.box(*np.array(area.boxes, float).T)
        return shapes_on(polygons_in(shapely.intersection(images, shapely.make_valid(mapped))), area, grid)


def open_found(text: str, decoder: Decoder) -> FoundLayer:
    reference = LayerReference.parse(text)
    record = read_record(reference) or LayerRecord()
    if record.searched is None:
        (vector,) = open_object_layers([text], None, [], decoder)
        return FoundLayer(reference, record, vector, _grid_over(vector.layer))
    is_empty = not pyogrio.read_info(reference.path, layer=reference.layername or _LAYER)["features"]
    found = None if is_empty else open_object_layers([text], "class", [], decoder)[0]
    area = record.searched
    _, _, right, bottom = np.max(area.boxes, axis=0).tolist()
    grid = Grid(parse_crs(area.crs) if area.crs else None, Affine(*area.transform), bottom, right)
    return FoundLayer(reference, record, found, grid)


def _grid_over(layer: VectorLayer) -> Grid:
    left, bottom, right, top = shapely.total_bounds(layer.shapes).tolist()
    side = max(right - left, top - bottom) / _OWN_GRID_PX
    return Grid(layer.crs, Affine(side, 0, left, 0, -side, top), _OWN_GRID_PX, _OWN_GRID_PX)


def placed_objects(layer: ClassVector, positions: Sequence[int], grid: Grid, reporter: Reporter) -> Objects:
    shapes = polygons_in(layer.layer.in_pixels(grid, reporter))
    classes = np.array([*positions, NO_CLASS], np.int16)[layer.of_feature]
    return Objects(shapes, classes, np.ones(len(shapes), np.float32))[
        (classes != NO_CLASS) & (shapely.area(shapes) > 0)
    ]
