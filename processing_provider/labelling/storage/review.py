"""A validation sample or a layer of suggestions, as a row of questions. Each answer is saved at once."""

from __future__ import annotations

import json

from qgis import core

from ....jobs.errors import InputError
from ....jobs.legend import Legend, MapClass
from ...translation import tr
from .class_list import ClassList
from .class_sources import classes_in_style, whole_number_in

# As the tools sample and suggest write them.
_SAMPLE_FIELDS, _SUGGESTION_FIELDS = {"reference", "stratum"}, {"class", "checked", "suggested", "legend"}


def can_be_reviewed(layer: core.QgsMapLayer) -> bool:
    names = set(layer.fields().names()) if isinstance(layer, core.QgsVectorLayer) else set()
    return names >= _SAMPLE_FIELDS or names >= _SUGGESTION_FIELDS


def answered_samples(of_map: core.QgsMapLayer) -> list[core.QgsVectorLayer]:
    """In the project, from the top down: those with an answer at every point, and with that map's place and classes."""
    project, names = core.QgsProject.instance(), {each.name for each in classes_in_style(of_map)}
    found = []
    for layer in (each.layer() for each in project.layerTreeRoot().findLayers()):
        if isinstance(layer, core.QgsVectorLayer) and set(layer.fields().names()) >= _SAMPLE_FIELDS:
            fits = {each.name for each in classes_in_style(layer) if each.value is not None} <= names
            place = core.QgsCoordinateTransform(layer.crs(), of_map.crs(), project).transformBoundingBox(layer.extent())
            answers = layer.uniqueValues(layer.fields().indexOf("reference"))
            if fits and place.intersects(of_map.extent()) and None not in map(whole_number_in, answers):
                found.append(layer)
    return found


class Review:
    def __init__(self, layer: core.QgsVectorLayer) -> None:
        self.layer, self.is_sample = layer, set(layer.fields().names()) >= _SAMPLE_FIELDS
        features = [each for each in layer.getFeatures() if each.hasGeometry()]
        if not features:
            raise InputError(tr("{0} has no places to review.").format(layer.name()))
        self._ids = [each.id() for each in features]
        self.answers = [self._answer_in(each) for each in features]
        self.classes = self._classes(features[0])
        self.at = self.answers.index(None) if None in self.answers else 0

    @property
    def place(self) -> core.QgsFeature:
        return self.layer.getFeature(self._ids[self.at])

    @property
    def guess(self) -> MapClass | None:
        """Never for a sample, whose answers must owe nothing to the map."""
        value = None if self.is_sample or not self.place.isValid() else whole_number_in(self.place["suggested"])
        return ClassList(self.classes).of_value(value)

    def step(self, places: int) -> None:
        self.at = (self.at + places) % len(self._ids)

    def answer(self, of_class: MapClass) -> None:
        """Then goes on to the next place that has no answer, if there is one."""
        cells = {"reference": of_class.value} if self.is_sample else {"class": of_class.value, "checked": True}
        changes = {self.layer.fields().indexOf(name): value for name, value in cells.items()}
        if self.layer.isModified():
            raise InputError(tr("{0} has unsaved edits. Save or discard them first.").format(self.layer.name()))
        if not self.layer.dataProvider().changeAttributeValues({self._ids[self.at]: changes}):
            raise InputError(tr("{0} cannot be written. Save a copy, and review that.").format(self.layer.name()))
        self.layer.dataChanged.emit()
        self.layer.triggerRepaint()
        self.answers[self.at] = of_class.value
        onward = self.answers[self.at :] + self.answers[: self.at]
        self.step(onward.index(None) if None in onward else 0)

    def _answer_in(self, feature: core.QgsFeature) -> int | None:
        if self.is_sample:
            return whole_number_in(feature["reference"])
        value = whole_number_in(feature["class"])
        return value if feature["checked"] or value != whole_number_in(feature["suggested"]) else None

    def _classes(self, feature: core.QgsFeature) -> Legend:
        try:
            if not self.is_sample:
                return tuple(MapClass(*row) for row in json.loads(feature["legend"])["classes"])
        except (TypeError, ValueError, KeyError):
            pass
        classes = ClassList().including(each for each in classes_in_style(self.layer) if each.value is not None)
        if not classes:
            raise InputError(
                tr("{0} has lost its classes. Add its GeoPackage to the project again.").format(self.layer.name())
            )
        return classes.classes
