"""A cloud-free picture of one period, which covers the view."""

from __future__ import annotations

from typing import Any

from qgis import core
from qgis.PyQt.QtCore import QObject, QTimer, pyqtSignal

from ...translation import tr
from ..map_layers import place_over_rasters
from ..passing_layer import PassingLayer
from ..workspace import Workspace

_SETTLING_MS = 120


class PeriodPicture(QObject):
    shown = pyqtSignal(str)  # with what there is to say of it

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._canvas, self._worker, self._period = workspace.canvas, workspace.worker, 0
        self.passing, self._timer = PassingLayer(self._canvas), QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._ask)
        self._canvas.extentsChanged.connect(self._soon)

    def close(self) -> None:
        self._canvas.extentsChanged.disconnect(self._soon)
        self._timer.stop()
        self.passing.close()

    def show(self, period: int) -> None:
        self._period = period
        self._soon()

    def _soon(self) -> None:
        self._timer.start(_SETTLING_MS)

    def _ask(self) -> None:
        scene, view = self._worker.scene, self._worker.view_of(self._canvas)
        if scene and scene.is_series and view:
            name = tr("Picture of {0}").format(scene.places[self._period])
            values = {"period": self._period, "extent": view, "output": f"{self.passing.new_stem()}.tif"}
            self._worker.request(
                "picture",
                values,
                lambda answer: self._answered(answer, name),
                lambda error: self.shown.emit(str(error)),
            )

    def _answered(self, answer: dict[str, Any], name: str) -> None:
        layer = self.passing.load(answer["output"], name)
        layer.setRenderer(core.QgsMultiBandColorRenderer(layer.dataProvider(), 1, 2, 3))
        layer.triggerRepaint()
        if self.passing.node() is None:
            place_over_rasters(layer, under_maps=True).setExpanded(False)
        colours = tr("Colours: {0}").format(", ".join(answer["bands"]))
        self.shown.emit(tr("Zoom in: only the middle is shown.") if answer["too_wide"] else colours)
