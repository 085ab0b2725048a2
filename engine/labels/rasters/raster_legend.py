"""The names and colours of a class raster's values, from wherever the program that made it keeps them."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from pathlib import Path
from xml.etree import ElementTree  # nosec B405

import rasterio.shutil
from rasterio.enums import ColorInterp
from rasterio.io import DatasetReader, MemoryFile

from ....jobs.errors import InputError, listed
from ....jobs.layer_reference import LayerReference
from ....jobs.legend import UNLABELLED, name_key
from ...geo.datasets import opened
from ...geo.files.styles import LEGEND_TAG
from ...geo.tables import heading_key, is_missing, number_in, whole_number_in
from ...geo.tabular.decoding import Decoder
from ...geo.tabular.records import ogr_session, read_records
from ...geo.tabular.sheets import Table
from ..legend_files import (
    NAME_HEADINGS,
    VALUE_HEADINGS,
    LegendRow,
    colour_in,
    hex_colour,
    parse_xml,
    rows_of_clr,
    style_of,
    text_beside,
)

# GDAL's codes for what a column of an attribute table is for.
_HEADING_OF_USAGE = {"2": "name", "5": "value", "6": "red", "7": "green", "8": "blue"}
_NAME_LIKE = re.compile(r"name|label|class|cover|land|habitat|descr|legend")
# What ENVI, ERDAS and the Semi-Automatic Classification Plugin call pixels of no class, with the value they must have.
_NO_CLASS_NAMES = {"unclassified": 0, "0 - unclassified": 0, "masked pixels": None}


def legend_of_raster(reference: LayerReference, decoder: Decoder) -> tuple[list[LegendRow], dict[str, int]]:
    """The rows and aliases of our own tag. Else each value's name and colour come from the first source with one."""
    with opened(reference.path) as dataset:
        ours = _from_our_tag(dataset.tags().get(LEGEND_TAG, ""))
        if ours:
            return ours
        described = _described_by_gdal(dataset, reference.label, decoder)
        tags = {**dataset.tags(), **dataset.tags(1)}
        palette = dataset.colormap(1) if dataset.colorinterp[0] == ColorInterp.palette else {}
    style, vector_field = style_of(reference, decoder)
    sources = [
        [] if vector_field else style,  # site.qml beside site.tif may be the style of site.gpkg
        _from_vat(reference, decoder),
        _from_attribute_table(described, reference.label, decoder),
        [LegendRow(value, each.text) for value, each in enumerate(described.iterfind("CategoryNames/Category"))],
        _from_flags(tags),
        rows_of_clr(text_beside(re.sub(r"\.\w+$", "", reference.path) + ".clr", decoder) or ""),
        [LegendRow(value, None, hex_colour(*rgba[:3])) for value, rgba in palette.items()],
    ]
    return _merged([row for rows in sources for row in rows]), {}


def _merged(rows: list[LegendRow]) -> list[LegendRow]:
    names: dict[int, str] = {}
    colours: dict[int, str] = {}
    for row in rows:
        name = (row.name or "").strip()
        if row.value is not None and name and whole_number_in(name) != row.value:
            means_no_class = _NO_CLASS_NAMES.get(name_key(name), "") in (None, row.value)
            names.setdefault(row.value, UNLABELLED if means_no_class else name)
        if row.value is not None and row.color:
            colours.setdefault(row.value, row.color)
    return [LegendRow(value, names.get(value), colours.get(value)) for value in sorted({*names, *colours})]


def _from_our_tag(text: str) -> tuple[list[LegendRow], dict[str, int]] | None:
    try:
        stored = json.loads(text)
        rows = [
            LegendRow(int(each["value"]), str(each["name"]), colour_in(each["color"])) for each in stored["classes"]
        ]
        return rows, {str(name): int(value) for name, value in stored["aliases"].items()}
    except (ValueError, KeyError, TypeError, AttributeError):
        return None


def _described_by_gdal(dataset: DatasetReader, label: str, decoder: Decoder) -> ElementTree.Element:
    """Its attribute table and category names, in any format. rasterio gives neither, but a VRT of it holds both."""
    with MemoryFile(ext=".vrt") as copy:
        rasterio.shutil.copy(dataset, copy.name, driver="VRT")
        parts = re.finditer(rb"(?s)<(GDALRasterAttributeTable|CategoryNames)\b.*?</\1>", copy.read())
    text = decoder.decode(b"\n".join(part[0] for part in parts), label)
    try:
        return parse_xml(f"<band>{text}</band>")
    except ValueError as error:
        decoder.reporter.warn(f"The class names in {label} are not used: {error}.")
        return ElementTree.Element("band")


