"""The patch of a map that lies under a click."""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np
import shapely

from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ..geo.grid import Grid, Window
from ..geo.tabular.decoding import Decoder
from ..labels.class_map import NO_CLASS
from ..labels.rasters.class_raster import ClassRaster
from ..labels.rasters.finished_map import FinishedMap
from ..objects.detection import outline_of

_REACH_PX = 1024


def patch_at(path: str, x: float, y: float, imagery: Grid, reporter: Reporter) -> dict[str, Any]:
    """As GeoJSON. The click is in the imagery's CRS, and the result in the map's."""
    raster = ClassRaster(FinishedMap(path, Decoder(None, reporter)), None, [])
    grid = raster.grid
    col, row = np.floor(grid.to_pixels([x], [y], imagery.crs)[:, 0]).astype(int).tolist()
    window = Window(row, col, 1, 1).grown(_REACH_PX) & grid.window
    is_on_it = bool(Window(row, col, 1, 1) & window)
    positions = np.nan_to_num(raster.read(window)[0], nan=NO_CLASS) if is_on_it else np.zeros(0)
    at = (row - window.row, col - window.col)
    if not is_on_it or positions[at] == NO_CLASS:
        raise InputError("The map has no class there. Click inside it.")
    numbers = cv2.connectedComponents((positions == positions[at]).view(np.uint8), connectivity=4)[1]
    outline = shapely.transform(outline_of(numbers == numbers[at], window), lambda xy: np.array(grid.to_world(*xy.T)).T)
    return dict(shapely.geometry.mapping(outline))
