"""Reads legends: tables, QGIS styles and .clr files."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree  # nosec B405

from PIL import ImageColor

from ...jobs.errors import InputError
from ...jobs.layer_reference import LayerReference
from ...jobs.legend import LABELS_STYLE, name_key
from ...jobs.limits import MAX_TEXT_BYTES
from ..geo.datasets import require_file
from ..geo.files.geopackages import stored_style
from ..geo.tables import heading_key, is_missing, number_in, whole_number_in
from ..geo.tabular.decoding import Decoder
from ..geo.tabular.sheets import (
    WORKBOOK_ENDINGS,
    Rows,
    Table,
    read_table,
    require_closed_quotes,
    split_every_way,
    table_in_text,
)

VALUE_HEADINGS = ("value", "classvalue", "pixelvalue", "code", "classcode", "classid", "id", "gridcode", "dn")
NAME_HEADINGS = ("name", "classname", "classnames", "label", "class", "category", "landcover", "habitat", "description")
_CODE_HEADINGS = ("code", "classcode")  # these may hold text, such as 91E0 or 3.1
_ALIAS_HEADINGS = ("aliases", "alias", "synonyms", "othernames")
_COLOUR_HEADINGS = ("color", "colour", "hex", "hexcolor", "hexcolour", "rgb")
_NAME = re.compile(r"(\d+\s*[-=]\s+)?[^\W\d]")  # as against the label of a range, such as 5 - 10 m
_CHANNEL_HEADINGS = (("red", "green", "blue"), ("r", "g", "b"))


@dataclass(frozen=True)
class LegendRow:
    """What one line of a legend says. It has a value, a name or both."""

    value: int | None
    name: str | None
    color: str | None = None
    label: str | None = None  # what to show instead of the name, as in a style whose categories are text


def read_legend_file(path: str, decoder: Decoder | None = None) -> list[LegendRow]:
    reference = LayerReference.parse(path)
    try:
        rows = _rows_in(reference, decoder or Decoder())
        _require_one_name_a_value(rows)
    except ValueError as error:
        raise InputError(f"The legend {reference.label} cannot be used: {error}. Correct it and run again.") from None
    if not rows:
        raise InputError(
            f"No classes were found in {reference.label}. A legend is a CSV or a workbook with the columns value, name "
            "and color, a .qml style with categories or unique values, or a .clr file."
        )
    return rows


def _rows_in(reference: LayerReference, decoder: Decoder) -> list[LegendRow]:
    require_file(reference.path)
    ending = Path(reference.path).suffix.lower()
    if ending in (*WORKBOOK_ENDINGS, ".dbf"):
        table = read_table(reference, _is_header, decoder, MAX_TEXT_BYTES)
        return _rows_of(table) if table else []
    text = decoder.read(reference.path, MAX_TEXT_BYTES)
    if ending == ".qml":
        return _from_qml(text)
    if ending == ".clr":
        return rows_of_clr(text)
    table = table_in_text(text, _is_header, reference.label) or _without_header(text, reference.label)
    return _rows_of(table) if table else []


def style_of(reference: LayerReference, decoder: Decoder) -> tuple[list[LegendRow], str]:
    """The categories that QGIS shows the layer with, if it has any, and the field that they are of."""
    beside = reference.legend or re.sub(r"\.\w+$", "", reference.path) + ".qml"
    text = (None if reference.legend else _panels_style(reference)) or text_beside(beside, decoder) or "<qgis/>"
    try:
        renderer = parse_xml(text).find(".//renderer-v2")
        return _from_qml(text), "" if renderer is None else renderer.get("attr", "").strip('"')
    except ValueError:
        return [], ""


def _panels_style(reference: LayerReference) -> str | None:
    is_geopackage = reference.path.lower().endswith(".gpkg") and Path(reference.path).is_file()
    return stored_style(Path(reference.path), reference.layername, LABELS_STYLE) if is_geopackage else None


def text_beside(path: str, decoder: Decoder) -> str | None:
    file = Path(path)
    return decoder.read(path, MAX_TEXT_BYTES) if file.is_file() and file.stat().st_size <= MAX_TEXT_BYTES else None


def _require_one_name_a_value(rows: list[LegendRow]) -> None:
    names: dict[int, str] = {}
    for row in rows:
        if row.value is not None and row.name and name_key(names.setdefault(row.value, row.name)) != name_key(row.name):
            raise ValueError(f"the value {row.value} is both '{names[row.value]}' and '{row.name}'")


def _is_header(row: list[str], below: Rows) -> bool:
    keys = {heading_key(heading) for heading in row}
    kinds = [VALUE_HEADINGS, NAME_HEADINGS, _ALIAS_HEADINGS, (*_COLOUR_HEADINGS, "red", "r")]
    return sum(bool(keys & set(kind)) for kind in kinds) >= 2 or {"class", "name"} <= keys


def _without_header(text: str, file_name: str) -> Table | None:
    for rows in split_every_way(text):
        rows = rows[1:] if len(rows) > 2 and whole_number_in(rows[0][0]) is None else rows
        if rows and all(len(row) in (2, 3) and whole_number_in(row[0]) is not None for row in rows):
            require_closed_quotes(rows, file_name)
            return Table(["value", "name", "color"], [[*row, ""][:3] for row in rows])
    return None


def _rows_of(table: Table) -> list[LegendRow]:
    keys, rows = [heading_key(heading) for heading in table.headings], table.rows

    def column(headings: tuple[str, ...]) -> list[str]:
        at = next((keys.index(heading) for heading in headings if heading in keys), None)
        return [row[at] if at is not None else "" for row in rows]

    values, names, colours = column(VALUE_HEADINGS), column(NAME_HEADINGS), column(_COLOUR_HEADINGS)
    if not any(values) and all(whole_number_in(cell) is not None for cell in column(("class",))):
        values = column(("class",))
    for channels in _CHANNEL_HEADINGS:
        if not any(colours) and set(channels) <= set(keys):
            colours = [" ".join(rgb).strip() for rgb in zip(*(column((each,)) for each in channels), strict=True)]
    has_codes = next((heading for heading in VALUE_HEADINGS if heading in keys), "") in _CODE_HEADINGS
    found = []
    for value, name, colour, aliases in zip(values, names, colours, column(_ALIAS_HEADINGS), strict=True):
        number, rgb = whole_number_in(value), None if is_missing(colour) else colour_in(colour)
        if value and number is None:
            if not name and not colour:  # a note under the table
                continue
            if not has_codes:
                raise ValueError(
                    f"the value of '{name}' is '{value}', which is not a whole number (a column of codes that are "
                    "text is headed code)"
                )
            found.append(LegendRow(None, value, rgb, name or None))
        elif value or name:
            found.append(LegendRow(number, name or None, rgb))
        others = [each.strip() for each in re.split(r"[;|]", aliases) if each.strip()]
        found += [LegendRow(None, other, None, name) for other in others if name]
    return found


def rows_of_clr(text: str) -> list[LegendRow]:
    """Value, red, green, blue; then, as QGIS writes it, alpha and a name."""
    lines = re.findall(r"(?m)^[ \t]*(-?\d+)(?:\.0*)?((?:[ \t,]+\d+){3})(?:[ \t,]+\d+\b)?[ \t,]*(.*)$", text)
    return [LegendRow(int(value), name.strip() or None, colour_in(rgb)) for value, rgb, name in lines]


def _from_qml(text: str) -> list[LegendRow]:
    root = parse_xml(text)
    entries = [(each.get("value"), each.get("label"), each.get("color")) for each in root.iter("paletteEntry")]
    entries += [entry for shader in root.iter("colorrampshader") for entry in _named_stops(shader)]
    colours = {symbol.get("name"): _symbol_colour(symbol) for symbol in root.findall(".//renderer-v2/symbols/symbol")}
    for each in root.findall(".//renderer-v2/categories/category"):
        values = [merged.get("value") for merged in each.findall("val")] or [each.get("value")]
        entries += [(value, each.get("label"), colours.get(each.get("symbol"))) for value in values]
    rows = []
    for value, label, colour in entries:
        if value and value != "NULL":
            number = whole_number_in(value)
            name, shown = (value, label or None) if number is None else (label or None, None)
            rows.append(LegendRow(number, name, colour_in(colour or ""), shown))
    return rows


def _named_stops(shader: ElementTree.Element) -> list[tuple[str | None, str | None, str | None]]:
    """Of a pseudocolour style. A discrete stop is the top of a range, and QGIS leaves the last one open."""
    stops = [(each.get("value"), each.get("label"), each.get("color")) for each in shader.iter("item")]
    if shader.get("colorRampType") == "EXACT":
        return stops
    tops = [number_in(value or "") for value, _, _ in stops]
    if shader.get("colorRampType") == "DISCRETE":
        tops = [None if top is None else math.floor(top) for top in tops]
        if len(tops) > 1 and tops[-1] is None and tops[-2] is not None:
            tops[-1] = tops[-2] + 1
    named = zip(tops, stops, strict=True)
    return [
        (str(top), label, colour) for top, (_, label, colour) in named if top is not None and _NAME.match(label or "")
    ]


def _symbol_colour(symbol: ElementTree.Element) -> str | None:
    options = {each.get("name") or each.get("k"): each.get("value") or each.get("v") for each in symbol.iter()}
    return options.get("color") or options.get("line_color")


def parse_xml(text: str) -> ElementTree.Element:
    if "<!ENTITY" in text:
        raise ValueError("it declares XML entities, which a style has no need of")
    try:
        return ElementTree.fromstring(text)  # noqa: S314 - entities are refused above  # nosec B314
    except ElementTree.ParseError as error:
        raise ValueError(f"it is not well-formed XML ({error})") from None


def colour_in(text: str) -> str | None:
    """From #rrggbb with or without the sign, a name such as teal, or three numbers."""
    text = text.strip(" ,\t")
    numbers = re.match(r"(?:rgba?)?\(?(\d{1,3})[\s,;:]+(\d{1,3})[\s,;:]+(\d{1,3})\b", text)
    try:
        rgb = map(int, numbers.groups()) if numbers else ImageColor.getrgb(re.sub(r"(?i)^(?=[\da-f]{6}$)", "#", text))
        return hex_colour(*list(rgb)[:3])
    except ValueError:
        if text:
            raise ValueError(f"'{text[:40]}' is not a colour such as #33a02c or 51,160,44") from None
    return None


def hex_colour(*rgb: int) -> str:
    return "#" + bytes(rgb).hex()
