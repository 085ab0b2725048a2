"""It opens under the canvas for a series or a hyperspectral cube, and is hidden for other imagery."""

from __future__ import annotations

import contextlib
from typing import Any

from qgis import core
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtWidgets import QComboBox, QDockWidget, QHBoxLayout, QLabel, QSlider, QVBoxLayout, QWidget

from ...translation import tr
from ..label_page import LabelPage
from ..live_worker import Scene
from ..widgets import note
from ..workspace import Workspace
from .curve_plot import CurvePlot
from .period_picture import PeriodPicture

_HOVER_MS = 80


class SeasonDock(QDockWidget):
    def __init__(self, workspace: Workspace, page: LabelPage) -> None:
        super().__init__(workspace.iface.mainWindow())
        self.setObjectName("LandweaveSeason")
        self._workspace, self._worker, self._page = workspace, workspace.worker, page
        self._scene: Scene | None = None
        self._pixel: dict[str, Any] = {}
        self._of_classes: dict[str, Any] = {}
        self._learnt: object = None
        self._cursor, self._hover = core.QgsPointXY(), QTimer(self)
        self._hover.setSingleShot(True)
        self._hover.timeout.connect(self._ask_pixel)
        self.picture, self.plot = PeriodPicture(workspace), CurvePlot()
        self.variable, self.period = QComboBox(), QSlider(Qt.Orientation.Horizontal)
        self.date, self._note = QLabel(), note(quiet=True)
        self._lay_out()
        self.variable.currentIndexChanged.connect(self._redraw)
        self.period.valueChanged.connect(self._show_period)
        self.plot.picked.connect(self.period.setValue)
        self.picture.shown.connect(self._note.setText)
        self._worker.changed.connect(self._follow)
        page.live_map.changed.connect(self._ask_classes)
        workspace.canvas.xyCoordinates.connect(self._hovered)
        workspace.iface.addDockWidget(Qt.DockWidgetArea.BottomDockWidgetArea, self)
        self.hide()

    def _lay_out(self) -> None:
        self.variable.setToolTip(
            tr("The thick line is the pixel under the cursor. Each band is the middle half of a class.")
        )
        self.period.setToolTip(tr("The period that the picture shows. You can also click in the plot."))
        self.period.setPageStep(1)
        self.setWidget(QWidget())
        row, controls = QHBoxLayout(self.widget()), QWidget()
        column = QVBoxLayout(controls)
        column.setContentsMargins(0, 0, 0, 0)
        for widget in (self.variable, self.date, self.period, self._note):
            column.addWidget(widget)
        column.addStretch()
        controls.setFixedWidth(13 * self.fontMetrics().height())
        row.addWidget(controls)
        row.addWidget(self.plot, 1)

    def remove(self) -> None:
        self._hover.stop()
        self.picture.close()
        self._workspace.canvas.xyCoordinates.disconnect(self._hovered)
        self._workspace.iface.removeDockWidget(self)
        self.deleteLater()

    def _follow(self) -> None:
        scene = self._worker.scene
        if scene is self._scene:
            return
        self._scene, self._pixel, self._of_classes, self._learnt = scene, {}, {}, None
        self.picture.passing.remove()
        self.setVisible(bool(scene and scene.variables))
        self.variable.clear()
        self._note.clear()
        if not (scene and scene.variables):
            return
        self.setWindowTitle(tr("Landweave: the season") if scene.is_series else tr("Landweave: spectra"))
        self.plot.places, self.plot.marked = scene.places, None
        self.variable.addItems(scene.variables)
        self.date.setVisible(scene.is_series)
        self.period.setVisible(scene.is_series)
        if scene.is_series:
            self._bring_into_view(scene)
            self.period.setRange(0, len(scene.places) - 1)
            self.period.setValue(len(scene.places) // 2)
            self._show_period()

    def _bring_into_view(self, scene: Scene) -> None:
        """A folder's scenes are no layers, so QGIS has not gone there."""
        canvas, project = self._workspace.canvas, core.QgsProject.instance()
        had_crs = canvas.mapSettings().destinationCrs().isValid() and project.count()
        if not had_crs:
            project.setCrs(scene.crs)
            canvas.setDestinationCrs(scene.crs)
        if not had_crs or self._worker.view_of(canvas) is None:
            with contextlib.suppress(core.QgsCsException):
                self._workspace.centre_on(scene.extent, scene.crs, zoom=True)

    def _show_period(self) -> None:
        if self._scene and self._scene.is_series:
            self.plot.marked = period = self.period.value()
            self.date.setText(tr("Picture of {0}").format(self._scene.places[period]))
            self.picture.show(period)
            self.plot.update()

    def _hovered(self, point: core.QgsPointXY) -> None:
        if self._scene and self.isVisible():
            self._cursor = core.QgsPointXY(point)
            self._hover.start(_HOVER_MS)

    def _ask_pixel(self) -> None:
        with contextlib.suppress(core.QgsCsException):
            point = self._worker.to_scene(self._workspace.canvas.mapSettings().destinationCrs()).transform(self._cursor)
            if self._worker.scene:
                self._worker.request(
                    "curves", {"x": point.x(), "y": point.y()}, self._take_pixel, lambda _: self._take_pixel({})
                )

    def _ask_classes(self) -> None:
        """After an edit, and not after a pan."""
        answer, store = self._page.live_map.answer, self._page.box.store
        learnt = (answer.get("score"), answer.get("classes"), store and store.stack.index())
        if self._scene and self._scene.variables and learnt != self._learnt and not self._page.live_map.is_busy:
            self._learnt = learnt
            if answer and self._worker.scene:
                self._worker.request("class_curves", {}, self._take_classes, lambda _: self._take_classes({}))
            else:
                self._take_classes({})

    def _take_pixel(self, curves: dict[str, Any]) -> None:
        self._pixel = curves
        self._redraw()

    def _take_classes(self, answer: dict[str, Any]) -> None:
        self._of_classes = answer
        self._redraw()

    def _redraw(self) -> None:
        name, colours = self.variable.currentText(), {each.value: each.color for each in self._page.box.table.classes}
        pairs = zip(self._of_classes.get("classes", ()), self._of_classes.get("curves", {}).get(name, ()))
        self.plot.classes = [(colours[value], rows) for value, rows in pairs if rows and value in colours]
        pixel = self._pixel.get(name, ())
        self.plot.pixel = () if None in pixel else pixel
        self.plot.update()
