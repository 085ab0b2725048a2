"""Which files are pictures, in which pure black or white may be no ground. A height or an index of 0 is a value."""

from __future__ import annotations

import collections
import functools
from collections.abc import Sequence

import numpy as np

from ....jobs.events import Reporter
from ...geo.grid import Window
from ..gaps import Gaps, Mask
from ..roles import kind_of
from .description import BandDescription, Description, stored_numbers, unscaled_layer

_MOST_BANDS = 8  # that are looked at
_FEWEST_GREYS = 32


def mark_gaps(descriptions: Sequence[Description], reporter: Reporter) -> None:
    """The files of one scene's bands are one picture, as water may be black in some bands alone."""
    measured = [each for each in descriptions if _bands_of(each)]
    pictures = [each for each in measured if len(_bands_of(each)) > 2 or any(one.band.role for one in _bands_of(each))]
    # Beside imagery, a band with no role may well be cover or rainfall.
    if measured and not pictures and _looks_like_a_photograph(measured[0]):
        pictures = measured
    scenes = collections.defaultdict(list)
    for each in (each for each in pictures if not each.header.hints.only_marked):
        header = each.header
        scenes[(header.file.parent, header.grid, each.date) if len(header.bands) == 1 else header].append(each)
    for files in scenes.values():
        is_one_scene = len({each.bands[0].band.name for each in files}) == len(files)
        for each in files:
            each.gaps = _gaps_in(each, files if is_one_scene else [each], reporter)


def _bands_of(description: Description) -> list[BandDescription]:
    bands = [each for each in description.bands if not (each.band.categorical or each.band.formula)]
    return [each for each in bands if kind_of(each.band.role) != "height"]


def _looks_like_a_photograph(description: Description) -> bool:
    """It has many greys, and they stop well short of 0."""
    first = _bands_of(description)[0]
    numbers = stored_numbers(description, [first])[0] if first.header.is_integer else np.zeros(0)
    greys = numbers[numbers > 0]
    return len(np.unique(greys)) > _FEWEST_GREYS and bool(20 * np.percentile(greys, 1) > np.percentile(greys, 90))


def _gaps_in(description: Description, files: Sequence[Description], reporter: Reporter) -> Gaps:
    bands = [(file, each) for file in files for each in _bands_of(file)]
    spread = [bands[round(at)] for at in np.linspace(0, len(bands) - 1, min(len(bands), _MOST_BANDS))]
    layers = [unscaled_layer(file, [each]) for file, each in spread]
    header, dtype = description.header, _bands_of(description)[0].header.dtype

    def holds(window: Window, value: float) -> Mask:
        return functools.reduce(np.logical_and, (each.read(window, each.bands)[0] == value for each in layers))

    def tell(value: float) -> None:
        found = f"a white collar, of {value:g}" if value else "a black collar or gaps, of 0"
        reporter.log(
            f'{header.reference.label} has {found} in every band. That is taken as empty. To keep it, set "Value to '
            'treat as empty" (NODATA) to none.'
        )

    return Gaps(header.grid.window, holds, np.iinfo(dtype).max if dtype.startswith("uint") else None, tell)
