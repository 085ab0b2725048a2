"""Results that are lists of rows, or tables of figures, as people read them. QGIS would print each row as nothing."""

from __future__ import annotations

import html
from typing import Any

from qgis import core
from qgis.core import QgsApplication, QgsProcessingContext

from ..jobs.tool import Result
from .translation import tr

_MOST_ROWS = 200  # in the log; a survey may have a row for each of 100,000 parcels
# Through Qt a row's keys come back sorted, so those that say what it is about are put in front again.
_LEADING = ("zone", "value", "name", "before", "before_name", "after", "after_name", "architecture", "inputs", "trial")
_PLAIN = {
    float: core.QgsProcessingOutputNumber,
    int: core.QgsProcessingOutputNumber,
    str: core.QgsProcessingOutputString,
}


class ReadableOutput(core.QgsProcessingOutputVariant):
    """It words a result for the log, and leaves the value itself to scripts and chains."""

    def __init__(self, name: str, label: str, hides_zeros: bool = False) -> None:
        super().__init__(name, label)
        self._hides_zeros = hides_zeros

    def valueAsString(self, value: Any, context: QgsProcessingContext) -> tuple[str, bool]:
        if self._hides_zeros and isinstance(value, dict):
            value = {key: each for key, each in value.items() if each} or tr("none")
        return _as_text(value), True

    def valueAsFormattedString(self, value: Any, context: QgsProcessingContext) -> tuple[str, bool]:
        if not _has_rows(value):
            return html.escape(self.valueAsString(value, context)[0]), True
        more = tr("and {0} more rows").format(len(value) - _MOST_ROWS) if len(value) > _MOST_ROWS else ""
        return f"<pre>{html.escape(_as_text(value[:_MOST_ROWS]))}</pre>{more}", True


def output_of(result: Result) -> Any:
    name, label = result.name.upper(), tr(result.label)
    return (
        _PLAIN[result.type](name, label) if result.type in _PLAIN else ReadableOutput(name, label, result.hides_zeros)
    )


def is_printed_as_text(algorithm_id: str) -> bool:
    """Whether qgis_process was asked for this very algorithm, without JSON. Then its results are only printed."""
    arguments = QgsApplication.arguments()
    as_json = "--json" in arguments or arguments[-1:] == ["-"]
    return QgsApplication.platform() == "qgis_process" and algorithm_id in arguments and not as_json


def _as_text(value: Any) -> str:
    """Rows become a table, which begins on a line of its own."""
    if not _has_rows(value):
        return _words(value)
    table = _table(value)
    widths = [max(map(len, column)) for column in zip(*table)]
    return "".join("\n  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table)


def _has_rows(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(row, (dict, list)) for row in value)


def _table(rows: list[Any]) -> list[list[str]]:
    """A column that is empty all through is left out, as is one that holds further tables."""
    if isinstance(rows[0], list):
        return [[_words(cell) for cell in row] for row in rows]
    filled = {key for row in rows for key, cell in row.items() if _words(cell) and not isinstance(cell, dict)}
    first = [key for key in _LEADING if key in filled]
    columns = list(dict.fromkeys([*first, *(key for row in rows for key in row if key in filled)]))
    return [columns, *([_words(row.get(key)) for key in columns] for row in rows)]


def _words(value: Any) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{key}: {_bracketed(each)}" for key, each in value.items())
    if isinstance(value, list):
        are_sentences = all(isinstance(each, str) and each.endswith((".", "?")) for each in value)
        return (" " if are_sentences else ", ").join(map(_bracketed, value))
    if isinstance(value, float):
        return f"{value:.4f}".rstrip("0").rstrip(".") if abs(value) >= 0.01 else f"{value:.3g}"
    return "" if value is None or value == core.NULL else str(value)


def _bracketed(value: Any) -> str:
    return f"({_words(value)})" if isinstance(value, (dict, list)) else _words(value)


def mean_iou_text(scores: dict[str, Any]) -> str:
    """With its interval, as both panels show it."""
    figures = (round(100 * each) for each in (scores["mean_iou"], *scores["mean_iou_interval"]))
    return tr("{0}\u00a0% ({1} to {2}\u00a0%)").format(*figures)
