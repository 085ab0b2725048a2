"""Takes out clouds that no mask marks, and fills the gaps of a series. Arrays are (periods, bands, rows, columns)."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ...geo.grid import Floats

# By how much reflectance a cloud outshines the periods around it. Bare soil is far brighter than a crop in red.
CLOUD_RISES = {"blue": 0.08, "coastal": 0.08, "green": 0.1, "red": 0.18, "rededge": 0.18}
_LONGEST_CLOUD = 3  # in periods


def unmarked_clouds(brightness: Floats, rise: float) -> NDArray[np.bool_]:
    """Of (periods, rows, columns): where it is far brighter than shortly before and shortly after."""
    before, after = np.full((2, *brightness.shape), np.nan, np.float32)
    for step in range(1, _LONGEST_CLOUD + 1):
        np.fmin(before[step:], brightness[:-step], out=before[step:])
        np.fmin(after[:-step], brightness[step:], out=after[:-step])
    return np.asarray(brightness > np.fmax(before, after) + np.float32(rise))


def fill_gaps_in_time(series: Floats) -> None:
    """In place: linearly between the periods around a gap, and with the nearest one at either end."""
    for band in series.swapaxes(0, 1):
        gaps = np.isnan(band)
        if not gaps.any():
            continue
        ages = np.zeros(band.shape, np.float32)  # how many periods back the last value lies
        for at in range(1, len(band)):
            np.copyto(band[at], band[at - 1], where=gaps[at])
            np.multiply(ages[at - 1] + 1, gaps[at], out=ages[at])
        for at in range(len(band) - 2, -1, -1):
            if gaps[at].any():
                # It holds the last value, and the next period is final already.
                band[at] += (band[at + 1] - band[at]) * (ages[at] / (ages[at] + 1))
                np.copyto(band[at], band[at + 1], where=np.isnan(band[at]))
