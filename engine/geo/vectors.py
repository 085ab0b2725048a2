"""Reads a vector layer, or a table with coordinates, and puts its shapes on a grid."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import pyogrio
import shapely
from numpy.typing import NDArray
from rasterio.crs import CRS

from ...jobs.errors import InputError, listed
from ...jobs.events import Reporter
from ...jobs.layer_reference import ID_FIELD, LayerReference
from .datasets import opened, require_file
from .grid import Grid, extent_text, parse_crs
from .shapes.projecting import on_grid
from .tables import heading_key
from .tabular.annotations import is_annotation, read_annotations
from .tabular.decoding import Decoder
from .tabular.places import WGS_84, heads_places, places_in
from .tabular.records import LACKING_FORMATS, OGR_ERRORS, ogr_session, read_records
from .tabular.sheets import TEXT_ENDINGS, WORKBOOK_ENDINGS, Table, read_table, which_layer

Shapes = NDArray[np.object_]
_TABLE_ENDINGS = (*TEXT_ENDINGS, *WORKBOOK_ENDINGS)
_VECTOR_ENDINGS = (".shp", ".dbf", ".geojson", ".json", ".kml", ".kmz", ".fgb", ".gml", ".gpx", ".tab", ".gdb")
_PICTURE_HEADINGS = ("imagepath", "image", "imagename", "imagefile", "imageid", "filename", "file")
_LARGEST_PICTURE_PX = 100_000
_MOST_CSV_BYTES = 2**29
_FAR_FROM_ORIGIN = 10_000  # a projected raster this far out is nowhere near coordinates that could be degrees


@dataclass(frozen=True)
class VectorLayer:
    label: str
    shapes: Shapes  # None where a feature has no geometry
    fields: dict[str, NDArray[Any]]
    crs: CRS | None
    ids: NDArray[np.int64]  # by which the user knows each feature
    types: dict[str, str] = field(default_factory=dict)  # as the file has each field, in numpy's words
    decimal_marks: frozenset[str] = frozenset()  # that its other columns show
    picture_field: str = ""  # names each feature's image, where the shapes are in its pixels

    def typed_field(self, name: str) -> NDArray[Any]:
        """As its file has it, with empty cells masked. `fields` has dates as text, and gappy integers as floats."""
        cells, stored = self.fields[name], self.types.get(name, "object")
        if stored == "datetime64[D]":
            return cells.astype(stored)
        if cells.dtype.kind == "f" and stored.startswith(("int", "bool")):
            return np.ma.array(np.nan_to_num(cells).astype(stored), mask=np.isnan(cells))
        return cells

    def field_named(self, name: str) -> str | None:
        """In any letter case, and also when a Shapefile has cut it to ten letters."""
        lower = {each.lower(): each for each in self.fields}
        return name if name in self.fields else lower.get(name.strip().lower()) or lower.get(name.lower()[:10])

    def required_field(self, name: str, parameter: str) -> str:
        """As `field_named`, but raises InputError if there is none."""
        found = self.field_named(name)
        if found is None:
            raise InputError(f"{parameter} is '{name}', but the fields of {self.label} are {listed(self.fields, 30)}.")
        return found

    def extent_text(self) -> str:
        bounds = shapely.total_bounds(self.shapes)
        return extent_text(bounds[::2], bounds[1::2], self.crs)

    def require_one_picture(self) -> None:
        if len(pictures := set(self.pictures) - {""}) > 1:
            raise InputError(
                f"The shapes in {self.label} are in the pixels of {len(pictures)} images, which its column "
                f"{self.picture_field} names: {listed(sorted(pictures), most=3)}. Put those beside it, georeferenced, "
                "or give the rows of one image at a time."
            )

    def in_pixels(self, grid: Grid, reporter: Reporter) -> Shapes:
        """The shapes, repaired, in columns and rows. What lies far from the grid is cut off, or is None."""
        self.require_one_picture()
        shapes = self.shapes
        # QGIS shows a picture that has no georeferencing below the x axis, and GDAL has it above.
        if grid.transform.is_identity and shapely.total_bounds(shapes)[1::2].sum() < 0:
            shapes = shapely.transform(shapes, lambda points: points * (1, -1))
        if broken := int((~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)).sum()):
            reporter.log(f"{broken:,} invalid shapes in {self.label} were repaired.")
        return on_grid(shapes, self.crs_on(grid, reporter), grid)[0]

    def crs_on(self, grid: Grid, reporter: Reporter) -> CRS | None:
        return self.crs or self._assumed_crs(grid, reporter) or grid.crs

    def rows(self, chosen: NDArray[Any]) -> VectorLayer:
        """By their positions, which may repeat."""
        fields = {name: cells[chosen] for name, cells in self.fields.items()}
        return replace(self, shapes=self.shapes[chosen], fields=fields, ids=self.ids[chosen])

    @property
    def pictures(self) -> list[str]:
        """The stem of each feature's image, if the shapes are in the pixels of those."""
        return [PureWindowsPath(each).stem for each in self.fields[self.picture_field]] if self.picture_field else []

    def _assumed_crs(self, grid: Grid, reporter: Reporter) -> CRS | None:
        """For a layer that has none. None stands for the grid's own."""
        if grid.crs is None:
            return None
        could_be_degrees = (np.abs(shapely.total_bounds(self.shapes)) <= (180, 90, 180, 90)).all()
        if could_be_degrees and max(abs(grid.transform.c), abs(grid.transform.f)) > _FAR_FROM_ORIGIN:
            reporter.warn(
                f"{self.label} has no CRS, and its coordinates are taken as longitude and latitude in WGS 84. Set its "
                "CRS if they are not."
            )
            return parse_crs(WGS_84)
        reporter.warn(f"{self.label} has no CRS, so it is taken to be in the imagery's. Set its CRS if it is not.")
        return None


