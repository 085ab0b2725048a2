"""Colours for classes that the user gave none: the customary one for the name, else one unlike those in use."""

from __future__ import annotations

import colorsys
import re
from collections.abc import Collection

from .legend import LEVELS

# The first that fits counts, so the narrower words come first.
_CUSTOMARY = {
    r"other$": "#bdbdbd",
    r"not an object": "#e31a1c",
    r"complete area": "#404040",
    r"pool": "#19c3e6",
    r"wetland|marsh|swamp|reed|bog\b|fen\b|mire|mangrove": "#5ab4ac",
    r"water|lake|river|sea\b|ocean|pond|stream|canal|reservoir|lagoon": "#2b83d6",
    r"conifer|pines?\b|spruce|firs?\b|larch|needle|evergreen": "#0f4d2e",
    r"decid|broadlea|oak|beech|birch|poplar|willow": "#4c9a3a",
    r"forest|tree|wood|crown|palm": "#1d6b34",
    r"heath|moor": "#b07aa1",
    r"shrub|scrub|bush|brush|garrigue|hedge": "#8a9a3b",
    r"vine|orchard|olive": "#8e4585",
    r"grass|herb|meadow|pasture|lawn": "#a6d96a",
    r"weed": "#e7298a",
    r"potato|beet": "#b5722f",
    r"maize|corn|sunflower|rape": "#f5a623",
    r"crop|agri|farm|arable|wheat|barley|cereal|rice|soy|cotton": "#f2d24b",
    r"buil|urban|develop|roof|house|town|settle": "#d7301f",
    r"road|paved|asphalt|impervious|parking|concrete": "#7d7d7d",
    r"bare|soil|sand|sediment|cleared|fallow|dune|pervious": "#d9b382",
    r"rock|gravel|stone": "#a39e93",
    r"snow|ice\b|glacier|cloud": "#eef4f7",
    r"shadow|burn": "#333333",
}
# None is blue, which on a map means water.
_DISTINCT = ("#e69f00", "#009e73", "#cc79a7", "#d55e00", "#f0e442", "#7b3294", "#8c510a")
_SHADES = (0.16, -0.12, 0.3, -0.22, 0.08, 0.4)  # of lightness, for several classes of one kind
_BLUES = (0.5, 0.72)  # of the hues
_GOLDEN_RATIO = 0.618034


def customary_colour(name: str) -> str | None:
    """By a class's own name, or else by its group's."""
    parts = reversed(name.split(LEVELS))
    found = (colour for part in parts for words, colour in _CUSTOMARY.items() if re.search(rf"(?i)\b({words})", part))
    return next(found, None)


def is_ours(colour: str) -> bool:
    """As against one that the user is likely to have chosen."""
    return colour in (*_DISTINCT, *(shade for each in _CUSTOMARY.values() for shade in _shades_of(each)))


def colour_for(name: str, taken: Collection[str]) -> str:
    customary, turn = customary_colour(name), len(taken)
    hue = turn * _GOLDEN_RATIO % 1 * (1 - _BLUES[1] + _BLUES[0]) + _BLUES[1]
    spread = colorsys.hsv_to_rgb(hue % 1, 0.5 + 0.2 * (turn % 3), 0.95 - 0.3 * (turn % 2))
    free = (colour for colour in (*(_shades_of(customary) if customary else ()), *_DISTINCT) if colour not in taken)
    return next(free, _as_text(spread))


def distinct_colours(count: int) -> list[str]:
    """For classes that have no names."""
    colours: list[str] = []
    for _ in range(count):
        colours.append(colour_for("", colours))
    return colours


def _shades_of(colour: str) -> list[str]:
    hue, lightness, saturation = colorsys.rgb_to_hls(*(part / 255 for part in bytes.fromhex(colour[1:])))
    shades = (lightness + each for each in _SHADES if 0.1 < lightness + each < 0.9)
    return [colour, *(_as_text(colorsys.hls_to_rgb(hue, each, saturation)) for each in shades)]


def _as_text(rgb: tuple[float, float, float]) -> str:
    return "#" + bytes(round(255 * part) for part in rgb).hex()
