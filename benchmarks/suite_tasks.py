"""The class tasks that auto is measured on: those with a test set, and others made from training data alone."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyogrio
import rasterio
import rasterio.shutil
import shapely
from scipy.ndimage import distance_transform_cdt

from flair import SITES
from rasters import Values, changed, read

_FIVE_COVERS = np.array([np.nan, 1, 2, 3, 2, 5, 4, 4, 2, 2, 2, 2])  # building, land, paving, trees and water
_LEAST_REACH_PX, _MOST_REACH_PX = 3, 24


@dataclass(frozen=True)
class Task:
    images: list[Path]
    labels: list[Path]
    scored_images: list[Path]
    reference: list[Path]
    minutes: float = 3


def _files(folder: Path, kinds: Sequence[str], names: Sequence[str] = ("*",)) -> list[Path]:
    return [each for kind in kinds for name in names for each in sorted(folder.glob(f"{name}_{kind}.tif"))]


def tested(data: Path, name: str) -> Task:
    """city, weeds, pines, flair or flair-polygons."""
    in_flair = name.startswith("flair")
    train, test = ((data / "flair" if in_flair else data / "suite" / name) / part for part in ("train", "test"))
    kinds = ("ortho", "height") if in_flair else ("image",)
    labels = _files(train, ["labels"]) if name in ("flair", "weeds") else sorted(train.glob("*.gpkg"))
    return Task(_files(train, kinds), labels, _files(test, kinds), _files(test, ["labels"]), 10 if in_flair else 3)


def write_labels(path: Path, shapes: Sequence[shapely.Geometry], values: Sequence[int], like: Path) -> Path:
    with rasterio.open(like) as dataset:
        crs = dataset.crs.to_wkt()
    path.unlink(missing_ok=True)
    pyogrio.raw.write(
        str(path), shapely.to_wkb(shapes), [np.array(values)], ["value"], crs=crs, geometry_type="Unknown"
    )
    return path


def drawn(masks: Sequence[Path], a_class: int, seed: int, path: Path, points: bool = False) -> Path:
    """Points anywhere in each class, or the squares that fit around places inside it."""
    random, places = np.random.default_rng(seed), dict[int, list[shapely.Geometry]]()
    for mask in masks:
        classes = np.nan_to_num(read(mask)[0]).astype(int)
        with rasterio.open(mask) as dataset:
            transform = dataset.transform
        for value in np.unique(classes[classes > 0]):
            reach = distance_transform_cdt(np.pad(classes == value, 1))[1:-1, 1:-1].clip(max=_MOST_REACH_PX)
            spots = np.argwhere(reach > (0 if points else _LEAST_REACH_PX))
            for row, col in random.permutation(spots)[:a_class]:
                centre = shapely.Point(transform @ (col + 0.5, row + 0.5))
                square = centre.buffer((reach[row, col] - 0.5) * transform.a, cap_style="square")
                places.setdefault(int(value), []).append(centre if points else square)
    kept = [(each[at], value) for value, each in places.items() for at in random.permutation(len(each))[:a_class]]
    return write_labels(path, [shape for shape, _ in kept], [value for _, value in kept], masks[0])


def _part(
    source: Path, target: Path, first: bool, scale: int = 1, change: Callable[[Values], Values] = np.asarray
) -> Path:
    """The first 70 % of its longer side, or the last 25 %. The rest is empty."""

    def cut(values: Values) -> Values:
        values = change(values).astype(np.float32)
        along = np.indices(values.shape[1:])[int(values.shape[2] > values.shape[1])] / max(values.shape[1:])
        return np.where(along < 0.7 if first else along >= 0.75, values, np.nan)

    return (
        target
        if target.exists()
        else changed(source, target, cut, ("red", "green", "blue") * (scale > 1 and "ortho" in source.name), scale)
    )


def _flair_in_two(data: Path, work: Path) -> Task:
    images, labels, scored, reference = (
        [_part(each, work / f"{part}_{each.name}", part == "a") for each in _files(data / "flair" / "train", kinds)]
        for part in "ab"
        for kinds in (("ortho", "height"), ("labels",))
    )
    return Task(images, labels, scored, reference)


def _town_masks(data: Path, work: Path) -> Task:
    """FLAIR's colours at 0.6 m, and five covers."""
    changes: dict[str, Callable[[Values], Values]] = {
        "ortho": lambda values: values[:3].reshape(3, values.shape[1] // 3, 3, -1, 3).mean(axis=(2, 4)),
        "labels": lambda values: _FIVE_COVERS[np.nan_to_num(values[:, 1::3, 1::3]).astype(int)],
    }
    images, masks, scored, reference = (
        [
            _part(each, work / f"coarse_{part}_{each.name}", part == "a", 3, change)
            for each in _files(data / "flair" / "train", [kind])
        ]
        for part in "ab"
        for kind, change in changes.items()
    )
    return Task(images, masks, scored, reference)


def _town(data: Path, work: Path) -> Task:
    """With 100 squares, like city."""
    task = _town_masks(data, work)
    return dataclasses.replace(task, labels=[drawn(task.labels, 20, 0, work / "town.gpkg")])


def _other_field(data: Path, work: Path) -> Task:
    task = tested(data, "weeds")
    return Task(task.images[:1], task.labels[:1], task.images[1:], task.labels[1:])


def _around_polygons(data: Path, work: Path) -> Task:
    task = tested(data, "flair-polygons")
    return Task(task.images, task.labels, task.images, tested(data, "flair").labels)


def _resampled(data: Path, work: Path, percent: int) -> Task:
    """Part of town at a quarter, or four times, of its resolution. It is scored around its own 60 or so squares."""
    made = []
    for kind, method in (("ortho", "cubic" if percent > 100 else "average"), ("labels", "nearest")):
        source, target = data / "flair" / "train" / f"town_{kind}.tif", work / f"town_{percent}_{kind}.tif"
        if not target.exists():
            options = f"srcwin=0,768,1024,1536&outsize={percent}%,{percent}%&r={method}"
            rasterio.shutil.copy(f"vrt://{source}?{options}", target, tiled=True)
        made.append([target])
    masks = made[1] if percent == 100 else _resampled(data, work, 100).reference
    return Task(made[0], [drawn(masks, 8, 0, work / "town_squares.gpkg")], made[0], made[1])


def _raleigh(data: Path, work: Path) -> Task:
    """Against a map of 1996, which is no field truth."""
    image, strata = ([data / "raleigh" / name] for name in ("landsat_multiband.tif", "strata.tif"))
    _, _, wkb, (values,) = pyogrio.raw.read(data / "raleigh" / "landsat96_polygons.shp", columns=["id"])
    labels = write_labels(work / "raleigh.gpkg", shapely.from_wkb(wkb), values.astype(int), strata[0])
    return Task(image, [labels], image, strata)


def _with_points(task: Task, masks: Sequence[Path], seed: int, path: Path) -> Task:
    return dataclasses.replace(task, labels=[drawn(masks, 10, seed, path, points=True)])


def _raleigh_points(data: Path, work: Path) -> Task:
    task = _raleigh(data, work)
    return _with_points(task, task.reference, 0, work / "raleigh_points.gpkg")


def _weeds_points(data: Path, work: Path) -> Task:
    task = _other_field(data, work)
    return _with_points(task, task.labels, 0, work / "weeds_points.gpkg")


VALIDATION: dict[str, Callable[[Path, Path], Task]] = {
    "town": _town,
    "town-masks": _town_masks,
    "other-field": _other_field,
    "flair-in-two": _flair_in_two,
    "around-polygons": _around_polygons,
    "as-flown": lambda data, work: _resampled(data, work, 100),
    "finer": lambda data, work: _resampled(data, work, 400),
    "coarser": lambda data, work: _resampled(data, work, 25),
    "raleigh": _raleigh,
    "raleigh-points": _raleigh_points,
    "weeds-points": _weeds_points,
}


def another_draw(data: Path, work: Path, seed: int) -> Task:
    """Of pines. The new points are taken out of the reference."""
    task = tested(data, "pines")
    task = _with_points(task, task.reference, seed, work / f"pines_{seed}.gpkg")
    with rasterio.open(task.reference[0]) as dataset:
        points = shapely.get_coordinates(shapely.from_wkb(pyogrio.raw.read(task.labels[0])[2]))
        rows, cols = rasterio.transform.rowcol(dataset.transform, *points.T)

    def without_points(values: Values) -> Values:
        values[0, rows, cols] = np.nan
        return values

    return dataclasses.replace(task, reference=[changed(task.reference[0], work / "pines_rest.tif", without_points)])


def site_left_out(data: Path, site: str, part: str) -> Task:
    """It is scored on that site's `part`: train or test."""
    others, train, scored = [each for each in SITES if each != site], data / "flair" / "train", data / "flair" / part
    kinds = ("ortho", "height")
    return Task(
        _files(train, kinds, others),
        _files(train, ["labels"], others),
        _files(scored, kinds, [site]),
        _files(scored, ["labels"], [site]),
    )
