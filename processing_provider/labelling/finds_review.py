"""Steps through the objects that the live map has found. Each answer becomes a label."""

from __future__ import annotations

from qgis import core
from qgis.PyQt.QtCore import QObject, Qt, pyqtSignal

from ...jobs.errors import InputError
from ...jobs.legend import COMPLETE_AREA, NOT_AN_OBJECT
from ..translation import tr
from .map_tools import Sketch
from .storage.label_store import LabelStore
from .workspace import Workspace, moved

_MARK, _FINDS_ACROSS = "#ff00c8", 7
_SAME = 0.3  # IoU with a label, above which a find has been judged already


class FindsReview(QObject):
    changed = pyqtSignal()

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace, self._mark = workspace, Sketch(workspace.canvas)
        self._store: LabelStore | None = None
        self._finds: list[tuple[core.QgsGeometry, str]] = []  # in the labels' CRS, each with its class
        self._at, self._view = 0, core.QgsRectangle()

    @property
    def is_on(self) -> bool:
        return self._at < len(self._finds)

    @property
    def question(self) -> str:
        if not self.is_on:
            return ""
        text = tr("{0} of {1}: is this a {2}? Y says yes, X says no, → skips it, and Esc ends.")
        return text.format(self._at + 1, len(self._finds), self._finds[self._at][1])

    def begin(self, finds: core.QgsVectorLayer, store: LabelStore) -> None:
        """The least sure come first, as they teach most."""
        features = sorted(finds.getFeatures(), key=lambda each: each["confidence"])
        placed = ((moved(each.geometry(), finds.crs(), store.layer.crs()), each["class"]) for each in features)
        self._finds = [(shape, name) for shape, name in placed if not _is_judged(shape, store)]
        self._store, self._at, self._view = store, 0, self._workspace.canvas.extent()
        if not self._finds:
            raise InputError(tr("Every find in view has been checked. Pan on, or lower the least confidence."))
        self._workspace.canvas.setFocus()
        self._show(zoom=True)

    def end(self) -> None:
        if self._finds:
            self._finds = []
            self._workspace.canvas.setExtent(self._view)
            self._workspace.canvas.refresh()
        self._mark.hide()
        self.changed.emit()

    def take_key(self, key: int) -> bool:
        if not (self.is_on and self._store):
            return False
        shape, name = self._finds[self._at]
        answers = dict.fromkeys((ord("Y"), Qt.Key.Key_Return, Qt.Key.Key_Enter), name)
        answers.update(dict.fromkeys((ord("X"), Qt.Key.Key_Delete), NOT_AN_OBJECT))
        if key in answers:
            with self._workspace.reporting():
                self._store.draw(shape, self._store.needed_class(answers[key]).value)
        elif key not in (Qt.Key.Key_Right, Qt.Key.Key_Escape):
            return False
        self._at = len(self._finds) if key == Qt.Key.Key_Escape else self._at + 1
        self._show()
        return True

    def _show(self, zoom: bool = False) -> None:
        if not (self.is_on and self._store):
            self.end()
            return
        shown = self._workspace.canvas.mapSettings().destinationCrs()
        shape = moved(self._finds[self._at][0], self._store.layer.crs(), shown)
        self._workspace.centre_on(shape.boundingBox().scaled(_FINDS_ACROSS), shown, zoom)
        self._mark.show(shape, _MARK, filled=False)
        self.changed.emit()


def _is_judged(find: core.QgsGeometry, store: LabelStore) -> bool:
    """Inside a complete area, what has no box is known to be no object."""
    for label in store.touching(find):
        shape = label.geometry()
        if store.class_name(label) == COMPLETE_AREA:
            if shape.contains(find.centroid()):
                return True
        elif shape.intersection(find).area() > _SAME * shape.combine(find).area():
            return True
    return False
