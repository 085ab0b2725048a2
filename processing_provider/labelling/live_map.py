"""The live map: a layer that covers the view, and is mapped again after each edit and each pan."""

from __future__ import annotations

from typing import Any

from qgis import core
from qgis.PyQt.QtCore import QObject, QTimer, pyqtSignal

from ...jobs.errors import InputError, LandweaveError
from ...jobs.task_specs import CLASSES, OBJECTS
from ..map_tags import MAP_OPACITY
from ..translation import tr
from .live_styles import class_renderer, finds_renderer, unsure_renderer
from .live_worker import LiveWorker
from .map_layers import hide_maps, place_over_rasters
from .passing_layer import PassingLayer
from .teaching import Teaching

_AFTER_PAN_MS, _STALE_AFTER_MS = 150, 700  # a map that is soon replaced should not flicker
_SECONDS_A_STEP = 1.0  # so that a new view fills in as it is mapped
_UNSURE_BOOST = 1.7  # of the opacity, as its thin lines hide little
_STALE_SATURATION, _STALE_OPACITY = -75, 0.6


class LiveMap(QObject):
    changed = pyqtSignal()

    def __init__(self, canvas: Any, worker: LiveWorker, teaching: Teaching) -> None:
        super().__init__()
        self._canvas, self._worker, self._teaching = canvas, worker, teaching
        self._passing, self._look = PassingLayer(canvas), object()
        self.answer: dict[str, Any] = {}
        self.hint, self._is_asking, self._is_paused, self._asks_again = "", False, False, False
        self.is_shown, self.shows_unsure, self.opacity, self.is_stale = True, False, MAP_OPACITY, False
        self.min_area: float | None = None
        self.min_confidence: float | None = None
        self._timer, self._stale_timer = QTimer(self), QTimer(self)
        for timer, slot in ((self._timer, self._update), (self._stale_timer, lambda: self._set_stale(True))):
            timer.setSingleShot(True)
            timer.timeout.connect(slot)
        canvas.extentsChanged.connect(self._panned)
        worker.changed.connect(self._begin_again)
        teaching.changed.connect(self._edited)

    @property
    def layer(self) -> Any:
        return self._passing.layer

    @property
    def is_busy(self) -> bool:
        return self._is_asking or self._timer.isActive()

    def close(self) -> None:
        self._canvas.extentsChanged.disconnect(self._panned)
        self._is_paused = True
        self._withdraw("")
        self._timer.stop()
        self._passing.close()

    def set_paused(self, paused: bool) -> None:
        """Paused, there is no layer at all, so that it cannot cover a map or give away a sample's answers."""
        if paused != self._is_paused:
            self._is_paused = paused
            self._begin_again()

    def set_shown(self, shown: bool) -> None:
        self.is_shown = shown
        if node := self._passing.node():
            node.setItemVisibilityChecked(shown)
        else:
            self._show()
        self.changed.emit()

    def set_unsure(self, unsure: bool) -> None:
        self.shows_unsure = unsure
        self._show()
        self.set_shown(self.is_shown or unsure)

    def set_opacity(self, opacity: float) -> None:
        self.opacity = opacity
        if self.layer is None:
            return
        is_raster = isinstance(self.layer, core.QgsRasterLayer)
        boost = _UNSURE_BOOST if self.shows_unsure or not is_raster else 1
        self.layer.setOpacity(min(1.0, opacity * boost) * (_STALE_OPACITY if self.is_stale else 1))
        if is_raster:
            self.layer.hueSaturationFilter().setSaturation(_STALE_SATURATION * self.is_stale)
        self.layer.triggerRepaint()

    def set_least(self, area_m2: float | None, confidence: float | None) -> None:
        self.min_area, self.min_confidence = area_m2, confidence
        self._panned()

    def _set_stale(self, stale: bool) -> None:
        self._stale_timer.stop()
        self.is_stale = stale
        self.set_opacity(self.opacity)
        self.changed.emit()

    def _begin_again(self) -> None:
        self._withdraw("")
        self._timer.start(0)

    def _edited(self) -> None:
        if self.answer and not self._stale_timer.isActive():
            self._stale_timer.start(_STALE_AFTER_MS)
        self._timer.start(0)

    def _panned(self) -> None:
        """Objects are learnt for seconds, and a new request would throw that work away."""
        if self._is_asking and self._teaching.job.task == OBJECTS:
            self._asks_again = True
        else:
            self._timer.start(_AFTER_PAN_MS)

    def _update(self) -> None:
        view, task = self._worker.view_of(self._canvas), self._teaching.job.task
        if self._is_paused or not self._teaching.is_enough:
            self._withdraw("")
            self._warm({"pending": self._teaching.job.task != OBJECTS})  # whose tiles depend on the labels
            return
        if view is None:
            self.hint = tr("The imagery is not in view.") if self._worker.scene else ""
            self.changed.emit()
            return
        stem = self._passing.new_stem()
        own = {
            CLASSES: {"unsure": f"{stem}.unsure.tif", "min_area": self.min_area},
            OBJECTS: {"objects": f"{stem}.objects.gpkg", "min_confidence": self.min_confidence},
        }
        values = {"extent": view, "output": f"{stem}.map.tif", "seconds": _SECONDS_A_STEP, **own.get(task, {})}
        try:
            values.update(self._teaching.values())
        except LandweaveError as error:
            self._refused(error)
            return
        self._is_asking, self._asks_again = True, False
        self._worker.request("update", values, self._answered, self._refused)
        self.changed.emit()

    def _warm(self, last: dict[str, Any]) -> None:
        """While the user draws the first labels. A failure shows with the first map."""
        view = self._worker.view_of(self._canvas)
        if last["pending"] and view and not (self._is_paused or self._teaching.is_enough):
            self._worker.request(
                "warm", {"extent": view, "seconds": _SECONDS_A_STEP / 2}, self._warm, lambda error: None
            )

    def _answered(self, answer: dict[str, Any]) -> None:
        if not self._is_asking:  # the map was withdrawn meanwhile
            return
        self.answer, self._is_asking = answer, False
        self.hint = tr("Zoom in: only the middle of so wide a view is mapped.") if answer["too_wide"] else ""
        self._show()
        if (answer["pending"] or self._asks_again) and not self._timer.isActive():
            self._timer.start(0)
        self._set_stale(False)

    def _refused(self, error: LandweaveError) -> None:
        self._withdraw(str(error) if isinstance(error, InputError) else tr("The live map failed. {0}").format(error))

    def _withdraw(self, hint: str) -> None:
        self._passing.remove()
        self.answer, self.hint, self._is_asking, self._look = {}, hint, False, None
        self._set_stale(False)

    def _show(self) -> None:
        answer = self.answer
        if not answer:
            return
        unsure = self.shows_unsure and answer["unsure"]
        path = unsure or answer.get("objects") or answer["output"]
        layer = self._passing.load(path, tr("Live map: unsure") if unsure else tr("Live map"))
        look = (bool(unsure), answer["classes"], answer.get("range"))
        if look != self._look:
            self._look = look
            if "range" in answer:
                layer.loadDefaultStyle()
            elif "objects" in answer:
                layer.setRenderer(finds_renderer(answer["classes"]))
            else:
                layer.setRenderer(unsure_renderer(layer) if unsure else class_renderer(layer, answer["classes"]))
        self.set_opacity(self.opacity)
        if self._passing.node() is None and self.is_shown:
            node = place_over_rasters(layer)
            node.setExpanded("range" in answer)
            node.visibilityChanged.connect(self._ticked)
            hide_maps()

    def _ticked(self, node: core.QgsLayerTreeNode) -> None:
        self.is_shown = node.itemVisibilityChecked()
        if self.is_shown:
            hide_maps()
        self.changed.emit()
