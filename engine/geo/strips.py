"""Decodes the rows of a wide, untiled raster once, and keeps them in a temporary file.

Such a file is stored in strips of its whole width. Each window would otherwise decode them all again, so that the time
would grow with the square of the width.
"""

from __future__ import annotations

import collections
import contextlib
import math
import shutil
import tempfile
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from .grid import Window

WIDE_PX = 4096  # GDAL's own cache serves a narrower file
_ROWS, _COLUMNS = 32, 256  # that are decoded together; and that lie together in the temporary file
_MOST_BYTES, _SHARE_OF_FREE_DISK = 2**31, 0.25

Read = Callable[[Window], NDArray[Any]]  # gives (bands, rows, columns)


@dataclass(frozen=True)
class _Kept:
    start: int
    end: int
    shape: tuple[int, ...]  # (pieces, bands, rows, columns)
    dtype: np.dtype[Any]


class DecodedStrips:
    """The file is a ring, in which the newest rows replace the oldest. Without room for it, windows are read anew."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._file: IO[bytes] | None = None
        self._kept: dict[Hashable, _Kept] = {}
        self._decoding: dict[Hashable, threading.Lock] = collections.defaultdict(threading.Lock)
        self._next = self._room = 0

    def read(self, key: Hashable, read: Read, whole: Window, window: Window) -> NDArray[Any]:
        """`key` names what `read` gives."""
        if window.height < _ROWS or 2 * window.width > whole.width:
            return read(window)
        tops = range(window.row // _ROWS * _ROWS, window.bottom, _ROWS)
        waiting = [Window(top, 0, _ROWS, whole.width) & whole for top in tops]
        parts: dict[int, NDArray[Any]] = {}
        for waits in (False, True):  # first those that no other thread is at, so that threads share the decoding
            for strip in (each for each in waiting if each.row not in parts):
                with self._lock:
                    decoding = self._decoding[key, strip.row]
                if decoding.acquire(waits):
                    try:
                        parts[strip.row] = self._part((key, strip.row), read, strip, strip & window)
                    finally:
                        decoding.release()
        return np.concatenate([parts[top] for top in tops], axis=1)

    def forget(self) -> None:
        with self._lock, contextlib.suppress(OSError):
            file, self._file, self._next = self._file, None, 0
            self._kept.clear()
            self._decoding.clear()
            if file:
                file.close()

    def _part(self, key: Hashable, read: Read, strip: Window, part: Window) -> NDArray[Any]:
        first, end = part.col // _COLUMNS, math.ceil(part.right / _COLUMNS)
        with self._lock, contextlib.suppress(OSError):
            if (kept := self._kept.get(key)) and self._file:
                pieces = np.empty((end - first, *kept.shape[1:]), kept.dtype)
                self._file.seek(kept.start + first * pieces[0].nbytes)
                if self._file.readinto(pieces) == pieces.nbytes:  # type: ignore[attr-defined]
                    return np.concatenate(pieces, axis=2)[part.within(strip.moved(0, first * _COLUMNS))]
        decoded = read(strip)
        padded = np.pad(decoded, ((0, 0), (0, 0), (0, -strip.width % _COLUMNS)))
        pieces = np.ascontiguousarray(np.moveaxis(padded.reshape(*padded.shape[:2], -1, _COLUMNS), 2, 0))
        with self._lock, contextlib.suppress(OSError):
            self._keep(key, pieces)
        return decoded[part.within(strip)].copy()

    def _keep(self, key: Hashable, pieces: NDArray[Any]) -> None:
        if self._file is None:
            self._room = int(min(_MOST_BYTES, _SHARE_OF_FREE_DISK * shutil.disk_usage(tempfile.gettempdir()).free))
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 - until `forget`
        if pieces.nbytes > self._room:
            return
        start = self._next if self._next + pieces.nbytes <= self._room else 0
        end = start + pieces.nbytes
        self._kept = {name: each for name, each in self._kept.items() if each.end <= start or end <= each.start}
        self._file.seek(start)
        if self._file.write(pieces.data) == pieces.nbytes:
            self._kept[key], self._next = _Kept(start, end, pieces.shape, pieces.dtype), end


DECODED_STRIPS = DecodedStrips()
