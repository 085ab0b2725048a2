"""Keeps the encoder's tokens on disk between days, under a digest of the pixels that they were made from.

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

from ..geo.grid import Floats

FORMAT_VERSION = 2  # raise it when tokens would come out otherwise; older files are then never met, and age out
MOST_BYTES = 2**30  # about 500 megapixels
_WRITES_BETWEEN_PRUNINGS = 64
_NAME, _CHECKSUM = "tokens", "crc32"


class TokenStore:
    """A file that is damaged, or cannot be read or written, is only work to be done again."""

    def __init__(self, folder: Path, most_bytes: int = MOST_BYTES) -> None:
        self._folder, self._most_bytes = folder, most_bytes
        self._writes = 0

    def tokens(self, colours: Floats, size_px: int, encode: Callable[[int], Tensor]) -> Tensor:
        digest = hashlib.sha256(repr(colours.shape).encode() + colours.tobytes()).hexdigest()[:32]
        file = self._folder / f"v{FORMAT_VERSION}-{size_px}-{digest}.safetensors"
        with contextlib.suppress(OSError, SafetensorError, KeyError):
            stored = load(file.read_bytes())
            if stored[_CHECKSUM].equal(_checksum(stored[_NAME])):
                file.touch()
                return stored[_NAME]
        found = encode(size_px)
        with contextlib.suppress(OSError):
            if found.isfinite().all():
                self._write(file, found)
        return found

    def _write(self, file: Path, tokens: Tensor) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        unfinished = file.with_suffix(f".{secrets.token_hex(4)}")
        try:
            unfinished.write_bytes(save({_NAME: tokens.contiguous(), _CHECKSUM: _checksum(tokens)}))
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


def _checksum(tokens: Tensor) -> Tensor:
    form = f"{tokens.dtype} {tuple(tokens.shape)}".encode()
    return torch.tensor(zlib.crc32(tokens.contiguous().flatten().view(torch.uint8).numpy().data, zlib.crc32(form)))
