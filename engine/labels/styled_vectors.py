"""Writes GeoPackages that open in QGIS with their classes' colours, and with a drop-down of them."""

from __future__ import annotations

import contextlib
import itertools
import sqlite3
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal
from xml.etree.ElementTree import Element, SubElement, tostring  # nosec B405

import numpy as np
import pyogrio
import shapely
from numpy.typing import NDArray

from ...jobs.errors import EngineError
from ...jobs.legend import Legend
from ..geo.files.styles import xml_text
from ..geo.grid import Grid
from ..geo.shapes.projecting import off_grid
from ..geo.vectors import OGR_ERRORS, Shapes

Look = Literal["marker", "fill", "outline", "zone", "object"]
_LOOKS = {
    "marker": ("marker", "SimpleMarker", "color", {"size": "2.6", "outline_color": "0,0,0,255"}),
    "fill": ("fill", "SimpleFill", "color", {"outline_style": "no"}),
    "outline": ("fill", "SimpleFill", "outline_color", {"style": "no", "outline_width": "0.8"}),
    "object": ("fill", "SimpleFill", "outline_color", {"style": "no", "outline_width": "0.4"}),
    "zone": ("fill", "SimpleFill", "color", {"outline_color": "35,35,35,255", "outline_width": "0.2"}),
}
_RAMP = ((255, 255, 204), (161, 218, 180), (65, 182, 196), (44, 127, 184), (37, 52, 148))  # ColorBrewer's YlGnBu


@contextlib.contextmanager
def _failing_clearly(path: Path) -> Iterator[None]:
    try:
        yield
    except (*OGR_ERRORS, sqlite3.Error) as error:
        raise EngineError(
            f"{path.name} could not be written ({error}). If the disk is full, free some space."
        ) from None


def write_features(
    path: Path,
    layer: str,
    shapes: Shapes,
    fields: Mapping[str, NDArray[Any]],
    grid: Grid,
    kind: str,
    metadata: dict[str, str] | None = None,
) -> None:
    """`shapes` are in the grid's pixels. They are added to the layer if it is there. A masked cell is NULL."""
    placed = off_grid(shapes, grid)
    write_wkb(path, layer, shapely.to_wkb(placed), fields, grid, kind, metadata)


def write_wkb(
    path: Path,
    layer: str,
    shapes: NDArray[np.object_],
    fields: Mapping[str, NDArray[Any]],
    grid: Grid,
    kind: str,
    metadata: dict[str, str] | None = None,
) -> None:
    """As `write_features`, for shapes that are WKB in the grid's CRS."""
    with _failing_clearly(path), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about a missing CRS
        pyogrio.raw.write(
            str(path),
            shapes,
            [np.ma.getdata(each) for each in fields.values()],
            list(fields),
            field_mask=[np.ma.getmaskarray(each) if np.ma.is_masked(each) else None for each in fields.values()],
            layer=layer,
            driver="GPKG",
            geometry_type=kind,
            crs=grid.crs.to_wkt() if grid.crs else None,
            append=path.exists(),
            layer_metadata=metadata,
            dataset_options={"VERSION": "1.3"},
        )


def _option(parent: Element, name: str | None, kind: str, value: str | None = None) -> Element:
    attributes = {"name": name, "type": kind, "value": value}
    return SubElement(parent, "Option", {key: text for key, text in attributes.items() if text is not None})


def _add_symbol(symbols: Element, number: int, rgb: Sequence[int], look: Look) -> None:
    kind, layer, coloured, constants = _LOOKS[look]
    symbol = SubElement(symbols, "symbol", name=str(number), type=kind, alpha="1")
    options = _option(SubElement(symbol, "layer", {"class": layer}), None, "Map")
    for name, text in {coloured: ",".join(map(str, (*rgb, 255))), **constants}.items():
        _option(options, name, "QString", text)
    if look == "outline":
        _add_rings(symbol, rgb)
    if look == "object":
        _add_casing(symbol)


def _add_casing(symbol: Element) -> None:
    """A white line under the coloured one, so that a green outline shows on a green tree."""
    casing = Element("layer", {"class": "SimpleFill"})
    options = _option(casing, None, "Map")
    for name, text in {"style": "no", "outline_color": "255,255,255,255", "outline_width": "0.8"}.items():
        _option(options, name, "QString", text)
    symbol.insert(0, casing)


