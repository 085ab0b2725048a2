"""Goes to where a label would help most, and rings it."""

from __future__ import annotations

from typing import Any

from qgis import core
from qgis.PyQt.QtCore import QObject, QTimer, pyqtSignal

from .map_tools import MARK, Sketch
from .workspace import Workspace, moved

_SHOWN_MS = 20_000


class NextPlace(QObject):
    changed = pyqtSignal()

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace, self._ring, self._timer = workspace, Sketch(workspace.canvas), QTimer(self)
        self.visited: list[list[float]] = []
        self.reason = ""  # for going to the last of them
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self.leave)

    def ask(self) -> None:
        worker = self._workspace.worker
        if worker.scene:
            values = {"skip": list(self.visited)}
            worker.request("next_place", values, self._go_to, lambda error: self._workspace.warn(str(error)))

    def leave(self) -> None:
        self._ring.hide()
        self.reason = ""
        self.changed.emit()

    def _go_to(self, place: dict[str, Any]) -> None:
        scene, canvas = self._workspace.worker.scene, self._workspace.canvas
        if scene is None:
            return
        self.visited.append([place["x"], place["y"]])
        west, east, south, north = place["extent"]
        self._workspace.centre_on(core.QgsRectangle(west, south, east, north), scene.crs, zoom=True)
        point = core.QgsGeometry.fromPointXY(core.QgsPointXY(place["x"], place["y"]))
        self._ring.show(moved(point, scene.crs, canvas.mapSettings().destinationCrs()), MARK, filled=False, size_px=44)
        self._timer.start(_SHOWN_MS)
        self.reason = place["reason"]
        self.changed.emit()
