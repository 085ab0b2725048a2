"""A coarse copy of the map so far, for somebody who is watching."""

from __future__ import annotations

import base64
import math
import tempfile
from pathlib import Path

import numpy as np

from ...jobs.events import Reporter
from ..geo.grid import Window
from ..labels.class_map import NO_CLASS
from .plan import Plan
from .tile_results import TileResult

_MOST_PX = 1024
_INTERVAL_S = 1.5
_SENT = (".tif", ".qml")


class Preview:
    """It travels in a metric's `files`, by their endings, as a file that QGIS held open could not be tidied away."""

    def __init__(self, plan: Plan, reporter: Reporter) -> None:
        self._plan, self._reporter, self._step = plan, reporter, math.ceil(max(plan.area.shape) / _MOST_PX)
        self._grid = plan.input_reader.grid.part(plan.area).scaled(self._step, self._step)
        shape = self._grid.window.shape
        self._map = (
            np.full((1, *shape), np.nan, np.float32) if plan.task.map_raster else np.full(shape, NO_CLASS, np.int16)
        )
        self._tiles, self._sent_s = 0, -math.inf

    def see(self, result: TileResult) -> None:
        plan, step = self._plan, self._step
        self._tiles += 1
        if result.positions is not None:
            cell = result.cell.moved(-plan.area.row, -plan.area.col)
            values = result.rasters[plan.task.map_raster] if plan.task.map_raster else result.positions
            taken = values[..., -cell.row % step :: step, -cell.col % step :: step]
            place = Window(math.ceil(cell.row / step), math.ceil(cell.col / step), *taken.shape[-2:])
            self._map[place.within(self._grid.window)] = taken
        if self._tiles < len(plan.cells) and self._reporter.elapsed_s - self._sent_s >= _INTERVAL_S:
            self._send()
            self._sent_s = self._reporter.elapsed_s

    def _send(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "preview.tif"
            with self._plan.task.writer(path, self._grid, {}, bool(self._plan.spec.min_confidence)) as writer:
                writer.write(self._grid.window, self._map)
            files = {each: base64.b64encode(path.with_suffix(each).read_bytes()).decode() for each in _SENT}
        self._reporter.metric("mapped_share", self._tiles / len(self._plan.cells), "", files=files)
