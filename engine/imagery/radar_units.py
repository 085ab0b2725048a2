"""Radar backscatter comes as power, as its square root or in decibels."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...jobs.band import AMPLITUDE, DECIBELS, POWER

# A band's power, as a formula of the band.
POWER_FORMULAS = {POWER: "{}", AMPLITUDE: "({} ** 2)", DECIBELS: "(10 ** ({} / 10))"}


def converted(values: NDArray[Any], unit: str, wanted: str) -> NDArray[Any]:
    """NaN where a power of 0 or less has no value in the wanted unit."""
    power = values
    if unit == DECIBELS:
        power = 10 ** (values / 10)
    elif unit == AMPLITUDE:
        power = values**2
    if wanted == POWER:
        return power
    positive = np.where(power > 0, power, np.nan)
    return np.asarray(10 * np.log10(positive) if wanted == DECIBELS else np.sqrt(positive))
