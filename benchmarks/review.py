"""Whether the review tools tell the truth: interval coverage, novelty, and compare.

Run accuracy.py before coverage, or give it a --model.
"""

from pathlib import Path

import numpy as np
import pyogrio
import rasterio
import shapely
from scipy import ndimage
from sklearn.metrics import roc_auc_score

from flair import SITES, Flair, landweave, parser
from landweave.engine.assessment.allocation import allocate
from landweave.engine.assessment.estimates import stratified
from rasters import Values, changed, read

SAMPLES = 1000
COMMON_SHARE = 0.02
SQUARE_REACH_PX = 5
QUICK = {"architecture": "forest", "settings": "pixels=2000; trees=5"}


def pixel_counts(mapped: Values, truth: Values) -> Values:
    """(map classes, true classes), of the labelled pixels."""
    known = (truth > 0) & np.isfinite(mapped)
    values, positions = np.unique([mapped[known], truth[known]], return_inverse=True)
    counts = np.zeros((len(values), len(values)), np.int64)
    np.add.at(counts, tuple(positions.reshape(2, -1)), 1)
    return counts


def simulated_intervals(pixels: Values, count: int) -> dict[str, Values]:
    """(2, samples, classes) in shares of the site, allocated as sample does and estimated as assess does."""
    strata = np.flatnonzero(pixels.any(axis=1))
    sizes = pixels[strata].sum(axis=1)
    weights = sizes / sizes.sum()
    points, random = allocate(weights, sizes, count, None), np.random.default_rng(0)
    ours, olofsson = [], []
    for _ in range(SAMPLES):
        checked = random.multinomial(points, pixels[strata] / sizes[:, None])
        stratum, truth = np.nonzero(checked)
        rows = np.column_stack([stratum, truth, strata[stratum], checked[stratum, truth]])
        estimates = stratified(rows, weights, len(pixels), (), resamples=1)
        ours.append(estimates.intervals["area"])
        olofsson.append(estimates.intervals["olofsson_area"])
    return {"area_interval_ha": np.stack(ours, axis=1), "area_ci_ha": np.stack(olofsson, axis=1)}


def coverage(flair: Flair, model: Path, count: int) -> None:
    """Each test window is a site. The target is 92 % on average and 85 % at worst, under 20 % of the site wide."""
    mapped = flair.classify(model)["output"]
    for site, labels in zip(SITES, flair.files("test", "labels"), strict=True):
        pixels = pixel_counts(read(mapped, labels), read(labels))
        shares = pixels.sum(axis=0) / pixels.sum()
        common = shares > COMMON_SHARE
        for name, (low, high) in simulated_intervals(pixels, count).items():
            held = ((low <= shares) & (shares <= high)).mean(axis=0)[common]
            print(
                f"{site}, {name}: {common.sum()} classes held {100 * held.mean():.1f} % on average and "
                f"{100 * held.min():.1f} % at worst, {100 * (high - low)[:, common].mean():.1f} % of the site wide"
            )


def novel_share(model: str, images: list[Path], work: Path) -> str:
    outputs = {"output": work / "map.tif", "novelty": work / "novelty.tif"}
    return f"{100 * landweave('classify', images=images, model=model, **outputs)['novel_share']:.1f} % novel"


def novelty_of_sites(flair: Flair) -> None:
    """Each site is left out in turn. Novelty rests on the training imagery and not on the model, so any serves."""
    for unseen in SITES:
        seen = [site for site in SITES if site != unseen]
        images = flair.files("train", "ortho", sites=seen)
        model = flair.train("seen", images=images, labels=flair.files("train", "labels", sites=seen), **QUICK)["output"]
        print(f"without {unseen}: the training imagery is {novel_share(model, images, flair.work)}")
        path = flair.classify(model, flair.files("test", "ortho"), novelty=flair.work / "novelty.tif")["novelty"]
        values = [read(path, like)[0, ::8, ::8].ravel() for like in flair.files("test", "ortho")]
        is_unseen = np.repeat([site == unseen for site in SITES], [len(each) for each in values])
        print(f"  test windows: area under the ROC curve {roc_auc_score(is_unseen, np.concatenate(values)):.3f}")
        print(
            "  "
            + ", ".join(f"{site} {100 * (each > 1).mean():.0f} %" for site, each in zip(SITES, values, strict=True))
        )


