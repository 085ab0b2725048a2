"""Shapes in pixel coordinates, burnt into any window."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import rasterio.features
import shapely
from affine import Affine
from numpy.typing import NDArray

from ....jobs.errors import InputError
from ....jobs.events import Reporter
from ....jobs.layer_reference import LayerReference
from ..grid import Grid, Window, blocks_where
from ..tabular.decoding import Decoder
from ..vectors import Shapes, only, read_vector

NO_SHAPE = -1
_MOST_CENTRES_TESTED = 2**16


class ShapeIndex:
    """A polygon takes the pixels whose centres it holds; one that holds none still takes the pixel that it lies in."""

    def __init__(self, shapes: Shapes) -> None:
        parts, self._owners = _simple_parts(shapes)
        self._parts = _at_least_a_pixel(parts, self._owners)
        self._tree = shapely.STRtree(self._parts)

    def _touching(self, window: Window) -> NDArray[np.intp]:
        box = shapely.box(window.col, window.row, window.right, window.bottom)
        return np.sort(self._tree.query(box, predicate="intersects"))

    def shapes_in(self, window: Window) -> NDArray[np.intp]:
        """Which shapes touch it, in order."""
        return np.unique(self._owners[self._touching(window)])

    def as_bytes(self) -> bytes:
        return b"".join(shapely.to_wkb(self._parts))

    def touches(self, window: Window) -> bool:
        return bool(window) and bool(self._touching(window).size)

    def blocks(self, size_px: int, area: Window) -> Iterator[Window]:
        """Lattice blocks, cut to `area`, that a shape touches."""
        return blocks_where(self.touches, size_px, area)

    def burn(self, window: Window, ranks: NDArray[np.integer] | None = None) -> NDArray[np.int32]:
        """Which shape is at each pixel, or NO_SHAPE. Of several, that of highest rank; those of rank 0 are left out."""
        hits = self._touching(window)
        if ranks is not None:
            hits = hits[np.argsort(ranks[self._owners[hits]], kind="stable")]
            hits = hits[ranks[self._owners[hits]] != 0]
        burnt = np.full(window.shape, NO_SHAPE, np.int32)
        parts = self._parts[hits]
        detailed = (shapely.get_num_coordinates(parts) > 500) & (shapely.get_dimensions(parts) == 2)
        outer = window.grown(2)
        parts[detailed] = shapely.clip_by_rect(parts[detailed], outer.col, outer.row, outer.right, outer.bottom)
        pairs = [(part, int(owner)) for part, owner in zip(parts, self._owners[hits], strict=True) if not part.is_empty]
        if pairs:
            rasterio.features.rasterize(pairs, out=burnt, transform=Affine.translation(window.col, window.row))
        return burnt


def mask_on(reference: LayerReference, grid: Grid, area: Window, reporter: Reporter) -> ShapeIndex:
    layer = read_vector(reference, Decoder("latin1"))  # only its shapes matter, and any bytes are Latin-1
    shapes = layer.in_pixels(grid, reporter)
    index = ShapeIndex(only(shapes, shapely.get_dimensions(shapes) == 2))
    if not index.touches(area):
        raise InputError(
            f"No polygon of the mask {layer.label}, at {layer.extent_text()}, lies in the area to map, at "
            f"{grid.part(area).extent_text()}. Check that it holds polygons, and its CRS."
        )
    return index


def _simple_parts(shapes: Shapes) -> tuple[Shapes, NDArray[np.intp]]:
    """Single points, lines and polygons, and the shape that each is from. A repaired polygon's spikes are dropped."""
    parts, owners = shapely.get_parts(shapes, return_index=True)
    while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
        parts, within = shapely.get_parts(parts, return_index=True)
        owners = owners[within]
    kept = (shapely.get_dimensions(parts) == shapely.get_dimensions(shapes)[owners]) & ~shapely.is_empty(parts)
    return parts[kept], owners[kept]


def _at_least_a_pixel(parts: Shapes, owners: NDArray[np.intp]) -> Shapes:
    polygons = np.flatnonzero(shapely.get_dimensions(parts) == 2)
    inner = shapely.point_on_surface(parts[polygons])
    holds = shapely.contains_xy(parts[polygons], *(np.floor(shapely.get_coordinates(inner)) + 0.5).T)
    served = set(owners[polygons[holds]].tolist())
    for at, point in zip(polygons[~holds], inner[~holds], strict=True):
        bounds = parts[at].bounds
        box = Window.around(bounds[::2], bounds[1::2])
        if owners[at] not in served and box.size <= _MOST_CENTRES_TESTED:
            rows, cols = np.mgrid[box.row : box.bottom, box.col : box.right] + 0.5
            if not shapely.contains_xy(parts[at], cols, rows).any():
                parts[at] = point
            served.add(owners[at])
    return parts
