"""What the headings and the cells of a table say, however they are spelt."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

from ...jobs.errors import InputError

# How R, pandas, databases, ArcGIS and spreadsheets write that there is no value.
_MISSING = {"", "na", "n/a", "n.a.", "<na>", "nan", "null", "<null>", "\\n", "#nv"}
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_EITHER_WAY = re.compile(r"[-+\u2212]?[1-9]\d{0,2}([.,])\d{3}")  # a decimal mark, or one for thousands
_OTHER_MARK = {".": ",", ",": "."}


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING or cell == "NaT" or bool(_SPREADSHEET_ERROR.fullmatch(cell.strip()))


def heading_key(heading: str) -> str:
    """'Class name', 'class_name' and 'ClassName' are one heading."""
    return "".join(heading_words(heading))


def heading_words(heading: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", heading))
    return re.findall(r"[^\W_]+", spaced.lower())


def number_in(cell: str) -> float | None:
    """Also with a decimal comma, or with thousands grouped as in 1.234.567,8 and 1 234 567.8."""
    if re.search("[\u00b2\u00b3\u00b9\u2070-\u209f]", cell):  # normalised, a superscript would become a digit
        return None
    text = re.sub(
        r"(?<=\d)[\s'](?=\d{3}\b)", "", unicodedata.normalize("NFKC", cell).strip().replace("\N{MINUS SIGN}", "-")
    )
    if "," in text and "." in text:
        text = text.replace(min(",.", key=text.rindex), "")
    if re.fullmatch(r"[-+]?\d{1,3}(\.\d{3}){2,}", text):
        text = text.replace(".", "")
    text = text.replace(",", "" if text.count(",") > 1 else ".")
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text, re.ASCII):
        return None
    return float(text) if math.isfinite(float(text)) else None


def whole_number_in(cell: str) -> int | None:
    """Programs write an exponent with its sign, as in 1e+05. Without one it is a code, such as the habitat 91E0."""
    if re.search(r"[eE]\d", cell):
        return None
    number = number_in(cell)
    return int(number) if number is not None and number.is_integer() else None


def decimal_marks(cells: Iterable[str]) -> frozenset[str]:
    """Those that the numbers among the cells show. 1,234 shows none, and 1,234,567 shows the point."""
    marks = set()
    for cell in set(cells):
        used = re.findall("[.,]", cell)
        if used and not _EITHER_WAY.fullmatch(cell.strip()) and number_in(cell) is not None:
            marks.add(used[-1] if used.count(used[-1]) == 1 else _OTHER_MARK[used[-1]])
    return frozenset(marks)


def numbers_in(cells: Sequence[str], table_marks: frozenset[str], column: str) -> list[float | None]:
    """A column as a whole. Its other cells say what 1,234 means, or else the decimal marks of its table.

    Raises InputError if nothing does. `column` names it in the message.
    """
    numbers = {cell: number_in(cell) for cell in set(cells)}
    unclear = {cell: found[1] for cell in sorted(numbers) if (found := _EITHER_WAY.fullmatch(cell.strip()))}
    if not unclear:
        return [numbers[cell] for cell in cells]
    own, used = decimal_marks(numbers), set(unclear.values())
    # Three decimals after a point are ordinary, but not beside hundreds that have none.
    has_hundreds = any(re.fullmatch(r"[-+]?\d{3}", cell.strip()) for cell in numbers)
    marks = own or table_marks or ({"."} if used == {"."} and not has_hundreds else set())
    if not marks or len(own) > 1 or (len(used) > 1 and len(marks) > 1):
        cell = next(iter(unclear))
        raise InputError(
            f"{column} holds '{cell}', which could be {numbers[cell]:g} or {cell.replace(unclear[cell], '')}, and no "
            "other number tells which. Save the table as a workbook, or give the column two decimals."
        )
    numbers |= {cell: number_in(cell.replace(mark, "")) for cell, mark in unclear.items() if mark not in marks}
    return [numbers[cell] for cell in cells]
