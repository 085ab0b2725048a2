"""The data of an analyst's six jobs, for tests/processing_provider/jobs. Places are in their imagery's CRS.

They are made up, unless LANDWEAVE_TRIAL names the folder of the benchmarks' data.
"""

import csv
import datetime
import os
from pathlib import Path

import numpy as np
import pyogrio.raw
import rasterio
import scipy.ndimage
import shapely
from seasons import FIELD, PEAK_DAYS, SIDE

from landweave import api
from sites import (
    CRS,
    LEGEND,
    NORTH,
    RGBN,
    VALUES,
    WEST,
    box,
    imagery_of,
    north_up,
    patches,
    point,
    write_raster,
    write_vector,
)

DATA = Path(os.environ["LANDWEAVE_TRIAL"]) if os.environ.get("LANDWEAVE_TRIAL") else None
NAMES = {each.value: each.name for each in LEGEND}


def places_in(truth, names, count, inside_px):
    """Of each class, well inside it."""
    with rasterio.open(truth) as raster:
        values, found = raster.read(1), {}
        for value, name in names.items():
            inner = np.argwhere(
                scipy.ndimage.distance_transform_cdt(np.pad(values == value, 1))[1:-1, 1:-1] > inside_px
            )
            if len(inner) > 50 * count:
                found[name] = [raster.xy(*each) for each in np.random.default_rng(0).choice(inner, count).tolist()]
    return found


def flair(part, site, count):
    with (DATA / "flair" / "classes.csv").open() as file:
        names = {int(row["value"]): row["name"] for row in csv.DictReader(file)}
    image, truth = (str(DATA / "flair" / part / f"{site}_{kind}.tif") for kind in ("ortho", "labels"))
    return {"image": image, "truth": truth, "names": names, "places": places_in(truth, names, count, 14), "dab": 2}


def made_up(folder, name, positions, count, west=WEST, change=lambda values: values):
    place = north_up(1, west)
    image = write_raster(folder / f"{name}.tif", change(imagery_of(positions)), RGBN, place)
    truth = write_raster(folder / f"{name}_truth.tif", VALUES[positions].astype(np.uint16), transform=place)
    return {"image": image, "truth": truth, "names": NAMES, "places": places_in(truth, NAMES, count, 4), "dab": 3}


def habitats(folder, catalogue):
    if DATA:
        return flair("train", "vineyards", 5) | {"least": 0.6}
    return made_up(folder, "ortho", patches(128, 128), 4) | {"least": 0.9}


def wide_site(folder, catalogue):
    """Of several tiles."""
    return habitats(folder, catalogue) if DATA else made_up(folder, "wide", patches(512, 2200, 128), 2) | {"dab": 20}


def pools(folder, catalogue):
    if DATA:
        site = flair("train", "town", 8)
        site["places"] = places_in(site["truth"], site["names"], 8, 7)
        return site | {"sought": "building", "false": "impervious surface", "least": 0.5}
    positions = 1 + patches(192, 192, 32) % 2
    positions[np.logical_and.outer(*[(np.arange(192) + 30) % 48 < 14] * 2)] = 0
    site = made_up(folder, "town", positions, 1)
    site["places"] = places_in(site["truth"], NAMES, 3, 3)
    return site | {"sought": "water", "false": "town", "least": 0.85, "count": 16}


def trees(folder, catalogue):
    if DATA:
        image = str(DATA / "suite" / "crowns" / "test" / "TEAK062_image.tif")
        with rasterio.open(image) as plot:
            crowns = shapely.from_wkb(pyogrio.raw.read(DATA / "suite" / "crowns" / "test" / "labels.gpkg")[2])
            boxes = shapely.bounds(crowns[shapely.intersects(shapely.centroid(crowns), shapely.box(*plot.bounds))])
        return {"image": image, "boxes": boxes.tolist(), "tolerance": 0.6}
    rng, (rows, cols) = np.random.default_rng(0), np.indices((160, 160))
    middles = np.argwhere(np.ones((6, 6))) * 26 + 15 + rng.integers(-4, 5, (36, 2))
    inside = np.any([np.hypot(rows - row, cols - col) < 6.5 for row, col in middles], axis=0)
    image = write_raster(folder / "grove.tif", imagery_of(np.where(inside, 1, 2)), RGBN)
    return {"image": image, "boxes": [box(row - 6, col - 6, 13, 13).bounds for row, col in middles], "tolerance": 0.1}


