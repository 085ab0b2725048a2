"""A label layer whose every edit is on disk at once, and can still be undone.

QGIS keeps edits in memory until they are saved, and saving empties the undo stack. So edits here go straight to the
file, and the layer's stack gets a command that writes the opposite. Edits by QGIS's own tools are turned into the same.
"""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from qgis import core
from qgis.core import QgsFeature, QgsFeatureRequest, QgsGeometry
from qgis.PyQt.QtCore import QObject, QTimer, pyqtSignal

from ....jobs.errors import InputError, listed
from ....jobs.layer_reference import LayerReference
from ....jobs.legend import MapClass
from ...handover import crs_text
from ...translation import tr
from .class_list import ClassList, Wanted
from .class_sources import classes_in_style, text_in, whole_number_in
from .label_files import BOXES, Scheme, file_of, store_scheme


@dataclass(frozen=True)
class _State:
    """The part of the layer that an edit touches, before it or after."""

    features: list[QgsFeature]
    classes: ClassList


class _SavedEdit(core.QgsVectorLayerUndoCommand):
    def __init__(self, store: LabelStore, text: str, before: _State, after: _State) -> None:
        super().__init__(store.layer.editBuffer())
        self.setText(text)
        self._store, self._before, self._after, self._is_done = store, before, after, True

    def redo(self) -> None:
        if not self._is_done:  # the stack calls this as it takes the command
            self._is_done = self._store.replay(self._before, self._after)

    def undo(self) -> None:
        if self._is_done:
            self._is_done = not self._store.replay(self._after, self._before)


