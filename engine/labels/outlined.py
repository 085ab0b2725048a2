"""Layers that hold single objects, each as a polygon or a box, with or without a class."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import shapely
from numpy.typing import NDArray

from ...jobs.errors import InputError
from ...jobs.layer_reference import LayerReference
from ..geo.datasets import opened
from ..geo.shapes.picture_shapes import georeferenced
from ..geo.shapes.single_objects import undissolved, without_background
from ..geo.tabular.decoding import Decoder
from ..geo.vectors import Shapes, VectorLayer, is_vector, polygons_in, read_vector
from .class_field import cells_of, feature_labels
from .classes import Label
from .field_choice import may_hold_classes
from .layers import ClassVector

UNNAMED = Label(None, "object")
_BOX_CORNERS = 5  # the first is repeated
_BOX_FILL = 0.85  # of its bounds; a box from another CRS is a little askew
_MOSTLY = 0.9


def open_object_layers(
    texts: Sequence[str], field: str | None, legend: Sequence[Label], decoder: Decoder, images: Sequence[str] = ()
) -> list[ClassVector]:
    """`images` are the job's imagery, in whose pixels the shapes may be."""
    return [_opened(LayerReference.parse(text), field, legend, decoder, images) for text in dict.fromkeys(texts)]


def _opened(
    reference: LayerReference, field: str | None, legend: Sequence[Label], decoder: Decoder, images: Sequence[str]
) -> ClassVector:
    if not is_vector(reference):
        with opened(reference.path):  # what is no raster either gets that message
            raise InputError(
                f"{reference.label} is a raster, and objects need a polygon or a box each. If each has a number of its "
                "own there, turn them into polygons (Raster > Conversion > Polygonize)."
            )
    reporter = decoder.reporter
    layer = georeferenced(read_vector(reference, decoder), reference.path, images, reporter)
    is_polygon = ~shapely.is_missing(polygons_in(layer.shapes))
    if not is_polygon.any():
        raise InputError(
            f"{layer.label} has no polygons, and objects need a polygon or a box each. Buffer its points by the "
            "objects' usual radius, or outline them. In a table, head a box's corners xmin, ymin, xmax and ymax."
        )
    if not is_polygon.all():
        reporter.warn(f"{(~is_polygon).sum():,} features in {layer.label} are not polygons, and are skipped.")
    layer = without_background(layer, reporter)
    labels = _classes_of(layer, reference.field or field, legend, decoder)
    layer, origins = undissolved(layer, reporter)
    is_polygon = ~shapely.is_missing(polygons_in(layer.shapes))
    kept = [labels[at] if ok else None for at, ok in zip(origins, is_polygon, strict=True)]
    return ClassVector(reference, layer, kept, decoder)


def _classes_of(layer: VectorLayer, field: str | None, legend: Sequence[Label], decoder: Decoder) -> list[Label]:
    """An object that is left out would be taken as background, so one without a class is kept."""
    headed = [name for name, column in layer.fields.items() if may_hold_classes(layer, name, cells_of(column))]
    if not field and not headed:
        decoder.reporter.log(
            f"No field of {layer.label} is named as a class field is, so its objects are all of one kind. If one does "
            'hold their classes, choose it as "Class field" (CLASS_FIELD).'
        )
        return [UNNAMED] * len(layer.shapes)
    labels, _ = feature_labels(layer, field, headed[0] if len(headed) == 1 else "", legend, decoder.reporter)
    if unnamed := labels.count(None):
        decoder.reporter.warn(f"{unnamed:,} objects in {layer.label} have no class, and are given one named 'object'.")
    return [each or UNNAMED for each in labels]


def are_boxes(shapes: Shapes) -> bool:
    """Whether nearly all are upright rectangles."""
    shapes = shapes[~shapely.is_missing(shapes)]
    filled = shapely.area(shapes) >= _BOX_FILL * shapely.area(shapely.envelope(shapes))
    return bool(shapes.size) and bool(
        np.mean(filled & (shapely.get_num_coordinates(shapes) == _BOX_CORNERS)) >= _MOSTLY
    )


def sides_of(shapes: Shapes) -> NDArray[np.float64]:
    """The width and height of each one's box, (shapes, 2)."""
    bounds = shapely.bounds(shapes).reshape(-1, 4)
    return np.asarray(bounds[:, 2:] - bounds[:, :2])
