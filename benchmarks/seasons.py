"""Series of satellite scenes: macro F1 on three tasks, with scenes or masks taken away, and the speed of mapping."""

from __future__ import annotations

import argparse
import datetime
import time
from pathlib import Path

import numpy as np
import pyogrio
import rasterio
import rasterio.features
import shapely
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import f1_score
from task_memory import peak_mb

from flair import landweave, parser

# Each task's training folder, and each folder that is mapped with its reference.
TASKS = {
    "matogrosso": ("images", {"images": "test.gpkg"}),
    "clearing": ("images", {"images": "test.gpkg"}),
    "flanders": ("train", {"test": "test.gpkg", "test_2018": "test_2018.gpkg"}),
}
UNMASKED = "*_20m.tif=rededge,rededge2,rededge3,nir2,swir1,swir2,skip"


def macro_f1(mapped: dict, reference: Path) -> float:
    """Over the reference's pixels and classes. It does not rely on assess."""
    meta, _, wkb, columns = pyogrio.raw.read(reference)
    values = {each["name"]: each["value"] for each in mapped["classes"]}
    shapes = zip(shapely.from_wkb(wkb), map(values.get, columns[list(meta["fields"]).index("class")]), strict=True)
    with rasterio.open(mapped["output"]) as source:
        truth, found = rasterio.features.rasterize(shapes, source.shape, transform=source.transform), source.read(1)
    return 100 * f1_score(truth[truth > 0], found[truth > 0], labels=np.unique(truth[truth > 0]), average="macro")


def two_thirds(folder: Path, seed: int) -> list[Path]:
    """A scene's files stay or go together."""
    files = sorted(folder.glob("*.tif"))
    scenes = sorted({each.stem.removesuffix("_10m").removesuffix("_20m") for each in files})
    kept = tuple(np.random.default_rng(seed).permutation(scenes)[len(scenes) // 3 :])
    return [each for each in files if each.stem.startswith(kept)]


def accuracy(given: argparse.Namespace) -> None:
    print(
        "| Task | Seed | Model | Seconds | Own mean IoU | Macro F1 | With two thirds of the scenes | Without the mask |"
    )
    for name in given.tasks:
        folder, (training, tests) = given.data / "seasons" / name, TASKS[name]
        for seed in range(3 if name == "flanders" else 1):
            started, model = time.monotonic(), given.work / f"{name}.onnx"
            settings = {"minutes": 2, "seed": seed, "architecture": given.architecture}
            trained = landweave(
                "train", images=folder / training, labels=folder / "train.gpkg", **settings, output=model
            )
            seconds = time.monotonic() - started
            row = f"{seed} | {trained['architecture']} | {seconds:.0f} | {100 * trained['mean_iou']:.1f}"
            for images, reference in tests.items():
                ways = [{"images": folder / images}, {"images": two_thirds(folder / images, seed)}]
                ways += [{"images": folder / images, "bands": UNMASKED}] * (name == "flanders" and seed == 0)
                maps = (landweave("classify", **each, model=model, output=given.work / "series.tif") for each in ways)
                scores = " | ".join(f"{macro_f1(each, folder / reference):.1f}" for each in maps)
                print(f"| {name}, {images} | {row} | {scores} |", flush=True)


def made_scenes(source: Path, target: Path, count: int, side_px: int) -> Path:
    """Flanders's optical scenes, repeated side by side with noise, and spread evenly over its 16 months."""
    scenes, random = sorted(source.glob("S2_*_20m.tif")), np.random.default_rng(0)
    target.mkdir(exist_ok=True)
    for at in range(count):
        date = datetime.date(2018, 8, 2) + datetime.timedelta(round(480 * at / (count - 1)))
        with rasterio.open(scenes[at * len(scenes) // count]) as scene:
            values = np.tile(scene.read(), (1, side_px // 32, side_px // 32))
            values[:-1] += random.integers(32, size=values[:-1].shape, dtype=np.uint16) * (values[:-1] > 0)
            form = {"width": side_px, "height": side_px, "tiled": True, "blockxsize": 256, "blockysize": 256}
            with rasterio.open(
                target / f"S2_L2A_{date:%Y%m%d}_20m.tif", "w", **scene.profile | form | {"zlevel": 1}
            ) as made:
                made.write(values)
                made.descriptions, made.scales = scene.descriptions, scene.scales
    return target


def speed(given: argparse.Namespace) -> None:
    """From files to the finished map. scikit-learn's forest is only asked to predict a series that is in memory."""
    folder, work = given.data / "seasons" / "flanders", given.work
    optical = {"images": folder / "train" / "S2_*.tif"}
    models = {
        name: landweave(
            "train", **optical, labels=folder / "train.gpkg", architecture=name, steps=60, output=work / f"{name}.onnx"
        )["output"]
        for name in ("quick", "auto")
    }
    for count, side_px in ((30, given.side), (30, 2 * given.side), (30, 4 * given.side), (300, given.side)):
        images = made_scenes(folder / "train", work / f"scenes_{count}_{side_px}", count, side_px)
        for name, model in models.items():
            started = time.monotonic()
            peak = peak_mb("classify", images=images, model=model, output=work / "series.tif")
            seconds = time.monotonic() - started
            print(
                f"{count} dates, {side_px} px, {name} {side_px**2 / seconds:,.0f} px/s, {seconds:.0f} s, {peak:.0f} MB",
                flush=True,
            )
    with rasterio.open(landweave("fuse", **optical, output=work / "regular.tif")["output"]) as source:
        rows = source.read().reshape(source.count, -1).T
    classes = np.argsort(np.argsort(rows[:, source.count // 2])) * 4 // len(rows)
    forest, many = RandomForestClassifier(100, n_jobs=-1, random_state=0).fit(rows, classes), np.tile(rows, (256, 1))
    started = time.monotonic()
    forest.predict(many)
    print(f"scikit-learn's forest of 100 trees: {len(many) / (time.monotonic() - started):,.0f} px/s")


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("part", nargs="?", choices=("accuracy", "speed"), default="accuracy")
    options.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS))
    options.add_argument("--architecture", default="auto")
    options.add_argument("--side", type=int, default=512, help="of the smallest scenes that are made, in pixels")
    arguments = options.parse_args()
    arguments.work.mkdir(parents=True, exist_ok=True)
    {"accuracy": accuracy, "speed": speed}[arguments.part](arguments)
