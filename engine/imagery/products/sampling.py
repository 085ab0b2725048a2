"""A sample of a layer's pixels, whose cost does not grow with its area."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....jobs.addresses import is_address
from ...geo.datasets import opened
from ...geo.grid import Floats, Window
from ..emptiness import sample_windows
from ..layer import Layer, StoredBand

_SAMPLE_SIDE_PX = 256  # of all the windows together
_WINDOWS_A_SIDE, _FEW_WINDOWS_A_SIDE = 8, 4


def sample_of(layer: Layer, bands: Sequence[StoredBand]) -> Floats:
    """(bands, n). Layers on one grid are sampled at the same pixels."""
    parts = [layer.read(window, bands).reshape(len(bands), -1) for window in _windows(layer)]
    return np.hstack([np.empty((len(bands), 0), np.float32), *parts])


def _windows(layer: Layer) -> list[Window]:
    if layer.sparse:
        with opened(layer.reference.path) as dataset:
            return sample_windows(dataset)
    # Each window costs a request to a server, and a large tile of a JPEG 2000 file.
    is_costly = is_address(layer.reference.path) or layer.reference.path.lower().endswith(".jp2")
    count = _FEW_WINDOWS_A_SIDE if is_costly else _WINDOWS_A_SIDE
    rows, cols = (_spans(extent, count) for extent in layer.grid.window.shape)
    return [Window(row, col, height, width) for row, height in rows for col, width in cols]


def _spans(extent: int, count: int) -> list[tuple[int, int]]:
    """The start and length of each, in the middle of its share of the extent."""
    if extent <= _SAMPLE_SIDE_PX:
        return [(0, extent)]
    length = _SAMPLE_SIDE_PX // count
    return [(int((at + 0.5) * extent / count - length / 2), length) for at in range(count)]
