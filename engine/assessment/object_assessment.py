"""Matches the objects that were found with those of the reference, where that has every one."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from affine import Affine

from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ...jobs.legend import Legend
from ...jobs.records import ObjectCounts
from ..geo.grid import Grid, Window
from ..geo.provenance.training_area import boxes_on, exact_area, warn_of_training_area
from ..geo.shapes.picture_shapes import side_by_side
from ..geo.tabular.decoding import Decoder
from ..geo.vectors import Shapes
from ..labels.class_map import NO_CLASS
from ..labels.classes import Classes, ClassRegister
from ..labels.complete_areas import CompleteAreas, centred_in, complete_areas
from ..labels.layers import ClassVector, extent_of
from ..labels.legend_files import read_legend_file
from ..labels.outlined import UNNAMED, are_boxes, open_object_layers
from ..objects.found import Objects
from ..objects.matching import NO_MATCH, matches
from ..objects.object_layer import FoundLayer, open_found, placed_objects


@dataclass(frozen=True)
class ObjectAssessSpec:
    """Each field is the parameter of the same name."""

    map: tuple[str, ...]
    reference: tuple[str, ...]
    class_field: str | None
    classes: str | None
    complete: str | None
    min_iou: float
    encoding: str | None


@dataclass(frozen=True)
class ObjectAssessment:
    legend: Legend
    counts: list[ObjectCounts]  # of each class
    any_class: ObjectCounts  # where a match need not be of the right class
    as_boxes: bool
    area: str  # where they were compared, in words


def assess_objects(spec: ObjectAssessSpec, reporter: Reporter) -> ObjectAssessment:
    decoder = Decoder(spec.encoding, reporter)
    rows = read_legend_file(spec.classes, decoder) if spec.classes else []
    maps = [open_found(text, decoder) for text in dict.fromkeys(spec.map)]
    layers = open_object_layers(spec.reference, spec.class_field, rows, decoder)
    if {each.reference.path for each in maps} & {each.reference.path for each in layers}:
        reporter.warn("The reference is the map itself, so their agreement says nothing of its accuracy.")
    register = ClassRegister(reporter)
    register.add_legend(rows)
    for each in maps:
        register.add_layer(each.labels, each.reference.label, each.record.aliases, as_legend=True)
    for layer in layers:
        register.add_layer(layer.labels, layer.reference.label)
    classes, (frames, grid) = register.settle(), _laid_out(maps, layers)
    of_maps, of_layers = classes.positions[: len(maps)], classes.positions[len(maps) :]
    found = Objects.joined([each.objects(at, grid, reporter) for each, at in zip(maps, of_maps, strict=True)])
    real = Objects.joined(
        [placed_objects(each, at, grid, reporter) for each, at in zip(layers, of_layers, strict=True)]
    )
    legend, found, real = _on_one_legend(classes, len(maps), found, real, reporter)

    searched = _searched(maps, grid, Objects.joined([found, real]))
    real = _where_searched(real, searched, layers, reporter)
    if frames.size and not spec.complete:
        complete = CompleteAreas(frames, f"the {len(frames):,} images that it names")
    else:
        complete = complete_areas(spec.complete, real.shapes, list(searched), grid, reporter)
    as_boxes = are_boxes(found.shapes) or are_boxes(real.shapes)
    if as_boxes:
        found, real = (dataclasses.replace(each, shapes=shapely.envelope(each.shapes)) for each in (found, real))
    counts, left_out = _counted(found, real, complete.shapes, spec.min_iou, len(legend))
    (any_class,), _ = _counted(_of_one_class(found), _of_one_class(real), complete.shapes, spec.min_iou, 1)
    reporter.log(f"The reference is taken to hold every object in {complete.description}.")
    if left_out and not spec.complete:
        reporter.warn(
            f"{left_out:,} of the {len(found):,} objects found lie away from those of the reference, and are not "
            "counted as false. If the reference has every object there too, give COMPLETE."
        )
    _warn_of_training_area(maps, real, grid, reporter)
    return ObjectAssessment(legend, counts, any_class, as_boxes, complete.description)


def _laid_out(maps: Sequence[FoundLayer], layers: Sequence[ClassVector]) -> tuple[Shapes, Grid]:
    """A grid for them all. Shapes in images' pixels are moved apart, and the reference's images are given on it."""
    vectors = [*(each.vector for each in maps if each.vector), *layers]
    moved, frames = side_by_side([each.layer for each in vectors])
    for vector, layer in zip(vectors, moved, strict=True):
        vector.layer = layer
    if frames:
        of_reference = shapely.union_all(np.concatenate(frames[-len(layers) :]))
        return shapely.get_parts(of_reference), Grid(None, Affine.identity(), 1, 1)
    grid = maps[0].grid
    return np.zeros(0, object), grid.part(Window.union(grid.window_of(each.grid) for each in maps))


def _of_one_class(objects: Objects) -> Objects:
    return dataclasses.replace(objects, positions=np.zeros(len(objects), np.int16))


def _on_one_legend(
    classes: Classes, maps: int, found: Objects, real: Objects, reporter: Reporter
) -> tuple[Legend, Objects, Objects]:
    """Where either side has no classes, there is only one."""
    mapped, reference = (
        sorted({at for each in part for at in each} - {NO_CLASS})
        for part in (classes.positions[:maps], classes.positions[maps:])
    )
    unnamed = [at for at, each in enumerate(classes.legend) if each.name == UNNAMED.name]
    if unnamed and unnamed in (mapped, reference):
        reporter.log("One side has no classes, so objects are matched whatever their class.")
        return (
            (classes.legend[(mapped if len(mapped) == 1 else unnamed)[0]],),
            _of_one_class(found),
            _of_one_class(real),
        )
    if not set(mapped) & set(reference):
        raise InputError(
            f"No class of the reference ({classes.names(reference)}) is one of the map's ({classes.names(mapped)}). "
            "Check the class field, or give a legend file (CLASSES) with their other names in a column headed aliases."
        )
    return classes.legend, found, real


def _searched(maps: Sequence[FoundLayer], grid: Grid, everything: Objects) -> Shapes:
    """Layers from elsewhere are taken to cover all of the reference."""
    boxes = [each.searched(grid) for each in maps]
    if not all(each.record.searched for each in maps):
        boxes = [np.array([shapely.box(*shapely.total_bounds(everything.shapes))])]
    return np.concatenate(boxes)


def _where_searched(real: Objects, searched: Shapes, layers: Sequence[ClassVector], reporter: Reporter) -> Objects:
    inside = centred_in(real.shapes, searched)
    if not inside.any():
        raise InputError(
            f"No object of the reference, at {extent_of(layers)}, lies in the area that was mapped. Check that they "
            "show the same place, and that each has its right CRS."
        )
    if not inside.all():
        reporter.warn(
            f"{(~inside).sum():,} objects of the reference lie off the area that was mapped, and are left out."
        )
    return real[inside]


def _counted(
    found: Objects, real: Objects, complete: Shapes, min_iou: float, classes: int
) -> tuple[list[ObjectCounts], int]:
    """With how many found objects are left out. A pair counts if its reference object is in the complete area."""
    real_counts = centred_in(real.shapes, complete)
    paired = matches(found, real, min_iou)
    matched = np.append(real_counts, False)[paired]
    found_counts = np.where(paired == NO_MATCH, centred_in(found.shapes, complete), matched)
    tallies = (real.positions[real_counts], found.positions[found_counts], found.positions[matched])
    columns = (np.bincount(each, minlength=classes).tolist() for each in tallies)
    return [ObjectCounts(*row) for row in zip(*columns, strict=True)], int((~found_counts).sum())


def _warn_of_training_area(maps: Sequence[FoundLayer], real: Objects, grid: Grid, reporter: Reporter) -> None:
    areas = {exact_area(layer.record.trained_on, reporter) for layer in maps if grid.crs}
    boxes = np.concatenate([np.zeros(0, object), *(boxes_on(each, grid) for each in areas)])
    warn_of_training_area(int(centred_in(real.shapes, boxes).sum()), len(real), "objects", reporter)
