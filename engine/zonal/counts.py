"""Counts the objects in each zone. An object is in the zone that holds its centroid."""

from __future__ import annotations

import numpy as np
import shapely

from ...jobs.events import Reporter
from ..geo.grid import Grid
from ..geo.metres import pixel_area_m2, shape_area_m2
from ..geo.vectors import Shapes
from ..labels.classes import ClassRegister
from ..objects.object_layer import FoundLayer
from .summaries import Summary, extent_columns, field_stem, free_names
from .sums import Doubles, ratio
from .zone_layer import ZoneLayer

_NUDGE_PX = (1e-4, 0.618e-4)  # so that a centroid on the border between two zones is in just one


def count_summary(zones: ZoneLayer, layer: FoundLayer, unit: str, reporter: Reporter) -> Summary:
    """`unit` is ha, or px for a layer without a CRS."""
    register, grid = ClassRegister(reporter), layer.grid
    register.add_layer(layer.labels, layer.reference.label)
    classes = register.settle()
    objects = layer.objects(classes.positions[0], grid, reporter)
    centroids = shapely.points(shapely.get_coordinates(shapely.centroid(objects.shapes)) + _NUDGE_PX)
    zone, member = shapely.STRtree(centroids).query(zones.shapes, predicate="intersects")
    counts, areas = np.zeros((2, len(zones.shapes), len(classes.legend)))
    np.add.at(counts, (zone, objects.positions[member]), 1)
    sizes = shapely.area(objects.shapes) * (pixel_area_m2(grid) or 1)
    np.add.at(areas, (zone, objects.positions[member]), sizes[member])

    searched, whole = layer.searched(grid), _areas(zones.shapes, grid)
    mapped = (
        _areas(shapely.intersection(zones.shapes, shapely.union_all(searched)), grid)
        if layer.record.searched
        else whole
    )
    unknown = (mapped == 0) & (counts.sum(axis=1) == 0)  # nobody looked there, which is not a count of 0
    total, size = counts.sum(axis=1), "mean_area_m2" if unit == "ha" else "mean_area_px"
    columns = extent_columns(zones, mapped, (whole - mapped).clip(0), unit)
    columns["count"] = np.ma.array(total.astype(np.int64), mask=unknown)
    columns[f"count_per_{unit}"], columns[size] = ratio(total, mapped), ratio(areas.sum(axis=1), total)
    if len(classes.legend) > 1:
        names = free_names((f"{field_stem(each.name)}_count" for each in classes.legend), columns)
        columns |= {name: np.ma.array(counts[:, at].astype(np.int64), mask=unknown) for at, name in enumerate(names)}
    headings = ("zone", "value", "name", "count", f"count_per_{unit}", size)
    figures = np.stack([ratio(counts, mapped[:, None]), ratio(areas, counts)], axis=2)
    rows = [
        (name, each.value, each.name, int(counts[at, position]), *np.ma.masked_invalid(figures[at, position]).tolist())
        for name, at in zones.shape_of.items()
        for position, each in enumerate(classes.legend)
        if not unknown[at]
    ]
    records = [dict(zip(headings, row, strict=True)) for row in rows]
    return Summary(columns, headings, records, f"count_per_{unit}", sheet="counts")


def _areas(shapes: Shapes, grid: Grid) -> Doubles:
    """In hectares, or in pixels without a CRS."""
    found = [shape_area_m2(grid, each) if each is not None and each.area else 0.0 for each in shapes]
    return np.array(found) / (1e4 if grid.crs else 1)
