"""Tells a radar's ascending passes from its descending ones, which see the ground from the other side."""

from __future__ import annotations

import re
from collections.abc import Mapping

from ...geo.grid import Grid
from ...geo.metres import middle_in_degrees
from ..products.conventions import words_of

_TAGS = ("orbit_direction", "orbitproperties_pass", "orbit_state", "sat:orbit_state", "pass", "flight_direction")
_WORDS = {"ascending": ("ascending", "asc"), "descending": ("descending", "desc", "des", "dsc")}
_SENTINEL1_HOURS = {"ascending": 18, "descending": 6}  # in local solar time
_REACH_HOURS = 3


def pass_of(name: str, tags: Mapping[str, str], grid: Grid) -> str | None:
    """From a tag, a word in the scene's name, or the time of day in it."""
    for text in (*(tags.get(each, "") for each in _TAGS), name):
        if found := [way for way, words in _WORDS.items() if {*words} & {*words_of(text)}]:
            return found[0] if len(found) == 1 else None
    time, place = re.search(r"(?i)\d{8}t(\d\d)(\d\d)\d\d", name), middle_in_degrees(grid)
    if not (time and place):
        return None
    hour = (int(time[1]) + int(time[2]) / 60 + place[0] / 15) % 24
    return next((way for way, usual in _SENTINEL1_HOURS.items() if abs(hour - usual) < _REACH_HOURS), None)
