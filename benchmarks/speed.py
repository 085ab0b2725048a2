"""Landweave against its peers, from file to finished file, as the median of three. With no part named, all run."""

from __future__ import annotations

import argparse
import shutil
import statistics
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil

import peers
from flair import Flair, command, landweave, parser
from landweave import api
from landweave.engine.geo.memory import freed_memory_kept
from landweave.engine.geo.threads import held_to, in_background
from landweave.engine.mapping import streaming
from landweave.engine.mapping.plan import plan_mapping
from landweave.engine.mapping.tile_results import open_result_folder
from landweave.engine.runtime.sessions import has_bf16, import_onnxruntime
from landweave.engine.tools.preparation.specs import mapping_spec
from landweave.jobs.events import Reporter
from landweave.jobs.tools.classify import Classify
from rasters import read, tiled

_TILES_HELD = 100
FOREST = {"trees": 50, "leaves": 2000, "pixels": 100_000}
COMPRESSION = ["TILED=YES", "COMPRESS=DEFLATE", "ZLEVEL=1", "INTERLEAVE=BAND", "NUM_THREADS=ALL_CPUS"]

LAYOUTS: dict[str, dict[str, Any]] = {
    "uncompressed tiles": {"tiled": True},
    "DEFLATE in tiles of 256": {"tiled": True, "compress": "deflate", "predictor": 2},
    "LZW in tiles of 512": {"tiled": True, "compress": "lzw", "blockxsize": 512, "blockysize": 512},
    "LZW in strips": {"compress": "lzw"},
}


