"""Runs the programs that Landweave is measured against."""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyogrio
import rasterio
import shapely

from flair import ROOT
from landweave.engine.runtime.sessions import import_onnxruntime
from rasters import Values

sys.path.append(str(ROOT))
from devtools.qgis_install import find_qgis

TILE_PX, STEP_PX = 512, 436  # 15 % overlap


def add_arguments(options: argparse.ArgumentParser) -> None:
    options.add_argument("--deepness", type=Path, help="the folder of the Deepness plugin")
    options.add_argument("--libraries", default="", help="a folder with onnxruntime and OpenCV for QGIS's Python")


def timed(command: Sequence[object], environment: dict[str, str] | None = None) -> float:
    started = time.monotonic()
    done = subprocess.run([*map(str, command)], env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return time.monotonic() - started


class InQgis:
    def __init__(self, arguments: argparse.Namespace) -> None:
        qgis = find_qgis(ROOT / ".dev" / "qgis")
        if qgis is None:
            sys.exit("No QGIS was found. Run python dev.py demo once, or set LANDWEAVE_QGIS.")
        self.python, plugins = qgis.python, arguments.work / "plugins"
        if not (plugins / "landweave").exists():
            plugins.mkdir(exist_ok=True)
            (plugins / "landweave").symlink_to(ROOT)
        self.environment = {**qgis.environment(), "LANDWEAVE_ENGINE": sys.executable}
        self.environment.pop("PYTHONDONTWRITEBYTECODE", None)  # a desktop's QGIS compiles a plugin only once
        paths = (self.environment.get("PYTHONPATH"), str(plugins), arguments.libraries)
        self.environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))

    def seconds(self, *arguments: object) -> float:
        command = [self.python, "-P", Path(__file__).with_name("in_qgis.py"), *arguments]
        done = subprocess.run([*map(str, command)], env=self.environment, capture_output=True, text=True, check=False)
        if done.returncode:
            sys.exit(done.stderr)
        return float(done.stdout.split()[-1])


def train_orfeo_forest(bands: Values, classes: Values, trees: int, model: Path) -> float:
    """From (bands, pixels). Its own default depth of 5 would be a straw man."""
    names, table = [f"b{at}" for at in range(len(bands))], model.with_suffix(".gpkg")
    points, columns = shapely.points(np.zeros((len(classes), 2))), [*bands.astype(float), classes.astype(np.int32)]
    pyogrio.raw.write(
        str(table), shapely.to_wkb(points), columns, [*names, "cls"], geometry_type="Point", crs="EPSG:2154"
    )
    size = {"nbtrees": trees, "max": 13, "min": 10, "acc": 0}
    options = [part for name, value in size.items() for part in (f"-classifier.rf.{name}", value)]
    inputs = ["-io.vd", table, "-feat", *names, "-cfield", "cls"]
    return timed(["otbcli_TrainVectorClassifier", *inputs, "-classifier", "rf", *options, "-io.out", model])


def plain_loop(image: Path, model: Path, output: Path) -> float:
    """ONNX Runtime with its own defaults, on a GPU if it has one, over a model exported for Deepness."""
    onnxruntime, started = import_onnxruntime(), time.monotonic()
    providers = [each for each in onnxruntime.get_available_providers() if each.startswith(("CUDA", "CPU"))]
    session = onnxruntime.InferenceSession(model, providers=providers)
    with rasterio.open(image) as dataset:
        values, profile = dataset.read(), {**dataset.profile, "count": 1, "predictor": 1}
    classes, rim = np.zeros(values.shape[1:], np.uint8), (TILE_PX - STEP_PX) // 2
    rows, cols = ([*range(0, side - TILE_PX, STEP_PX), side - TILE_PX] for side in classes.shape)
    for row, col in ((row, col) for row in rows for col in cols):
        tile = values[None, :, row : row + TILE_PX, col : col + TILE_PX] / np.float32(255)
        top, left = rim * bool(row), rim * bool(col)
        found = session.run(None, {"input": tile})[0][0].argmax(axis=0)
        classes[row + top : row + TILE_PX, col + left : col + TILE_PX] = found[top:, left:]
    with rasterio.open(output, "w", **profile) as written:
        written.write(classes, 1)
    return time.monotonic() - started
