"""What is to be mapped, and all that the model learns it from: drawn labels, field data and an earlier model."""

from __future__ import annotations

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qgis import core
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ...jobs.legend import COMPLETE_AREA, NOT_AN_OBJECT, OTHER, name_key
from ...jobs.task_specs import CLASSES, OBJECTS, VALUES
from .. import project_entries as entries
from .drawing_box import DrawingBox
from .field_labels import FieldLabels
from .storage.class_list import Wanted
from .storage.class_sources import write_classes
from .storage.label_files import BOXES, EXAMPLES, LABELS
from .storage.label_store import LabelStore
from .workspace import Workspace

FEWEST_OBJECTS = 5
_START_FROM = "start_from"


@dataclass(frozen=True)
class Job:
    name: str
    title: str
    task: str
    purpose: str  # of the layer that is drawn in


COVER = Job("cover", "Land cover, in several classes", CLASSES, LABELS)
ONE_THING = Job("one_thing", "One thing: find more like this", CLASSES, EXAMPLES)
SINGLE_OBJECTS = Job(OBJECTS, "Single objects, to count", OBJECTS, BOXES)
A_VALUE = Job(VALUES, "A measured value", VALUES, "")
JOBS = (COVER, ONE_THING, SINGLE_OBJECTS, A_VALUE)


class Teaching(QObject):
    changed = pyqtSignal()  # what there is to learn from
    job_changed = pyqtSignal()  # the job, or the model that it starts from

    def __init__(self, workspace: Workspace, box: DrawingBox) -> None:
        super().__init__()
        self._workspace, self._box, self.field = workspace, box, FieldLabels()
        self.job: Job = COVER
        self.start_from: Path | None = None
        self._legends: dict[Any, str] = {}
        box.store_changed.connect(self._follow)
        self.field.changed.connect(self._field_changed)
        workspace.worker.changed.connect(self._take_the_models_classes)

    @property
    def store(self) -> LabelStore | None:
        return self._box.store

    def restore(self) -> None:
        """As the project has it."""
        job = next((each for each in JOBS if each.name == entries.read_text(entries.JOB)), COVER)
        start_from = entries.read_file(_START_FROM) if job.task == CLASSES else None
        before, self.job, self.start_from = (self.job, self.start_from), job, start_from
        self._box.set_purpose(job.purpose)
        self.field.restore(of_values=job is A_VALUE)
        if before != (job, start_from):
            self.job_changed.emit()

    def choose(self, job: Job, start_from: Path | None = None) -> None:
        entries.write(entries.JOB, job.name)
        entries.write(_START_FROM, start_from)
        self.restore()

    def live_settings(self) -> dict[str, str]:
        return {"task": self.job.task, **({"start_from": str(self.start_from)} if self.start_from else {})}

    @property
    def has_field_data(self) -> bool:
        return self.field.layer is not None and self.job is not SINGLE_OBJECTS

    def count_of(self, name: str | None = None) -> int:
        """Of the drawn labels of a class, or else of those that are examples of something."""
        counts, classes = (self.store.counts(), self.store.classes) if self.store else ({}, ())
        marks = (OTHER, COMPLETE_AREA, NOT_AN_OBJECT)
        wanted = (
            each for each in classes if (name_key(each.name) == name if name else name_key(each.name) not in marks)
        )
        return sum(counts.get(each.value, 0) for each in wanted)

    @property
    def kinds(self) -> int:
        """How many classes there are, beside the rest."""
        return sum(name_key(each.name) != OTHER for each in (self.store.classes if self.store else ()))

    @property
    def is_enough(self) -> bool:
        """For a first map."""
        if self.job is SINGLE_OBJECTS:
            return self.count_of() >= FEWEST_OBJECTS
        if self.job is ONE_THING and self.kinds > 1:
            return False
        if self.start_from or self.has_field_data:
            return True
        if self.job is ONE_THING:
            return self.count_of() > 0
        return self.store is not None and sum(value is not None for value in self.store.counts()) >= 2

    @property
    def has_labels(self) -> bool:
        return self.has_field_data or bool(self.store and self.store.counts())

    def values(self) -> dict[str, Any]:
        """As the live map and train both take them."""
        drawn = self.store if self.store and self.store.counts() else None
        labels = [*([drawn.reference] if drawn else []), *([self.field.reference()] if self.has_field_data else [])]
        found: dict[str, Any] = {"labels": labels, "class_field": drawn.scheme.value_field if drawn else None}
        if self.job is A_VALUE:
            return {**found, "plot_radius": self.field.radius.value() or None}
        return {**found, "classes": self._legend_file()}

    def _legend_file(self) -> str | None:
        """So that every source of labels gives a class the value and the colour that it has in the list."""
        if not (self.store and self.store.classes):
            return None
        if (classes := self.store.classes) not in self._legends:
            path = Path(tempfile.mkdtemp(dir=core.QgsProcessingUtils.tempFolder())) / "classes.csv"
            write_classes(path, classes)
            self._legends[classes] = str(path)
        return self._legends[classes]

    def _follow(self, store: LabelStore | None) -> None:
        if store:
            store.changed.connect(self.changed)
            entries.write(entries.LABELS, store.layer)
            entries.write(entries.CLASS_FIELD, store.scheme.value_field)
        self.changed.emit()

    def _field_changed(self) -> None:
        if self.job is A_VALUE and self.field.layer is not None:
            entries.write(entries.LABELS, self.field.layer)
            entries.write(entries.CLASS_FIELD, self.field.field.currentField())
        elif self.has_field_data:
            with self._workspace.reporting():
                known = self._box.table.classes
                self._box.table.include([each for each in self.field.classes() if not known.of_value(each.value)])
        self.changed.emit()

    def _take_the_models_classes(self) -> None:
        if scene := self._workspace.worker.scene:
            with self._workspace.reporting():
                self._box.table.include([Wanted(**each) for each in scene.classes])
