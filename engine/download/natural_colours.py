"""Makes a download open as a picture: three of its bands as red, green and blue, each with a stretch that suits it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import ColorInterp

from ...jobs.band import REFLECTANCE, Band
from ..geo.files.styles import write_colour_style, write_value_style

_CHOICES = (("red", "green", "blue"), ("nir", "red", "green"), ("vv", "vh", "vv"), ("hh", "hv", "hh"))
_NATURAL = (ColorInterp.red, ColorInterp.green, ColorInterp.blue)
_SAMPLED_PX = 256
_LEAST_WHITE = 0.15  # in reflectance, or a dark forest would be shown as glaring


def show_naturally(path: Path, bands: Sequence[Band], clear: Mapping[int, float]) -> None:
    """Of a series it shows the period that was seen best. `clear` says how much of each was."""
    season = max({each.season for each in bands}, key=lambda each: clear.get(each, 0))
    own = [at for at, each in enumerate(bands) if each.season == season]
    by_role = {bands[at].role: at for at in reversed(own)}
    roles = next((each for each in _CHOICES if {*each} <= by_role.keys()), None)
    shown = [by_role[each] for each in roles] if roles else (own * 3)[:3]
    with rasterio.open(path, "r+") as dataset:
        size = (3, *(min(side, _SAMPLED_PX) for side in dataset.shape))
        sample = dataset.read([at + 1 for at in shown], out_shape=size).reshape(3, -1)
        if roles == _CHOICES[0]:
            colours = dict(zip(shown, _NATURAL, strict=True))
            dataset.colorinterp = [colours.get(at, ColorInterp.undefined) for at in range(len(bands))]
    ranges: list[Any] = [
        np.percentile(each[np.isfinite(each)], (2, 98)) if np.isfinite(each).any() else (0, 1) for each in sample
    ]
    if roles == _CHOICES[0] and bands[shown[0]].unit == REFLECTANCE:  # one stretch for all three keeps the hues
        ranges = [(0, max(_LEAST_WHITE, *(high for _, high in ranges)))] * 3
    if len(own) == 1 and not shown[0]:
        write_value_style(path, float(ranges[0][0]), float(ranges[0][1]))
    else:
        write_colour_style(
            path, [(at + 1, float(low), float(high)) for at, (low, high) in zip(shown, ranges, strict=True)]
        )
