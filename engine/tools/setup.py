"""The engine's part of the set-up: a test of itself."""

from __future__ import annotations

import importlib
import importlib.metadata
import importlib.util
import platform
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from affine import Affine
from rasterio.crs import CRS

from ...jobs.band import Band
from ...jobs.errors import EngineError
from ...jobs.events import Reporter
from ...jobs.tools import TOOLS
from ...jobs.tools.classify import Classify
from ...jobs.tools.setup import Setup
from ...jobs.tools.train import Train
from ...jobs.version import VERSION
from ..features.catalogue import index_formula
from ..geo.grid import Grid, reprojected
from ..geo.outputs import Outputs
from ..geo.writing import RasterWriter
from ..runtime.sessions import import_onnxruntime, import_openvino
from . import run_job

_SIDE_PX = 64
_LIBRARIES = ("numpy", "rasterio", "pyogrio", "shapely", "onnx", "openvino", "torch", "timm")


def setup(job: Setup, outputs: Outputs, reporter: Reporter) -> dict[str, Any]:
    trains = not job.mapping_only or importlib.util.find_spec("timm") is not None
    for name, tool in TOOLS.items():
        if trains or not tool.trains:
            importlib.import_module(f".{name}", __package__)
    easting = reprojected([15], [0], CRS.from_epsg(4326), CRS.from_epsg(32633))[0, 0]
    ndvi = index_formula("NDVI", {}, lambda role: None)(
        {"nir": np.full(1, 3, np.float32), "red": np.ones(1, np.float32)}
    )
    if not np.allclose([easting, ndvi[0]], [500_000, 0.5]):
        raise EngineError("The engine's libraries give wrong answers to a known projection and a known index.")
    import_openvino()
    versions = {"landweave": VERSION, "python": platform.python_version(), "gdal": rasterio.__gdal_version__}
    versions["onnxruntime"] = import_onnxruntime().__version__
    versions |= {name: importlib.metadata.version(name) for name in _LIBRARIES if name in sys.modules}
    device = _train_and_map(reporter) if trains else "none, as training is left out"
    return {"engine": sys.executable, "device": device, "versions": versions}


def _train_and_map(reporter: Reporter) -> str:
    """A few steps on a made-up scene, through the real tools. Gives the device that trained."""
    classes = np.indices((_SIDE_PX, _SIDE_PX)).sum(axis=0) // 24 % 2 + 1
    grid = Grid(CRS.from_epsg(32633), Affine(1, 0, 500_000, 0, -1, 5_000_000), _SIDE_PX, _SIDE_PX)
    heard = Reporter()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as temporary:
        folder = Path(temporary)
        for name in ("image", "labels"):
            with RasterWriter(folder / f"{name}.tif", grid, [Band(name, name)]) as writer:
                writer.write(grid.window, classes[None].astype(np.float32))
        shared = {"images": folder / "image.tif", "checkpoints": folder}
        training = {
            "labels": folder / "labels.tif",
            "steps": 4,
            "settings": "pretrained=false; crop=32; batch=4; processes=1",
        }
        trained = run_job(Train.from_values({**shared, **training, "output": folder / "model.onnx"}), heard)
        mapping = {"model": trained["output"], "output": folder / "map.tif"}
        trained_s, mapped = heard.elapsed_s, run_job(Classify.from_values({**shared, **mapping}), heard)
    reporter.log(
        f"Check passed, on {platform.system()} {platform.machine()} with Landweave {VERSION}: trained on "
        f"{trained['device']} in {trained_s:.1f} s, and mapped with {mapped['runtime']} in "
        f"{heard.elapsed_s - trained_s:.1f} s."
    )
    for warning in heard.warnings:
        if "GPU" in warning or "OpenVINO" in warning:  # any other is about the made-up scene
            reporter.warn(warning)
    return str(trained["device"])
