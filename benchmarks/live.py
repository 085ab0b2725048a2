"""The live map: how long a map and an outline take."""

from __future__ import annotations

import os
import queue
import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import pyogrio
import rasterio
import shapely

from flair import SITES, Flair, landweave, parser
from landweave.environment.live_client import LiveClient
from landweave.environment.standby import STANDBY
from landweave.environment.worker_client import run_in_worker
from landweave.jobs.live import Live
from landweave.jobs.tools.train import Train

VIEW_PX, EDITS = 1024, 9
_LOADING_S = 12


class Worker:
    """Through the client that the panel uses."""

    def __init__(self, images: list[Path]) -> None:
        self._client = LiveClient(Path(sys.executable), Live.from_values({"images": images}), lambda event: None)

    def seconds(self, call: str, **values: Any) -> float:
        answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
        started = time.perf_counter()
        self._client.request(call, values, answers.put, answers.put)
        self.answer = answers.get()
        if isinstance(self.answer, Exception):
            raise self.answer
        return time.perf_counter() - started

    def close(self) -> None:
        self._client.close()


def label_files(flair: Flair, sites: tuple[str, ...], view: shapely.Polygon, folder: Path) -> list[Path]:
    """The sites' polygons less some in the view, and then with each of those added in turn."""
    meta, _, wkb, columns = pyogrio.raw.read(flair.folder / "train" / "sparse_polygons.gpkg", columns=["value"])
    shapes, on_sites = shapely.from_wkb(wkb), np.zeros(len(wkb), bool)
    for image in flair.files("train", "ortho", sites=sites):
        with rasterio.open(image) as dataset:
            on_sites |= shapely.intersects(shapes, shapely.box(*dataset.bounds))
    order = np.flatnonzero(on_sites)[np.argsort(-shapely.distance(shapes[on_sites], view.centroid))]
    files = [folder / f"labels_{at}.gpkg" for at in range(EDITS + 1)]
    for at, file in enumerate(files):
        kept = order[: len(order) - EDITS + at]
        pyogrio.raw.write(str(file), wkb[kept], [columns[0][kept]], ["value"], crs=meta["crs"], geometry_type="Unknown")
    print(f"{', '.join(sites)}: {len(order)} polygons")
    return files


def training_seconds(job: Train) -> float:
    started = time.perf_counter()
    run_in_worker(Path(sys.executable), job, lambda event: None)
    return time.perf_counter() - started


def speed_on(flair: Flair, sites: tuple[str, ...], folder: Path) -> None:
    os.environ["LANDWEAVE_HOME"] = str(folder)  # so that no tokens are stored yet
    images = flair.files("train", "ortho", "height", sites=sites)
    with rasterio.open(flair.folder / "train" / "town_ortho.tif") as dataset:
        # Off the tiles' lattice, as a view usually is.
        left, bottom, right, top = dataset.window_bounds(rasterio.windows.Window(300, 300, VIEW_PX, VIEW_PX))
    files, extent = (
        label_files(flair, sites, shapely.box(left, bottom, right, top), folder),
        f"{left},{right},{bottom},{top}",
    )
    view = {"class_field": "value", "extent": extent, "output": folder / "view.tif", "unsure": folder / "unsure.tif"}

    worker = Worker(images)
    print(f"  starting the worker: {worker.seconds('open'):.1f} s")
    first, *later = (worker.seconds("update", labels=each, **view) for each in files)
    print(
        f"  first map: {first:.2f} s; later ones: median {statistics.median(later):.2f} s, longest {max(later):.2f} s"
    )
    print(f"  preparing the view for outlines: {worker.seconds('prepare', extent=extent):.2f} s")
    spots = np.random.default_rng(0).uniform((left, bottom), (right, top), (EDITS, 2))
    clicks = [worker.seconds("outline", x=x, y=y, extent=extent) for x, y in spots]
    print(f"  an outline: median {statistics.median(clicks):.2f} s, longest {max(clicks):.2f} s")
    worker.close()

    os.environ["LANDWEAVE_HOME"] = str(folder / "unread")
    worker = Worker(images)
    worker.seconds("open")
    steps = [worker.seconds("update", labels=files[0], seconds=1, **view)]
    while worker.answer["pending"]:
        steps.append(worker.seconds("update", labels=files[0], seconds=1, **view))
    print(f"  in steps, with nothing read before: a rough map in {steps[0]:.2f} s, the last in {sum(steps):.2f} s")
    worker.close()

    os.environ["LANDWEAVE_HOME"] = str(folder / "afresh")
    worker = Worker(images)
    worker.seconds("open")
    warming = worker.seconds("warm", extent=extent)
    rough = worker.seconds("update", labels=files[0], seconds=1, **view)
    print(f"  as in the panel: {warming:.2f} s while labels are drawn, and then a first map in {rough:.2f} s")
    worker.close()

    os.environ["LANDWEAVE_HOME"] = str(folder)
    worker = Worker(images)
    worker.seconds("open")
    print(f"  first map on another day: {worker.seconds('update', labels=files[-1], **view):.2f} s")
    worker.close()

    training = Train.from_values(
        {
            "images": images,
            "labels": files[-1],
            "class_field": "value",
            "architecture": "quick",
            "output": folder / "q.onnx",
        }
    )
    cold = training_seconds(training)
    STANDBY.prepare(Path(sys.executable))
    time.sleep(_LOADING_S)
    held_mb = psutil.Process(STANDBY.pid).memory_info().rss / 2**20
    warm = training_seconds(training)
    print(f"  saving the quick model: {warm:.1f} s with a worker of {held_mb:.0f} MB waiting, {cold:.1f} s without")

    started, model = time.perf_counter(), folder / "forest.onnx"
    landweave("train", images=images, labels=files[-1], class_field="value", architecture="forest", output=model)
    landweave("classify", images=images, model=model, extent=extent, output=folder / "forest.tif")
    forest = time.perf_counter() - started
    print(f"  training and mapping a forest: {forest:.1f} s, {forest / statistics.median(later):.0f} times an update")


def speed(flair: Flair) -> None:
    for sites in (("town",), SITES):
        with tempfile.TemporaryDirectory(dir=flair.work) as folder:
            speed_on(flair, sites, Path(folder))


if __name__ == "__main__":
    speed(Flair(parser(__doc__).parse_args()))
