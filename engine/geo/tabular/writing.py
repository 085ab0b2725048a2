"""Writes tables for spreadsheets: one to a CSV file, or one to each sheet of a workbook."""

from __future__ import annotations

import csv
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
from numpy.typing import NDArray

from ....jobs.errors import EngineError, InputError
from ..files.styles import xml_text
from .records import OGR_ERRORS

_MOST_SHEET_ROWS = 2**20 - 1  # Excel's limit, less the headings


@dataclass(frozen=True)
class Sheet:
    headings: Sequence[str]
    rows: Sequence[Sequence[object]]  # None and NaN are empty cells

    @classmethod
    def of_records(cls, records: Sequence[Mapping[str, object]]) -> Sheet:
        return cls(list(records[0]) if records else [], [list(each.values()) for each in records])


def write_sheets(path: Path, sheets: Mapping[str, Sheet]) -> None:
    """A workbook gets them all, and a CSV file the first."""
    if path.suffix.lower() == ".csv":
        first = next(iter(sheets.values()))
        write_csv(path, [first.headings, *first.rows])
        return
    for name, sheet in sheets.items():
        if len(sheet.rows) > _MOST_SHEET_ROWS:
            raise InputError(f"The table has {len(sheet.rows):,} rows, which is more than a sheet holds. Write a .csv.")
        columns = [_column([row[at] for row in sheet.rows]) for at in range(len(sheet.headings))]
        headings = [xml_text(each) for each in sheet.headings]
        try:
            pyogrio.raw.write(str(path), None, columns, headings, layer=name, driver="XLSX", append=path.exists())
        except OGR_ERRORS as error:
            raise EngineError(
                f"{path.name} could not be written ({error}). If the disk is full, free some space."
            ) from None


def write_csv(path: Path, rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8-sig", errors="replace") as file:
        csv.writer(file).writerows([_as_text(cell) for cell in row] for row in rows)


def _as_text(cell: object) -> object:
    """A spreadsheet would run a name that begins like a formula."""
    if isinstance(cell, float):  # without the noise of its last digits
        return None if math.isnan(cell) else float(f"{cell:.12g}")
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def _column(cells: Sequence[Any]) -> NDArray[Any]:
    """A workbook marks text as text, so it needs no guard against formulas."""
    if any(isinstance(cell, str) for cell in cells):
        return np.array([cell if cell is None else xml_text(str(cell)) for cell in cells], object)
    return np.array(cells, np.int64 if all(isinstance(cell, int) for cell in cells) else np.float64)
