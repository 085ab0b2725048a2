"""Numbers that stand for "not measured" among measurements, and measurements that lie far from the rest."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

_REPEATED = [int(digit * length) for digit in "789" for length in range(2, 10)]
_ENDS_OF_TYPES = (255, 32767, -32767, -32768, 65535, 2**31 - 1, -(2**31), 2**32 - 1)
CODES = (*_REPEATED, *(-each for each in _REPEATED), 99.9, -99.9, 999.9, -999.9, 9999.9, -9999.9, *_ENDS_OF_TYPES)
_FAR_SPANS, _MOST_FAR = 5, 0.05


def far_codes(values: NDArray[Any], codes: Sequence[float] = CODES) -> list[float]:
    """Those of the codes that lie further from the other values than these are spread, whether they occur or not."""
    rest = values[np.isfinite(values) & ~np.isin(np.round(values.astype(float), 2), CODES)]
    if not rest.size or not np.ptp(rest):
        return []
    low, high, span = float(rest.min()), float(rest.max()), float(np.ptp(rest))

    def is_far(code: float) -> bool:
        reach = span * (2 if abs(code) < 100 else 1)  # a count may well be 88
        return code > high + reach or code < low - reach or code < 0 <= low

    return [code for code in codes if is_far(code)]


def far_values(values: NDArray[Any]) -> NDArray[np.bool_]:
    """The few that a wide gap sets apart from all the others."""
    ordered = np.sort(values[np.isfinite(values)])
    far, few = np.zeros(len(values), bool), max(int(_MOST_FAR * len(ordered)), 1)
    for sign, run in ((1, ordered), (-1, -ordered[::-1])) if len(ordered) > 4 * few else ():
        spans = run[-few - 1 : -1] - run[0]
        wide = np.flatnonzero((np.diff(run[-few - 1 :]) > _FAR_SPANS * spans) & (spans > 0))
        if wide.size:
            far |= sign * values >= run[-few + wide[0]]
    return far
