"""Numbers the connected regions of a window."""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray


def regions(joined_down: NDArray[np.bool_], joined_right: NDArray[np.bool_]) -> tuple[int, NDArray[Any]]:
    """Their count, and each pixel's number from 0, given which pixels are joined to the next below and beside."""
    rows, cols = len(joined_right), joined_down.shape[1]
    # Pixels and the links between them, as one picture of twice the size.
    linked = np.zeros((2 * rows - 1, 2 * cols - 1), np.uint8)
    linked[::2, ::2], linked[1::2, ::2], linked[::2, 1::2] = 1, joined_down, joined_right
    count, numbers = cv2.connectedComponents(linked, connectivity=4)
    return count - 1, numbers[::2, ::2] - 1
