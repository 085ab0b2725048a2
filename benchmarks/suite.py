"""How good auto is on every kind of imagery. With no part named, the five tasks that have a test set, in one table.

Settings are chosen by the part "validation", and by "sites" and "light" with --on train. Those read no test set.
"""

from __future__ import annotations

import argparse
import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import rasterio.shutil
import shapely
from scipy import ndimage
from suite_tasks import VALIDATION, Task, another_draw, site_left_out, tested, write_labels

from flair import SITES, Flair, landweave, parser
from rasters import changed, read

TESTED = ("city", "weeds", "pines", "flair-polygons", "flair")
_PLAIN_UNET = (
    "decoder=classic; detail=false; reduction=1; slim=false; crop=128; optimiser=adamw; learning_rate=0.001; "
    "averaging=0; balance=0; loss_share=1; mixing=0; shift_scale_rotate=0; spreading=0; pasting=0; prior=0"
)
MODELS: dict[str, dict[str, str]] = {
    "auto": {},
    "unet": {"architecture": "unet"},
    "plain": {"architecture": "unet", "loss": "plain", "settings": _PLAIN_UNET},
    "quick": {"architecture": "quick"},
    "forest": {"architecture": "forest", "settings": "texture=true"},
}
_DIM_GAINS, _HAZE = np.array([[0.75, 0.62, 0.5, 0.65], [15, 20, 30, 5]])[:, :, None, None]
_WRONG_SHARE = 0.05
_SPIN = "import os\nos.nice(19)\nwhile True: pass"


@contextlib.contextmanager
def background_job(wanted: bool) -> Iterator[None]:
    """Of the lowest priority. In a session of its own, Linux still gives it about a core."""
    with subprocess.Popen([sys.executable, "-c", _SPIN if wanted else ""], start_new_session=True) as process:
        try:
            yield
        finally:
            process.kill()


def patch_count(path: str | Path, like: Path) -> int:
    """Where the reference has a class."""
    classes = np.where(read(like)[0] > 0, read(path, like)[0], np.nan)
    return sum(ndimage.label(classes == each, np.ones((3, 3)))[1] for each in np.unique(classes[np.isfinite(classes)]))


