"""Colours for classes that the user gave none: the customary one for the name, else one unlike those in use."""

from __future__ import annotations

import colorsys
import re
from collections.abc import Collection

_CUSTOMARY = {
    r"water|lake|river|sea\b|ocean": "#2b83d6",
    r"forest|tree|wood": "#1d6b34",
    r"shrub|scrub|bush|brush": "#8a9a3b",
    r"grass|herb|meadow|pasture": "#a6d96a",
    r"crop|agri|farm|arable": "#f2d24b",
    r"buil|urban|develop|roof": "#d7301f",
    r"road|paved|asphalt|impervious": "#7d7d7d",
    r"bare|soil|sand|sediment|cleared": "#d9b382",
    r"wetland|marsh|swamp": "#5ab4ac",
}
_DISTINCT = ("#e69f00", "#56b4e9", "#009e73", "#cc79a7", "#0072b2", "#d55e00", "#f0e442", "#7b3294", "#8c510a")
_GOLDEN_RATIO = 0.618034


def colour_for(name: str, taken: Collection[str]) -> str:
    customary = [colour for pattern, colour in _CUSTOMARY.items() if re.search(rf"(?i)\b({pattern})", name)]
    turn = len(taken)
    spread = colorsys.hsv_to_rgb(turn * _GOLDEN_RATIO % 1, 0.5 + 0.2 * (turn % 3), 0.95 - 0.3 * (turn % 2))
    free = (colour for colour in (*customary, *_DISTINCT) if colour not in taken)
    return next(free, "#" + bytes(round(255 * part) for part in spread).hex())
