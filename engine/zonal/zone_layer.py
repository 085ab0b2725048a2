"""The user's polygons as zones on a map's grid."""

from __future__ import annotations

import collections
import math
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from ...jobs.errors import InputError, listed
from ...jobs.events import Reporter
from ...jobs.layer_reference import LayerReference
from ..geo.grid import Grid
from ..geo.shapes.projecting import off_grid, on_grid, true_areas_m2
from ..geo.tabular.decoding import Decoder
from ..geo.vectors import Shapes, VectorLayer, polygons_in, read_vector

ZoneName = str | int | float | None


@dataclass(frozen=True)
class ZoneLayer:
    """`shapes` has each feature's, and then the union of each set of features that share a name."""

    layer: VectorLayer
    names: list[ZoneName]  # of each feature
    shapes: Shapes  # in pixels; None for a feature that is no polygon, or lies far from the map
    far_ha: NDArray[np.float64]  # of each, what lies so far from the map that it is not in `shapes`
    shape_of: dict[ZoneName, int]  # in the layer's order


def open_zones(text: str, field: str | None, grid: Grid, decoder: Decoder) -> ZoneLayer:
    layer, reporter = read_vector(LayerReference.parse(text), decoder), decoder.reporter
    names = _names(layer, field)
    shapes = polygons_in(layer.in_pixels(grid, reporter))
    if not (shapely.get_dimensions(layer.shapes) == 2).any():
        raise InputError(f"{layer.label} has no polygons, and zones must have an area. Buffer its points or lines.")
    if not shapely.intersects(shapely.box(0, 0, grid.width, grid.height), shapes).any():
        raise InputError(
            f"No zone of {layer.label}, at {layer.extent_text()}, lies on the map, at {grid.extent_text()}. Check that "
            "they show the same place, and that each has its right CRS."
        )
    if shapeless := int(shapely.is_missing(polygons_in(layer.shapes)).sum()):
        reporter.warn(f"{shapeless:,} of {len(shapes):,} features in {layer.label} are not polygons, and get no areas.")
    members = collections.defaultdict(list)
    for at, name in enumerate(names):
        members[name].append(at)
    shared = [name for name, features in members.items() if len(features) > 1]
    if None in members:
        reporter.warn(
            f"{len(members[None]):,} features in {layer.label} have nothing in the field {field}. In the table they "
            "are one zone without a name."
        )
    if repeated := [name for name in shared if name is not None]:
        reporter.log(f"In the table, the polygons that share a name are one zone: {listed(repeated, most=6)}.")
    unions = np.array([shapely.union_all(shapes[members[name]]) for name in shared], object)
    shape_of = {name: features[0] for name, features in members.items()}
    shape_of |= {name: at for at, name in enumerate(shared, len(shapes))}
    shapes = np.concatenate([shapes, polygons_in(unions)])
    far_ha = _far_ha(layer, shapes[: len(names)], grid, reporter)
    return ZoneLayer(
        layer, names, shapes, np.append(far_ha, [far_ha[members[name]].sum() for name in shared]), shape_of
    )


def _far_ha(layer: VectorLayer, placed: Shapes, grid: Grid, reporter: Reporter) -> NDArray[np.float64]:
    crs, far_m2 = layer.crs_on(grid, reporter), np.zeros(len(placed))
    beyond = np.flatnonzero(~shapely.covers(shapely.box(0, 0, grid.width, grid.height), placed))
    cut = beyond[~on_grid(layer.shapes[beyond], crs, grid)[1]]
    if crs and grid.crs and cut.size:
        kept = off_grid(placed[cut], grid)
        far_m2[cut] = true_areas_m2(layer.shapes[cut], crs) - true_areas_m2(kept, grid.crs)
    return far_m2.clip(0) / 1e4


def _names(layer: VectorLayer, field: str | None) -> list[ZoneName]:
    """As the layer has them: the parcel 007 is not the parcel 7."""
    if not field:
        return list(range(1, len(layer.shapes) + 1))
    return [_name(cell) for cell in layer.typed_field(layer.required_field(field, "ZONE_FIELD")).tolist()]


def _name(cell: object) -> ZoneName:
    if isinstance(cell, int | float):
        return cell if math.isfinite(cell) else None
    return None if cell is None or not str(cell).strip() else str(cell)
