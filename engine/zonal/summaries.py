"""Turns the sums over zones into fields, rows and a style."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element  # nosec B405

import numpy as np
from numpy.typing import NDArray

from ...jobs.events import Reporter
from ...jobs.legend import Legend
from ..labels.styled_vectors import class_style, graduated_style
from .sums import ClassSums, Doubles, ValueSums, ratio
from .zone_layer import ZoneLayer

Columns = dict[str, NDArray[Any]]
_MOST_CLASSES_AS_FIELDS = 500  # SQLite allows 2,000 columns
_TIE = 1e-6
_SLIVER = 1e-9  # of a zone; less is rounding along a border that follows pixel edges


@dataclass(frozen=True)
class Summary:
    """`columns` has a cell for each of the zone layer's shapes. NaN and masked cells are empty."""

    columns: Columns
    headings: tuple[str, ...]
    rows: list[dict[str, Any]]
    shown: str  # the column that the layer is coloured by
    legend: Legend = ()
    sheet: str = "areas"  # what its rows are called, in a workbook and among the results

    def style(self, field: str) -> Element:
        """`field` is what the shown column is called in the layer."""
        if self.legend:
            return class_style(self.legend, field, "zone", empty="not mapped")
        return graduated_style(field, self.columns[self.shown])


def free_names(wanted: Iterable[str], taken: Collection[str]) -> list[str]:
    """Each with a number added if it is in use. A GeoPackage ignores the case of a field's name."""
    used, names = {each.lower() for each in taken}, []
    for stem in wanted:
        name, number = stem, 1
        while name.lower() in used:
            number += 1
            name = f"{stem}_{number}"
        used.add(name.lower())
        names.append(name)
    return names


def class_summary(
    zones: ZoneLayer, sums: ClassSums, legend: Legend, changes: Collection[int] | None, unit: str, reporter: Reporter
) -> Summary:
    """`changes` are the values that mean change, in a map of change. `unit` is ha, or px for a map without a CRS."""
    whole = sums.areas.sum(axis=1) + sums.unmapped
    areas = np.where(sums.areas > _SLIVER * whole[:, None], sums.areas, 0)
    mapped = areas.sum(axis=1)
    shares = ratio(areas, mapped[:, None])
    # Of classes that tie, the first wins, whatever the rounding.
    majority = np.ma.array((shares >= shares.max(axis=1, keepdims=True) - _TIE).argmax(axis=1), mask=mapped == 0)
    names = np.array([each.name for each in legend], object)
    values = np.array([each.value for each in legend], np.int32)
    columns = extent_columns(zones, mapped, sums.unmapped, unit)
    if changes is not None:
        columns[f"changed_{unit}"] = areas[:, np.isin(values, list(changes))].sum(axis=1)
    columns["majority"], columns["majority_value"] = _of_class(names, majority), _of_class(values, majority)
    columns["majority_share"] = shares.max(axis=1)
    if sums.probabilities is not None:
        known = np.nan_to_num(sums.probabilities, nan=-1)
        columns["confidence"] = sums.probabilities[np.arange(len(mapped)), majority.data]
        columns["likeliest"] = _of_class(names, np.ma.array(known.argmax(axis=1), mask=known.max(axis=1) < 0))
    found = _classes_as_fields(areas, reporter)
    stems = free_names((field_stem(legend[at].name) for at in found), [name.rpartition("_")[0] for name in columns])
    for at, stem in zip(found, stems, strict=True):
        columns[f"{stem}_{unit}"], columns[f"{stem}_share"] = areas[:, at], shares[:, at]
    headings = ("zone", "value", "name", "area_ha", "share")
    rows = [
        (name, legend[at].value, legend[at].name, areas[zone, at].item(), shares[zone, at].item())
        for name, zone in zones.shape_of.items()
        for at in np.flatnonzero(areas[zone])
    ]
    winners = tuple(legend[at] for at in np.unique(majority.compressed()))
    return Summary(columns, headings, _records(headings, rows, unit), "majority_value", winners or legend)


def value_summary(zones: ZoneLayer, sums: ValueSums, bands: Sequence[str], unit: str, by_area: bool) -> Summary:
    """The zone's mapped part is that of the first band. `by_area` adds the total of a quantity per hectare."""
    statistics, columns = sums.statistics(), extent_columns(zones, sums.mapped[:, 0], sums.unmapped[:, 0], unit)
    if by_area and unit == "ha":
        statistics["mean_times_ha"] = statistics["mean"] * sums.mapped
    prefixes = [f"{stem}_" for stem in free_names(map(field_stem, bands), ())] if len(bands) > 1 else [""]
    for at, prefix in enumerate(prefixes):
        columns |= {prefix + name: each[:, at] for name, each in statistics.items()}
    headings = ("zone", "band", "area_ha", *statistics)
    rows = [
        (name, band, sums.mapped[zone, at].item(), *(each[zone, at].item() for each in statistics.values()))
        for name, zone in zones.shape_of.items()
        for at, band in enumerate(bands)
        if np.isfinite(statistics["mean"][zone, at])
    ]
    return Summary(columns, headings, _records(headings, rows, unit), f"{prefixes[0]}mean", sheet="statistics")


def extent_columns(zones: ZoneLayer, mapped: Doubles, unmapped: Doubles, unit: str) -> Columns:
    unmapped = unmapped + zones.far_ha
    return {f"zone_{unit}": mapped + unmapped, f"mapped_{unit}": mapped, f"unmapped_{unit}": unmapped}


def _of_class(cells: NDArray[Any], positions: np.ma.MaskedArray) -> NDArray[Any]:
    return np.ma.array(cells[positions.data], mask=positions.mask)


def _records(headings: Sequence[str], rows: Iterable[Sequence[object]], unit: str) -> list[dict[str, Any]]:
    unknown = {} if unit == "ha" else {"area_ha": None}
    return [dict(zip(headings, row, strict=True)) | unknown for row in rows]


def _classes_as_fields(areas: Doubles, reporter: Reporter) -> list[int]:
    totals = areas.sum(axis=0)
    largest = [int(at) for at in np.argsort(-totals) if totals[at]]
    if len(largest) > _MOST_CLASSES_AS_FIELDS:
        reporter.warn(f"Only the {_MOST_CLASSES_AS_FIELDS} largest classes get fields. The table (TABLE) has them all.")
    return sorted(largest[:_MOST_CLASSES_AS_FIELDS])


def field_stem(name: str) -> str:
    """Of a field's name that an expression can use without quotes."""
    stem = re.sub(r"\W+", "_", name).strip("_")[:60]
    return stem if stem[:1].isalpha() else f"class_{stem}".rstrip("_")
