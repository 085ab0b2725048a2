"""Made scenes of three crops that differ only in when they are green."""

import datetime

import numpy as np

from sites import CRS, LEGEND, VALUES, box, patches, write_raster, write_vector

PEAK_DAYS = np.array([120, 180, 240])  # of the year, for each class
SIDE, FIELD = 48, 8


def days_of(year, every=10, first=60, last=300):
    return [datetime.date(year, 1, 1) + datetime.timedelta(day) for day in range(first, last, every)]


def greenness(positions, date):
    return np.exp(-(((date.timetuple().tm_yday - PEAK_DAYS[positions]) / 30) ** 2))


def write_scenes(folder, positions, dates, cloudy=0.3, masked=True, crs=CRS, seed=0):
    """Red, near-infrared and, if `masked`, the scene classes. A cloud covers half of a scene, or all of it."""
    folder.mkdir(exist_ok=True)
    rng = np.random.default_rng(seed)

    def scaled(dataset):
        dataset.scales = (1e-4, 1e-4, 1)[: dataset.count]

    for date in dates:
        green = greenness(positions, date)
        light = np.array([1500 - 1100 * green, 2000 + 2500 * green]) + rng.normal(0, 60, (2, *positions.shape))
        values = np.uint16([*light, np.full(positions.shape, 4)])
        if rng.random() < cloudy:
            values[:, rng.choice([0, len(positions) // 2]) :] = np.array([7000, 7000, 9])[:, None, None]
        count = 2 + masked
        write_raster(folder / f"scene_{date}.tif", values[:count], ("red", "nir", "scl")[:count], crs=crs, edit=scaled)
    return str(folder)


def make_farm(folder):
    """The positions, a folder of scenes, and a label in each field."""
    positions = patches(SIDE, SIDE, FIELD)
    corners = [(row, col) for row in range(0, SIDE, FIELD) for col in range(0, SIDE, FIELD)]
    labels = write_vector(
        folder / "fields.gpkg",
        [box(row + 2, col + 2, 4, 4) for row, col in corners],
        value=[int(VALUES[positions[each]]) for each in corners],
        name=[LEGEND[positions[each]].name for each in corners],
    )
    return positions, write_scenes(folder / "2021", positions, days_of(2021)), labels
