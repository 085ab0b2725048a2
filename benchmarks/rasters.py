"""Changed copies of the benchmarks' rasters."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from affine import Affine
from numpy.typing import NDArray

Values = NDArray[Any]
_PIECE_PX = 768  # the width of the test windows


def read(path: str | Path, like: Path | None = None) -> Values:
    """Scaled values, NaN where empty; with `like`, only the ground of that raster."""
    with rasterio.open(path) as dataset, rasterio.open(like or path) as other:
        window = None
        if like:
            col, row = (round(each) for each in ~dataset.transform @ (other.bounds.left, other.bounds.top))
            window = rasterio.windows.Window(col, row, other.width, other.height)
        values = dataset.read(window=window, masked=True).astype(np.float32).filled(np.nan)
        return np.asarray(values * np.array(dataset.scales, np.float32)[:, None, None])


def changed(
    source: Path, target: Path, change: Callable[[Values], Values], names: tuple[str, ...] = (), scale: int = 1
) -> Path:
    values = change(read(source)).astype(np.float32)
    with rasterio.open(source) as dataset:
        place, names = (
            {"crs": dataset.crs, "transform": dataset.transform @ Affine.scale(scale)},
            names or dataset.descriptions,
        )
    with rasterio.open(
        target, "w", "GTiff", *values.shape[::-1], dtype="float32", nodata=np.nan, tiled=True, **place
    ) as written:
        written.write(values)
        written.descriptions = names
    return target


def tiled(sources: Sequence[Path], target: Path, side: int, bands: int = 0, compress: str | None = "deflate") -> Path:
    """Real imagery, taken in turn to fill a square GeoTIFF; with `bands`, only the first so many."""
    # On Linux a child's peak memory starts from its parent's, so this process must stay small.
    with rasterio.Env(GDAL_CACHEMAX=2**26), rasterio.open(sources[0]) as first:
        count, pieces = bands or first.count, []
        for each in sources:
            with rasterio.open(each) as dataset:
                values = dataset.read()[:count]
                corners = itertools.product(*(range(0, extent - _PIECE_PX + 1, _PIECE_PX) for extent in dataset.shape))
                pieces += [values[:, row : row + _PIECE_PX, col : col + _PIECE_PX] for row, col in corners]
        form = {"count": count, "compress": compress, "predictor": 2 if compress else 1, "photometric": "minisblack"}
        size = {
            "width": side,
            "height": side,
            "tiled": True,
            "blockxsize": 256,
            "blockysize": 256,
            "bigtiff": "if_safer",
        }
        with rasterio.open(target, "w", **first.profile | form | size) as written:
            written.descriptions, written.scales = first.descriptions[:count], first.scales[:count]
            for at, (row, col) in enumerate(itertools.product(range(0, side, _PIECE_PX), repeat=2)):
                part = pieces[at % len(pieces)][:, : side - row, : side - col]
                written.write(part, window=rasterio.windows.Window(col, row, *part.shape[:0:-1]))
    return target
