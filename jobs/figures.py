"""What assess's FIGURES file says of the assessment itself, so that its accuracy can be quoted with its source.

The annotations are read at run time, in Python 3.9 too, hence `Optional`.
"""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Optional

from .errors import InputError
from .task_specs import OBJECTS, VALUES
from .typed_json import typed

FORMAT_VERSION = 1


@dataclass(frozen=True)
class AssessedMap:
    name: str
    pixels: dict[str, int]  # of each value. A map is known by these, as it may be moved, renamed or restyled


@dataclass(frozen=True)
class Assessed:
    maps: tuple[AssessedMap, ...] = ()
    reference: tuple[str, ...] = ()
    unit: str = "pixels or points"
    trained_on: int = 0  # how many of those lie in the model's training area
    reference_is_map: bool = False
    margin_m: Optional[float] = None


@dataclass(frozen=True)
class ClassFigures:
    name: str
    mapped_area_ha: Optional[float] = None
    area_ha: Optional[float] = None  # as a random sample estimates it
    area_interval_ha: Optional[tuple[float, ...]] = None
    users_accuracy: Optional[float] = None
    producers_accuracy: Optional[float] = None


@dataclass(frozen=True)
class Figures:
    format_version: int
    overall_accuracy: float
    intervals: dict[str, tuple[Optional[float], ...]]
    design: str
    count: int
    warnings: tuple[str, ...] = ()
    assessed: Assessed = field(default_factory=Assessed)  # an older file lacks it
    classes: tuple[ClassFigures, ...] = ()


def read_figures(path: str | Path) -> Figures:
    """A report stands for the figures beside it."""
    file = Path(path).with_suffix(".json") if Path(path).suffix.lower() == ".html" else Path(path)
    fix = 'Choose the .json file that "Assess a map" writes beside its report (FIGURES).'
    try:
        stored = typed(json.loads(file.read_bytes()), dict[str, Any], "figures")
        if stored.get("task") in (VALUES, OBJECTS):
            raise InputError(f"{file.name} assesses a map of {stored['task']}, and one of classes is needed here.")
        figures: Figures = typed(stored, Figures, "figures")
    except OSError as error:
        raise InputError(f"{file} cannot be read ({error.strerror}). {fix}") from None
    except (ValueError, TypeError, RecursionError):
        raise InputError(f"{file.name} does not hold the figures of an assessment. {fix}") from None
    if figures.format_version > FORMAT_VERSION:
        raise InputError(f"{file.name} is from a later Landweave. Update the plugin, or assess the map again.")
    return figures
