"""Finds the dates in the names of a file's bands: 2023-05-09, NDVI_20230509, or 20230509T105031_T31UES_B4."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ...geo.dates import date_in_text

# Earth Engine puts the scene's whole id first, which may hold a time, a second date, a tile and an orbit.
_SCENE = re.compile(
    r"(?<!\d)\d{4}([-_.:/]?)\d\d\1\d\d(?:[T ]?\d\d:?\d\d:?\d\d(?:\.\d+)?Z?)?(?!\d)"
    r"(?:_(?:\d{8}T\d{6}|T\d\d[A-Z]{3}|\d{6}_[0-9A-F]{6}_[0-9A-F]{4})(?![^\W_]))*"
)
_SATELLITE = re.compile(r"(\d+_)*(X|L[CETO]0\d_\d{6}_|S1[A-D]_\w+_|T\d\d[A-Z]{3}_)?$")


def dated_bands(descriptions: Sequence[str | None]) -> dict[tuple[str, str], dict[int, str]]:
    """For each date and scene, its bands' numbers and own names. Empty unless all have one, and two of them differ."""
    scenes: dict[tuple[str, str], dict[int, str]] = {}
    for index, text in enumerate((each or "" for each in descriptions), 1):
        found = _SCENE.search(text)
        date = found and date_in_text(found[0])
        if not (found and date):
            return {}
        before, after = text[: found.start()], text[found.end() :]
        is_scene_id = _SATELLITE.match(before)
        name = " ".join(filter(None, (part.strip(" _-.:") for part in ("" if is_scene_id else before, after))))
        scenes.setdefault((date, before * bool(is_scene_id) + found[0]), {})[index] = name
    return scenes if len({date for date, _ in scenes}) > 1 else {}
