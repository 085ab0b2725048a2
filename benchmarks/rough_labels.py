"""Training from a coarser, older map: FLAIR's training labels at 4 m, a pixel off, and with some patches changed.

The map of the same windows is scored against the true labels, which training never saw.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
import rasterio
from affine import Affine
from rasterio.enums import Resampling
from scipy.ndimage import gaussian_filter

from flair import Flair, parser

COARSENING, CHANGED = 20, 0.15


def write_rough(labels: Path, output: Path, rng: np.random.Generator) -> Path:
    with rasterio.open(labels) as true:
        shape = (true.height // COARSENING, true.width // COARSENING)
        coarse = true.read(1, out_shape=shape, resampling=Resampling.mode)
        transform = true.transform @ Affine.scale(COARSENING) @ Affine.translation(0.4, -0.3)
        profile = true.profile | {"height": shape[0], "width": shape[1], "transform": transform}
    blobs = gaussian_filter(rng.random(shape), 2)
    coarse = np.where(blobs < np.quantile(blobs, CHANGED), coarse[::-1, ::-1], coarse)
    with rasterio.open(output, "w", **profile) as rough:
        rough.write(coarse, 1)
    return output


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--architecture", default="auto")
    options.add_argument("--minutes", default=1)
    given = options.parse_args()
    flair, rng = Flair(given), np.random.default_rng(0)
    true = flair.files("train", "labels")
    rough = [write_rough(each, flair.work / f"rough_{each.name}", rng) for each in true]
    model = flair.train("rough", labels=rough, minutes=given.minutes, architecture=given.architecture)["output"]
    mapped = flair.classify(model, flair.files("train", "ortho", "height"))
    print(f"Mean IoU of the map: {flair.mean_iou(mapped, true):.1f}")


if __name__ == "__main__":
    main()
