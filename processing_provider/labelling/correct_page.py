"""The page that corrects a finished map. The corrections are a layer of their own, and teach the model nothing."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis import core
from qgis.PyQt.QtWidgets import QLabel, QPushButton, QWidget

from ...jobs.errors import InputError
from .. import project_entries as entries
from ..translation import tr
from .drawing_box import DrawingBox
from .map_layers import hide_maps, is_class_map, show_layers, show_map
from .storage.class_sources import classes_in_style
from .storage.label_files import CORRECTIONS, free_path
from .tool_runner import ToolRunner
from .widgets import column_of, note, opacity_slider, row_of
from .workspace import LayerChoice, Workspace, moved, shape_in


class CorrectPage(QWidget):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        self._hidden: list[str] = []
        self._is_applying = False
        self.choice = LayerChoice(is_class_map, tr("Choose a map"))
        self.choice.activated.connect(self._take_classes)
        workspace.mapped.connect(self._take_map)
        self.box = DrawingBox(workspace, CORRECTIONS, self._map)
        self.box.store_changed.connect(self._take_classes)
        self.apply = QPushButton(tr("Apply corrections"))
        self.apply.setStyleSheet("QPushButton { font-weight: bold; }")
        self.apply.clicked.connect(self._apply)
        self.runner = ToolRunner(workspace, self.apply)
        self.box.patch_clicked.connect(self._ask_patch)
        self.opacity = opacity_slider(self._set_opacity)
        top = row_of(QLabel(tr("Map")), self.choice, self.opacity, stretching=[self.choice])
        advice = note(tr("Put the right class on each mistake. H hides the map, to show the imagery."), quiet=True)
        column_of(self, top, advice, self.box, self.runner, stretching=[self.box])

    def enter(self) -> None:
        self.find_layers()
        if self.choice.currentLayer() is not None:
            show_layers([self.choice.currentLayer().id()])

    def find_layers(self) -> None:
        maps, latest = self.choice.offered(), entries.read_layer(entries.MAP)
        if self.choice.currentLayer() is None and (latest in maps or len(maps) == 1):
            self.choice.choose(latest if latest in maps else maps[0])
        self.box.find_layer()
        self._take_classes()

    def leave(self) -> None:
        self.box.put_down()

    def forget_project(self) -> None:
        self.runner.cancel()

    def dispose(self) -> None:
        self.runner.cancel()
        self.box.dispose()

    def take_key(self, key: int) -> bool:
        layer = self.choice.currentLayer()
        if key != ord("H") or layer is None:
            return self.box.take_key(key)
        hidden = hide_maps(also=lambda each: each is layer)
        if not hidden:
            show_layers(self._hidden or [layer.id()])
        self._hidden = hidden
        return True

    def _take_map(self, layer: core.QgsMapLayer | None) -> None:
        """A map that has been corrected here is not taken, as the same corrections would be made twice."""
        if not self._is_applying:
            self.choice.choose(layer)

    def _set_opacity(self, opacity: float) -> None:
        if (layer := self.choice.currentLayer()) is not None:
            layer.setOpacity(opacity)
            layer.triggerRepaint()

    def _ask_patch(self, point: core.QgsPointXY) -> None:
        with self._workspace.reporting():
            layer, worker, (store, value) = self._map(), self._workspace.worker, self.box.ready_to_draw()
            if worker.scene is None:
                raise InputError(tr("A patch can be picked once the imagery has opened. Or draw over it."))
            crs, at = (
                layer.crs(),
                worker.to_scene(self._workspace.canvas.mapSettings().destinationCrs()).transform(point),
            )

            def draw(answer: dict[str, Any]) -> None:
                with self._workspace.reporting():
                    if self.box.store is store:
                        store.draw(moved(shape_in(answer), crs, store.layer.crs()), value)

            values = {"map": layer.source(), "x": at.x(), "y": at.y()}
            worker.request("patch", values, draw, lambda error: self._workspace.warn(str(error)))

    def _map(self) -> core.QgsRasterLayer:
        if self.choice.currentLayer() is None:
            raise InputError(tr('Choose the map to correct. "Map everything", under Label, makes one.'))
        return self.choice.currentLayer()

    def _take_classes(self) -> None:
        """Until there is a layer of corrections, the list shows the map's classes, so that looking makes no file."""
        layer, store = self.choice.currentLayer(), self.box.store
        wanted = classes_in_style(layer) if layer is not None else []
        with self._workspace.reporting():
            if store is None:
                self.box.table.offer(wanted)
            elif store.classes.including(wanted) != store.classes:
                store.set_classes(tr("Take the map's classes"), store.classes.including(wanted))

    def _apply(self) -> None:
        with self._workspace.reporting():
            layer, store = self._map(), self.box.store
            if store is None or not store.counts():
                raise InputError(tr("Draw a correction first: pick its class, and then a tool."))
            values = {
                "MAP": layer.id(),
                "EDITS": store.layer.id(),
                "CLASS_FIELD": store.scheme.value_field,
                "OUTPUT": str(free_path(f"{layer.name()}_corrected", ".tif", layer)),
            }
            self.runner.run("correct", tr("Correcting"), values, self._applied)

    def _applied(self, results: dict[str, Any]) -> None:
        hide_maps()
        self._is_applying = True
        self._workspace.take_map(show_map(results["OUTPUT"]))
        self._is_applying = False
        self._workspace.announce(tr("The corrected map is {0}."), Path(results["OUTPUT"]), self.runner.warnings)
