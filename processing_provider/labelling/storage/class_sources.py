"""Where classes come from and go to: legend files, and the styles of layers."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from qgis import core
from qgis.PyQt.QtCore import QIODevice, QSaveFile
from qgis.PyQt.QtGui import QColor

from ....jobs.errors import InputError
from ....jobs.legend import LEVELS, MapClass
from ...translation import tr
from .class_list import Wanted

_HEADINGS = (
    ("name", "class", "classname", "label"),
    ("value", "code", "classvalue", "id"),
    ("color", "colour"),
    ("code",),
    ("group", "parent", "macroclass", "level1"),
)
_FORMULA = r"[=+\-@]"  # what a spreadsheet would run


def text_in(cell: Any) -> str:
    return "" if core.QgsVariantUtils.isNull(cell) else " ".join(str(cell).split())


def whole_number_in(cell: Any) -> int | None:
    found = re.fullmatch(r"(-?\d+)(\.0*)?", text_in(cell))
    return int(found[1]) if found else None


def classes_in_style(layer: core.QgsMapLayer) -> list[Wanted]:
    """Of a raster with a palette, or a vector layer in categories. A category of text is named by that text."""
    renderer = layer.renderer() if isinstance(layer, (core.QgsRasterLayer, core.QgsVectorLayer)) else None
    if isinstance(renderer, core.QgsPalettedRasterRenderer):
        return _of_palette(renderer.classes())
    if not isinstance(renderer, core.QgsCategorizedSymbolRenderer):
        return []
    found = []
    for each in renderer.categories():
        text, value = text_in(each.value()), whole_number_in(each.value())
        if text and not isinstance(each.value(), list):
            found.append(Wanted(text if value is None else each.label() or text, value, each.symbol().color().name()))
    return found


def _of_palette(entries: Iterable[Any]) -> list[Wanted]:
    shown = [each for each in entries if each.color.alpha()]
    return [Wanted(each.label or str(int(each.value)), int(each.value), each.color.name()) for each in shown]


def read_classes(path: Path) -> list[Wanted]:
    if path.suffix.lower() == ".clr":
        found = _of_palette(core.QgsPalettedRasterRenderer.classDataFromFile(str(path)))
    else:
        found = _read_table(path)
    if not found:
        raise InputError(
            tr(
                "No classes were found in {0}. It needs a column headed name, and may have value and color beside it."
            ).format(path.name)
        )
    return found


def _read_table(path: Path) -> list[Wanted]:
    table = core.QgsVectorLayer(str(path), "", "ogr")
    headings = [re.sub(r"[\W_]", "", each).lower() for each in table.fields().names()]
    columns = [next((headings.index(each) for each in kind if each in headings), None) for kind in _HEADINGS]
    found = []
    for row in table.getFeatures():
        name, value, colour, code, group = ("" if at is None else text_in(row[at]) for at in columns)
        if "\ufffd" in name:
            raise InputError(tr("{0} is not in Unicode. Save it as CSV UTF-8, or as a workbook.").format(path.name))
        if name and code and (code != value or whole_number_in(code) is None):  # such as G1.A
            name, value = f"{code} {name}", "" if code == value else value
        if (value and whole_number_in(value) is None) or (colour and not QColor(colour).isValid()):
            raise InputError(
                tr("In {0}, '{1}' needs a whole number as its value and a colour such as #33a02c.").format(
                    path.name, name
                )
            )
        if name:
            name = LEVELS.join(filter(None, [group, re.sub(rf"^'(?={_FORMULA})", "", name)]))
            found.append(Wanted(name, whole_number_in(value), QColor(colour).name() if colour else None))
    return found


def write_classes(path: Path, classes: Iterable[MapClass]) -> None:
    """As a legend file that the tools take."""
    text = io.StringIO()
    rows = [(each.value, re.sub(rf"^(?={_FORMULA})", "'", each.name), each.color) for each in classes]
    csv.writer(text).writerows([("value", "name", "color"), *rows])
    file = QSaveFile(str(path))
    if file.open(QIODevice.OpenModeFlag.WriteOnly):
        file.write(text.getvalue().encode("utf-8-sig"))
    if not file.commit():
        raise InputError(tr("{0} cannot be written ({1}). Choose another place.").format(path.name, file.errorString()))
