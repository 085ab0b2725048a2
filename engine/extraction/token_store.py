"""Keeps the encoder's tokens on disk between days, under a digest of the encoder and the pixels.

So a changed image can never meet old tokens, and a renamed one finds its own.
"""

from __future__ import annotations

import contextlib
import hashlib
import secrets
import zlib
from collections.abc import Callable
from pathlib import Path

import torch
from safetensors import SafetensorError
from safetensors.torch import load, save
from torch import Tensor

from ...models.extractors.extractor import Maps
from ..geo.grid import Floats

FORMAT_VERSION = 4  # raise it when tokens would come out otherwise; older files are then never met, and age out
MOST_BYTES = 2**30  # about 500 megapixels
_WRITES_BETWEEN_PRUNINGS = 64
_CHECKSUM = "crc32"


class TokenStore:
    """A file that is damaged, or cannot be read or written, is only work to be done again."""

    def __init__(self, folder: Path, most_bytes: int = MOST_BYTES) -> None:
        self._folder, self._most_bytes = folder, most_bytes
        self._writes = 0

    def maps(self, key: str, pixels: Floats, encode: Callable[[], Maps]) -> Maps:
        digest = hashlib.sha256(f"{key} {pixels.shape}".encode() + pixels.tobytes()).hexdigest()[:32]
        file = self._folder / f"v{FORMAT_VERSION}-{digest}.safetensors"
        with contextlib.suppress(OSError, SafetensorError, KeyError):
            stored = dict(sorted(load(file.read_bytes()).items()))
            if stored.pop(_CHECKSUM).equal(_checksum(stored)):
                file.touch()
                return stored
        found = dict(sorted(encode().items()))
        with contextlib.suppress(OSError):
            if all(each.isfinite().all() for each in found.values()):
                self._write(file, found)
        return found

    def _write(self, file: Path, maps: Maps) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        unfinished = file.with_suffix(f".{secrets.token_hex(4)}")
        try:
            unfinished.write_bytes(save({**maps, _CHECKSUM: _checksum(maps)}))
            unfinished.replace(file)
        finally:
            unfinished.unlink(missing_ok=True)
        if self._writes % _WRITES_BETWEEN_PRUNINGS == 0:
            self._prune()
        self._writes += 1

    def _prune(self) -> None:
        """Those that were used longest ago go first."""
        files = {each: each.stat() for each in self._folder.iterdir()}
        total = 0
        for file in sorted(files, key=lambda each: -files[each].st_mtime_ns):
            total += files[file].st_size
            if total > self._most_bytes:
                file.unlink(missing_ok=True)


def _checksum(maps: Maps) -> Tensor:
    total = zlib.crc32(repr([(name, each.dtype, each.shape) for name, each in maps.items()]).encode())
    for each in maps.values():
        total = zlib.crc32(each.flatten().view(torch.uint8).numpy().data, total)
    return torch.tensor(total)
