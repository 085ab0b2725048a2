"""Shows a coarse copy of the map while Map everything makes it."""

from __future__ import annotations

import base64
from collections.abc import Mapping
from typing import Any

from qgis.PyQt.QtCore import QObject

from ..map_tags import make_see_through
from ..translation import tr
from .map_layers import place_over_rasters
from .passing_layer import PassingLayer
from .tool_runner import ToolRunner


class GrowingMap(QObject):
    def __init__(self, canvas: Any, runner: ToolRunner) -> None:
        super().__init__()
        self._passing, self._runner = PassingLayer(canvas), runner
        runner.previewed.connect(self._show)
        runner.changed.connect(self._passing.remove)

    def close(self) -> None:
        self._runner.previewed.disconnect(self._show)
        self._passing.close()

    def _show(self, files: Mapping[str, str]) -> None:
        if self._runner.task is None:  # it has ended meanwhile
            return
        stem = self._passing.new_stem()
        for ending in (".tif", ".qml"):
            stem.with_suffix(ending).write_bytes(base64.b64decode(files[ending]))
        layer = self._passing.load(str(stem.with_suffix(".tif")), tr("Map so far"))
        if self._passing.node() is None:
            make_see_through(layer)
            place_over_rasters(layer, under_maps=True).setExpanded(False)
        layer.triggerRepaint()
