"""Opens the maps that are to be assessed, as classes, values or objects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from ...jobs.errors import InputError
from ...jobs.layer_reference import LayerReference
from ...jobs.task_specs import CLASSES, OBJECTS, VALUES
from ..geo.provenance.map_tags import task_of_map
from ..geo.tabular.decoding import Decoder
from ..geo.vectors import is_vector, read_vector
from ..labels.class_field import cells_of
from ..labels.field_choice import holds_measurements
from ..labels.measured import MeasuredRaster
from ..labels.rasters.class_raster import ClassRaster, classes_in
from ..labels.rasters.finished_map import FinishedMap


@dataclass(frozen=True)
class OpenMaps:
    """Layers of objects are left unopened."""

    classes: list[ClassRaster] = field(default_factory=list)
    values: list[MeasuredRaster] = field(default_factory=list)

    @property
    def task(self) -> str:
        return CLASSES if self.classes else VALUES if self.values else OBJECTS


def open_maps(
    texts: Sequence[str], content: str, reference: Sequence[str], class_field: str | None, decoder: Decoder
) -> OpenMaps:
    found, labels, expected = OpenMaps(), {}, None
    for text in dict.fromkeys(texts):
        layer = LayerReference.parse(text)
        if is_vector(layer):
            labels[OBJECTS] = layer.label
            continue
        if task_of_map(layer.path) == OBJECTS and any(is_vector(LayerReference.parse(each)) for each in reference):
            raise InputError(
                f"In {layer.label} objects that touch run together, so give the layer that classify wrote as OBJECTS."
            )
        source = FinishedMap(text, decoder)
        if not source.stated_content:
            expected = expected or _content_of(reference[0], class_field, Decoder(decoder.encoding))
        if raster := classes_in(source, content, expected):
            found.classes.append(raster)
        else:
            found.values.append(MeasuredRaster(source))
        labels[CLASSES if raster else VALUES] = layer.label
    if len(labels) > 1:
        first, second, *_ = (f"{label} holds {task}" for task, label in labels.items())
        raise InputError(f"{first} and {second}, so assess them one at a time.")
    return found


def _content_of(text: str, class_field: str | None, decoder: Decoder) -> str:
    """Of the reference, which tells whole metres from classes where the map does not."""
    reference = LayerReference.parse(text)
    if not is_vector(reference):
        return FinishedMap(text, decoder).stated_content or CLASSES
    layer = read_vector(reference, decoder)
    names = (
        [layer.field_named(class_field)]
        if class_field
        else [name for name in layer.fields if not name.lower().endswith("id")]
    )
    measured = [holds_measurements(cells_of(layer.fields[name])) for name in names if name]
    return VALUES if measured and all(measured) else CLASSES
