"""Shapes that are in the pixels of their images, as detectors and labelling programs keep them."""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Sequence
from pathlib import Path, PurePath, PureWindowsPath

import numpy as np
import shapely
from numpy.typing import NDArray
from rasterio.crs import CRS

from ....jobs.errors import InputError, listed
from ....jobs.events import Reporter
from ....jobs.layer_reference import LayerReference
from ..datasets import opened
from ..grid import Grid, parse_crs, reprojected
from ..vectors import Shapes, VectorLayer

_USUAL_FOLDERS = (".", "images", "../images", "../JPEGImages", "..")


def georeferenced(layer: VectorLayer, path: str, images: Sequence[str], reporter: Reporter) -> VectorLayer:
    """On the ground of its images, which are among the job's `images` or else lie near the file at `path`."""
    if not layer.picture_field:
        return layer
    pictures = np.array(layer.pictures)
    given = {PurePath(each.public_path).stem: each for each in map(LayerReference.parse, images)}
    found = {stem: given[stem] for stem in set(pictures) & given.keys()} or _beside(layer, Path(path).parent)
    grids = {stem: _grid_of(reference) for stem, reference in sorted(found.items())}
    placed = {stem: grid for stem, grid in grids.items() if not grid.transform.is_identity}
    # Pictures with no place all lie at the origin, so only one of them can be meant.
    grids = placed or (grids if len(grids) == len(images) == 1 else {})
    if not grids:
        return layer
    crs, shapes = next(iter(grids.values())).crs, layer.shapes.copy()
    rows_of = collections.defaultdict(list)
    for row, stem in enumerate(pictures):
        rows_of[stem].append(row)
    for stem, grid in grids.items():
        shapes[rows_of[stem]] = _on_ground(shapes[rows_of[stem]], grid, crs)
    kept = np.isin(pictures, list(grids))
    if not kept.all():
        reporter.warn(
            f"{(~kept).sum():,} rows of {layer.label} are of other images by its column {layer.picture_field}, and "
            f"are left out: {listed(np.unique(pictures[~kept]), most=3)}."
        )
    return dataclasses.replace(layer, shapes=shapes, crs=crs, picture_field="").rows(np.flatnonzero(kept))


def _on_ground(shapes: Shapes, grid: Grid, crs: CRS | None) -> Shapes:
    def placed(points: NDArray[np.float64]) -> NDArray[np.float64]:
        xs, ys = grid.to_world(points[:, 0], points[:, 1])
        return reprojected(xs, ys, grid.crs, crs).T

    return np.asarray(shapely.transform(shapes, placed))


def _beside(layer: VectorLayer, folder: Path) -> dict[str, LayerReference]:
    found = {}
    for name in map(PureWindowsPath, set(layer.fields[layer.picture_field])):
        files = [
            *([] if name.anchor else [folder.joinpath(*name.parts)]),
            *(folder / each / name.name for each in _USUAL_FOLDERS),
        ]
        if file := next(filter(Path.is_file, files), None):
            found[name.stem] = LayerReference(str(file))
    return found


def _grid_of(reference: LayerReference) -> Grid:
    with opened(reference.path) as dataset:
        return Grid(
            parse_crs(reference.crs) if reference.crs else dataset.crs or None, dataset.transform, *dataset.shape
        )


def side_by_side(layers: Sequence[VectorLayer]) -> tuple[list[VectorLayer], list[Shapes]]:
    """With each image's shapes clear of the others', so that none meets those of another; and each layer's frames."""
    stems = sorted({stem for layer in layers for stem in layer.pictures})
    unnamed = [layer for layer in layers if not layer.picture_field]
    if stems and (any(layer.crs for layer in unnamed) or (unnamed and len(stems) > 1)):
        named = next(layer for layer in layers if layer.picture_field)
        raise InputError(
            f"The shapes in {named.label} are in the pixels of the images that its column {named.picture_field} names, "
            f"and {unnamed[0].label} names none. Put those images beside {named.label}, georeferenced, or give both "
            "that column."
        )
    if not stems or unnamed:
        return list(layers), []
    side = 1 + np.abs(shapely.total_bounds(np.concatenate([layer.shapes for layer in layers]))).max()
    moved, frames = [], []
    for layer in layers:
        lefts, shapes = 3 * side * np.searchsorted(stems, layer.pictures), layer.shapes.copy()
        points, owners = shapely.get_coordinates(shapes, return_index=True)
        points[:, 0] += lefts[owners]
        moved.append(dataclasses.replace(layer, shapes=shapely.set_coordinates(shapes, points), picture_field=""))
        frames.append(shapely.box(np.unique(lefts) - side, -side, np.unique(lefts) + side, side))
    return moved, frames
