"""Writes a class map that opens with its legend anywhere: colour table, attribute table and QGIS style."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Mapping
from pathlib import Path
from types import TracebackType
from typing import Any
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent  # nosec B405

import numpy as np
from numpy.typing import NDArray

from ...jobs.band import Band
from ...jobs.errors import listed
from ...jobs.legend import Legend
from ..geo.files.styles import LEGEND_TAG, paletted_style, xml_text
from ..geo.grid import Grid, Window
from ..geo.metres import part_areas_m2
from ..geo.writing import RasterWriter

LEGEND_TAG_VERSION = 1
NO_CLASS = -1  # in an array of positions in a legend
# Name, then GDAL's codes for the type (integer, real, text) and for the usage.
_TABLE_COLUMNS = (
    ("Value", 0, 5),
    ("Name", 2, 2),
    ("Count", 1, 1),
    ("Area_ha", 1, 0),
    ("Red", 0, 6),
    ("Green", 0, 7),
    ("Blue", 0, 8),
)


def storage_for(legend: Legend) -> tuple[str, int]:
    """The smallest type that holds the user's values and one more, and that one more, for nodata."""
    values = {each.value for each in legend}
    for dtype in ("uint8", "uint16", "int16"):
        limits = np.iinfo(dtype)
        free = [end for end in (limits.min, limits.max) if end not in values]
        if free and limits.min <= min(values) and max(values) <= limits.max:
            return dtype, int(free[0])
    return "int32", int(np.iinfo("int32").min)


def run_lengths(positions: NDArray[np.int16]) -> tuple[NDArray[np.int16], NDArray[np.int32]]:
    """Each run's class and length, row by row. A map has far fewer runs than pixels."""
    flat = positions.ravel()
    starts = np.flatnonzero(np.concatenate([[True], flat[1:] != flat[:-1]]))
    return flat[starts], np.diff(starts, append=flat.size).astype(np.int32)


class ClassMapWriter:
    """`aliases` are other names and values that reference data may use for a class."""

    def __init__(
        self, path: Path, grid: Grid, legend: Legend, aliases: Mapping[str, int], tags: Mapping[str, str]
    ) -> None:
        self._path, self._grid, self._legend = path, grid, legend
        dtype, nodata = storage_for(legend)
        self._values = np.array([*(each.value for each in legend), nodata], dtype)
        self._pixels = np.zeros(len(legend), np.int64)
        self._area_m2 = np.zeros(len(legend))
        stored = {
            "format_version": LEGEND_TAG_VERSION,
            "classes": [dataclasses.asdict(each) for each in legend],
            "aliases": dict(aliases),
        }
        band = Band("map", "class", categorical=True)
        self._raster = RasterWriter(path, grid, [band], dtype, nodata, True, {**tags, LEGEND_TAG: json.dumps(stored)})
        if dtype.startswith("uint"):
            colours = {each.value: (*each.rgb, 255) for each in legend}
            self._raster.dataset.write_colormap(1, {nodata: (0, 0, 0, 0), **colours})

    def write(self, window: Window, positions: NDArray[np.int16]) -> None:
        """`positions` index the legend, or are NO_CLASS."""
        classes, runs = run_lengths(positions)
        self._raster.write(window, np.repeat(self._values[classes], runs))
        counts = np.bincount(classes + 1, runs, len(self._values))[1:].astype(np.int64)
        self._pixels += counts
        self._area_m2 += part_areas_m2(self._grid, window, positions, counts)

    @property
    def mapped_pixels(self) -> int:
        return int(self._pixels.sum())

    def shares_text(self) -> str:
        shares = self._pixels / max(self.mapped_pixels, 1)
        return listed(f"{self._legend[at].name} {100 * shares[at]:.1f} %" for at in np.argsort(-shares) if shares[at])

    def summary(self) -> list[dict[str, Any]]:
        return [
            {
                **dataclasses.asdict(each),
                "pixels": int(pixels),
                "area_ha": float(area) / 1e4 if self._grid.crs else None,
            }
            for each, pixels, area in zip(self._legend, self._pixels, self._area_m2, strict=True)
        ]

    def __enter__(self) -> ClassMapWriter:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        self._raster.__exit__(kind, error, traceback)
        if error is None:
            self._write_attribute_table()
            style = paletted_style((str(each.value), each.color, each.name) for each in self._legend)
            _write_xml(style, self._path.with_suffix(".qml"))

    def _write_attribute_table(self) -> None:
        root = Element("PAMDataset")
        band = SubElement(root, "PAMRasterBand", band="1")
        table = SubElement(band, "GDALRasterAttributeTable", tableType="thematic")
        kept = [at for at, column in enumerate(_TABLE_COLUMNS) if self._grid.crs or column[0] != "Area_ha"]
        for index, at in enumerate(kept):
            definition = SubElement(table, "FieldDefn", index=str(index))
            for tag, text in zip(("Name", "Type", "Usage"), _TABLE_COLUMNS[at], strict=True):
                SubElement(definition, tag).text = str(text)
        for index, (each, row) in enumerate(zip(self._legend, self.summary(), strict=True)):
            cells = (each.value, xml_text(each.name), row["pixels"], row["area_ha"], *each.rgb)
            element = SubElement(table, "Row", index=str(index))
            for at in kept:
                SubElement(element, "F").text = str(cells[at])
        _write_xml(root, Path(f"{self._path}.aux.xml"))


def _write_xml(root: Element, path: Path) -> None:
    indent(root)
    ElementTree(root).write(path, encoding="utf-8")