def _add_rings(symbol: Element, rgb: Sequence[int]) -> None:
    """They keep their size on the screen, so that a polygon of a few pixels can be found at any scale."""
    centre = SubElement(symbol, "layer", {"class": "CentroidFill"})
    marker = SubElement(centre, "symbol", name=f"@{symbol.get('name')}@1", type="marker", alpha="1")
    colour = ",".join(map(str, rgb))
    for outline, width_mm in (("255,255,255", "1.5"), (colour, "0.8")):
        options = _option(SubElement(marker, "layer", {"class": "SimpleMarker"}), None, "Map")
        ring = {"size": "7", "color": f"{colour},0", "outline_color": f"{outline},255", "outline_width": width_mm}
        for name, text in ring.items():
            _option(options, name, "QString", text)


def graduated_style(field: str, values: NDArray[np.float64]) -> Element:
    """Polygons from light to dark, in ranges that hold about as many of the values each."""
    root = Element("qgis", version="3.34.0")
    renderer = SubElement(root, "renderer-v2", type="graduatedSymbol", attr=field, graduatedMethod="GraduatedColor")
    ranges, symbols = SubElement(renderer, "ranges"), SubElement(renderer, "symbols")
    known = values[np.isfinite(values)]
    ends = np.unique(np.quantile(known, np.linspace(0, 1, len(_RAMP) + 1))).tolist() if known.size else []
    for at, (low, high) in enumerate(itertools.pairwise(ends * 2 if len(ends) == 1 else ends)):
        label = f"{low:.4g} to {high:.4g}"
        SubElement(ranges, "range", lower=repr(low), upper=repr(high), label=label, symbol=str(at), render="true")
        _add_symbol(symbols, at, _RAMP[at], "zone")
    return root


def class_style(
    legend: Legend, field: str, look: Look, ticks: Sequence[str] = (), hidden: Sequence[str] = (), empty: str = ""
) -> Element:
    """`empty` names the features that have no class yet, where there may be some."""
    root = Element("qgis", version="3.34.0")
    renderer = SubElement(root, "renderer-v2", type="categorizedSymbol", attr=field)
    categories, symbols = SubElement(renderer, "categories"), SubElement(renderer, "symbols")
    entries = [(str(each.value), xml_text(each.name), each.rgb) for each in legend]
    if empty:
        entries.append(("", empty, (255, 255, 255)))
    for at, (value, label, rgb) in enumerate(entries):
        SubElement(categories, "category", value=value, label=label, symbol=str(at), render="true")
        _add_symbol(symbols, at, rgb, look)
    fields, columns = (
        SubElement(root, "fieldConfiguration"),
        SubElement(SubElement(root, "attributetableconfig"), "columns"),
    )
    widgets = {}
    for name, widget in {
        field: "ValueMap",
        **dict.fromkeys(ticks, "CheckBox"),
        **dict.fromkeys(hidden, "Hidden"),
    }.items():
        widgets[name] = SubElement(SubElement(fields, "field", name=name), "editWidget", type=widget)
        SubElement(columns, "column", name=name, type="field", hidden=str(int(name in hidden)), width="-1")
    choices = _option(_option(SubElement(widgets[field], "config"), None, "Map"), "map", "List")
    for each in legend:
        _option(_option(choices, None, "Map"), xml_text(each.name), "QString", str(each.value))
    return root


def store_style(path: Path, layer: str, style: Element) -> None:
    """In the table where QGIS keeps a GeoPackage's styles."""
    with _failing_clearly(path), contextlib.closing(sqlite3.connect(path)) as database, database:
        database.execute(
            "CREATE TABLE layer_styles (id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, f_table_catalog TEXT(256), "
            "f_table_schema TEXT(256), f_table_name TEXT(256), f_geometry_column TEXT(256), styleName TEXT(30), "
            "styleQML TEXT, styleSLD TEXT, useAsDefault BOOLEAN, description TEXT, owner TEXT(30), ui TEXT(30), "
            "update_time DATETIME DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ','now')))"
        )
        database.execute(
            "INSERT INTO layer_styles (f_table_catalog, f_table_schema, f_table_name, f_geometry_column, styleName, "
            "styleQML, useAsDefault) VALUES ('', '', ?, 'geom', 'Landweave', ?, 1)",
            (layer, tostring(style, encoding="unicode")),
        )
        database.execute(
            "INSERT INTO gpkg_contents (table_name, data_type, identifier) VALUES ('layer_styles', 'attributes', "
            "'layer_styles')"
        )
