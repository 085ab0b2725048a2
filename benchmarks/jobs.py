"""The panel's other jobs: one class from eight houses, clusters, a second site, and objects on the live map.

Labels are cut from the reference of the window that is mapped, as an analyst would draw them there.
"""

from __future__ import annotations

import time
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio.raw
import rasterio
import rasterio.features
import scipy.ndimage
import shapely

from flair import SITES, Flair, parser
from landweave import api

BUILDING, HOUSES, HOUSE_M2, DRAWS, DOZEN = 1, 8, (60, 400), 3, 12
ROOF_PX = 8  # from the middle of a patch to its side


def read(path: str | Path) -> Any:
    with rasterio.open(path) as raster:
        return raster.read(1)


def write_shapes(path: Path, shapes: Any, classes: Any, crs: Any) -> Path:
    fields = [np.array(classes, object)]
    pyogrio.raw.write(path, shapely.to_wkb(shapes), fields, ["class"], crs=str(crs), geometry_type="Unknown")
    return path


def one_class(flair: Flair, part: str, kinds: list[str]) -> None:
    with rasterio.open(flair.files(part, "labels", sites=["town"])[0]) as labels:
        truth, crs = labels.read(1), labels.crs
        traced = rasterio.features.shapes(truth, truth == BUILDING, transform=labels.transform)
        houses = np.array([shapely.geometry.shape(each) for each, _ in traced])
        inner = np.argwhere(scipy.ndimage.binary_erosion(truth == BUILDING, iterations=ROOF_PX))
        roofs = shapely.points(np.transpose(labels.xy(*inner.T)))
    examples = {
        "houses": houses[(shapely.area(houses) > HOUSE_M2[0]) & (shapely.area(houses) < HOUSE_M2[1])],
        "patches of any roof": shapely.buffer(roofs[::50], ROOF_PX * labels.res[0], cap_style="square"),
    }
    images = flair.files(part, *kinds, sites=["town"])
    for name, shapes in examples.items():
        scores = []
        for seed in range(DRAWS):
            chosen = np.random.default_rng(seed).choice(shapes, HOUSES, replace=False)
            path = write_shapes(flair.work / "houses.gpkg", chosen, ["building"] * HOUSES, crs)
            model = api.train(images=images, labels=path, minutes=1, output=flair.work / "houses.onnx")["output"]
            found = read(api.classify(images=images, model=model, output=flair.work / "houses.tif")["output"]) == 1
            found, real = found[truth > 0], truth[truth > 0] == BUILDING
            scores.append(100 * (found & real).sum() / np.array([(found | real).sum(), found.sum(), real.sum()]))
        print(f"Buildings from {HOUSES} {name}: IoU, precision and recall are {np.mean(scores, axis=0).round(1)}")


def clusters(flair: Flair, part: str, kinds: list[str]) -> None:
    right = labelled = 0
    for site in SITES:
        mapped = read(
            api.cluster(images=flair.files(part, *kinds, sites=[site]), output=flair.work / "k.tif")["output"]
        )
        truth = read(flair.files(part, "labels", sites=[site])[0])
        pairs = np.bincount(mapped[truth > 0].astype(int) * 256 + truth[truth > 0], minlength=256 * 256)
        right, labelled = right + pairs.reshape(256, 256).max(axis=1).sum(), labelled + (truth > 0).sum()
    print(
        f"Twenty clusters of {' and '.join(kinds)}, each named for its commonest class: {100 * right / labelled:.1f} %"
    )


def second_site(flair: Flair, part: str, kinds: list[str]) -> None:
    meta, _, wkb, (names, _) = pyogrio.raw.read(flair.folder / "train" / "sparse_polygons.gpkg")
    shapes, legend = shapely.from_wkb(wkb), flair.folder / "classes.csv"

    def trained(site: str, most: int, seed: int, name: str, **values: Any) -> str:
        with rasterio.open(flair.files("train", "ortho", sites=[site])[0]) as ortho:
            inside = np.flatnonzero(shapely.intersects(shapes, shapely.box(*ortho.bounds)))
        chosen = np.random.default_rng(seed).permutation(inside)[:most]
        labels = write_shapes(flair.work / "site.gpkg", shapes[chosen], names[chosen], meta["crs"])
        job = {"images": flair.files("train", *kinds, sites=[site]), "labels": labels, "classes": legend, "minutes": 1}
        return str(api.train(**job, **values, output=flair.work / f"{name}.onnx")["output"])

    def accuracies(model: str) -> list[float]:
        found = []
        for site in ("garrigue", "vineyards"):
            mapped = api.classify(
                images=flair.files(part, *kinds, sites=[site]), model=model, output=flair.work / "s.tif"
            )
            truth = read(flair.files(part, "labels", sites=[site])[0])
            found.append(100 * float((read(mapped["output"]) == truth)[truth > 0].mean()))
        return found

    first = trained("vineyards", len(shapes), 0, "first", architecture="quick")
    after = [accuracies(trained("garrigue", DOZEN, seed, "second", start_from=first)) for seed in range(DRAWS)]
    print(f"Right on garrigue and vineyards: {np.round(accuracies(first), 1)}, then {np.round(np.mean(after, 0), 1)}")


def live_objects(flair: Flair, part: str, kinds: list[str]) -> None:
    """Every crown in one half of a plot is boxed but one, and then that one too. The other half is scored."""
    folder = flair.folder.parent / "suite" / "crowns" / part
    meta, _, wkb, _ = pyogrio.raw.read(folder / "labels.gpkg")
    for image in sorted(folder.glob("*_image.tif"))[:3]:
        with rasterio.open(image) as plot:
            left, bottom, right, top = plot.bounds
        crowns = shapely.from_wkb(wkb)
        crowns = crowns[shapely.intersects(shapely.centroid(crowns), shapely.box(left, bottom, right, top))]
        half = shapely.box(left, bottom, (left + right) / 2, top)
        is_known, said = shapely.intersects(shapely.centroid(crowns), half), []
        with api.live(images=image, task="objects") as live:
            for boxes in (crowns[is_known][:-1], crowns[is_known]):
                classes = [*["tree"] * len(boxes), "complete area"]
                labels = write_shapes(flair.work / "boxes.gpkg", [*boxes, half], classes, meta["crs"])
                started = time.monotonic()
                result = live.update(labels=labels, output=flair.work / "o.tif", objects=flair.work / "o.gpkg")
                seconds, found = (
                    time.monotonic() - started,
                    shapely.from_wkb(pyogrio.raw.read(result["objects"], "objects")[2]),
                )
                found, real = found[~shapely.intersects(shapely.centroid(found), half), None], crowns[~is_known]
                iou = shapely.area(shapely.intersection(found, real)) / shapely.area(shapely.union(found, real))
                said.append(f"{seconds:.1f} s, F1 {2 * (iou >= 0.4).any(0).sum() / (len(found) + len(real)):.2f}")
        print(f"{image.name}: {is_known.sum()} boxes; {'; then '.join(said)}; {len(found)} found for {len(real)}")


def main() -> None:
    jobs = {each.__name__: each for each in (one_class, clusters, second_site, live_objects)}
    options = parser(__doc__)
    options.add_argument("jobs", nargs="*", default=[*jobs])
    options.add_argument("--part", choices=("train", "test"), default="test", help="settings are chosen on train")
    options.add_argument("--kinds", nargs="+", default=["ortho", "height"])
    given = options.parse_args()
    flair = Flair(given)
    for name in given.jobs:
        jobs[name](flair, given.part, given.kinds)


if __name__ == "__main__":
    main()
