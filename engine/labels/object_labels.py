"""Single objects as labels. Each pixel of an object knows that object's box, which keeps neighbours apart."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ...jobs.legend import BACKGROUND, COMPLETE_AREA, NOT_AN_OBJECT, Legend, MapClass, name_key
from ...jobs.task_specs import LARGEST_OBJECT_PX, ObjectsSpec
from ..geo.dates import ImageDate
from ..geo.grid import Floats, Grid, Window
from ..geo.shapes.burning import NO_SHAPE, ShapeIndex
from ..geo.tabular.decoding import Decoder
from ..geo.vectors import Shapes, polygons_in
from .class_map import NO_CLASS
from .classes import Classes
from .complete_areas import CompleteAreas, centred_in, complete_areas
from .label_set import Labels, LabelSpec, feature_groups, settled_classes
from .layers import NO_FEATURE, Burnt, LabelGrid, extent_of
from .legend_files import read_legend_file
from .outlined import are_boxes, open_object_layers, sides_of

# The planes that are burnt: how central a pixel is, from 0 to 1; its object's number, from 1; the way from the pixel to
# the middle of that object's box; the box's sides; and the position of its class among the objects' own.
# Lengths are in pixels.
CENTRE, NUMBER, ACROSS, DOWN, WIDTH, HEIGHT, CLASS = range(7)
_FEWEST_OBJECTS = 5
_SPREAD, _LEAST_SPREAD_PX = 1 / 6, 1.0  # the deviation of CENTRE's bell, as a share of the box's side
_FEWEST_PX = 4
_LEAST_BACKGROUND, _LITTLE_OF_THE_IMAGERY = 0.1, 0.5


def with_background(classes: Legend) -> Legend:
    """It comes first, with the value 0 if that is free."""
    taken = {each.value for each in classes}
    value = next(each for each in itertools.count() if each not in taken)
    return (MapClass(value, BACKGROUND, "#f2f2f2"), *classes)


class ObjectGrid(LabelGrid):
    """Position 0 is background. Where objects overlap, a pixel goes to the one in which it is most central."""

    def __init__(self, labels: ObjectLabels, reporter: Reporter, date: ImageDate | None) -> None:
        super().__init__(labels.layers, labels.classes.positions, labels.grid, reporter, date)
        self._outlined, self._complete = labels.objects_spec.outlined, ShapeIndex(labels.complete.shapes)
        self._features_of_areas = labels.features_of_areas
        self._has_objects = bool((self.feature_classes != NO_CLASS).any())  # on another date, none may be outlined

    def blocks(self, size_px: int, area: Window) -> Iterator[Window]:
        complete = self._complete.blocks(size_px, area) if self._has_objects else ()
        return iter(sorted({*super().blocks(size_px, area), *(each.snapped(size_px) for each in complete)}))

    def read(self, window: Window) -> Burnt:
        areas = self._complete.burn(window)
        positions = np.where((areas != NO_SHAPE) & self._has_objects, 0, NO_CLASS).astype(np.int16)
        features, planes = self._features_of_areas[areas], np.zeros((7, *window.shape), np.float32)
        for at in self.features_in(window):
            place = Window.around(self.shapes[at].bounds[::2], self.shapes[at].bounds[1::2]) & window
            if place:
                own, index = self._planes_of(int(at), place), place.within(window)
                taken = own[CENTRE] > planes[CENTRE][index]
                np.copyto(planes[index], own, where=taken)
                positions[index][taken] = self.feature_classes[at]
        return Burnt(positions, features, planes)

    def _planes_of(self, at: int, place: Window) -> Floats:
        shape = self.shapes[at]
        left, top, right, bottom = shape.bounds
        rows, cols = np.mgrid[place.row : place.bottom, place.col : place.right] + 0.5
        centre = shape.centroid if shape.contains(shape.centroid) else shape.point_on_surface()
        spread_x, spread_y = (max(_SPREAD * side, _LEAST_SPREAD_PX) for side in (right - left, bottom - top))
        planes = np.empty((7, *place.shape), np.float32)
        planes[CENTRE] = np.exp(-(((cols - centre.x) / spread_x) ** 2 + ((rows - centre.y) / spread_y) ** 2) / 2)
        planes[CENTRE] *= shapely.intersects_xy(shape if self._outlined else shape.envelope, cols, rows)
        planes[NUMBER], planes[ACROSS], planes[DOWN] = at + 1, (left + right) / 2 - cols, (top + bottom) / 2 - rows
        planes[WIDTH], planes[HEIGHT], planes[CLASS] = right - left, bottom - top, self.feature_classes[at] - 1
        return planes


@dataclass(frozen=True)
class ObjectLabels(Labels):
    """Their legend begins with the background. They are held out by blocks of pixels, or by areas with GROUP_FIELD."""

    objects_spec: ObjectsSpec
    complete: CompleteAreas
    features_of_areas: NDArray[np.int32]  # the object whose group each area is in, and last NO_FEATURE

    @property
    def spec(self) -> ObjectsSpec:
        return self.objects_spec

    @property
    def group_words(self) -> str:
        return "groups of outlined areas" if self.groups.size else ""

    def on_date(self, date: ImageDate | None, reporter: Reporter) -> ObjectGrid:
        return ObjectGrid(self, reporter, date)

    def keeping(self, kept: NDArray[np.bool_]) -> ObjectLabels:
        if not kept[0]:
            raise InputError(
                "The objects leave no background on the imagery, so the model cannot learn what is not one. Give "
                "COMPLETE, with polygons that also take in ground without objects."
            )
        labels = super().keeping(kept)
        spec = dataclasses.replace(self.objects_spec, classes=labels.classes.legend[1:], aliases=labels.classes.aliases)
        return dataclasses.replace(self, classes=labels.classes, objects_spec=spec)


def open_objects(spec: LabelSpec, grid: Grid, imagery: Sequence[Window], reporter: Reporter) -> ObjectLabels:
    """`imagery` are the windows of the grid that have some."""
    decoder, complete = Decoder(spec.encoding, reporter), spec.complete
    legend = read_legend_file(spec.classes, decoder) if spec.classes else []
    layers = open_object_layers(spec.labels, spec.class_field, legend, decoder, spec.images)
    classes = settled_classes(layers, legend, spec.earlier, reporter)
    placed, names = (
        LabelGrid(layers, classes.positions, grid, reporter),
        [name_key(each.name) for each in classes.legend],
    )
    kinds = np.array([*names, ""])[placed.feature_classes]
    marked, rejected = (placed.shapes[kinds == each] for each in (COMPLETE_AREA, NOT_AN_OBJECT))
    classes = classes.only([each not in (COMPLETE_AREA, NOT_AN_OBJECT) for each in names])
    images = [shapely.box(each.col, each.row, each.right, each.bottom) for each in imagery]
    used = np.unique(shapely.STRtree(polygons_in(placed.shapes)).query(images, predicate="intersects")[1])
    used = used[~np.isin(kinds[used], ("", COMPLETE_AREA, NOT_AN_OBJECT))]
    if len(used) < _FEWEST_OBJECTS:
        raise InputError(
            f"The imagery covers {grid.extent_text()}, and {len(used)} of the objects, at {extent_of(layers)}, lie on "
            f"it. A model needs at least {_FEWEST_OBJECTS}. Check that they show the same place, and that each layer "
            "has its right CRS."
        )
    objects = placed.shapes[used]
    objects_spec = _spec_of(objects, classes, reporter)
    areas, inferred = complete_areas(complete, objects, images, grid, reporter, marked), not (complete or marked.size)
    _report_background(areas, objects, inferred, reporter)
    areas = dataclasses.replace(areas, shapes=np.concatenate([areas.shapes, rejected]))
    if inferred and shapely.area(areas.shapes).sum() < _LITTLE_OF_THE_IMAGERY * shapely.area(images).sum():
        reporter.warn(
            "Only the ground close to the objects is learnt as background, so the model may find false ones on other "
            "kinds of ground. Give COMPLETE, with polygons that also take in some of each kind."
        )
    features, groups = np.full(len(areas.shapes) + 1, NO_FEATURE, np.int32), np.zeros(0, np.int64)
    if spec.group_field:
        area, member = shapely.STRtree(shapely.centroid(objects)).query(areas.shapes, predicate="intersects")
        features[area], groups = used[member], feature_groups(layers, spec.group_field)
    positions = [[at if at == NO_CLASS else at + 1 for at in each] for each in classes.positions]
    classes = Classes(with_background(classes.legend), classes.aliases, positions)
    return ObjectLabels(layers, classes, groups, grid, objects_spec, areas, features)


def _spec_of(objects: Shapes, classes: Classes, reporter: Reporter) -> ObjectsSpec:
    sides = sides_of(objects)
    usual_px, largest_px = float(np.median(sides.prod(axis=1) ** 0.5)), math.ceil(sides.max())
    if largest_px > LARGEST_OBJECT_PX:
        raise InputError(
            f"The largest object is {largest_px:,} pixels across, and the limit is {LARGEST_OBJECT_PX:,}. If that "
            "feature is several objects, split it (Multipart to singleparts). If not, set a coarser RESOLUTION."
        )
    if usual_px < _FEWEST_PX:
        reporter.warn(
            f"The objects are only about {usual_px:.2g} pixels across, and are hard to find. Set a finer RESOLUTION."
        )
    outlined = not are_boxes(objects)
    reporter.log(
        f"The labels are {len(objects):,} {'outlines' if outlined else 'boxes'}, about {usual_px:.0f} pixels across."
    )
    return ObjectsSpec(classes.legend, outlined, usual_px, largest_px, aliases=classes.aliases)


def _report_background(areas: CompleteAreas, objects: Shapes, inferred: bool, reporter: Reporter) -> None:
    whole = shapely.union_all(areas.shapes)
    share = 1 - whole.intersection(shapely.union_all(objects)).area / whole.area
    said = (
        f"Every object is taken to be outlined in {areas.description}. The rest of that area, {100 * share:.0f} % of "
        "it, is background, and the imagery beyond it is not learnt from."
    )
    reporter.log(said + " To say otherwise, give COMPLETE." * inferred)
    if share < _LEAST_BACKGROUND:
        reporter.warn(
            f"Only {100 * share:.0f} % of the outlined area is background, so the model may find objects where there "
            "are none. Give COMPLETE, with polygons that also take in ground without objects."
        )
    if outside := int((~centred_in(objects, areas.shapes)).sum()):
        reporter.log(
            f"{outside:,} objects lie outside those areas. They are learnt, and the ground around them is not."
        )
