"""Reads each feature's class from the fields of a vector layer."""

from __future__ import annotations

import collections
import re
from collections.abc import Collection, Sequence
from pathlib import PurePath
from typing import Any

from ...jobs.errors import InputError, listed
from ...jobs.events import Reporter
from ...jobs.legend import name_key
from ..geo.tables import is_missing, whole_number_in
from ..geo.vectors import VectorLayer
from .classes import Label
from .field_choice import Cell, companion_of, guessed_field, named_field, only_numbers_features, same

_BY_LAYER = "layer"
_MISSING_AMONG_NUMBERS = re.compile(r"(?i)none|missing|nd|n\.d\.|[-.?\u2013\u2014]+")


def cells_of(column: Sequence[Any] | Any, known: Collection[str] = ()) -> list[Cell]:
    """Whole numbers in any spelling as int, missing values as None, and the rest as trimmed text.

    `known` are the keys of a legend's names, which are never taken for missing.
    """
    texts = ["" if cell is None else str(cell) for cell in column]
    cells: dict[str, Cell] = {}
    for text in set(texts):
        number = whole_number_in(text)
        if is_missing(text) and name_key(text) not in known:
            cells[text] = None
        else:
            cells[text] = " ".join(text.split()) if number is None else number
    names = {text: cell for text, cell in cells.items() if isinstance(cell, str)}
    among_numbers = any(isinstance(cell, int) for cell in cells.values())
    if among_numbers and all(_MISSING_AMONG_NUMBERS.fullmatch(name) for name in names.values()):
        cells |= {text: None for text, name in names.items() if name_key(name) not in known}
    elif "NA" in cells and names and all(re.fullmatch("[A-Z]{2}", name) for name in names.values()):
        cells["NA"] = "NA"  # one of a set of two-letter codes
    return [cells[text] for text in texts]


def feature_labels(
    layer: VectorLayer,
    wanted: str | None,
    usual: str,
    legend: Sequence[Label],
    reporter: Reporter,
    is_alone: bool = True,
) -> tuple[list[Label | None], str]:
    """With the field's name. One of names brings along one of numbers that matches it, and the other way round.

    A layer that is not alone may be all of one class, and be named for it.
    """
    if wanted and wanted.lower() == _BY_LAYER and not layer.field_named(wanted):
        return [Label(None, PurePath(layer.label).stem)] * len(layer.shapes), wanted
    known = {name_key(row.name) for row in legend if row.name}
    columns = {name: cells_of(column, known) for name, column in layer.fields.items()}
    if wanted:
        name = named_field(layer, columns, wanted, known, reporter)
    else:
        name = guessed_field(layer, columns, usual, known)
    cells, partner = columns[name], companion_of(name, columns)
    if not (wanted or partner or is_alone) and only_numbers_features(name, cells):
        raise InputError(
            f"The field {name} of {layer.label} only numbers its features. If each layer is one class and is named for "
            f'it, set "Class field" (CLASS_FIELD) to {_BY_LAYER}. If those numbers are the classes, set it to {name}.'
        )
    reporter.log(f"Classes in {layer.label} come from the field {name}" + (f", with {partner}." if partner else "."))
    _warn_of_markers(layer, name, cells, known, reporter)
    spellings: dict[str, collections.Counter[str]] = collections.defaultdict(collections.Counter)
    for cell in cells:
        if isinstance(cell, str):
            spellings[name_key(cell)][cell] += 1
    for forms in spellings.values():
        if len(forms) > 1:
            reporter.log(f"{listed(repr(form) for form in forms)} in {layer.label} are taken as one class.")
    labels: dict[Cell, Label | None] = {None: None}
    for cell, other in zip(cells, columns[partner] if partner else [None] * len(cells), strict=True):
        if same(cell) not in labels:
            if isinstance(cell, str):
                usual = spellings[name_key(cell)].most_common(1)[0][0]
                labels[same(cell)] = Label(other if isinstance(other, int) else None, usual)
            else:
                labels[cell] = Label(cell, other if isinstance(other, str) else None)
    return [labels[same(cell)] for cell in cells], name


def _warn_of_markers(layer: VectorLayer, name: str, cells: list[Cell], known: set[str], reporter: Reporter) -> None:
    """Among names, a word such as NA may be a class or the lack of one."""
    if not any(isinstance(cell, str) for cell in cells):
        return
    texts = {str(text).strip() for text, cell in zip(layer.fields[name], cells, strict=True) if text and cell is None}
    markers = sorted(texts - {""})
    if markers:
        reporter.warn(
            f"In the field {name} of {layer.label}, {listed(map(repr, markers))} is taken to mean no class. If it is "
            'a class, list it in a "Legend file" (CLASSES).'
        )
    if "NA" in cells and "na" not in known:
        reporter.warn(
            f"In the field {name} of {layer.label}, 'NA' is taken as a class, like the other two-letter codes. If it "
            "means no class, empty those cells."
        )
