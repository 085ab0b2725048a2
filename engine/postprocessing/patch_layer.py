"""The GeoPackage of a map's patches: their fields and their style, whatever their outlines."""

from __future__ import annotations

import itertools
import struct
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ...jobs.legend import OTHER, Legend, name_key
from ..geo.grid import Floats, Grid
from ..labels.class_map import NO_CLASS
from ..labels.styled_vectors import class_style, store_style, write_wkb
from .patches import Numbers, Patches

_LAYER = "patches"
_WKB_LITTLE_ENDIAN, _WKB_POLYGON = 1, 3


def polygon_header(rings: int) -> bytes:
    return struct.pack("<BII", _WKB_LITTLE_ENDIAN, _WKB_POLYGON, rings)


def ring_wkb(pixels: ArrayLike, grid: Grid) -> bytes:
    points = np.array(grid.to_world(*np.transpose(pixels)), "<f8").T
    return struct.pack("<I", len(points)) + points.tobytes()


class PatchLayer:
    def __init__(self, path: Path, patches: Patches, grid: Grid, legend: Legend) -> None:
        self.patches, self.grid, self._path, self._legend = patches, grid, path, legend
        names = [name_key(each.name) for each in legend]
        # In a map of one thing, the rest would be one huge polygon full of holes.
        self._left_out = names.index(OTHER) if len(names) == 2 and OTHER in names else NO_CLASS
        self._confidence = np.zeros((2, len(patches.classes)))  # its sum, and the pixels that have one

    def add_confidence(self, numbers: Numbers, confidence: Floats) -> None:
        known = (self.patches.classes[numbers] != NO_CLASS) & ~np.isnan(confidence)
        np.add.at(self._confidence[0], numbers[known], confidence[known].astype(np.float64))
        np.add.at(self._confidence[1], numbers[known], 1.0)

    def write(self, numbers: Sequence[int], shapes: Sequence[bytes], areas_m2: Numbers) -> None:
        wanted = self.patches.classes[numbers] != self._left_out
        numbers, shapes, areas_m2 = (
            np.array(numbers, int)[wanted].tolist(),
            [*itertools.compress(shapes, wanted)],
            areas_m2[wanted],
        )
        classes = [self._legend[at] for at in self.patches.classes[numbers]]
        total, pixels = self._confidence[:, numbers]
        fields = {
            "value": np.array([each.value for each in classes], np.int32),
            "class": np.array([each.name for each in classes], object),
            "area_ha": np.ma.array(areas_m2 / 1e4, mask=self.grid.crs is None),
            "confidence": np.ma.array(total / np.maximum(pixels, 1), mask=pixels == 0),
        }
        write_wkb(self._path, _LAYER, np.array(shapes, object), fields, self.grid, "Polygon")

    def finish(self) -> None:
        shown = tuple(each for at, each in enumerate(self._legend) if at != self._left_out)
        store_style(self._path, _LAYER, class_style(shown, "value", "fill"))
