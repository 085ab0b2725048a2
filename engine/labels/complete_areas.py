"""The areas in which every object is outlined. There, and only there, the rest is known to be background."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # its parts load when used, and mapping, which imports this, uses none
import shapely
from numpy.typing import NDArray

from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ...jobs.layer_reference import LayerReference
from ..geo.grid import Grid
from ..geo.metres import pixel_area_m2
from ..geo.tabular.decoding import Decoder
from ..geo.vectors import Shapes, polygons_in, read_vector
from .outlined import sides_of

# The next three are in the median object's size, or for the first in the usual spacing if that is more.
_REACH, _MARGIN, _NEAR_EDGE = 2.0, 0.2, 1.5
_FARTHEST_SPACING = 10  # in sizes; objects further apart were picked one by one
_MOST_OF_AN_IMAGE = 0.7
_NONE = np.zeros(0, object)


@dataclass(frozen=True)
class CompleteAreas:
    shapes: Shapes  # polygons, in a grid's pixels
    description: str  # for people


def centred_in(objects: Shapes, areas: Shapes) -> NDArray[np.bool_]:
    """Whether each object's centroid is in one of the areas."""
    inside = np.zeros(len(objects), bool)
    inside[shapely.STRtree(areas).query(shapely.centroid(objects), predicate="intersects")[0]] = True
    return inside


def complete_areas(
    given: str | None,
    objects: Shapes,
    images: Sequence[shapely.Polygon],
    grid: Grid,
    reporter: Reporter,
    marked: Shapes = _NONE,
) -> CompleteAreas:
    """From COMPLETE and the areas `marked` among the labels, or else from where the objects lie in the `images`."""
    if given:
        areas = _read(given, objects, grid, reporter)
        return CompleteAreas(np.concatenate([areas.shapes, marked]), areas.description)
    if marked.size:
        return CompleteAreas(marked, f"the {_counted(len(marked), 'complete area')} ({_area_text(marked, grid)})")
    size = float(np.median(sides_of(objects).prod(axis=1) ** 0.5))
    centres = shapely.get_coordinates(shapely.centroid(objects))
    spacing = float(np.median(scipy.spatial.KDTree(centres).query(centres, k=[2])[0]))
    reach = _REACH * max(size, spacing if spacing <= _FARTHEST_SPACING * size else 0)
    tree = shapely.STRtree(objects)
    within = [objects[tree.query(image, predicate="intersects")] for image in images]
    whole = [image for image, found in zip(images, within, strict=True) if _fill(found, image, size, reach)]
    rest = np.delete(objects, tree.query(np.array(whole, object), predicate="intersects")[1])
    # Gaps between neighbours are closed, and the outer edge stays close to the outermost objects.
    grown = shapely.union_all(shapely.buffer(shapely.envelope(rest), reach, join_style="mitre"))
    patches = shapely.get_parts(shapely.buffer(grown, _MARGIN * size - reach, join_style="mitre"))
    patches = patches[~shapely.is_empty(patches)]
    shapes = np.array([*whole, *patches], object)
    counts = {"whole image": len(whole), "patch": len(patches)}
    found = " and ".join(_counted(count, name) for name, count in counts.items() if count)
    return CompleteAreas(shapes, f"{found} around the objects ({_area_text(shapes, grid)})")


def _fill(objects: Shapes, image: shapely.Polygon, size: float, reach: float) -> bool:
    """Whether they come near each edge of the image, and leave no large part of it bare."""
    if not objects.size:
        return False
    gaps = (shapely.total_bounds(objects) - image.bounds) * (1, 1, -1, -1)
    if gaps.max() > max(_NEAR_EDGE * size, reach / 2):
        return False
    near = shapely.union_all(shapely.buffer(shapely.envelope(objects), reach, join_style="mitre"))
    return bool(near.intersection(image).area >= _MOST_OF_AN_IMAGE * image.area)


def _read(text: str, objects: Shapes, grid: Grid, reporter: Reporter) -> CompleteAreas:
    layer = read_vector(LayerReference.parse(text), Decoder("latin1"))  # only its shapes matter
    shapes = polygons_in(layer.in_pixels(grid, reporter))
    shapes = shapes[~shapely.is_missing(shapes)]
    areas = CompleteAreas(
        shapes, f"the {_counted(len(shapes), 'polygon')} of {layer.label} ({_area_text(shapes, grid)})"
    )
    if not centred_in(objects, shapes).any():
        raise InputError(
            f"No object lies in a polygon of {layer.label}, at {layer.extent_text()}. COMPLETE must enclose the areas "
            "where every object is outlined. Check that it holds polygons, and its CRS."
        )
    return areas


def _counted(count: int, name: str) -> str:
    return f"{count:,} {name}" + ("" if count == 1 else "es" if name.endswith("ch") else "s")


def _area_text(shapes: Shapes, grid: Grid) -> str:
    pixels, pixel_m2 = shapely.union_all(shapes).area, pixel_area_m2(grid)
    return f"{pixels * pixel_m2 / 1e4:,.3g} ha" if pixel_m2 else f"{pixels:,.0f} pixels"
