"""The class list on the screen, and the changes that the user makes to it."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path

from qgis.core import QgsApplication
from qgis.gui import QgsColorDialog
from qgis.PyQt.QtCore import QPoint, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import (
    QApplication,
    QFileDialog,
    QInputDialog,
    QLineEdit,
    QMenu,
    QMessageBox,
    QToolButton,
    QWidget,
)

from ...jobs.errors import InputError, listed
from ...jobs.legend import MapClass
from ..translation import tr
from .class_view import KEYS, ClassView, swatch
from .storage.class_list import ClassList, Wanted
from .storage.class_sources import read_classes, write_classes
from .storage.label_store import LabelStore
from .widgets import column_of, row_of
from .workspace import Workspace


class ClassTable(QWidget):
    picked = pyqtSignal()

    def __init__(self, workspace: Workspace, needed_store: Callable[[], LabelStore]) -> None:
        super().__init__()
        self._workspace, self._needed_store = workspace, needed_store
        self._store: LabelStore | None = None
        self._offered = ClassList()
        self._recalls: dict[int, str] = {}
        self.view, self.name, more = ClassView([tr("Labels"), tr("Right")]), QLineEdit(), QToolButton()
        self.view.headerItem().setToolTip(2, tr("How much of the class is mapped right, in labels that were held out"))
        self.view.currentItemChanged.connect(lambda: self.pick(self.view.position_of(self.view.currentItem())))
        self.view.itemClicked.connect(lambda: self.pick(self.view.position_of(self.view.currentItem())))
        self.view.itemDoubleClicked.connect(self._ask_name)
        self.view.setContextMenuPolicy(Qt.ContextMenuPolicy.CustomContextMenu)
        self.view.customContextMenuRequested.connect(self._pop_up)
        self.name.textChanged.connect(self._narrow)
        self.name.returnPressed.connect(self._add)
        self.menu = QMenu(self)
        self.menu.aboutToShow.connect(self._fill_menu)
        more.setIcon(QgsApplication.getThemeIcon("/mActionEditTable.svg"))
        more.setToolTip(tr("Rename, recolour, merge, delete, load and save classes"))
        more.setAutoRaise(True)
        more.setMenu(self.menu)
        more.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        column_of(self, self.view, row_of(self.name, more), stretching=[self.view], margin=0)

    @property
    def classes(self) -> ClassList:
        return self._store.classes if self._store else self._offered

    @property
    def current(self) -> MapClass | None:
        return self.classes.of_value(self._store.current_value) if self._store else None

    def follow(self, store: LabelStore | None) -> None:
        self._store, self._offered = store, ClassList()
        if store:
            store.changed.connect(self._refresh)
        self._refresh()

    def offer(self, wanted: list[Wanted]) -> None:
        """Classes to show while there is no layer. Picking one makes the layer."""
        self._offered = ClassList().including(wanted)
        self._refresh()

    def show_recalls(self, recalls: dict[int, str]) -> None:
        if recalls != self._recalls:
            self._recalls = recalls
            self._refresh()

    def pick(self, row: int) -> None:
        if 0 <= row < len(self.classes):
            with self._workspace.reporting():
                self._needed_store().current_value = self.classes.classes[row].value
                self._mark_current()
                self.picked.emit()

    def _refresh(self) -> None:
        many = tr("Type to find a class. Shift+Enter adds one")
        self.name.setPlaceholderText(many if len(self.classes) > KEYS else tr("Type a new class, then Enter"))
        self.view.setColumnHidden(2, not self._recalls)
        counts = self._store.counts() if self._store else {}
        self.view.fill(
            self.classes.classes, {each.value: str(counts.get(each.value, 0)) for each in self.classes}, self._recalls
        )
        if self._store and self.classes and not self.current:
            self._store.current_value = self.classes.classes[0].value
        self._mark_current()

    def _mark_current(self) -> None:
        if self.current:
            self.view.mark(self.classes.classes.index(self.current))

    def _narrow(self) -> list[int]:
        """Typing finds a class only in a list that has outgrown the keys."""
        is_sought = len(self.classes) > KEYS and self.name.text().strip()
        found = self.view.narrow(self.name.text() if is_sought else "")
        return found if is_sought else []

    def _change(
        self, text: str, change: Callable[[ClassList], ClassList], merged: dict[int, int] | None = None
    ) -> bool:
        with self._workspace.reporting():
            store = self._needed_store()
            store.set_classes(text, change(store.classes), merged)
            return True
        return False

    def _add(self) -> None:
        name, found = self.name.text(), self._narrow()
        if found and not QApplication.keyboardModifiers() & Qt.KeyboardModifier.ShiftModifier:
            self.name.clear()
            self.pick(found[0])
        elif name.strip() and self._change(tr("Add a class"), lambda classes: classes.adding(Wanted(name))):
            self.name.clear()
            self.pick(len(self.classes) - 1)

    def rename(self, of_class: MapClass, name: str) -> None:
        self._change(tr("Rename a class"), lambda classes: classes.renaming(of_class.value, name))

    def recolour(self, of_class: MapClass, colour: str) -> None:
        self._change(tr("Recolour a class"), lambda classes: classes.recolouring(of_class.value, colour))

    def move_by(self, of_class: MapClass, places: int) -> None:
        self._change(tr("Move a class"), lambda classes: classes.moving(of_class.value, places))

    def merge(self, of_class: MapClass, into: MapClass) -> None:
        self._change(tr("Merge classes"), lambda classes: classes.without(of_class.value), {of_class.value: into.value})

    def delete(self, of_class: MapClass) -> None:
        self._change(tr("Delete a class"), lambda classes: classes.without(of_class.value))

    def include(self, wanted: list[Wanted]) -> None:
        """Those that are new. It makes no layer if there are none."""
        if (classes := self.classes.including(wanted)) != self.classes:
            self._needed_store().set_classes(tr("Add classes"), classes)

    def load(self, path: Path) -> None:
        """A class that is already there takes the file's colour, and keeps its value."""
        with self._workspace.reporting():
            wanted, store = read_classes(path), self._needed_store()
            classes = store.classes.including(wanted)
            pairs = [(each, found) for each in wanted if (found := classes.named(each.name))]
            for each, found in pairs:
                classes = classes.recolouring(found.value, each.color or found.color)
            store.set_classes(tr("Load classes"), classes)
            others = dict.fromkeys(
                f"{found.name} {found.value}" for each, found in pairs if each.value not in (None, found.value)
            )
            if others:
                raise InputError(
                    tr("Values never shift, so these differ from those in {0}: {1}.").format(path.name, listed(others))
                )

    def save(self, path: Path) -> None:
        with self._workspace.reporting():
            write_classes(path, self.classes)

    def _pop_up(self, place: QPoint) -> None:
        self.menu.popup(self.view.viewport().mapToGlobal(place))

    def _fill_menu(self) -> None:
        self.menu.clear()
        if current := self.current:
            self.menu.addAction(tr("Rename…"), self._ask_name)
            self.menu.addAction(swatch(current.color), tr("Recolour…"), self._ask_colour)
            merging = self.menu.addMenu(tr("Merge into"))
            for other in self.classes.without(current.value):
                merge = functools.partial(self.merge, current, other)
                merging.addAction(swatch(other.color), other.name.replace("&", "&&"), merge)
            self.menu.addAction(tr("Move up"), functools.partial(self.move_by, current, -1))
            self.menu.addAction(tr("Move down"), functools.partial(self.move_by, current, 1))
            self.menu.addAction(tr("Delete"), self._ask_to_delete)
            self.menu.addSeparator()
        self.menu.addAction(tr("Load classes…"), self._ask_to_load)
        self.menu.addAction(tr("Save classes…"), self._ask_to_save).setEnabled(bool(self.classes))

    def _ask_name(self) -> None:
        if current := self.current:
            name, accepted = QInputDialog.getText(self, tr("Rename the class"), tr("Name"), text=current.name)
            if accepted:
                self.rename(current, name)

    def _ask_colour(self) -> None:
        if (current := self.current) and (colour := QgsColorDialog.getColor(QColor(current.color), self)).isValid():
            self.recolour(current, colour.name())

    def _ask_to_delete(self) -> None:
        if self._store and (current := self.current):
            count = self._store.counts()[current.value]
            question = tr("Delete this class and its labels ({0})?").format(count)
            if not count or QMessageBox.question(self, current.name, question) == QMessageBox.StandardButton.Yes:
                self.delete(current)

    def _ask_to_load(self) -> None:
        kinds = tr("Legends (*.csv *.tsv *.xlsx *.ods *.clr)")
        if path := QFileDialog.getOpenFileName(self, tr("Load classes"), "", kinds)[0]:
            self.load(Path(path))

    def _ask_to_save(self) -> None:
        if path := QFileDialog.getSaveFileName(self, tr("Save classes"), "classes.csv", "CSV (*.csv)")[0]:
            self.save(Path(path))
