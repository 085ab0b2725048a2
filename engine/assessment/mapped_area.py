"""One pass over a class map: the true area of each class, block by block, and a small picture of the whole."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..geo.grid import Grid, Window
from ..geo.metres import part_areas_m2
from ..labels.class_map import NO_CLASS
from ..labels.layers import Positions
from .tally import ClassMap

MAPS_SHOWN = 8  # in a report
_BLOCK_PX = 512
_PICTURE_PX = 900


@dataclass(frozen=True)
class MappedArea:
    blocks: list[Window]
    pixels: NDArray[np.int64]  # (blocks, classes)
    area_ha: NDArray[np.float64]  # likewise; in pixels without a CRS
    picture: Positions
    picture_grid: Grid  # true to the size of its pixels, though not to their place

    @property
    def of_class(self) -> NDArray[np.float64]:
        return np.asarray(self.area_ha.sum(axis=0))


def measure(class_map: ClassMap, classes: int, with_picture: bool = True) -> MappedArea:
    grid = class_map.raster.grid
    blocks = class_map.raster.blocks(_BLOCK_PX)
    # The picture leaves out whole rows and columns of empty blocks, or distant sites would be specks in it.
    tops, height = _closed_up({block.row: block.height for block in blocks})
    lefts, width = _closed_up({block.col: block.width for block in blocks})
    every = max(math.ceil(max(height, width) / _PICTURE_PX), 1)
    picture = np.full((math.ceil(height / every), math.ceil(width / every)), NO_CLASS, np.int16)
    pixels, areas = [], []
    for block in blocks:
        positions = class_map.read(block)
        pixels.append(np.bincount(positions.ravel() + 1, minlength=classes + 1)[1:])
        areas.append(part_areas_m2(grid, block, positions, pixels[-1]) / (1e4 if grid.crs else 1))
        top, left = tops[block.row], lefts[block.col]
        thinned = positions[-top % every :: every, -left % every :: every]
        picture[math.ceil(top / every) :, math.ceil(left / every) :][: thinned.shape[0], : thinned.shape[1]] = thinned
    if not with_picture:
        picture = np.zeros((0, 0), np.int16)
    return MappedArea(
        blocks,
        np.array(pixels, np.int64).reshape(-1, classes),
        np.reshape(areas, (-1, classes)),
        picture,
        grid.scaled(every, every),
    )


def _closed_up(spans: dict[int, int]) -> tuple[dict[int, int], int]:
    """Where each span starts once the gaps between them are gone, and their whole length."""
    starts = np.cumsum([0, *(spans[each] for each in sorted(spans))]).tolist()
    return dict(zip(sorted(spans), starts, strict=False)), starts[-1]