def crops(folder, catalogue):
    if DATA:
        flanders = DATA / "seasons" / "flanders"
        catalogue.add_flanders(flanders / "test")
        meta, _, shapes, (names,) = pyogrio.raw.read(flanders / "test.gpkg")
        shapes, days, crs = shapely.from_wkb(shapes), ("2018-12-01", "2019-11-30"), meta["crs"]
        with rasterio.open(next((flanders / "test").glob("S2_*_10m.tif"))) as scene:
            bounds = tuple(scene.bounds)
        middles = shapely.get_coordinates(shapely.point_on_surface(shapely.buffer(shapes, -12)), return_index=True)
        fields = [(names[at], xy) for xy, at in zip(*middles, strict=True)]
    else:
        positions, rng = patches(SIDE, SIDE, FIELD), np.random.default_rng(0)
        for day in range(10, 365, 20):
            green = np.exp(-(((day - PEAK_DAYS) / 40) ** 2))[positions] + rng.normal(0, 0.03, positions.shape)
            numbers = {
                "blue": 1400 + 0 * green,
                "green": 1700 + 0 * green,
                "red": 2200 - 800 * green,
                "nir": 3000 + 2500 * green,
            }
            date = datetime.date(2024, 1, 1) + datetime.timedelta(day)
            catalogue.sentinel2(f"S2A_{date:%Y%m%d}", date, numbers | {"scl": np.full((SIDE // 2,) * 2, 4)})
        days, crs, bounds = ("2024-01-01", "2024-12-31"), CRS, (WEST, NORTH - 10 * SIDE, WEST + 10 * SIDE, NORTH)
        corners = FIELD * np.argwhere(np.ones((SIDE // FIELD,) * 2))[7:]
        fields = [
            (("wheat", "maize", "potato")[positions[row, col]], (WEST + 10 * col + 40, NORTH - 10 * row - 40))
            for row, col in corners
        ]
    catalogue.serve()
    places = {name: [[*map(float, xy)] for each, xy in fields if each == name] for name, _ in fields}
    found = {"catalogue": catalogue.address, "days": days, "crs": crs, "bounds": bounds, "places": places}
    return found | {"dab": 11, "least": 0.6 if DATA else 0.9}


def pines(folder, catalogue):
    if DATA:
        files = DATA / "suite" / "pines" / "train"
        return {"image": str(files / "pines_image.tif"), "points": str(files / "labels.gpkg"), "field": "value"}
    positions = patches(128, 128)
    middles = (16 * np.argwhere(np.ones((8, 8))) + 8)[::2]
    names = [LEGEND[positions[row, col]].name for row, col in middles]
    points = write_vector(folder / "field.gpkg", [point(*each) for each in middles], cover=names)
    return made_up(folder, "cube", positions, 1) | {"points": points, "field": "cover"}


def heights(folder, catalogue):
    positions = patches(128, 128)
    middles = 16 * np.argwhere(np.ones((8, 8))) + 8
    plots = write_vector(
        folder / "plots.gpkg",
        [point(*each) for each in middles],
        height=[10.0 * positions[row, col] for row, col in middles],
    )
    return made_up(folder, "stand", positions, 1) | {"plots": plots}


def second_site(folder, catalogue):
    if DATA:
        first, second = flair("train", "vineyards", 1), flair("train", "garrigue", 3)
        given = {"labels": DATA / "flair" / "train" / "vineyards_labels.tif", "classes": DATA / "flair" / "classes.csv"}
    else:
        first = made_up(folder, "first", patches(128, 128), 1)
        second = made_up(folder, "second", patches(128, 128, seed=1) % 2, 3, WEST + 50_000, lambda values: 255 - values)
        legend = folder / "legend.csv"
        legend.write_text("\n".join(["value,name", *(f"{value},{name}" for value, name in NAMES.items())]))
        given = {"labels": first["truth"], "classes": legend}
    model = api.train(images=first["image"], **given, architecture="quick", minutes=1, output=folder / "first.onnx")
    return second | {"first": first, "model": model["output"], "least": 0.5 if DATA else 0.9}


JOBS = {each.__name__: each for each in (habitats, pools, trees, crops, pines, heights, second_site, wide_site)} | {
    "chain": crops
}
