"""The dock: the imagery, the pages in the order of the work, and the keys."""

from __future__ import annotations

from typing import Any

from qgis import core
from qgis.gui import QgsDockWidget, QgsMapTool
from qgis.PyQt.QtCore import QEvent, QObject, Qt, QTimer
from qgis.PyQt.QtGui import QKeyEvent
from qgis.PyQt.QtWidgets import QFrame, QScrollArea, QTabWidget, QWidget

from ..news import NEWS
from ..suspect_list import show_on
from ..training_panel import TrainingPanel
from ..translation import tr
from .correct_page import CorrectPage
from .finish_page import FinishPage
from .label_page import LabelPage
from .review_page import ReviewPage
from .season.dock import SeasonDock
from .widgets import column_of
from .workspace import Workspace


class LabellingDock(QgsDockWidget):
    def __init__(self, iface: Any) -> None:
        super().__init__(tr("Landweave"), iface.mainWindow())
        self.setObjectName("LandweaveLabelling")
        self._iface, self._is_open = iface, False
        self.workspace = Workspace(iface)
        self.label_page = LabelPage(self.workspace)
        self.correct_page = CorrectPage(self.workspace)
        self.review_page = ReviewPage(self.workspace, lambda: self.label_page.box.store)
        self.finish_page = FinishPage(self.workspace)
        self.season, self.training = SeasonDock(self.workspace, self.label_page), TrainingPanel()
        self._pages = (self.label_page, self.correct_page, self.review_page, self.finish_page)
        self._lay_out()
        self.tabs.currentChanged.connect(self._turn_page)
        self.finish_page.sample_wanted.connect(self._sample)
        self.review_page.sample_answered.connect(self.finish_page.assess_now)
        self.training.has_news.connect(lambda: self._show_training(True))
        self.training.suspects.chosen.connect(lambda suspect: show_on(iface.mapCanvas(), suspect))
        self.workspace.worker.warned.connect(self.workspace.warn)
        self.workspace.imagery.changed.connect(self._start_worker)
        self.label_page.teaching.job_changed.connect(self.workspace.imagery.announce)
        self._soon = QTimer(self)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._look_at_project)
        project = core.QgsProject.instance()
        self._connections: list[tuple[Any, Any]] = [
            *((each, self._project_changed) for each in (project.layersAdded, project.layersRemoved)),
            (project.cleared, self._forget_project),
            (NEWS.training_started, self.training.begin),
            (NEWS.validated, self.training.add),
            (NEWS.training_ended, self.training.end),
        ]
        for signal, slot in self._connections:
            signal.connect(slot)
        for widget in (self, iface.mapCanvas(), self.label_page.box.table.view, self.correct_page.box.table.view):
            widget.installEventFilter(self)
        iface.addTabifiedDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self, [], True)

    def _lay_out(self) -> None:
        self.tabs, content = QTabWidget(), QWidget()
        self._training_page = _scrolling(self.training)  # so that what it comes to hold moves nothing
        titles = (tr("Label"), tr("Correct"), tr("Review"), tr("Finish"), tr("Training"))
        for page, title in zip((*self._pages, self._training_page), titles):
            self.tabs.addTab(page, title)
        self._show_training(False)
        column_of(content, self.workspace.imagery, self.tabs, stretching=[self.tabs])
        self.scroller = _scrolling(content)
        self.scroller.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.scroller.setMinimumWidth(max(content.minimumSizeHint().width() + 20, 21 * self.fontMetrics().height()))
        self.setWidget(self.scroller)

    def set_open(self, is_open: bool) -> None:
        """A closed panel holds no worker and no layer. A map that is being made goes on."""
        if is_open == self._is_open:
            return
        self._is_open = NEWS.has_panel = is_open
        self.setVisible(is_open)
        if is_open:
            self.raise_()
            self._look_at_project()
            self._turn_page()
            if not self.label_page.box.table.classes:
                self.label_page.box.table.name.setFocus()
        else:
            for page in self._pages:
                page.leave()
            self.label_page.box.use(None)
            self.correct_page.box.use(None)
            self.workspace.notes.say("")
        self.workspace.imagery.announce()

    def remove(self) -> None:
        self.blockSignals(True)
        self.set_open(False)
        self.workspace.worker.stop()
        self.workspace.notes.clear()
        self.season.remove()
        for page in self._pages:
            page.dispose()
        for signal, slot in self._connections:
            signal.disconnect(slot)
        self._iface.mapCanvas().removeEventFilter(self)
        self._iface.removeDockWidget(self)
        self.deleteLater()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        """Plain keys are the panel's, except while one of QGIS's editing tools may need them."""
        if event.type() == QEvent.Type.Enter and watched is self._iface.mapCanvas():
            for field in (self.label_page.box.table.name, self.correct_page.box.table.name):
                if field.hasFocus() and not field.text():  # or a class's key would be typed into it
                    self._iface.mapCanvas().setFocus()
        if not (self._is_open and isinstance(event, QKeyEvent) and event.type() == QEvent.Type.KeyPress):
            return False
        held = Qt.KeyboardModifier.ControlModifier | Qt.KeyboardModifier.AltModifier | Qt.KeyboardModifier.MetaModifier
        tool, page = self._iface.mapCanvas().mapTool(), self.tabs.currentWidget()
        is_shortcut = event.modifiers() & held and event.text() not in ("[", "]")  # which many keyboards put on AltGr
        if is_shortcut or (tool and tool.flags() & QgsMapTool.Flag.EditTool):
            return False
        return page in self._pages and bool(page.take_key(event.key()))

    def _project_changed(self) -> None:
        self._soon.start(0)  # once the layers are in the tree too

    def _forget_project(self) -> None:
        self.tabs.setCurrentWidget(self.label_page)
        self._show_training(False)
        for page in self._pages:
            page.forget_project()
        self.workspace.notes.clear()

    def _look_at_project(self) -> None:
        if not self._is_open:
            return
        self.workspace.imagery.refresh(self._iface.activeLayer())
        self.label_page.enter()
        if self.review_page.was_left_open:
            self.tabs.setCurrentWidget(self.review_page)
        elif self.tabs.currentWidget() is self.correct_page:
            self.correct_page.find_layers()

    def _start_worker(self) -> None:
        imagery, worker = self.workspace.imagery, self.workspace.worker
        if self._is_open and imagery.layers():
            settings = {**imagery.settings(), **self.label_page.teaching.live_settings()}
            worker.start(imagery.sources(), settings, imagery.web_choices())
        else:
            worker.stop()

    def _turn_page(self) -> None:
        shown = self.tabs.currentWidget()
        self.workspace.tell("")
        for page in self._pages:
            if page is not shown:
                page.leave()
        self.label_page.live_map.set_paused(shown not in (self.label_page, self._training_page))
        if shown in self._pages:
            shown.enter()

    def _sample(self, layer: core.QgsRasterLayer) -> None:
        self.tabs.setCurrentWidget(self.review_page)
        self.review_page.maker.draw_sample(layer)

    def _show_training(self, shown: bool) -> None:
        self.tabs.setTabVisible(self.tabs.indexOf(self._training_page), shown)


def _scrolling(content: QWidget) -> QScrollArea:
    scroller = QScrollArea()
    scroller.setWidget(content)
    scroller.setWidgetResizable(True)
    scroller.setFrameShape(QFrame.Shape.NoFrame)
    return scroller
