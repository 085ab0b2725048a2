"""The live map: a layer that covers the view, and is mapped again after each edit and each pan."""

from __future__ import annotations

from typing import Any

from qgis import core
from qgis.PyQt.QtCore import QObject, QTimer, pyqtSignal
from qgis.PyQt.QtGui import QColor

from ...jobs.errors import InputError, LandweaveError
from ..translation import tr
from .live_worker import LiveWorker
from .map_layers import hide_maps, place_over_rasters
from .passing_layer import PassingLayer
from .storage.label_store import LabelStore

_AFTER_PAN_MS = 150
_SECONDS_A_STEP = 1.0  # so that a new view fills in as it is mapped
_UNSURE_BOOST = 1.7  # of the opacity, as its thin lines hide little
_UNSURE_RAMP = ((20, (255, 214, 0, 0)), (50, (255, 214, 0, 220)), (85, (230, 0, 126, 255)))


class LiveMap(QObject):
    changed = pyqtSignal()

    def __init__(self, canvas: Any, worker: LiveWorker) -> None:
        super().__init__()
        self._canvas, self._worker = canvas, worker
        self._store: LabelStore | None = None
        self._passing, self._look = PassingLayer(canvas), object()
        self.answer: dict[str, Any] = {}
        self.hint, self._is_asking, self._is_paused = "", False, False
        self.is_shown, self.shows_unsure, self.opacity = True, False, 0.5
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._update)
        canvas.extentsChanged.connect(self._panned)
        worker.changed.connect(self._begin_again)

    @property
    def layer(self) -> core.QgsRasterLayer | None:
        return self._passing.layer

    @property
    def is_busy(self) -> bool:
        return self._is_asking or self._timer.isActive()

    def close(self) -> None:
        self._canvas.extentsChanged.disconnect(self._panned)
        self.follow(None)
        self._timer.stop()
        self._passing.close()

    def follow(self, store: LabelStore | None) -> None:
        if self._store:
            self._store.changed.disconnect(self._edited)
        self._store = store
        if store:
            store.changed.connect(self._edited)
        self._begin_again()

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
        if self.layer:
            self.layer.setOpacity(min(1.0, opacity * (_UNSURE_BOOST if self.shows_unsure else 1)))
            self.layer.triggerRepaint()

    def _begin_again(self) -> None:
        self._withdraw("")
        self._edited()

    def _edited(self) -> None:
        self._timer.start(0)

    def _panned(self) -> None:
        self._timer.start(_AFTER_PAN_MS)

    def _update(self) -> None:
        store, view = self._store, self._worker.view_of(self._canvas)
        if store is None or self._is_paused or sum(value is not None for value in store.counts()) < 2:
            self._withdraw("")
            return
        if view is None:
            self.hint = tr("The imagery is not in view.") if self._worker.scene else ""
            self.changed.emit()
            return
        stem = self._passing.new_stem()
        values = {
            "labels": store.reference,
            "class_field": store.scheme.value_field,
            "extent": view,
            "output": f"{stem}.map.tif",
            "unsure": f"{stem}.unsure.tif",
            "seconds": _SECONDS_A_STEP,
        }
        self._is_asking = True
        self._worker.request("update", values, self._answered, self._refused)
        self.changed.emit()

    def _answered(self, answer: dict[str, Any]) -> None:
        if not self._is_asking:  # the map was withdrawn meanwhile
            return
        self.answer, self._is_asking = answer, False
        self.hint = tr("Zoom in: only the middle of so wide a view is mapped.") if answer["too_wide"] else ""
        self._show()
        if answer["pending"] and not self._timer.isActive():
            self._timer.start(0)
        self.changed.emit()

    def _refused(self, error: LandweaveError) -> None:
        self._withdraw(str(error) if isinstance(error, InputError) else tr("The live map failed. {0}").format(error))

    def _withdraw(self, hint: str) -> None:
        self._passing.remove()
        self.answer, self.hint, self._is_asking, self._look = {}, hint, False, None
        self.changed.emit()

    def _show(self) -> None:
        if not self.answer or self._store is None:
            return
        path = self.answer["unsure" if self.shows_unsure else "output"]
        name = tr("Live map: unsure") if self.shows_unsure else tr("Live map")
        layer = self._passing.load(path, name)
        look = (self.shows_unsure, self._store.classes)
        if look != self._look:
            self._look, provider = look, layer.dataProvider()
            entries = [
                core.QgsPalettedRasterRenderer.Class(each.value, QColor(each.color), each.name)
                for each in self._store.classes
            ]
            layer.setRenderer(
                _unsure_renderer(provider)
                if self.shows_unsure
                else core.QgsPalettedRasterRenderer(provider, 1, entries)
            )
        self.set_opacity(self.opacity)
        if self._passing.node() is None and self.is_shown:
            node = place_over_rasters(layer)
            node.setExpanded(False)
            node.visibilityChanged.connect(self._ticked)
            hide_maps()

    def _ticked(self, node: core.QgsLayerTreeNode) -> None:
        self.is_shown = node.itemVisibilityChecked()
        if self.is_shown:
            hide_maps()
        self.changed.emit()


def _unsure_renderer(provider: core.QgsRasterDataProvider) -> core.QgsRasterRenderer:
    ramp, shader = core.QgsColorRampShader(0, 100), core.QgsRasterShader()
    ramp.setColorRampItemList([ramp.ColorRampItem(at, QColor(*colour), str(at)) for at, colour in _UNSURE_RAMP])
    shader.setRasterShaderFunction(ramp)
    return core.QgsSingleBandPseudoColorRenderer(provider, 1, shader)
