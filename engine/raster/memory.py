"""Keeps the memory of large arrays for the next ones, where the system's allocator would not."""

import contextlib
import ctypes
import platform
from collections.abc import Iterator

_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8
_KEEPING = {_TRIM_THRESHOLD: 2**31 - 1, _MMAP_MAX: 0, _ARENA_MAX: 1}
_USUAL = {_TRIM_THRESHOLD: 2**17, _MMAP_MAX: 2**16}


@contextlib.contextmanager
def freed_memory_kept() -> Iterator[None]:
    """glibc hands each large block back, and faulting it in again costs more than most of what is done with it."""
    if platform.libc_ver()[0] != "glibc":
        yield
        return
    glibc = ctypes.CDLL(None)
    for option in _KEEPING.items():
        glibc.mallopt(*option)
    try:
        yield
    finally:
        for option in _USUAL.items():
            glibc.mallopt(*option)
        glibc.malloc_trim(0)
