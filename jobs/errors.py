"""Errors that users are meant to read. A message gives what was found, what is needed and the fix."""

from __future__ import annotations

import re
from collections.abc import Iterable


class LandweaveError(Exception):
    """The root of every error that Landweave raises on purpose."""

    exit_code = 1


class InputError(LandweaveError):
    """An input or a setting was refused."""

    exit_code = 2


class EngineError(LandweaveError):
    """The engine is missing, broken, or failed on inputs that were in order."""


class CancelledError(LandweaveError):
    """The user stopped the job."""

    exit_code = 130


def is_out_of_memory(error: BaseException) -> bool:
    """Each library has its own way to say so."""
    return isinstance(error, MemoryError) or bool(re.search(r"(?i)bad_alloc|(to|can't|cannot) allocate", str(error)))


def listed(items: Iterable[object], most: int = 12, last: str = "and") -> str:
    """Items as a phrase for a message, 'red, green and blue', cut short after `most`."""
    words = [str(item) for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most:,} more"
    if len(words) < 2:
        return "".join(words) or "none"
    return f"{', '.join(words[:-1])} {last} {words[-1]}"
