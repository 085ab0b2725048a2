"""Turns clicks into labels, by asking the worker for the outline of what was clicked."""

from __future__ import annotations

import collections
from dataclasses import dataclass, field
from typing import Any

from qgis import core
from qgis.core import QgsGeometry, QgsPointXY
from qgis.gui import QgsRubberBand
from qgis.PyQt.QtCore import QObject, Qt, QTimer, pyqtSignal

from ...jobs.errors import InputError, LandweaveError
from ..translation import tr
from .map_tools import ClickTool, Sketch
from .storage.label_store import LabelStore
from .workspace import Workspace, moved, shape_in, transform

_AFTER_PAN_MS = 600
_CROSS = QgsRubberBand.IconType.ICON_X


@dataclass(eq=False)
class _Object:
    """Its points are in the CRS that the canvas had at the first click."""

    store: LabelStore
    value: int
    crs: core.QgsCoordinateReferenceSystem
    include: list[QgsPointXY]
    exclude: list[QgsPointXY] = field(default_factory=list)
    edit: Any = None  # that drew it


class Outliner(QObject):
    """Clicks wait their turn, as the worker would drop an older request for a newer one."""

    busy_changed = pyqtSignal()

    def __init__(self, workspace: Workspace, tool: ClickTool) -> None:
        super().__init__()
        self._workspace, self._worker, self._canvas, self._tool = workspace, workspace.worker, workspace.canvas, tool
        self._waiting = collections.deque[_Object]()
        self._asked: _Object | None = None
        self._current: _Object | None = None
        self._included, self._excluded = Sketch(self._canvas), Sketch(self._canvas)
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.setInterval(_AFTER_PAN_MS)
        self._timer.timeout.connect(self._prepare)
        tool.activated.connect(self._timer.start)
        tool.abandoned.connect(self._let_go)
        self._canvas.extentsChanged.connect(self._timer.start)
        self._worker.changed.connect(self._worker_changed)

    @property
    def is_busy(self) -> bool:
        return bool(self._asked or self._waiting)

    def close(self) -> None:
        self._canvas.extentsChanged.disconnect(self._timer.start)
        self._timer.stop()

    def forget(self) -> None:
        """Clicks that have no answer yet are for a layer that has gone."""
        self._waiting.clear()
        self._asked = None
        self._let_go()
        self._ask()

    def click(self, point: QgsPointXY, meaning: str, store: LabelStore, value: int) -> None:
        if not (self._worker.scene or self._worker.is_starting):
            raise InputError(self._worker.problem or tr("Pick the imagery first, or draw with the brush or a polygon."))
        if meaning == ClickTool.BEGIN or (meaning == ClickTool.ADD and self._current is None):
            self._current = _Object(store, value, self._canvas.mapSettings().destinationCrs(), [point])
        elif self._current is None:
            raise InputError(tr("Click an object first. A right-click then takes a part away from it."))
        else:
            (self._current.include if meaning == ClickTool.ADD else self._current.exclude).append(point)
        if self._current not in self._waiting:
            self._waiting.append(self._current)
        self._ask()

    def _let_go(self) -> None:
        self._current = None
        self._mark_clicks()

    def _worker_changed(self) -> None:
        self._asked = None
        if self._worker.scene or self._worker.is_starting:
            self._timer.start()
            self._ask()
        else:
            self.forget()

    def _prepare(self) -> None:
        view = self._worker.view_of(self._canvas)
        if view and self._tool.isActive():  # a failure shows at the click
            self._worker.request("prepare", {"extent": view}, lambda answer: None, lambda error: None)

    def _ask(self) -> None:
        scene = self._worker.scene
        if self._asked is None and self._waiting and scene:
            asked = self._asked = self._waiting.popleft()
            to_scene = transform(asked.crs, scene.crs)
            (x, y), *include = ([point.x(), point.y()] for point in map(to_scene.transform, asked.include))
            exclude = [[point.x(), point.y()] for point in map(to_scene.transform, asked.exclude)]
            values = {"x": x, "y": y, "include": include, "exclude": exclude}
            if self._canvas.extent().contains(asked.include[0]) and (view := self._worker.view_of(self._canvas)):
                values["extent"] = view
            self._worker.request("outline", values, lambda answer: self._answered(asked, answer), self._refused)
        self._tool.setCursor(Qt.CursorShape.BusyCursor if self.is_busy else Qt.CursorShape.CrossCursor)
        self._mark_clicks()
        self.busy_changed.emit()

    def _mark_clicks(self) -> None:
        """Those of the object in hand, and those that still wait for their outline."""
        objects = [each for each in (*self._waiting, self._asked, self._current) if each]
        for sketch, points, colour, icon in (
            (self._included, [point for each in objects for point in each.include], "#ffffff", None),
            (self._excluded, [point for each in objects for point in each.exclude], "#e31a1c", _CROSS),
        ):
            if points:
                sketch.show(QgsGeometry.fromMultiPointXY(points), colour, icon=icon)
            else:
                sketch.hide()

    def _answered(self, asked: _Object, answer: dict[str, Any]) -> None:
        if asked is not self._asked or self._worker.scene is None:
            return
        self._asked = None
        with self._workspace.reporting():
            if (found := shape_in(answer)).isEmpty():
                raise InputError(tr("No object was found there. Click nearer its middle, or use the brush."))
            asked.store.take_back(asked.edit)
            shape = moved(found, self._worker.scene.crs, asked.store.layer.crs())
            asked.edit = asked.store.draw(shape, asked.value, by_click=True)
        self._ask()

    def _refused(self, error: LandweaveError) -> None:
        self._asked = None
        self._workspace.warn(str(error))
        self._ask()
