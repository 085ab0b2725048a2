"""Lets GDAL read a raster on a server through our own connection, a few bytes at a time."""

from __future__ import annotations

import contextlib
import contextvars
import io
import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import rasterio
from rasterio._vsiopener import _opener_registration
from rasterio.io import DatasetReader

from ...jobs.errors import CancelledError
from ..geo.datasets import GDAL_ERRORS, root_cause
from .connection import AT_ONCE, Connection, FetchError, UnavailableError
from .items import Asset
from .tokens import REFUSALS, Tokens

_HEAD_BYTES = 2**14  # which hold the whole header of a cloud-optimised file
_MOST_RENEWALS = 3
_DRIVERS = ("GTiff", "JP2OpenJPEG")  # a VRT could name a file on this machine


class RemoteFile(io.RawIOBase):
    def __init__(self, part: Callable[[int, int], tuple[bytes, int]]) -> None:
        self._part, self._at = part, 0
        self._head, self.size = part(0, _HEAD_BYTES)
        self._start, self._held = 0, b""
        self.failure: Exception | None = None  # GDAL cannot pass it on

    def holds(self, start: int, end: int) -> bool:
        return end <= len(self._head) or self._start <= start < end <= self._start + len(self._held)

    def hold(self, start: int, count: int) -> None:
        """Gets in one request what is about to be read in several."""
        known = self._head[start:]
        self._start, self._held = start, known + self._part(start + len(known), count - len(known))[0]

    def read(self, count: int = -1) -> bytes:
        start, end = self._at, min(self._at + count if count >= 0 else self.size, self.size)
        if start >= end or self.failure:
            return b""
        try:
            if not self.holds(start, end):
                self.hold(start, max(end - start, _HEAD_BYTES))
        except (FetchError, CancelledError) as error:
            self.failure = error
            return b""
        self._at = end
        return self._head[start:end] if end <= len(self._head) else self._held[start - self._start : end - self._start]

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._at = offset + (0, self._at, self.size)[whence]
        return self._at

    def tell(self) -> int:
        return self._at

    def close(self) -> None:
        """GDAL may open it again."""


class RemoteFiles:
    """They can be opened in the threads of `pool`. Leaving it closes the connection."""

    def __init__(self, connection: Connection, catalogue: str) -> None:
        self._connection, self._catalogue = connection, catalogue
        self._tokens: dict[str, Tokens] = {}
        self._open: dict[str, RemoteFile] = {}
        self._numbers, self._stack = itertools.count(), contextlib.ExitStack()
        self._last_read: Asset | None = None

    def __enter__(self) -> RemoteFiles:
        # rasterio.open(opener=...) would register one for each file, which is not safe while other threads use GDAL.
        self._prefix = self._stack.enter_context(_opener_registration("asset", self._opener))
        context = contextvars.copy_context()  # where rasterio keeps it
        self.pool = ThreadPoolExecutor(AT_ONCE, initializer=lambda: [name.set(context[name]) for name in context])
        self._stack.callback(self.pool.shutdown, cancel_futures=True)
        self._stack.callback(self._connection.close)
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    def _opener(self, name: str, **options: Any) -> RemoteFile:
        if name not in self._open:
            raise FileNotFoundError(name)
        self._open[name].seek(0)
        return self._open[name]

    @contextlib.contextmanager
    def opened(
        self, asset: Asset, level_for: Callable[[DatasetReader], int | None]
    ) -> Iterator[tuple[Any, RemoteFile]]:
        """At the overview that `level_for` chooses. Raises FetchError, also on a failed read."""
        number, file = next(self._numbers), RemoteFile(lambda start, count: self._part(asset, start, count))
        path, driver = f"{self._prefix}{number}", _DRIVERS[file.read(2) not in (b"II", b"MM")]
        self._open[f"asset{number}"] = file
        try:
            with rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR", GDAL_PAM_ENABLED=False):
                with rasterio.open(path, driver=driver) as whole:
                    level = level_for(whole)
                    if level is None:
                        yield whole, file
                if level is not None:
                    with rasterio.open(path, driver=driver, overview_level=level) as overview:
                        yield overview, file
        except GDAL_ERRORS as error:
            cause = "it is no raster" if "not recognized" in root_cause(error) else "it is damaged"
            raise file.failure or FetchError(cause) from None
        finally:
            del self._open[f"asset{number}"]
        if file.failure:
            raise file.failure

    def _part(self, asset: Asset, start: int, count: int) -> tuple[bytes, int]:
        tokens = self._tokens.setdefault(asset.collection, Tokens(self._connection, self._catalogue, asset.collection))
        sent = asset.address

        def signed() -> str:
            nonlocal sent
            sent = tokens.signed(asset.address)
            return sent

        for renewals in itertools.count():
            try:
                found = self._connection.part(signed, start, count)
                break
            except FetchError as error:
                is_absent = error.status == 404 and sent != asset.address
                if error.status not in REFUSALS or is_absent or renewals == _MOST_RENEWALS:
                    raise
                if not tokens.renewed_after(asset.address, sent):
                    raise
        self._last_read = asset
        return found

    def is_cut_off(self) -> bool:
        """Whether a file that could be read before cannot be now, so that the fault is not one scene's."""
        try:
            if self._last_read:
                self._part(self._last_read, 0, 1)
        except UnavailableError:
            return True
        except FetchError:
            pass
        return False
