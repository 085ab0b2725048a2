"""The dock: the imagery, three pages, a line for messages, and the keys."""

from __future__ import annotations

from typing import Any

from qgis import core
from qgis.gui import QgsDockWidget, QgsMapTool
from qgis.PyQt.QtCore import QEvent, QObject, Qt, QTimer
from qgis.PyQt.QtGui import QKeyEvent
from qgis.PyQt.QtWidgets import QFrame, QScrollArea, QSizePolicy, QTabWidget, QVBoxLayout, QWidget

from ..translation import tr
from .correct_page import CorrectPage
from .label_page import LabelPage
from .review_page import ReviewPage
from .season.dock import SeasonDock
from .workspace import Workspace, note

_MESSAGE_STYLE = "QLabel {{ background: rgba({0}, 45); border-left: 3px solid rgb({0}); padding: 5px; }}"
_NEWS_RGB, _PROBLEM_RGB = "42, 111, 176", "230, 140, 0"


class LabellingDock(QgsDockWidget):
    def __init__(self, iface: Any) -> None:
        super().__init__(tr("Landweave"), iface.mainWindow())
        self.setObjectName("LandweaveLabelling")
        self._iface, self._is_open = iface, False
        self.workspace = Workspace(iface)
        self.label_page = LabelPage(self.workspace)
        self.correct_page = CorrectPage(self.workspace)
        self.review_page = ReviewPage(self.workspace, lambda: self.label_page.box.store)
        self.season = SeasonDock(self.workspace, self.label_page)
        self._pages = (self.label_page, self.correct_page, self.review_page)
        self.tabs, self.message = QTabWidget(), note()
        for page, title in zip(self._pages, (tr("Label"), tr("Correct the map"), tr("Review"))):
            self.tabs.addTab(page, title)
        self.tabs.currentChanged.connect(self._turn_page)
        self.message.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.message.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Minimum)  # a path cannot wrap
        self.message.hide()
        self.workspace.said.connect(self._say)
        self.workspace.worker.warned.connect(self.workspace.warn)
        self.workspace.imagery.changed.connect(self._start_worker)
        self._lay_out()
        self._soon = QTimer(self)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._look_at_project)
        project = core.QgsProject.instance()
        self._project_signals = (project.layersAdded, project.layersRemoved)
        for signal in self._project_signals:
            signal.connect(self._project_changed)
        for widget in (self, iface.mapCanvas(), self.label_page.box.table.view, self.correct_page.box.table.view):
            widget.installEventFilter(self)
        iface.addTabifiedDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self, [], True)

    def _lay_out(self) -> None:
        content, scroller = QWidget(), QScrollArea()
        column = QVBoxLayout(content)
        column.setContentsMargins(6, 6, 6, 6)
        column.addWidget(self.workspace.imagery)
        column.addWidget(self.tabs, 1)
        scroller.setWidget(content)
        scroller.setWidgetResizable(True)
        scroller.setFrameShape(QFrame.Shape.NoFrame)
        scroller.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        scroller.setMinimumWidth(max(content.minimumSizeHint().width() + 20, 24 * self.fontMetrics().height() * 4 // 5))
        whole = QWidget()
        outer = QVBoxLayout(whole)
        outer.setContentsMargins(0, 0, 0, 0)
        outer.setSpacing(0)
        outer.addWidget(self.message)  # above, so that it moves no button from under the pointer
        outer.addWidget(scroller, 1)
        self.setWidget(whole)

    def set_open(self, is_open: bool) -> None:
        """A closed panel holds no worker and no layer. A map that is being made goes on."""
        if is_open == self._is_open:
            return
        self._is_open = is_open
        self.setVisible(is_open)
        if is_open:
            self.raise_()
            self._look_at_project()
            self._pages[self.tabs.currentIndex()].enter()
            if not self.label_page.box.table.classes:
                self.label_page.box.table.name.setFocus()
        else:
            for page in self._pages:
                page.leave()
            self.label_page.box.use(None)
            self.correct_page.box.use(None)
        self.workspace.imagery.announce()

    def remove(self) -> None:
        self.blockSignals(True)
        self.set_open(False)
        self.workspace.worker.stop()
        self.season.remove()
        for page in self._pages:
            page.dispose()
        for signal in self._project_signals:
            signal.disconnect(self._project_changed)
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
        tool = self._iface.mapCanvas().mapTool()
        is_shortcut = event.modifiers() & held and event.text() not in ("[", "]")  # which many keyboards put on AltGr
        if is_shortcut or (tool and tool.flags() & QgsMapTool.Flag.EditTool):
            return False
        return self._pages[self.tabs.currentIndex()].take_key(event.key())

    def _project_changed(self) -> None:
        self._soon.start(0)  # once the layers are in the tree too

    def _look_at_project(self) -> None:
        if self._is_open:
            self.workspace.imagery.refresh(self._iface.activeLayer())
            self.label_page.enter()
            if self.tabs.currentWidget() is self.correct_page:
                self.correct_page.find_layers()

    def _start_worker(self) -> None:
        imagery, worker = self.workspace.imagery, self.workspace.worker
        if self._is_open and imagery.layers():
            worker.start(imagery.sources(), imagery.settings(), imagery.web_choices())
        else:
            worker.stop()

    def _turn_page(self, at: int) -> None:
        self.workspace.tell("")
        for page in self._pages:
            page.leave()
        self.label_page.live_map.set_paused(self._pages[at] is not self.label_page)
        self._pages[at].enter()

    def _say(self, text: str, is_problem: bool) -> None:
        self.message.setText(text)
        self.message.setStyleSheet(_MESSAGE_STYLE.format(_PROBLEM_RGB if is_problem else _NEWS_RGB))
        self.message.setVisible(bool(text))
