"""Tags of packed whole numbers that GDAL passes on without their meaning: a valid range, and a scale that divides."""

from __future__ import annotations

import dataclasses
import math
import re

import numpy as np

from ....jobs.events import Reporter
from .conventions import tagged_number
from .description import BandDescription, Description, stored_numbers
from .scaling import Basis

_LEAST_DIVISOR = 10_000
_DIVIDING_PRODUCTS = re.compile(r"(MOD|MYD|VNP|VJ1)13")  # the vegetation indices, whose other layers divide too
_MOST_CODES = 16


def unpack(description: Description, reporter: Reporter) -> None:
    header, fitting = description.header, dict[tuple[float, float], bool]()
    least = 2 if _DIVIDING_PRODUCTS.search(header.file.name) else _LEAST_DIVISOR
    for each in (each for each in description.bands if each.header.is_integer and not each.header.recorded):
        if each.scaling and each.scaling.basis == Basis.TAG and each.scaling.scale >= least:
            each.scaling = dataclasses.replace(each.scaling, scale=1 / each.scaling.scale, basis=Basis.DIVISOR)
        stated = None if header.hints.only_marked else _valid_range(header.tags_of(each.header))
        if stated and stated not in fitting:
            fitting[stated] = _has_only_codes_outside(description, each, stated, reporter)
        each.valid_range = stated if stated and fitting[stated] else None


def _valid_range(tags: dict[str, str]) -> tuple[float, float] | None:
    ends = [float(each) for each in re.findall(r"-?\d+(?:\.\d+)?", tags.get("valid_range", ""))]
    low, high = ends if len(ends) == 2 else (tagged_number("valid_min", tags), tagged_number("valid_max", tags))
    found = (-math.inf if low is None else low, math.inf if high is None else high)
    return found if found[0] < found[1] and (low, high) != (None, None) else None


def _has_only_codes_outside(
    description: Description, each: BandDescription, stated: tuple[float, float], reporter: Reporter
) -> bool:
    """Some files give the range of the unpacked values, and some keep it after their numbers have been changed."""
    numbers = stored_numbers(description, [each])
    codes = np.unique(numbers[(numbers < stated[0]) | (numbers > stated[1])])
    if 0 < len(codes) <= _MOST_CODES:
        reporter.log(
            f"{description.header.reference.label} has a valid_range of {stated[0]:g} to {stated[1]:g}, so codes "
            f"such as {codes[-1]:g} are taken as empty."
        )
    return len(codes) <= _MOST_CODES
