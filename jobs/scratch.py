"""Where unfinished outputs wait. Both sides know the name, so that QGIS can tidy up after a worker that was killed."""

from __future__ import annotations

import os
import platform
import shutil
import sys
import zlib
from collections.abc import Iterable
from pathlib import Path

# Processes are numbered by machine, and within it by container, where /proc has another device number.
_PLACE = f"{platform.node()} {Path('/proc').stat().st_dev if Path('/proc').exists() else ''}"
_MARK = f".writer-{zlib.crc32(_PLACE.encode()):08x}"


def scratch_folder(destination: str | Path, token: str) -> Path:
    """Beside the destination, so that finishing is a rename within one file system."""
    return Path(destination).absolute().parent / f".landweave-unfinished-{token}"


def remove_scratch(destinations: Iterable[str | Path], token: str) -> None:
    for destination in destinations:
        shutil.rmtree(scratch_folder(destination, token), ignore_errors=True)


def remove_abandoned(destination: str | Path) -> None:
    """What a process on this machine left beside the destination when it was killed."""
    for mark in Path(destination).absolute().parent.glob(f".landweave-unfinished-*/{_MARK}-*"):
        process = mark.name.rpartition("-")[2]
        if mark.name == f"{_MARK}-{process}" and process.isdecimal() and not _is_running(int(process)):
            shutil.rmtree(mark.parent, ignore_errors=True)


def claim(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    (folder / f"{_MARK}-{os.getpid()}").touch()


def _is_running(process: int) -> bool:
    if sys.platform == "win32":  # where asking would end it
        return True
    try:
        os.kill(process, 0)
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    return True
