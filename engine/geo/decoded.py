"""Decodes each block of a wide raster once, and keeps it in a temporary file.

A map's tiles overlap, so each touches up to four times its own blocks. An untiled file is stored in strips of its whole
width, and there the time would grow with the square of the width. GDAL's cache is too small, and is one thread's alone.
"""

from __future__ import annotations

import collections
import contextlib
import math
import shutil
import tempfile
import threading
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from .grid import Window

_COLUMNS = 512  # that lie together in the temporary file
_FIRST_BYTES, _MOST_BYTES, _SHARE_OF_FREE_DISK = 2**28, 2**31, 0.25
_GROWTH = 8  # times the size of a block that had to be decoded again

Read = Callable[[Window], NDArray[Any]]  # gives (bands, rows, columns)


@dataclass(frozen=True)
class _Kept:
    start: int
    shape: tuple[int, ...]  # (pieces, bands, rows, columns)
    dtype: np.dtype[Any]


class DecodedBlocks:
    """The file is a ring, in which the newest blocks replace the oldest. It grows if those are asked for again."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._file: IO[bytes] | None = None
        self._kept: collections.OrderedDict[Hashable, _Kept] = collections.OrderedDict()
        self._replaced: set[Hashable] = set()
        self._decoding: dict[Hashable, threading.Lock] = collections.defaultdict(threading.Lock)
        self._next = self._room = self._most_room = 0

    def read(self, key: Hashable, read: Read, blocks: Sequence[Window], window: Window) -> NDArray[Any]:
        """`key` names what `read` gives, and `blocks` cover the window."""
        parts: dict[Window, NDArray[Any]] = {}
        for waits in (False, True):  # first those that no other thread is at, so that threads share the decoding
            for block in (each for each in blocks if each not in parts):
                with self._lock:
                    decoding = self._decoding[key, block]
                if decoding.acquire(waits):
                    try:
                        parts[block] = self._part((key, block), read, block, block & window)
                    finally:
                        decoding.release()
        first = parts[blocks[0]]
        values = np.empty((len(first), *window.shape), first.dtype)
        for block, part in parts.items():
            values[(block & window).within(window)] = part
        return values

    def forget(self) -> None:
        with self._lock, contextlib.suppress(OSError):
            file, self._file, self._next = self._file, None, 0
            for each in (self._kept, self._replaced, self._decoding):
                each.clear()
            if file:
                file.close()

    def _part(self, key: Hashable, read: Read, block: Window, part: Window) -> NDArray[Any]:
        first, end = (part.col - block.col) // _COLUMNS, math.ceil((part.right - block.col) / _COLUMNS)
        with self._lock, contextlib.suppress(OSError):
            if (kept := self._kept.get(key)) and self._file:
                pieces = np.empty((end - first, *kept.shape[1:]), kept.dtype)
                self._file.seek(kept.start + first * pieces[0].nbytes)
                if self._file.readinto(pieces) == pieces.nbytes:  # type: ignore[attr-defined]
                    joined = np.moveaxis(pieces, 0, 2).reshape(*kept.shape[1:3], -1)
                    return joined[part.within(block.moved(0, first * _COLUMNS))]
        decoded = read(block)
        padded = np.pad(decoded, ((0, 0), (0, 0), (0, -block.width % _COLUMNS)))
        pieces = np.ascontiguousarray(np.moveaxis(padded.reshape(*padded.shape[:2], -1, _COLUMNS), 2, 0))
        with self._lock, contextlib.suppress(OSError):  # without room, blocks are only decoded again
            self._keep(key, pieces)
        return decoded[part.within(block)].copy()

    def _keep(self, key: Hashable, pieces: NDArray[Any]) -> None:
        if self._file is None:
            free = shutil.disk_usage(tempfile.gettempdir()).free
            self._room, self._most_room = _FIRST_BYTES, int(min(_MOST_BYTES, _SHARE_OF_FREE_DISK * free))
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 - until `forget`
        self._room = min(self._room + _GROWTH * pieces.nbytes * (key in self._replaced), self._most_room)
        if pieces.nbytes > self._room:
            return
        if self._next + pieces.nbytes > self._room:
            self._give_up(math.inf)
            self._next = 0
        self._give_up(self._next + pieces.nbytes)
        self._file.seek(self._next)
        if self._file.write(pieces.data) == pieces.nbytes:
            self._kept.pop(key, None)  # or it would keep its old place in the order
            self._kept[key] = _Kept(self._next, pieces.shape, pieces.dtype)
            self._next += pieces.nbytes

    def _give_up(self, end: float) -> None:
        """The blocks that start between the next place and `end`, which are the oldest."""
        while self._kept and self._next <= next(iter(self._kept.values())).start < end:
            self._replaced.add(self._kept.popitem(last=False)[0])


DECODED_BLOCKS = DecodedBlocks()
