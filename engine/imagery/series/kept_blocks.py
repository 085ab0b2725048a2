"""Keeps the blocks of a regular series that were used last, as training comes back to the same places many times."""

from __future__ import annotations

import collections
import threading
from collections.abc import Callable, Hashable

import numpy as np
from numpy.typing import NDArray

from ...geo.grid import Floats, Window

BLOCK_PX = 256
_MOST_BYTES = 2**30

Block = tuple[Floats, NDArray[np.bool_]]


class KeptBlocks:
    def __init__(self) -> None:
        self._blocks: collections.OrderedDict[Hashable, Block] = collections.OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable, window: Window, read: Callable[[Window], Block]) -> Block:
        with self._lock:
            found = self._blocks.get(key)
        found = found or read(window)
        with self._lock:
            self._blocks[key] = found
            self._blocks.move_to_end(key)
            while sum(values.nbytes for values, _ in self._blocks.values()) > _MOST_BYTES:
                self._blocks.popitem(last=False)
        return found
