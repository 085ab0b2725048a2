"""Accuracy against MINUTES on FLAIR, for auto, a plain U-Net and Orfeo ToolBox's forest, with each job's overrun."""

from __future__ import annotations

import argparse
import dataclasses

import numpy as np
import pyogrio
import rasterio.features
import shapely
from suite import Suite
from suite_tasks import Task, tested

import peers
from flair import SITES, Flair, parser
from rasters import Values, changed, read

_FOREST_PIXELS = 100_000


def _labels_under(task: Task, site: int) -> Values:
    if task.labels[0].suffix == ".tif":
        return np.nan_to_num(read(task.labels[site])[0])
    _, _, wkb, (values,) = pyogrio.raw.read(task.labels[0], columns=["value"])
    with rasterio.open(task.images[site]) as dataset:
        shapes = zip(shapely.from_wkb(wkb), values, strict=True)
        return np.asarray(rasterio.features.rasterize(shapes, dataset.shape, transform=dataset.transform))


def orfeo(flair: Flair, task: Task) -> str:
    """On all five bands. Its time is that of training alone."""
    count, rows, classes = len(SITES), [], []
    for site in range(count):
        bands, labels = np.concatenate([read(each) for each in task.images[site::count]]), _labels_under(task, site)
        rows.append(np.nan_to_num(bands[:, labels > 0]))
        classes.append(labels[labels > 0])
    chosen = np.random.default_rng(0).permutation(sum(map(len, classes)))[:_FOREST_PIXELS]
    forest = flair.work / "forest.txt"
    seconds = peers.train_orfeo_forest(np.hstack(rows)[:, chosen], np.hstack(classes)[chosen], 100, forest)
    maps = [flair.work / f"orfeo_{site}.tif" for site in SITES]
    for site, output in enumerate(maps):
        ortho, height = task.scored_images[site::count]
        stack = changed(
            ortho,
            flair.work / "stack.tif",
            lambda values, height=height: np.nan_to_num(np.concatenate([values, read(height)])),
            ("red", "green", "blue", "nir", "ndsm"),
        )
        peers.timed(["otbcli_ImageClassifier", "-in", stack, "-model", forest, "-out", output, "uint8"])
    return f"{flair.mean_iou({'output': maps}):.1f} | | {seconds:.0f}"


def main(arguments: argparse.Namespace) -> None:
    flair = Flair(arguments)
    suite = Suite(
        flair, argparse.Namespace(minutes=None, seed=arguments.seed, settings=None, steps=None, keep_tokens=False)
    )
    print("| Task | Model | Mean IoU | By its own report | Seconds | Steps |")
    for name in arguments.tasks:
        task = tested(arguments.data, name)
        if "orfeo" in arguments.models:
            print(f"| {name} | Orfeo ToolBox | {orfeo(flair, task)} | |", flush=True)
        for model in (each for each in arguments.models if each != "orfeo"):
            for minutes in arguments.minutes:
                suite.row(f"{name}_{minutes:g}_minutes", dataclasses.replace(task, minutes=minutes), model)


if __name__ == "__main__":
    options, models = parser(__doc__), ["orfeo", "auto", "plain"]
    options.add_argument("--tasks", nargs="+", choices=["flair", "flair-polygons"], default=["flair", "flair-polygons"])
    options.add_argument("--models", nargs="+", choices=models, default=models)
    options.add_argument("--minutes", nargs="+", type=float, default=[0.25, 1, 3, 10])
    options.add_argument("--seed", type=int, default=0)
    main(options.parse_args())