class Speed:
    def __init__(self, arguments: argparse.Namespace) -> None:
        self.arguments, self.flair, self.work = arguments, Flair(arguments), arguments.work
        self.image = tiled(self.flair.files("test", "ortho"), self.work / "scene.tif", arguments.side)
        self.megapixels = arguments.side**2 / 1e6

    def race(self, runners: Mapping[str, Callable[[], float]]) -> dict[str, float]:
        """In turns, so that a slow spell of the machine falls on all. Ratios are to the first."""
        rounds = [{name: run() for name, run in runners.items()} for _ in range(self.arguments.rounds)]
        medians = {name: statistics.median(each[name] for each in rounds) for name in runners}
        for name, seconds in medians.items():
            ratio = next(iter(medians.values())) / seconds
            print(f"{name}: {seconds:.2f} s, {self.megapixels / seconds:.2f} Mpx/s, {ratio:.2f} times", flush=True)
        return medians

    def ours(self, tool: str, **values: Any) -> Callable[[], float]:
        return lambda: peers.timed(command(tool, **{"images": self.image, "output": self.work / "ours.tif", **values}))

    def models(self) -> None:
        """Both learn from the four bands that Deepness can read, for the same time. "auto" is auto's network alone."""
        for name in ("ddcm", "auto"):
            images = {part: self.flair.files(part, "ortho") for part in ("train", "test")}
            chosen = {"architecture": "unet" if name == "auto" else name, "minutes": self.arguments.minutes}
            model = self.flair.train(f"speed_{name}", images=images["train"], **chosen)
            exact = None
            for precision in ("fp32", "auto", self.without_int8(), "int8"):
                mapped = self.flair.classify(model["output"], images["test"], precision=precision)
                classes = np.concatenate([read(mapped["output"], each).ravel() for each in images["test"]])
                exact = classes if exact is None else exact
                print(
                    f"{name}, {precision} ({mapped['runtime']}): mean IoU {self.flair.mean_iou(mapped):.2f}, "
                    f"{100 * (classes == exact).mean():.2f} % as in fp32",
                    flush=True,
                )

    @staticmethod
    def without_int8() -> str:
        if "CUDAExecutionProvider" in import_onnxruntime().get_available_providers():
            return "fp16"
        return "bf16" if has_bf16() else "fp32"

    def networks(self) -> None:
        ddcm, auto = (self.work / f"speed_{name}.onnx" for name in ("ddcm", "auto"))
        theirs = Path(landweave("exportmodel", model=ddcm, output=self.work / "for_deepness.onnx")["output"])
        runners: dict[str, Callable[[], float]] = {}
        if self.arguments.deepness:
            qgis, files = peers.InQgis(self.arguments), (self.image, theirs, self.work / "deepness.npy")
            runners["Deepness, DDCM-R50"] = lambda: qgis.seconds("deepness", self.arguments.deepness, *files)
        runners["a plain loop, DDCM-R50"] = lambda: peers.plain_loop(self.image, theirs, self.work / "plain.tif")
        jobs = {"DDCM-R50": (ddcm, self.without_int8()), "DDCM-R50 in int8": (ddcm, "int8"), "auto": (auto, "auto")}
        runners |= {name: self.ours("classify", model=model, precision=each) for name, (model, each) in jobs.items()}
        medians = self.race(runners)
        for name in ("DDCM-R50", "auto"):
            print(
                f"{name}: the network alone takes {100 * self.network_alone(*jobs[name]) / medians[name]:.0f} % of it"
            )

    def share(self) -> None:
        """Of the network in an auto job. It needs no peer, so it suits a large scene: give --side 20000."""
        model = self.work / "speed_auto.onnx"
        runners = {"auto": self.ours("classify", model=model), "its network": lambda: self.network_alone(model, "auto")}
        whole, network = self.race(runners).values()
        print(f"auto: the network alone takes {100 * network / whole:.0f} % of it")

    def layouts(self) -> None:
        """The same pixels as different programs store them. Give a wide scene, such as --side 12288."""
        runners: dict[str, Callable[[], float]] = {}
        for name, form in LAYOUTS.items():
            rasterio.shutil.copy(self.image, image := self.work / f"layout_{len(runners)}.tif", bigtiff="yes", **form)
            runners[name] = self.ours("classify", images=image, model=self.work / "speed_auto.onnx")
        self.race(runners)

    def network_alone(self, model: Path, precision: str) -> float:
        """On the same tiles, already read, and with as many at once. Only a few are held at a time."""
        values = {"images": self.image, "model": model, "precision": precision, "output": "unwritten.tif"}
        plan = plan_mapping(mapping_spec(Classify.from_values(values)), Reporter())
        runtime = plan.runtime(Reporter())
        seconds = 0.0
        for first in range(0, len(plan.cells), _TILES_HELD):
            places = plan.cells[first : first + _TILES_HELD]
            tiles = [[each[1]] for place in places if (each := streaming.read_tile(plan, place, runtime.factor))]
            started = time.monotonic()
            with held_to(None):
                for _ in in_background(runtime.run_many, tiles, plan.workers):
                    pass
            seconds += time.monotonic() - started
        return seconds

    def forest(self) -> None:
        """Orfeo ToolBox limits depth, not leaves, so both forests' sizes are printed."""
        image = tiled(self.flair.files("train", "ortho"), self.work / "forest.tif", 3072)
        labels = tiled(self.flair.files("train", "labels"), self.work / "forest_labels.tif", 3072)
        settings = "; ".join(f"{name}={value}" for name, value in FOREST.items())
        ours = self.flair.train("forest", images=image, labels=labels, architecture="forest", settings=settings)[
            "output"
        ]
        rows, cols = np.random.default_rng(0).integers(3072, size=(2, FOREST["pixels"]))
        theirs, classes = self.work / "forest.txt", np.nan_to_num(read(labels)[0, rows, cols])
        with rasterio.open(image) as dataset:
            peers.train_orfeo_forest(dataset.read()[:, rows, cols], classes, FOREST["trees"], theirs)
        print(
            f"nodes: theirs {theirs.read_text().count('depth:'):,}, "
            f"ours at most {FOREST['trees'] * (2 * FOREST['leaves'] - 1):,}"
        )
        output = f"{self.work / 'theirs.tif'}?&gdal:co:COMPRESS=DEFLATE&gdal:co:TILED=YES"
        orfeo = ["otbcli_ImageClassifier", "-in", self.image, "-model", theirs, "-ram", 1400, "-out", output, "uint8"]
        self.race({"Orfeo ToolBox": lambda: peers.timed(orfeo), "forest": self.ours("classify", model=ours)})

    def rasters(self) -> None:
        qgis, theirs = peers.InQgis(self.arguments), self.work / "theirs.tif"

        def gdal(program: str, *arguments: object) -> Callable[[], float]:
            found = shutil.which(program, path=qgis.environment["PATH"])
            return lambda: peers.timed([found, *arguments], qgis.environment)

        bands = [
            "-A",
            self.image,
            "--A_band=4",
            "-B",
            self.image,
            "--B_band=1",
            "--calc=(A.astype('f')-B)/(A.astype('f')+B)",
        ]
        options = ["--type=Float32", "--overwrite", f"--outfile={theirs}", *(f"--co={each}" for each in COMPRESSION)]
        self.race(
            {"gdal_calc": gdal("gdal_calc.py", *bands, *options), "indices": self.ours("indices", indices="NDVI")}
        )
        warp = [
            "-overwrite",
            "-t_srs",
            "EPSG:32631",
            "-tr",
            0.2,
            0.2,
            "-r",
            "bilinear",
            "-ot",
            "Float32",
            "-dstnodata",
            "nan",
        ]
        warp += [
            "-multi",
            "-wo",
            "NUM_THREADS=ALL_CPUS",
            "-wm",
            512,
            *(part for each in COMPRESSION for part in ("-co", each)),
        ]
        self.race(
            {
                "gdalwarp": gdal("gdalwarp", *warp, self.image, theirs),
                "fuse": self.ours("fuse", crs="EPSG:32631", resolution=0.2),
            }
        )

    def joining(self) -> None:
        """What the machine that starts a cluster's job does: a run that finds every tile already mapped."""
        kept = self.work / "kept"
        values = {"images": self.image, "model": self.work / "speed_auto.onnx", "output": self.work / "ours.tif"}
        plan = plan_mapping(mapping_spec(Classify.from_values(values)), Reporter())
        folder = open_result_folder(kept, plan, Reporter())
        for _ in streaming.map_cells(plan, plan.runtime(Reporter()), plan.cells, plan.workers, self.work, folder.keep):
            pass
        times: list[float] = []
        api.run(
            "classify",
            lambda event: times.append(time.monotonic()) if "Mapping with" in event.message else None,
            **values,
            checkpoints=kept,
        )
        print(f"joining: {self.megapixels / (time.monotonic() - times[0]):.0f} Mpx/s")

    def small(self) -> None:
        qgis, image = (
            peers.InQgis(self.arguments),
            tiled(self.flair.files("test", "ortho"), self.work / "small.tif", 256),
        )
        for part in (["plugin_load"], ["small_job", str(image), str(self.work / "speed_auto.onnx")]):
            print(f"{part[0]}: {statistics.median(qgis.seconds(*part) for _ in range(3)):.3f} s", flush=True)


PARTS = ("models", "networks", "share", "layouts", "forest", "rasters", "joining", "small")

if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}")
    options.add_argument("--side", type=int, default=6144, help="of the scene, in pixels")
    options.add_argument("--rounds", type=int, default=3)
    options.add_argument("--minutes", type=float, default=3, help="of training")
    peers.add_arguments(options)
    given = options.parse_args()
    speed = Speed(given)
    with freed_memory_kept():  # as in a job, or the network alone would be slower than in one
        for each in given.parts or PARTS:
            getattr(speed, each)()