@dataclass(frozen=True)
class Suite:
    flair: Flair
    arguments: argparse.Namespace

    def train(self, name: str, task: Task, model: str) -> dict[str, Any]:
        given, output = self.arguments, self.flair.work / f"{name}_{model}.onnx"
        values: dict[str, Any] = {"minutes": given.minutes or task.minutes, "seed": given.seed, **MODELS[model]}
        values |= {key: value for key in ("settings", "steps") if (value := getattr(given, key)) and key not in values}
        if task.labels[0].suffix == ".gpkg":
            values["class_field"] = "value"
        output.unlink(missing_ok=True)
        with tempfile.TemporaryDirectory(dir=self.flair.work) as home, background_job(given.busy):
            if not given.keep_tokens:
                os.environ["LANDWEAVE_HOME"] = home
            trained = landweave("train", images=task.images, labels=task.labels, output=output, **values)
        return trained

    def row(self, name: str, task: Task, model: str) -> dict[str, Any]:
        """Prints it, and gives classify's result."""
        started = time.monotonic()
        trained = self.train(name, task, model)
        seconds = time.monotonic() - started
        mapped = self.flair.classify(trained["output"], task.scored_images, output=self.flair.work / f"{name}.tif")
        low, high = 100 * np.array(trained["mean_iou_interval"])
        ours, theirs = np.sum(
            [[patch_count(mapped["output"], each), patch_count(each, each)] for each in task.reference], 0
        )
        cells = (
            name,
            f"{model}: {trained['architecture']}",
            f"{self.flair.mean_iou(mapped, task.reference):.1f}",
            f"{100 * trained['mean_iou']:.1f} ({low:.0f} to {high:.0f})",
            f"{ours / theirs:.1f}",
            f"{seconds:.0f}",
            f"{trained['steps']}",
        )
        print(f"| {' | '.join(cells)} |", flush=True)
        return mapped

    def table(self, tasks: dict[str, Task]) -> None:
        print("| Task | Model | Mean IoU | By its own report | Patches, against the reference's | Seconds | Steps |")
        for name, task in tasks.items():
            for model in self.arguments.models:
                self.row(name, task, model)

    def tasks(self) -> None:
        self.table({name: tested(self.arguments.data, name) for name in self.arguments.tasks or TESTED})

    def validation(self) -> None:
        names = self.arguments.tasks or VALIDATION
        self.table({name: VALIDATION[name](self.arguments.data, self.flair.work) for name in names})

    def draws(self) -> None:
        for seed in range(1, 6):
            task = another_draw(self.arguments.data, self.flair.work, seed)
            for model in self.arguments.models:
                self.row(f"pines-{seed}", task, model)

    def sites(self) -> None:
        """Each site is mapped by a model of the other three, and the four maps are scored together."""
        tasks = {site: site_left_out(self.arguments.data, site, self.arguments.on) for site in SITES}
        for model in self.arguments.models:
            maps = [self.row(f"without-{site}", task, model)["output"] for site, task in tasks.items()]
            pooled = self.flair.mean_iou({"output": maps}, [task.reference[0] for task in tasks.values()])
            print(f"{model}, pooled: {pooled:.1f}", flush=True)

    def light(self) -> None:
        """With the model that "tasks" left for flair. Each window is mapped by itself, as a new flight would be."""
        flair, part = self.flair, self.arguments.on
        for title, gains, haze in (("as it is", 1, 0), ("dim and hazy", _DIM_GAINS, _HAZE)):
            orthos = [
                changed(each, flair.work / each.name, lambda values, gains=gains, haze=haze: values * gains + haze)
                for each in flair.files(part, "ortho")
            ]
            for how, values in (
                ("never", {"keep_light": True}),
                ("by itself", {}),
                ("MATCH_LIGHT", {"match_light": True}),
            ):
                maps = [
                    flair.classify(
                        flair.work / "flair_auto.onnx", list(images), **values, output=flair.work / f"{at}.tif"
                    )["output"]
                    for at, images in enumerate(zip(orthos, flair.files(part, "height"), strict=True))
                ]
                score = flair.mean_iou({"output": maps}, flair.files(part, "labels"))
                print(f"{title}, adapted {how}: {score:.1f}", flush=True)

    def strip(self) -> None:
        """How much of a strip of town changes class when it is mapped alone, with the quick model that "tasks" left."""
        model, whole = (
            self.flair.work / "flair-polygons_quick.onnx",
            self.flair.files("test", "ortho", "height", sites=["town"]),
        )
        parts = [self.flair.work / f"strip_{each.name}" for each in whole]
        for source, target in zip(whole, parts, strict=True):
            rasterio.shutil.copy(f"vrt://{source}?srcwin=150,100,218,107", target)
        maps = [read(self.flair.classify(model, images)["output"], parts[0]) for images in (whole, parts)]
        print(f"{100 * np.mean(maps[0] != maps[1]):.1f} % of the strip changes")

    def wrong_labels(self) -> None:
        for name in self.arguments.tasks or ("flair-polygons", "city"):
            task = tested(self.arguments.data, name)
            _, _, wkb, (right,) = pyogrio.raw.read(task.labels[0], columns=["value"])
            for seed in range(3):
                random, values = np.random.default_rng(seed), right.copy()
                wrong = random.choice(len(values), round(_WRONG_SHARE * len(values)), replace=False)
                values[wrong] = [random.choice(np.setdiff1d(right, [right[at]])) for at in wrong]
                labels = write_labels(self.flair.work / "wrong.gpkg", shapely.from_wkb(wkb), values, task.images[0])
                trained = self.train("wrong", Task(task.images, [labels], [], []), self.arguments.models[0])
                listed = [each["id"] - 1 for each in trained["suspect_labels"]]  # a GeoPackage counts from 1
                found = np.isin(wrong, listed).sum()
                print(f"{name}, seed {seed}: {found} of {len(wrong)} are in a list of {len(listed)}", flush=True)


if __name__ == "__main__":
    options = parser(__doc__)
    parts = ("tasks", "validation", "draws", "sites", "light", "strip", "wrong_labels")
    options.add_argument("part", nargs="?", choices=parts, default="tasks")
    options.add_argument("--tasks", nargs="+", choices=(*TESTED, *VALIDATION))
    options.add_argument("--models", nargs="+", choices=MODELS, default=["auto"])
    options.add_argument("--minutes", type=float, help="in place of each task's own")
    options.add_argument("--busy", action="store_true", help="train beside a background job")
    options.add_argument("--steps", type=int)
    options.add_argument("--settings")
    options.add_argument("--seed", type=int, default=0)
    options.add_argument("--on", choices=("train", "test"), default="test", help="what sites and light are scored on")
    options.add_argument("--keep-tokens", action="store_true", help="reuse what earlier runs stored, and so save time")
    chosen = options.parse_args()
    getattr(Suite(Flair(chosen), chosen), chosen.part)()
