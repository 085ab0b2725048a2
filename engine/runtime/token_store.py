"""Keeps an encoder's tokens on disk between jobs, under a digest of the encoder and the pixels.

So a changed image can never meet old tokens, and a renamed one finds its own.
"""

from __future__ import annotations

import contextlib
import hashlib
import secrets
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..geo.grid import Floats

FORMAT_VERSION = 6  # raise it when tokens would come out otherwise; older files are then never met, and age out
MOST_BYTES = 2**30  # about a gigapixel
_WRITES_BETWEEN_PRUNINGS = 64

Halves = NDArray[np.float16]


class TokenStore:
    """A file that is damaged, or cannot be read or written, is only work to be done again.

    Each store fills half of the folder at most, or a large map would push out its own first tiles, and all others.
    """

    def __init__(self, folder: Path, most_bytes: int = MOST_BYTES) -> None:
        self._folder, self._most_bytes = folder, most_bytes
        self._writes = self._written_bytes = 0

    def tokens(self, key: str, picture: Floats, encode: Callable[[Floats], Floats]) -> Halves:
        """In half precision also when they are new, so that a map does not depend on what was stored."""
        digest = hashlib.sha256(f"{key} {picture.shape}".encode())
        digest.update(np.ascontiguousarray(picture).data)
        file = self._folder / f"v{FORMAT_VERSION}-{digest.hexdigest()[:32]}.npz"
        if (found := _read(file)) is None:
            found = encode(picture).astype(np.float16)
            if np.isfinite(found).all() and self._written_bytes < self._most_bytes / 2:
                with contextlib.suppress(OSError):
                    self._write(file, found)
        return found

    def _write(self, file: Path, tokens: Halves) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        unfinished = file.with_suffix(f".{secrets.token_hex(4)}")
        try:
            with unfinished.open("wb") as opened:
                np.savez(opened, tokens=tokens)
            unfinished.replace(file)
        finally:
            unfinished.unlink(missing_ok=True)
        self._writes, self._written_bytes = self._writes + 1, self._written_bytes + tokens.nbytes
        if self._writes % _WRITES_BETWEEN_PRUNINGS == 1:
            self._prune()

    def _prune(self) -> None:
        """Those that were used longest ago go first."""
        files = {each: each.stat() for each in self._folder.iterdir()}
        total = 0
        for file in sorted(files, key=lambda each: -files[each].st_mtime_ns):
            total += files[file].st_size
            if total > self._most_bytes:
                file.unlink(missing_ok=True)


def _read(file: Path) -> Halves | None:
    try:
        with file.open("rb") as opened:
            tokens: Halves = np.load(opened, allow_pickle=False)["tokens"]  # the archive has a checksum
        file.touch()
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None
    return tokens