def only(shapes: Shapes, kept: NDArray[np.bool_]) -> Shapes:
    """With None for the rest, so that each shape keeps its number."""
    return np.where(kept, shapes, np.array(None))


def polygons_in(shapes: Shapes) -> Shapes:
    """Each shape without its points and lines, or None if that leaves nothing."""
    kinds = shapely.get_type_id(shapes)
    found = only(shapes, np.isin(kinds, (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)))
    for at in np.flatnonzero(kinds == shapely.GeometryType.GEOMETRYCOLLECTION):
        found[at] = shapely.multipolygons(shapely.get_parts(polygons_in(shapely.get_parts(shapes[at]))))
    return only(found, ~shapely.is_empty(found))


def is_vector(reference: LayerReference) -> bool:
    name = reference.public_path.lower()
    if name.endswith((".tif", ".tiff")):
        return False
    if (
        reference.layername
        or name.endswith((*_TABLE_ENDINGS, *_VECTOR_ENDINGS, *LACKING_FORMATS))
        or is_annotation(reference)
    ):
        return True
    try:
        shapes = [shape for _, shape in pyogrio.list_layers(reference.path)]
    except OGR_ERRORS:
        return False
    return any(shapes) or (bool(shapes) and not _is_raster(reference.path))


def _is_raster(path: str) -> bool:
    """A GeoPackage of tables may hold one too."""
    try:
        with opened(path):
            return True
    except InputError:
        return False


def read_vector(reference: LayerReference, decoder: Decoder) -> VectorLayer:
    require_file(reference.path)
    name = _layer_with_shapes(reference)
    layer = _from_table(reference, decoder) if name is None else _from_layer(reference, name, decoder)
    layer.shapes[shapely.is_empty(layer.shapes)] = None
    if shapely.is_missing(layer.shapes).all():
        raise InputError(f"{layer.label} has no features with a shape. Draw some, or choose another layer.")
    return layer


def _layer_with_shapes(reference: LayerReference) -> str | None:
    """The name of the layer that is meant, or None if that is a table."""
    if reference.public_path.lower().endswith(_TABLE_ENDINGS) or is_annotation(reference):
        return None
    with ogr_session(reference):
        shape_of = dict(pyogrio.list_layers(reference.path).tolist())
    names = [name for name, shape in shape_of.items() if shape]
    if reference.layername in shape_of:
        return reference.layername if reference.layername in names else None
    if reference.layername or len(names) > 1:
        raise which_layer(reference, names or list(shape_of))
    return names[0] if names else None


def _from_layer(reference: LayerReference, name: str, decoder: Decoder) -> VectorLayer:
    with ogr_session(reference):
        records = read_records(reference, name, decoder)
        shapes = shapely.from_wkb(records.wkb, on_invalid="fix")
    crs = reference.crs or records.crs
    known = parse_crs(crs) if crs and "Undefined" not in crs[:30] else None
    types = dict(zip(records.fields, records.types, strict=True))
    types.pop(ID_FIELD, None)
    ids = records.fields.pop(ID_FIELD, records.ids)
    return VectorLayer(reference.label, shapes, records.fields, known, ids, types)


def _from_table(reference: LayerReference, decoder: Decoder) -> VectorLayer:
    if is_annotation(reference):
        table: Table | None = read_annotations(reference, decoder, _MOST_CSV_BYTES)
    else:
        table = read_table(reference, heads_places, decoder, _MOST_CSV_BYTES)
    if table is None:
        raise InputError(
            f"No coordinates were found in {reference.label}. Head its columns x and y, or longitude and latitude, or "
            "xmin, ymin, xmax and ymax, or give each shape as WKT or GeoJSON in a column headed geometry."
        )
    places = places_in(table, reference.label)
    if table.rows and shapely.is_missing(places.shapes).all():
        columns = " and ".join(table.headings[at] for at in places.columns)
        raise InputError(
            f"No row of {reference.label} has a place that can be read under {columns}. Write coordinates as numbers, "
            "and shapes as WKT or GeoJSON."
        )
    fields: dict[str, NDArray[Any]] = {}
    for at, heading in enumerate(table.headings):
        if heading_key(heading) and at not in places.columns:
            name = f"{heading}_{at + 1}" if heading in fields else heading
            fields[name] = np.array([row[at] for row in table.rows], object)
    projection = Path(reference.path).with_suffix(".prj")
    crs = reference.crs or (decoder.read(str(projection), 2**20) if projection.is_file() else places.crs)
    ids = np.arange(1, len(places.shapes) + 1)
    picture_field = "" if crs else _picture_field(places.shapes, fields)
    known = parse_crs(crs) if crs else None
    return VectorLayer(reference.label, places.shapes, fields, known, ids, {}, table.decimal_marks, picture_field)


def _picture_field(shapes: Shapes, fields: dict[str, NDArray[Any]]) -> str:
    """Points with a column of photographs are plots, and outlines with large coordinates are on a map."""
    are_outlines = (shapely.get_dimensions(shapes) == 2).any()
    if not are_outlines or np.abs(shapely.total_bounds(shapes)).max() > _LARGEST_PICTURE_PX:
        return ""
    return next((name for name in fields if heading_key(name) in _PICTURE_HEADINGS), "")
