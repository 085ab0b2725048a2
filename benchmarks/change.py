"""detectchange's kappa, and that of plain two-means on its own magnitudes: on the Taizhou pair, and on made pairs."""

from __future__ import annotations

import collections
import itertools
from pathlib import Path

import numpy as np
import rasterio
from sklearn.cluster import KMeans
from sklearn.metrics import cohen_kappa_score

from flair import parser
from landweave import api
from made_changes import Pair, pairs, variants
from rasters import read

ALLOWED_LOSS = 0.02  # of kappa, against plain two-means


def taizhou(data: Path) -> Pair:
    before, after, truth = (
        read(data / "suite" / "change" / f"{name}.tif") for name in ("before", "after", "reference")
    )
    return Pair("Taizhou", before.astype(float), after.astype(float), truth[0] == 1, truth[0] < 2)


def scores(pair: Pair, work: Path) -> tuple[float, float]:
    """Of the tool, and of plain two-means: kappa or, where nothing changed, the share that is called changed.

    Both are NaN where the tool calls the whole map uncertain.
    """
    for name, values in (("before", pair.before), ("after", pair.after)):
        shape = dict(zip(("count", "height", "width"), values.shape, strict=True))
        place = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 500_000, 0, -30, 5_000_000)}
        with rasterio.open(work / f"{name}.tif", "w", dtype="float32", **shape, **place) as dataset:
            dataset.write(values)
    result = api.detectchange(
        **{name: work / f"{name}.tif" for name in ("before", "after", "output", "magnitude")}, on_event=lambda _: None
    )
    if result["threshold"] is None:
        return np.nan, np.nan
    magnitude = np.nan_to_num(read(result["magnitude"])[0])
    means = KMeans(2, n_init=3, random_state=0).fit(magnitude.reshape(-1, 1)[::3]).cluster_centers_
    known = np.ones_like(pair.changed) if pair.known is None else pair.known
    ours, plain = (
        cohen_kappa_score(pair.changed[known], found[known]) if pair.changed.any() else found.mean()
        for found in (read(result["output"])[0] == 1, magnitude > means.mean())
    )
    return float(ours), float(plain)


def main() -> None:
    arguments = parser(__doc__).parse_args()
    arguments.work.mkdir(parents=True, exist_ok=True)
    real, by_kind = taizhou(arguments.data), collections.defaultdict(list)
    for pair in itertools.chain([real], variants(real), pairs(arguments.data)):
        by_kind[pair.kind, pair.changed.any()].append(scores(pair, arguments.work))
    for (kind, has_change), figures in by_kind.items():
        is_uncertain = np.isnan(figures).any(axis=1)
        ours, plain = np.array(figures)[~is_uncertain].T
        if is_uncertain.any():
            print(f"{kind}: {is_uncertain.sum()} of {len(figures)} pairs are called uncertain, and not scored")
        if has_change:
            print(
                f"{kind}: mean kappa {ours.mean():.3f} (least {ours.min():.3f}), two-means {plain.mean():.3f}; "
                f"{(ours < plain - ALLOWED_LOSS).sum()} of {len(ours)} pairs lose more than {ALLOWED_LOSS}"
            )
        else:
            print(
                f"{kind}, no change: {ours.mean():.1%} (most {ours.max():.1%}) is called changed, in {len(ours)} pairs"
            )


if __name__ == "__main__":
    main()
