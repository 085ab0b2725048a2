"""The change map: a class for each pair of classes, which is pale where nothing changed."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...jobs.errors import InputError
from ...jobs.legend import UNCERTAIN, Legend, MapClass, name_key
from ...jobs.limits import MAX_CLASSES
from ..geo.provenance.map_tags import change_record, provenance_tags
from ..labels.class_map import NO_CLASS, ClassMapWriter
from .comparing import Comparison
from .map_pair import MapPair

_WHITE = (255, 255, 255)
_PALENESS = 0.75
_TINT = 0.2  # of the earlier class's colour, in that of the later
_UNCERTAIN_COLOUR = "#9e9e9e"
_ARROWS = ("to", "->", ">", "\N{RIGHTWARDS ARROW}")


@dataclass(frozen=True)
class FromTo:
    legend: Legend
    aliases: dict[str, int]
    changed_values: list[int]
    lookup: NDArray[np.int16]  # each pair's position in the legend, then the uncertain pixels', then NO_CLASS


def from_to(classes: Legend, matrix: NDArray[np.float64], left_out: Collection[int], with_uncertain: bool) -> FromTo:
    """It has every pair, if there is room, as whoever checks a sample must be able to name one that the map missed."""
    count = len(classes)
    kept = [at for at in range(count) if at not in left_out]
    pairs = [(one, other) for one in kept for other in kept if len(kept) ** 2 < MAX_CLASSES or matrix[one, other]]
    if len(pairs) >= MAX_CLASSES:
        raise InputError(
            f"The maps have {len(pairs):,} different pairs of classes, and the limit is {MAX_CLASSES - 1}. Merge "
            "classes with a legend file (CLASSES)."
        )
    codes, base = _codes(classes)
    legend: list[MapClass] = []
    aliases: dict[str, int] = {}
    changed = []
    lookup, taken = np.full(count**2 + 2, NO_CLASS, np.int16), {_UNCERTAIN_COLOUR}
    for one, other in pairs:
        before, after, value = classes[one], classes[other], codes[one] * base + codes[other]
        if one == other:
            name, rgb = f"{before.name}, unchanged", _mixed(before.rgb, _WHITE, _PALENESS)
        else:
            name, rgb = change_name(before, after), _mixed(after.rgb, before.rgb, _TINT)
            changed.append(value)
        lookup[one * count + other] = len(legend)
        legend.append(MapClass(value, name, _free_colour(rgb, taken)))
        taken.add(legend[-1].color)
        aliases |= {name_key(f"{before.name} {arrow} {after.name}"): value for arrow in _ARROWS}
    if with_uncertain:
        lookup[count**2] = len(legend)
        legend.append(MapClass(base**2, UNCERTAIN, _UNCERTAIN_COLOUR))
    return FromTo(tuple(legend), aliases, changed, lookup)


def change_name(before: MapClass, after: MapClass) -> str:
    return f"{before.name} to {after.name}"


def _codes(classes: Legend) -> tuple[list[int], int]:
    """What stands for each class in a value of the change map, and the factor for the earlier one: 305 is 3 to 5."""
    values = [each.value for each in classes]
    codes = values if min(values) >= 0 and max(values) < 10_000 else list(range(1, len(values) + 1))
    return codes, 10 ** max(2, len(str(max(codes))))


def _mixed(rgb: tuple[int, int, int], other: tuple[int, int, int], share: float) -> int:
    return int.from_bytes(bytes(round(one + (two - one) * share) for one, two in zip(rgb, other, strict=True)))


def _free_colour(rgb: int, taken: Collection[str]) -> str:
    """Two classes of one colour could not be told apart in a picture of the map."""
    return next(colour for step in range(2**24) if (colour := f"#{rgb ^ step:06x}") not in taken)


def write_change_map(path: Path, maps: MapPair, comparison: Comparison, settings: dict[str, Any]) -> None:
    made = from_to(maps.legend, comparison.matrix, maps.uncertain, comparison.uncertain_area > 0)
    tags = provenance_tags(change_record(made.changed_values, **settings))
    with ClassMapWriter(path, maps.grid, made.legend, made.aliases, tags) as writer:
        for block, pairs in comparison.blocks():
            writer.write(block, made.lookup[pairs])