class LabelStore(QObject):
    changed = pyqtSignal()
    failed = pyqtSignal(str)
    said = pyqtSignal(str)

    def __init__(self, layer: core.QgsVectorLayer, scheme: Scheme) -> None:
        super().__init__()
        self.layer, self.scheme = layer, scheme
        self.current_value: int | None = None  # of the class that is being drawn
        self._counts: collections.Counter[int | None] | None = None
        self.stack = layer.undoStack()  # the Python halves of its commands last only as long as this reference
        self._soon = QTimer(self)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._save_buffer)
        self._soon.timeout.connect(self._take_colours)
        self.scheme = dataclasses.replace(scheme, classes=self._with_unlisted(self._features(), self.classes))
        store_scheme(layer, self.scheme)
        layer.startEditing()
        self.stack.indexChanged.connect(self._stack_moved)
        layer.editCommandEnded.connect(self._stack_moved)
        layer.styleChanged.connect(self._restyled)

    def release(self) -> None:
        """Leaves an ordinary layer behind."""
        self._save_buffer()
        self._soon.stop()
        self.stack.indexChanged.disconnect(self._stack_moved)
        self.layer.editCommandEnded.disconnect(self._stack_moved)
        self.layer.styleChanged.disconnect(self._restyled)
        if self.layer.isEditable() and not self.layer.isModified():
            self.layer.commitChanges()

    @property
    def classes(self) -> ClassList:
        return self.scheme.classes

    @property
    def reference(self) -> str:
        """How the worker finds the labels."""
        parts = core.QgsProviderRegistry.instance().decodeUri("ogr", self.layer.source())
        crs = crs_text(self.layer.crs()) if self.layer.crs() != self.layer.dataProvider().crs() else ""
        return str(LayerReference(str(file_of(self.layer)), parts.get("layerName") or "", crs, name=self.layer.name()))

    def counts(self) -> collections.Counter[int | None]:
        if self._counts is None:
            request = QgsFeatureRequest().setFlags(QgsFeatureRequest.Flag.NoGeometry)
            self._counts = collections.Counter(map(self._value_of, self._features(request)))
        return self._counts

    def draw(self, shape: QgsGeometry, value: int, by_click: bool = False) -> _SavedEdit | None:
        """It paints over other classes, as the engine learns nothing where two overlap.

        Nobody sees how far a click will reach, so that goes around the labels that it would mostly cover.
        """
        drawn, shape = self.classes.of_value(value), _area_of(shape)
        if drawn is None or shape.isEmpty():
            return None
        touched = [] if self.scheme.purpose == BOXES else self.touching(shape)  # objects may overlap
        if any(self._value_of(each) == value and each.geometry().contains(shape) for each in touched):
            return None
        others = [each for each in touched if self._value_of(each) != value]
        covered = [each for each in others if _is_mostly_in(each.geometry(), shape)]
        names = listed(dict.fromkeys(self.class_name(each) for each in covered), most=3)
        if covered and by_click:
            shape = _area_of(shape.difference(QgsGeometry.unaryUnion([_area_of(each.geometry()) for each in covered])))
            spared = {each.id() for each in covered}
            others = [each for each in others if each.id() not in spared]
            self.said.emit(
                tr("Kept {0} of your labels of {1} there. Erase any that are wrong.").format(len(covered), names)
            )
            if shape.isEmpty():
                return None
        elif covered:
            self.said.emit(
                tr("That painted over {0} of your labels of {1}. Undo brings them back.").format(len(covered), names)
            )
        added = self._shaped(self._labelled(QgsFeature(self.layer.dataProvider().fields()), drawn), shape)
        return self._edit(tr("Draw {0}").format(drawn.name), others, [*self._cut(others, shape), *added], self.classes)

    def scatter(self, dabs: Sequence[QgsGeometry], of_class: MapClass) -> None:
        """In one edit. A dab takes the place of one just like it, and gives way to any other label."""
        blank, replaced, added = self._labelled(QgsFeature(self.layer.dataProvider().fields()), of_class), [], []
        for dab in dabs:
            touched = self.touching(dab)
            if all(_is_mostly_in(dab, each.geometry()) and _is_mostly_in(each.geometry(), dab) for each in touched):
                replaced += touched
                added += self._shaped(blank, dab)
        self._edit(tr("Name a cluster {0}").format(of_class.name), replaced, added, self.classes)

    def needed_class(self, name: str) -> MapClass:
        """It is added if it is not there yet."""
        if found := self.classes.named(name):
            return found
        self.set_classes(tr("Add a class"), self.classes.adding(Wanted(name)))
        return self.classes.classes[-1]

    def erase(self, shape: QgsGeometry, whole: bool = False) -> None:
        shape = _area_of(shape)
        touched = self.touching(shape)
        if touched and self.scheme.purpose == BOXES:  # a part of a box means nothing
            touched, whole = [min(touched, key=lambda each: each.geometry().area())], True
        if touched:
            self._edit(tr("Erase"), touched, [] if whole else self._cut(touched, shape), self.classes)

    def take_back(self, edit: _SavedEdit | None) -> bool:
        """Undoes that edit, if nothing has been done since."""
        if edit is None or self._last_edit() is not edit:
            return False
        self.stack.undo()
        return True

    def set_classes(self, text: str, classes: ClassList, merged: dict[int, int] | None = None) -> None:
        """Labels follow a class that is renamed or `merged` into another, and go with one that is deleted."""
        heirs = {each.value: classes.of_value((merged or {}).get(each.value, each.value)) for each in self.classes}
        moved = {
            each.value
            for each in self.classes
            if not (heir := heirs[each.value]) or (heir.value, heir.name) != (each.value, each.name)
        }
        before = [each for each in self._features() if self._value_of(each) in moved] if moved else []
        after = [self._labelled(each, heir) for each in before if (heir := heirs[self._value_of(each) or 0])]
        self._edit(text, before, after, classes)

    def replay(self, old: _State, new: _State) -> bool:
        """For undo and redo, which Qt calls and which therefore cannot raise."""
        try:
            self._write(old, new)
        except InputError as error:
            self.failed.emit(str(error))
            return False
        self.changed.emit()
        return True

    def _features(self, request: QgsFeatureRequest | None = None) -> Iterator[QgsFeature]:
        return iter(self.layer.dataProvider().getFeatures(request or QgsFeatureRequest()))

    def _value_of(self, feature: QgsFeature) -> int | None:
        return whole_number_in(feature[self.scheme.value_field])

    def _name_of(self, feature: QgsFeature) -> str:
        return text_in(feature[self.scheme.name_field]) if self.scheme.name_field else ""

    def class_name(self, feature: QgsFeature) -> str:
        found = self.classes.of_value(self._value_of(feature))
        return found.name if found else tr("no class")

    def touching(self, shape: QgsGeometry) -> list[QgsFeature]:
        near = self._features(QgsFeatureRequest(shape.boundingBox())) if not shape.isEmpty() else ()
        return [each for each in near if _area_of(each.geometry()).intersection(shape).area() > 0]

    def _labelled(self, feature: QgsFeature, of_class: MapClass) -> QgsFeature:
        labelled = QgsFeature(feature)
        labelled[self.scheme.value_field] = of_class.value
        if self.scheme.name_field:
            labelled[self.scheme.name_field] = of_class.name
        return labelled

    def _cut(self, features: Iterable[QgsFeature], shape: QgsGeometry) -> list[QgsFeature]:
        rests = [(each, _area_of(_area_of(each.geometry()).difference(shape))) for each in features]
        return [piece for each, rest in rests if not rest.isEmpty() for piece in self._shaped(each, rest)]

    def _shaped(self, feature: QgsFeature, shape: QgsGeometry) -> list[QgsFeature]:
        """Several, where the layer takes only single polygons."""
        pieces: list[QgsFeature] = []
        for part in shape.coerceToType(self.layer.wkbType()):
            pieces.append(self._as_new(feature) if pieces else QgsFeature(feature))
            pieces[-1].setGeometry(part)
        return pieces

    def _as_new(self, feature: QgsFeature) -> QgsFeature:
        provider = self.layer.dataProvider()
        new = QgsFeature(provider.fields())
        new.setGeometry(feature.geometry())
        for at, name in enumerate(provider.fields().names()):
            if at not in provider.pkAttributeIndexes():
                new[at] = feature[name]
        return new

    def _with_unlisted(self, features: Iterable[QgsFeature], classes: ClassList) -> ClassList:
        """Features that were pasted in, or drawn in another program, may have classes of their own."""
        for value, name in {self._value_of(each): self._name_of(each) for each in features}.items():
            if value is not None and not classes.of_value(value):
                classes = classes.adding(Wanted(name if name and not classes.named(name) else str(value), value))
        return classes

    def _edit(self, text: str, old: list[QgsFeature], new: list[QgsFeature], classes: ClassList) -> _SavedEdit | None:
        before, after, stack = _State(old, self.classes), _State(new, classes), self.stack
        self.layer.startEditing()
        self._write(before, after)
        edit = None
        if self.layer.dataProvider().transaction():  # a project in transaction mode, where only this reaches the disk
            self.layer.commitChanges(False)
        elif self.layer.isEditable():
            while stack.canUndo() and not self._last_edit():  # QGIS's own commands, which are now in the file
                stack.undo()
            edit = _SavedEdit(self, text, before, after)
            stack.push(edit)
        self.changed.emit()
        return edit

    def _last_edit(self) -> _SavedEdit | None:
        stack = self.stack
        last = stack.command(stack.index() - 1) if stack.canUndo() else None
        return last if isinstance(last, _SavedEdit) else None

    def _write(self, old: _State, new: _State) -> None:
        """Adds before it deletes, so that a failure half-way loses nothing."""
        provider = self.layer.dataProvider()
        provider.clearErrors()
        self._counts = None
        if new.classes != self.classes:
            scheme = dataclasses.replace(self.scheme, classes=new.classes)
            store_scheme(self.layer, scheme)
            self.scheme = scheme
        old_ids = {each.id() for each in old.features}
        kept = [each for each in new.features if each.id() in old_ids]
        added = [each for each in new.features if each.id() not in old_ids]
        is_saved, saved = provider.addFeatures(added) if added else (True, [])
        for feature, with_id in zip(added, saved if is_saved else []):  # a redo gives it the same key again
            feature.setId(with_id.id())
            for at in provider.pkAttributeIndexes():
                feature[at] = with_id.id()
        if is_saved and kept:
            is_saved = provider.changeFeatures(
                {each.id(): dict(enumerate(each.attributes())) for each in kept},
                {each.id(): each.geometry() for each in kept},
            )
        gone = old_ids - {each.id() for each in kept}
        if is_saved and gone:
            is_saved = provider.deleteFeatures(list(gone))
        self.layer.updateExtents()
        self.layer.dataChanged.emit()
        self.layer.triggerRepaint()
        if not is_saved:
            raise InputError(
                tr("The edit could not be saved in {0} ({1}). Free some space, or close it in other programs.").format(
                    file_of(self.layer).name, "; ".join(provider.errors()[-1:])
                )
            )

    def _stack_moved(self) -> None:
        stack = self.stack
        if stack.canUndo() and not self._last_edit():
            self._soon.start(0)  # once the tool that made the edit is done with it
        elif not self.layer.isEditCommandActive():
            stack.setClean()  # so that QGIS neither asks to save nor offers to discard
            self.layer.layerModified.emit()

    def _restyled(self) -> None:
        self._soon.start(0)

    def _take_colours(self) -> None:
        """Those that the user gave the classes in QGIS's own legend."""
        styled, classes = classes_in_style(self.layer), self.classes
        if styled and self.layer.renderer().classAttribute() == self.scheme.value_field:
            for each in styled:
                if each.value is not None and each.color:
                    classes = classes.recolouring(each.value, each.color)
        if classes != self.classes and not self.layer.isModified():
            try:
                self.set_classes(tr("Recolour a class"), classes)
            except InputError as error:
                self.failed.emit(str(error))

    def _save_buffer(self) -> None:
        buffer, stack = self.layer.editBuffer(), self.stack
        if buffer is None or self.layer.isEditCommandActive() or not stack.canUndo() or self._last_edit():
            return
        if self.layer.dataProvider().transaction() or not self._has_saved_fields():
            self.layer.commitChanges(False)
            self._counts = None
            self.changed.emit()
            return
        changed = {*buffer.changedGeometries(), *buffer.changedAttributeValues(), *buffer.deletedFeatureIds()}
        before = list(self._features(QgsFeatureRequest().setFilterFids(list(changed)))) if changed else []
        pairs = [(self._as_edited(each), each) for each in before if not buffer.isFeatureDeleted(each.id())]
        pairs += [(self._as_new(each), None) for each in buffer.addedFeatures().values()]
        try:
            classes, after = self.classes, []
            for feature, earlier in pairs:
                classes, of_class = self._class_meant(feature, earlier, classes)
                after.append(self._labelled(feature, of_class) if of_class else feature)
            self._edit(stack.undoText(), before, after, classes)
        except InputError as error:
            self.failed.emit(str(error))

    def _has_saved_fields(self) -> bool:
        buffer, saved = self.layer.editBuffer(), self.layer.dataProvider().fields().names()
        return not buffer.addedAttributes() and self.layer.fields().names()[: len(saved)] == saved

    def _as_edited(self, saved: QgsFeature) -> QgsFeature:
        shown, edited = self.layer.getFeature(saved.id()), QgsFeature(saved)
        edited.setGeometry(shown.geometry())
        edited.setAttributes(shown.attributes()[: len(saved.fields())])
        return edited

    def _class_meant(
        self, feature: QgsFeature, earlier: QgsFeature | None, classes: ClassList
    ) -> tuple[ClassList, MapClass | None]:
        """Where value and name disagree, the one that was just typed counts, and of a pasted feature the name."""
        name, value = self._name_of(feature), self._value_of(feature)
        if name and (earlier is None or name != self._name_of(earlier)):
            classes = classes.including([Wanted(name, value)])
            return classes, classes.named(name)
        classes = self._with_unlisted([feature], classes)
        return classes, classes.of_value(self.current_value if value is None and earlier is None else value)


def _is_mostly_in(label: QgsGeometry, shape: QgsGeometry) -> bool:
    label = _area_of(label)
    return bool(label.intersection(shape).area() > label.area() / 2)


def _area_of(shape: QgsGeometry) -> QgsGeometry:
    """Valid, and without the lines and points that an overlay may leave."""
    valid = shape.makeValid()
    if core.QgsWkbTypes.flatType(valid.wkbType()) == core.Qgis.WkbType.GeometryCollection:
        valid.convertGeometryCollectionToSubclass(core.Qgis.GeometryType.Polygon)
    return valid if valid.type() == core.Qgis.GeometryType.Polygon else QgsGeometry()