def _from_vat(reference: LayerReference, decoder: Decoder) -> list[LegendRow]:
    """ArcGIS's value attribute table."""
    vat = LayerReference(f"{reference.path}.vat.dbf")
    if not Path(vat.path).is_file():
        return []
    try:
        with ogr_session(vat):
            fields = read_records(vat, Path(vat.path).stem, decoder).fields
    except InputError as error:
        raise InputError(f"The class names of {reference.label} cannot be read. {error}") from None
    rows = [["" if cell is None else str(cell) for cell in row] for row in zip(*fields.values(), strict=True)]
    return _rows_of(Table(list(fields), rows), vat.label, decoder)


def _from_attribute_table(described: ElementTree.Element, label: str, decoder: Decoder) -> list[LegendRow]:
    table = described.find("GDALRasterAttributeTable")
    if table is None:
        return []
    headings = [
        _HEADING_OF_USAGE.get(each.findtext("Usage", ""), each.findtext("Name", ""))
        for each in table.iterfind("FieldDefn")
    ]
    rows = [[cell.text or "" for cell in row] for row in table.iterfind("Row")]
    usages = [each.text for each in table.iterfind("FieldDefn/Usage")]
    if "3" in usages:  # its rows are ranges of a measurement
        return []
    if not {*map(heading_key, headings)} & {*VALUE_HEADINGS}:  # the row's number tells, as in ERDAS Imagine
        first, step = number_in(table.get("Row0Min", "0")) or 0, number_in(table.get("BinSize", "1")) or 1
        headings, rows = ["value", *headings], [[str(first + at * step), *row] for at, row in enumerate(rows)]
    return _rows_of(Table(headings, rows), label, decoder)


def _rows_of(table: Table, label: str, decoder: Decoder) -> list[LegendRow]:
    columns: dict[str, list[str]] = {}
    for heading, *cells in zip(table.headings, *table.rows, strict=False):
        columns.setdefault(heading_key(heading), cells)
    values = next((columns[key] for key in VALUE_HEADINGS if key in columns), [])
    blank = [None] * len(values)
    names, colours = _names_among(columns, label, decoder) or blank, _colours_among(columns) or blank
    return [LegendRow(whole_number_in(value), *rest) for value, *rest in zip(values, names, colours, strict=False)]


def _names_among(columns: dict[str, list[str]], label: str, decoder: Decoder) -> list[str] | None:
    """The column with a usual heading; else the only one of text, or the only one whose heading hints at names."""

    def is_text(cell: str) -> bool:
        return not is_missing(cell) and number_in(cell) is None and not cell.startswith("#")

    texts = [key for key, cells in columns.items() if any(map(is_text, cells))]
    usual = [key for key in NAME_HEADINGS if key in texts][:1]
    likely = usual or [key for key in texts if _NAME_LIKE.search(key)] or texts
    if len(likely) > 1:
        decoder.reporter.warn(
            f"The attribute table in {label} may have its class names under {listed(likely, last='or')}, so none is "
            'used. Give the names in a "Legend file" (CLASSES).'
        )
    return columns[likely[0]] if len(likely) == 1 else None


def _colours_among(columns: dict[str, list[str]]) -> list[str] | None:
    """From 0 to 255, or from 0 to 1 as ArcGIS often has them."""
    if not {"red", "green", "blue"} <= set(columns):
        return None
    channels = [[number_in(cell) or 0.0 for cell in columns[key]] for key in ("red", "green", "blue")]
    levels = [level for channel in channels for level in channel]
    if not levels or not 0 <= min(levels) < max(levels) <= 255:
        return None
    scale = 255 if max(levels) <= 1 else 1
    return [hex_colour(*(round(level * scale) for level in rgb)) for rgb in zip(*channels, strict=True)]


def _from_flags(tags: Mapping[str, str]) -> list[LegendRow]:
    """The CF conventions of NetCDF, whose tags a GeoTIFF made from one keeps. Underscores stand for spaces."""
    values, names = re.findall(r"-?[\d.]+", tags.get("flag_values", "")), tags.get("flag_meanings", "").split()
    if len(values) != len(names):
        return []
    return [
        LegendRow(whole_number_in(value), name.replace("_", " ")) for value, name in zip(values, names, strict=True)
    ]
