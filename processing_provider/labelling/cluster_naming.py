"""Clusters of the view, which the user names by clicking. A named cluster becomes small labels all over it."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qgis import core
from qgis.PyQt.QtCore import QRandomGenerator
from qgis.PyQt.QtGui import QColor

from ...jobs.errors import InputError
from ..handover import crs_text
from ..translation import tr
from .drawing_box import DrawingBox
from .map_layers import hide_maps, show_map
from .storage.label_files import free_path
from .tool_runner import ToolRunner
from .workspace import Workspace, moved, transform

_DABS, _TRIES, _MOST_SIDE_PX = 8, 20_000, 2048
_CLEAR_PX = (5, 3, 1, 0)  # around a dab, in which there is no other cluster. The widest that there is room for is taken


class ClusterNaming:
    def __init__(self, workspace: Workspace, box: DrawingBox, runner: ToolRunner, on_found: Callable[[], None]) -> None:
        self._workspace, self._box, self._runner, self._on_found = workspace, box, runner, on_found
        self._layer_id = ""
        box.cluster_clicked.connect(self._name)

    @property
    def layer(self) -> core.QgsRasterLayer | None:
        return core.QgsProject.instance().mapLayer(self._layer_id)

    def find(self) -> None:
        with self._workspace.reporting():
            image, worker = self._workspace.first_image(), self._workspace.worker
            view = worker.view_of(self._workspace.canvas)
            if view is None or worker.scene is None:
                raise InputError(tr("Bring the imagery into view, and wait until it has opened."))
            values = {
                **self._workspace.imagery.parameters(),
                "EXTENT": f"{view} [{crs_text(worker.scene.crs)}]" if worker.scene.crs.isValid() else view,
                "OUTPUT": str(free_path(f"{image.name()}_clusters", ".tif", image)),
            }
            self._runner.run("cluster", tr("Finding clusters"), values, self._found)

    def _found(self, results: dict[str, Any]) -> None:
        self._on_found()
        hide_maps()
        self._layer_id = show_map(results["OUTPUT"]).id()
        self._box.offer_naming(True)
        text = tr("The clusters are in {0}. Pick a class, and click a cluster to name it.")
        self._workspace.announce(text, Path(results["OUTPUT"]), self._runner.warnings)

    def _name(self, point: core.QgsPointXY) -> None:
        with self._workspace.reporting():
            layer, (store, value) = self.layer, self._box.ready_to_draw()
            shown = self._workspace.canvas.mapSettings().destinationCrs()
            if layer is None:
                raise InputError(tr("The clusters have been removed. Find them again, under Start."))
            cluster, is_there = layer.dataProvider().sample(transform(shown, layer.crs()).transform(point), 1)
            if not is_there:
                raise InputError(tr("There is no cluster there. They cover the view that they were found in."))
            dabs = [moved(each, layer.crs(), store.layer.crs()) for each in _dabs_in(layer, cluster)]
            of_class = store.classes.of_value(value)
            if of_class:
                store.scatter(dabs, of_class)
                _recolour(layer, cluster, of_class.name, of_class.color)


def _dabs_in(layer: core.QgsRasterLayer, cluster: float) -> list[core.QgsGeometry]:
    """Always the same ones, so that naming a cluster again renames them."""
    extent, step = layer.extent(), max(1, max(layer.width(), layer.height()) / _MOST_SIDE_PX)
    width, height = round(layer.width() / step), round(layer.height() / step)
    block, rng = layer.dataProvider().block(1, extent, width, height), QRandomGenerator(0)
    tried = dict.fromkeys((rng.generate() % height, rng.generate() % width) for _ in range(_TRIES))
    inside = [place for place in tried if block.value(*place) == cluster]

    def is_clear(row: int, col: int, reach: int) -> bool:
        around = ((row + down, col + across) for down in (-reach, 0, reach) for across in (-reach, 0, reach))
        return all(0 <= y < height and 0 <= x < width and block.value(y, x) == cluster for y, x in around)

    chosen: dict[tuple[int, int], int] = {}
    for reach in _CLEAR_PX:
        for place in inside:
            if len(chosen) < _DABS and place not in chosen and is_clear(*place, reach):
                chosen[place] = reach
    across, down, dabs = extent.width() / width, extent.height() / height, []
    for (row, col), reach in chosen.items():
        middle = core.QgsPointXY(extent.xMinimum() + (col + 0.5) * across, extent.yMaximum() - (row + 0.5) * down)
        side = 1.2 * reach + 1
        dabs.append(core.QgsGeometry.fromRect(core.QgsRectangle.fromCenterAndSize(middle, side * across, side * down)))
    return dabs


def _recolour(layer: core.QgsRasterLayer, cluster: float, name: str, colour: str) -> None:
    paletted = core.QgsPalettedRasterRenderer
    named = paletted.Class(cluster, QColor(colour), f"{cluster:.0f}: {name}")
    classes, opacity = (
        [named if each.value == cluster else each for each in layer.renderer().classes()],
        layer.opacity(),
    )
    layer.setRenderer(paletted(layer.dataProvider(), 1, classes))
    layer.setOpacity(opacity)
    layer.triggerRepaint()
