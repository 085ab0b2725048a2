"""Rows of cells, from a text file with any separator or from a workbook, and the table among them."""

from __future__ import annotations

import contextlib
import csv
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import PurePath

import pyogrio

from ....jobs.errors import InputError, listed
from ....jobs.layer_reference import LayerReference
from ..tables import decimal_marks
from .decoding import Decoder
from .records import ogr_session, read_records

TEXT_ENDINGS = (".csv", ".tsv", ".txt")
WORKBOOK_ENDINGS = (".xlsx", ".xlsm", ".ods", ".xls")
_SEPARATORS = ",;\t|"
_MOST_TITLE_ROWS = 30
_ROWS_LOOKED_AT = 200
_LONGEST_CELL = 2**31 - 1  # one polygon may fill a file
_END = "\0"  # added as a last line, which only an open quotation takes into a cell

Rows = list[list[str]]
HeaderTest = Callable[[list[str], Rows], bool]  # given a row and some of those below it


@dataclass(frozen=True)
class Table:
    headings: list[str]
    rows: Rows  # each as long as the headings
    usual_marks: str = ""  # the decimal marks of its kind of file

    @property
    def decimal_marks(self) -> frozenset[str]:
        shown = decimal_marks(cell for row in self.rows[:_ROWS_LOOKED_AT] for cell in row)
        return shown or frozenset(self.usual_marks)


def read_table(reference: LayerReference, is_header: HeaderTest, decoder: Decoder, most_bytes: int) -> Table | None:
    """From a text file, or from the one sheet of a workbook or database that has such a header."""
    if reference.public_path.lower().endswith(TEXT_ENDINGS):
        return table_in_text(decoder.read(reference.path, most_bytes), is_header, reference.label)
    with ogr_session(reference), _cells_as_text():
        sheets = [name for name, _ in pyogrio.list_layers(reference.path)]
        if reference.layername and reference.layername not in sheets:
            raise which_layer(reference, sheets)
        names = [reference.layername] if reference.layername else sheets
        tables = {name: _table_in_sheet(reference, name, is_header, decoder) for name in names}
    found = [name for name, table in tables.items() if table]
    if len(found) > 1:
        raise which_layer(reference, found)
    if found and len(names) > 1:
        others = listed(name for name in names if name not in found)
        decoder.reporter.warn(f"Of {reference.label}, only {found[0]} is read, as no such headings are in {others}.")
    return tables[found[0]] if found else None


@contextlib.contextmanager
def _cells_as_text() -> Iterator[None]:
    """GDAL would take a title for the header, and give a column of mixed cells one type.

    As open options, these hold for a workbook's first sheet alone.
    """
    wanted = {"HEADERS": "DISABLE", "FIELD_TYPES": "STRING"}
    options = {f"OGR_{driver}_{name}": value for driver in ("XLSX", "ODS", "XLS") for name, value in wanted.items()}
    pyogrio.set_gdal_config_options(options)
    try:
        yield
    finally:
        pyogrio.set_gdal_config_options(dict.fromkeys(options))


def which_layer(reference: LayerReference, names: list[str]) -> InputError:
    file = PurePath(reference.public_path)
    kind = "sheets" if file.suffix.lower() in WORKBOOK_ENDINGS else "layers"
    return InputError(
        f"{reference.label} holds these {kind}: {listed(names, most=30)}. Say which one to use, as in "
        f'"{file.name}|layername={names[0] if names else "name"}".'
    )


def table_in_text(text: str, is_header: HeaderTest, file_name: str) -> Table | None:
    """With the separator that gives it the most columns."""
    found = [below for rows in split_every_way(text) if (below := _from_header(rows, is_header))]
    if not found:
        return None
    rows = max(found, key=lambda each: len(each[0]))
    require_closed_quotes(rows, file_name)
    # Spreadsheets write semicolons where the comma is the decimal mark.
    return _table_of(rows, ",." if f"{rows[0][0]};" in text[:8192].replace('"', "") else "")


def split_every_way(text: str) -> list[Rows]:
    """The rows that hold anything, once for each separator that the top of the text contains."""
    csv.field_size_limit(_LONGEST_CELL)
    readings = []
    for separator in [each for each in _SEPARATORS if each in text[:8192]] or [","]:
        reader = csv.reader(io.StringIO(f"{text}\n{_END}", newline=""), delimiter=separator, skipinitialspace=True)
        rows = [[cell.strip() for cell in row] for row in reader]
        readings.append([row for row in rows if any(row) and row != [_END]])
    return readings


def require_closed_quotes(rows: Rows, file_name: str) -> None:
    """A quotation mark that is never closed takes the rest of the file into one cell."""
    last_cell = rows[-1][-1]
    if last_cell.endswith(_END):
        raise InputError(
            f"In {file_name}, the quotation mark before '{last_cell.splitlines()[0][:40]}' is never closed, so the "
            "rows after it cannot be read. Close it or remove it."
        )


def _table_in_sheet(reference: LayerReference, name: str, is_header: HeaderTest, decoder: Decoder) -> Table | None:
    is_workbook = reference.public_path.lower().endswith(WORKBOOK_ENDINGS)
    fields = read_records(reference, name, decoder).fields
    columns = [[_cell_text(cell) for cell in column] for column in fields.values()]
    rows = [list(row) for row in zip(*columns, strict=True) if any(row)]
    below = _from_header(rows if is_workbook else [list(fields), *rows], is_header)
    return _table_of(below, ".") if below else None


def _cell_text(cell: object) -> str:
    text = "" if cell is None else str(cell).strip()
    return "" if text == "nan" else text


def _from_header(rows: Rows, is_header: HeaderTest) -> Rows | None:
    for at, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        if is_header(row, rows[at + 1 : at + _ROWS_LOOKED_AT]):
            return rows[at:]
    return None


def _table_of(rows: Rows, usual_marks: str) -> Table:
    header = rows[0]
    return Table(header, [(row + [""] * len(header))[: len(header)] for row in rows[1:] if row != header], usual_marks)
