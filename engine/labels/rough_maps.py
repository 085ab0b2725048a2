"""A coarser map, or a published one of another year, is good inside its patches and not along their borders."""

from __future__ import annotations

import cv2
import numpy as np

from ..geo.grid import Floats, Grid, Window
from ..geo.metres import pixel_size
from ..geo.resampling import Resampled
from .rasters.class_raster import ClassRaster

_COARSER = 1.5
_MARGIN = 0.4  # of one of its pixels. At a half, nothing would be left of a patch of one
_MOST_MARGIN_PX = 64


def border_margin_px(raster: ClassRaster, grid: Grid) -> int:
    """0 for labels that are taken as they are."""
    coarsening = pixel_size(raster.grid) / pixel_size(grid)
    is_rough = coarsening >= _COARSER or raster.source.layer.credits
    return min(max(round(_MARGIN * coarsening), 1), _MOST_MARGIN_PX) if is_rough else 0


def read_inside_patches(view: Resampled, window: Window, margin_px: int) -> Floats:
    """A strip too narrow to have an inside is kept, or a class such as roads would vanish."""
    around = window.grown(2 * margin_px)
    values, square = view.read(around)[0], np.ones((2 * margin_px + 1,) * 2, np.uint8)
    highest, lowest = (
        cv2.dilate(np.nan_to_num(values, nan=-1), square),
        cv2.erode(np.nan_to_num(values, nan=2**16), square),
    )
    is_inside = highest == lowest
    values[cv2.dilate(is_inside.astype(np.uint8), square).astype(bool) & ~is_inside] = np.nan
    return np.asarray(values[window.within(around)])
