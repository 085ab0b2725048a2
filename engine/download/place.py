"""The ground that is asked for, and the grid that it is fetched on."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import rasterio.warp
import shapely
from affine import Affine
from rasterio.crs import CRS

from ...jobs.errors import InputError
from ...jobs.layer_reference import LayerReference
from ..geo.grid import Grid, parse_crs, same_crs
from ..geo.metres import middle_in_degrees, pixel_area_m2, pixel_size
from ..geo.shapes.burning import ShapeIndex
from ..geo.shapes.projecting import on_grid
from ..geo.tabular.decoding import Decoder
from ..geo.vectors import Shapes, only, read_vector
from ..imagery.target import extent_box, grid_in_crs

WGS_84 = CRS.from_epsg(4326)


@dataclass(frozen=True)
class Place:
    box: Grid  # of one pixel
    polygons: Shapes | None = None  # of MASK, in `polygons_crs`
    polygons_crs: CRS | None = None

    @property
    def degrees(self) -> list[float]:
        """West, south, east and north. Across the antimeridian, west is the greater."""
        left, top = self.box.transform @ (0, 0)
        right, bottom = self.box.transform @ (1, 1)
        west, south, east, north = rasterio.warp.transform_bounds(self.box.crs, WGS_84, left, bottom, right, top)
        west, east = (each if abs(each) <= 180 else (each + 180) % 360 - 180 for each in (west, east))
        return [west, max(south, -90), east, min(north, 90)]

    @property
    def area_m2(self) -> float:
        """Of what is wanted, without the ground between a mask's polygons."""
        return (pixel_area_m2(self.box) or 0.0) * self._ground.area

    @property
    def _ground(self) -> shapely.Geometry:
        """In the one pixel of `box`."""
        whole = shapely.box(0, 0, 1, 1)
        if self.polygons is None:
            return whole
        return whole & shapely.union_all(on_grid(self.polygons, self.polygons_crs, self.box)[0])

    def touched_by(self, footprints: list[shapely.Geometry]) -> list[bool]:
        """Of shapes in degrees."""
        shapes = on_grid(np.array(footprints, object), WGS_84, self.box)[0]
        return [bool(each) for each in shapely.intersects(shapes, self._ground)]

    def mask_on(self, grid: Grid) -> ShapeIndex | None:
        return None if self.polygons is None else ShapeIndex(on_grid(self.polygons, self.polygons_crs, grid)[0])

    def grid(self, lattice: Grid, usual_m: float | None, side_m: float | None, crs: str | None) -> Grid:
        """The scenes' own pixels where they are projected and nothing else is asked for, and else square ones."""
        is_projected = bool(lattice.crs and lattice.crs.is_projected)
        wanted = parse_crs(crs) if crs else lattice.crs if is_projected else self._utm()
        own_m = float(f"{pixel_size(lattice):.3g}") if is_projected or not usual_m else usual_m
        side_m = side_m or own_m
        if is_projected and same_crs(wanted, lattice.crs) and math.isclose(side_m, own_m):
            across, _, west, _, down, north = lattice.transform[:6]
            pixels = Grid(wanted, Affine(across, 0, west, 0, -abs(down), north), 1, 1)
        else:
            pixels = grid_in_crs(self.box, wanted.to_wkt(), side_m)  # type: ignore[union-attr]
        return pixels.part(pixels.window_of(self.box))

    def _utm(self) -> CRS:
        longitude, latitude = middle_in_degrees(self.box) or (0, 0)
        return CRS.from_epsg((32600 if latitude >= 0 else 32700) + int((longitude + 180) % 360 // 6) + 1)


def open_place(extent: str | None, mask: str | None, crs: str | None) -> Place:
    """Raises InputError."""
    if not (extent or mask):
        raise InputError('Neither "Extent" (EXTENT) nor "Only within" (MASK) is given. One of them must say the place.')
    box = extent_box(extent, parse_crs(crs) if crs else None) if extent else None
    box = box and _on_the_earth(box, "EXTENT", "Add its CRS in brackets, as in 500000,510000,5e6,5.01e6 [EPSG:32633]")
    if not mask:
        return Place(box)  # type: ignore[arg-type]
    layer = read_vector(LayerReference.parse(mask), Decoder("latin1"))  # only its shapes matter
    polygons = only(layer.shapes, shapely.get_dimensions(layer.shapes) == 2)
    left, bottom, right, top = shapely.total_bounds(polygons) if len(polygons) else [math.nan] * 4
    if not (left < right and bottom < top):
        raise InputError(f"The mask {layer.label} has no polygon. Choose a layer of polygons, or set EXTENT.")
    around = Grid(layer.crs, Affine(right - left, 0, left, 0, bottom - top, top), 1, 1)
    around = _on_the_earth(around, f"The mask {layer.label}", "Set its CRS in the layer's properties")
    place = Place(box or around, polygons, around.crs)
    if not place.area_m2:
        raise InputError(f"No polygon of the mask {layer.label} lies in EXTENT. Leave one of them empty.")
    return place


def _on_the_earth(box: Grid, name: str, fix: str) -> Grid:
    """Without a CRS, numbers that can be degrees are."""
    xs, ys = box.to_world([0, 1], [0, 1])
    could_be_degrees = np.abs(xs).max() <= 360 and np.abs(ys).max() <= 90
    placed = Grid(box.crs or WGS_84, box.transform, 1, 1)
    if (placed.crs and placed.crs.is_geographic and not could_be_degrees) or middle_in_degrees(placed) is None:
        raise InputError(f"{name} lies at {box.extent_text()}, which is no place on the Earth. {fix}.")
    return placed
