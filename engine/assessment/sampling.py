"""Draws a stratified random sample from a map, and stores it as a layer that is ready to be filled in."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import shapely

from ...jobs.legend import Legend
from ..geo.grid import Grid
from ..labels.styled_vectors import class_style, store_style, write_features
from .allocation import Counts
from .mapped_area import MappedArea
from .scores import Doubles
from .tally import ClassMap

# The design is in fields, not in the file's metadata, so that it outlasts any export or copy of the layer.
REFERENCE_FIELD, STRATUM_FIELD, STRATUM_AREA_FIELD = "reference", "stratum", "stratum_ha"
_LAYER = "sample"


def draw(class_map: ClassMap, area: MappedArea, points: Counts, seed: int) -> Counts:
    """(n, 3): row, column and class of different pixels, each as likely as its area, in random order."""
    rng = np.random.default_rng(seed)
    wanted: dict[int, list[tuple[int, int]]] = {}
    for cls, count in enumerate(points.tolist()):
        pixels, chosen = area.pixels[:, cls], dict[tuple[int, int], None]()
        while len(chosen) < count:
            blocks = rng.choice(len(pixels), count, p=area.area_ha[:, cls] / area.of_class[cls])
            chosen |= dict.fromkeys(zip(blocks.tolist(), rng.integers(pixels[blocks]).tolist(), strict=True))
        for at, rank in list(chosen)[:count]:
            wanted.setdefault(at, []).append((cls, rank))
    found = []
    for at, picks in sorted(wanted.items()):
        block = area.blocks[at]
        positions = class_map.read(block).ravel()
        of_class = {cls: np.flatnonzero(positions == cls) for cls in {cls for cls, _ in picks}}
        found += [
            (*np.add(divmod(of_class[cls][rank], block.width), (block.row, block.col)), cls) for cls, rank in picks
        ]
    return rng.permutation(np.array(found, np.int64))


def write_sample(path: Path, drawn: Counts, grid: Grid, legend: Legend, areas: Doubles) -> None:
    """The design is hidden from the form, and points take their class's colour once they are checked."""
    values = np.array([each.value for each in legend], np.int32)
    design = {STRATUM_FIELD: values[drawn[:, 2]], STRATUM_AREA_FIELD: areas[drawn[:, 2]]}
    fields = {REFERENCE_FIELD: np.ma.masked_all(len(drawn), np.int32), **design}
    write_features(path, _LAYER, np.asarray(shapely.points(drawn[:, 1::-1] + 0.5)), fields, grid, "Point")
    store_style(path, _LAYER, class_style(legend, REFERENCE_FIELD, "marker", hidden=list(design), empty="not checked"))