def novelty_of_neighbours(flair: Flair) -> None:
    """A model of one site, on each test window. The target is under a fifth of its own, and most of any other."""
    for seen in SITES:
        layers = {"images": flair.files("train", "ortho", sites=[seen])}
        model = flair.train("seen", **layers, labels=flair.files("train", "labels", sites=[seen]), **QUICK)["output"]
        path = flair.classify(model, flair.files("test", "ortho"), novelty=flair.work / "novelty.tif")["novelty"]
        shares = [(read(path, like) > 1).mean() for like in flair.files("test", "ortho")]
        print(f"{seen}: " + ", ".join(f"{site} {100 * each:.0f} %" for site, each in zip(SITES, shares, strict=True)))


def few_polygons(labels: Path, target: Path) -> Path:
    """Three small squares of each class, cut from a full mask."""
    classes, random = read(labels)[0], np.random.default_rng(0)
    with rasterio.open(labels) as dataset:
        transform, crs = dataset.transform, dataset.crs.to_wkt()
    shapes, values = [], []
    for value in np.unique(classes[classes > 0]):
        centres = np.argwhere(ndimage.minimum_filter(classes == value, 2 * SQUARE_REACH_PX + 1))
        for row, col in random.choice(centres, 3, replace=False):
            centre = shapely.Point(transform @ (col + 0.5, row + 0.5))
            shapes.append(centre.buffer(SQUARE_REACH_PX * transform.a, cap_style="square"))
            values.append(int(value))
    target.unlink(missing_ok=True)
    pyogrio.raw.write(target, shapely.to_wkb(shapes), [np.array(values)], ["value"], crs=crs, geometry_type="Polygon")
    return target


def novelty_with_few_labels(data: Path, work: Path) -> None:
    """The target is under 10 % of the training imagery."""
    raleigh, weeds = data / "raleigh", data / "suite" / "weeds"
    landsat, bands = raleigh / "landsat_multiband.tif", "blue,green,red,nir,swir1"
    indices = landweave("indices", images=landsat, bands=bands, indices="NDVI,NDBI,MNDWI", output=work / "indices.tif")
    fused = landweave("fuse", images=[landsat, indices["output"]], bands=bands, output=work / "fused.tif")["output"]
    labels = {"labels": raleigh / "landsat96_polygons.shp", "class_field": "label"}
    model = landweave("train", images=fused, **labels, **QUICK, output=work / "raleigh.onnx")["output"]
    print(f"the demo's imagery: {novel_share(model, [fused], work)}")
    for field in ("field000", "field001"):
        image = weeds / "train" / f"{field}_image.tif"
        polygons = few_polygons(weeds / "train" / f"{field}_labels.tif", work / "few.gpkg")
        model = landweave("train", images=image, labels=polygons, **QUICK, output=work / "weeds.onnx")["output"]
        print(f"drone survey {field}, from nine polygons: {novel_share(model, [image], work)}")
        print(f"  the test field: {novel_share(model, sorted(weeds.glob('test/*_image.tif')), work)}")


def compare(flair: Flair) -> None:
    random = np.random.default_rng(0)
    noise = [
        changed(each, flair.work / f"noise_{at}.tif", lambda values: random.normal(size=values.shape), ("noise",))
        for at, each in enumerate(flair.files("train", "height"))
    ]
    layers = {"images": flair.files("train", "ortho", "height") + noise, "labels": flair.files("train", "labels")}
    result = landweave(
        "compare",
        **layers,
        band_sets="rgb,rgb+noise,rgb+ndsm",
        steps=200,
        minutes=30,
        output=flair.work / "compare.html",
    )
    for row in result["ranking"]:
        print(
            f"{row['inputs']}: mean IoU {100 * row['mean_iou']:.1f}, gain {100 * row['gain']:+.1f}, "
            f"{row['verdict']}, {row['steps']} steps"
        )


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("part", choices=("coverage", "novelty", "compare"))
    options.add_argument("--count", type=int, default=120, help="points in each sample")
    options.add_argument("--model", type=Path, help="whose map is sampled; accuracy.py's first if left out")
    arguments = options.parse_args()
    if arguments.part == "coverage":
        coverage(Flair(arguments), arguments.model or arguments.work / "auto0.onnx", arguments.count)
    elif arguments.part == "novelty":
        novelty_of_neighbours(Flair(arguments))
        novelty_of_sites(Flair(arguments))
        novelty_with_few_labels(arguments.data, arguments.work)
    else:
        compare(Flair(arguments))
