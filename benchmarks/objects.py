"""Tree crowns from boxes, and buildings from outlines: F1 and the count, on ground that training never saw."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import rasterio
import rasterio.features
import rasterio.shutil
import shapely
from scipy.optimize import linear_sum_assignment

from flair import SITES, landweave, parser

LEAST_IOU = 0.4
BUILDING, SMALLEST_BUILDING_M2 = 1, 10


@dataclass(frozen=True)
class Case:
    training: dict[str, Any]  # train's parameters
    images: list[Path]
    reference: Path  # it has every object in those images


def written(path: Path, shapes: list[Any], like: Path) -> Path:
    path.unlink(missing_ok=True)
    with rasterio.open(like) as source:
        pyogrio.raw.write(str(path), shapely.to_wkb(shapes), [], [], crs=source.crs.to_wkt(), geometry_type="Polygon")
    return path


def footprints(images: list[Path]) -> list[shapely.Polygon]:
    found = []
    for each in images:
        with rasterio.open(each) as source:
            found.append(shapely.box(*source.bounds))
    return found


def crowns(data: Path, on_test: bool) -> Case:
    """Without `on_test`, every third training image is set aside to score on."""
    folder = data / "suite" / "crowns"
    images = sorted((folder / "train").glob("*_image.tif"))
    scored = sorted((folder / "test").glob("*_image.tif")) if on_test else images[::3]
    training = {"images": [each for each in images if each not in scored], "labels": folder / "train" / "labels.gpkg"}
    return Case(training, scored, folder / ("test" if on_test else "train") / "labels.gpkg")


def one_plot(data: Path, number: int) -> Case:
    case = crowns(data, on_test=True)
    return Case(case.training | {"images": case.training["images"][number]}, case.images, case.reference)


def buildings(data: Path, work: Path, on_test: bool) -> Case:
    """The labels are of pixels, so buildings that touch count as one. Without `on_test`, town's north is scored."""

    def outlined(part: str) -> tuple[list[Path], Path]:
        images, shapes = [data / "flair" / part / f"{site}_ortho.tif" for site in SITES], []
        for site in SITES:
            with rasterio.open(data / "flair" / part / f"{site}_labels.tif") as source:
                built = source.read(1) == BUILDING
                traced = rasterio.features.shapes(built.astype(np.uint8), built, transform=source.transform)
                shapes += [shapely.geometry.shape(each) for each, _ in traced]
        kept = [each for each in shapes if each.area >= SMALLEST_BUILDING_M2]
        return images, written(work / f"buildings_{part}.gpkg", kept, images[0])

    images, labels = outlined("train")
    scored, reference = outlined("test") if on_test else ([work / "north.tif"], labels)
    if not on_test:
        town, images[2] = images[2], work / "south.tif"
        rasterio.shutil.copy(f"vrt://{town}?srcwin=0,0,1536,1280", scored[0])
        rasterio.shutil.copy(f"vrt://{town}?srcwin=0,1280,1536,1792", images[2])
    complete = written(work / "buildings_complete.gpkg", footprints(images), images[0])
    return Case({"images": images, "labels": labels, "complete": complete}, scored, reference)


CASES: dict[str, Callable[[Path, Path], Case]] = {
    "crowns": lambda data, work: crowns(data, on_test=True),
    "crowns-validation": lambda data, work: crowns(data, on_test=False),
    "plot-1": lambda data, work: one_plot(data, 0),
    "plot-2": lambda data, work: one_plot(data, 4),
    "plot-3": lambda data, work: one_plot(data, 8),
    "buildings": lambda data, work: buildings(data, work, on_test=True),
    "buildings-validation": lambda data, work: buildings(data, work, on_test=False),
}


def matched(found: np.ndarray, real: np.ndarray) -> int:
    """By the Hungarian method on their boxes. It does not rely on assess."""
    first, second = shapely.envelope(found)[:, None], shapely.envelope(real)
    shared = shapely.area(shapely.intersection(first, second))
    iou = shared / (shapely.area(first) + shapely.area(second) - shared)
    return int((iou[linear_sum_assignment(iou, maximize=True)] >= LEAST_IOU).sum())


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--cases", nargs="+", choices=CASES, default=["crowns"])
    options.add_argument("--minutes", type=float, default=5)
    options.add_argument("--settings", default="")
    arguments = options.parse_args()
    work = arguments.work / "objects"
    work.mkdir(parents=True, exist_ok=True)
    for name in arguments.cases:
        case, started = CASES[name](arguments.data, work), time.monotonic()
        chosen = {"minutes": arguments.minutes, "settings": arguments.settings}
        trained = landweave("train", **case.training, **chosen, task="objects", output=work / f"{name}.onnx")
        seconds, areas = time.monotonic() - started, footprints(case.images)
        mapped = landweave("classify", images=case.images, model=trained["output"], output=work / f"{name}.tif")
        scores = landweave(
            "assess",
            map=mapped["objects"],
            reference=case.reference,
            complete=written(work / "complete.gpkg", areas, case.images[0]),
            output=work / f"{name}_accuracy.html",
        )
        found, real = (shapely.from_wkb(pyogrio.raw.read(each, 0)[2]) for each in (mapped["objects"], case.reference))
        real = real[shapely.intersects(shapely.union_all(areas), shapely.centroid(real))]
        f1 = 2 * matched(found, real) / (len(found) + len(real))
        print(
            f"{name}: {trained['steps']} steps in {seconds:.0f} s. F1 {f1:.3f} "
            f"(assess {scores['f1']:.3f}, validation {trained['f1']:.3f}), precision {scores['precision']:.3f}, recall "
            f"{scores['recall']:.3f}. {len(found)} found of {len(real)}: {len(found) / len(real) - 1:+.1%}.",
            flush=True,
        )


if __name__ == "__main__":
    main()
