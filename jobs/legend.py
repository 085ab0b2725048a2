"""Classes as the user knows them: their own values, names and colours."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass


@dataclass(frozen=True)
class MapClass:
    value: int
    name: str
    color: str  # #rrggbb

    def __post_init__(self) -> None:
        if not re.fullmatch(r"#[0-9a-f]{6}", self.color):
            raise ValueError(f"'{self.color}' is not a colour of the form #rrggbb")
        if not -(2**31) < self.value < 2**31 - 1:
            raise ValueError(f"the class value {self.value} does not fit a 32-bit raster")

    @property
    def rgb(self) -> tuple[int, int, int]:
        red, green, blue = bytes.fromhex(self.color[1:])
        return red, green, blue


Legend = tuple[MapClass, ...]
UNCERTAIN = "uncertain"  # the name of the class that classify adds for MIN_CONFIDENCE
LEVELS = " / "  # in a class's name, between its group and its own
BACKGROUND = "background"  # in a map of objects
OTHER = "other"  # the name for the rest, where only one class is labelled
COMPLETE_AREA, NOT_AN_OBJECT = "complete area", "not an object"  # classes that mark ground among labels of objects
UNLABELLED = "unlabelled"  # the name for pixels that are of no class
LABELS_STYLE = "Landweave classes"  # the style in which the labelling panel keeps a GeoPackage's class list


def name_key(name: str) -> str:
    """Equal for names that differ only in case, spacing or how an accent is encoded."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
