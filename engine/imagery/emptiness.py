"""A look at a file's pixels, to tell whether its alpha band is really one."""

from __future__ import annotations

import itertools

import numpy as np
from rasterio.io import DatasetReader

from ..geo.grid import Window
from .layer import block_written, is_sparse

_SAMPLE_PX = 128


def is_true_alpha(dataset: DatasetReader, index: int) -> bool:
    """A mask is opaque nearly wherever it is not clear. Near-infrared that GDAL has tagged as alpha is not."""
    samples = [dataset.read(index, window=window.for_rasterio()).ravel() for window in sample_windows(dataset)]
    values = np.concatenate([np.zeros(0), *samples])
    values = values[values > 0]
    return not values.size or bool(np.isin(values, (1, 255, 65535)).mean() > 0.6)


def sample_windows(dataset: DatasetReader) -> list[Window]:
    whole = Window(0, 0, *dataset.shape)
    if is_sparse(dataset):
        written = (block for block in whole.blocks(dataset.block_shapes[0][0]) if block_written(dataset, block))
        return [block & whole for block in itertools.islice(written, 25)]
    rows, cols = (np.unique(np.linspace(0, max(side - _SAMPLE_PX, 0), 5).astype(int)) for side in dataset.shape)
    return [Window(int(row), int(col), _SAMPLE_PX, _SAMPLE_PX) & whole for row in rows for col in cols]
