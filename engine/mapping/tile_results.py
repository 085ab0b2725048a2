"""The finished tiles of a map, one file each. They let a stopped job go on, and a cluster's workers hand in theirs."""

from __future__ import annotations

import contextlib
import dataclasses
import errno
import json
import secrets
import shutil
import time
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...jobs.events import Reporter
from ..geo.datasets import CACHE_BYTES
from ..geo.grid import Floats, Window
from ..labels.class_map import run_lengths
from ..objects.found import Objects
from .input_monitor import InputStats
from .plan import Plan

_PREFIX = ".landweave-blocks-"
_KEPT_S = 14 * 24 * 3600


@dataclass(frozen=True)
class TileResult:
    place: Window  # a cell of the tiling
    cell: Window  # the part of it that has imagery
    # In the legend, or for values and objects just 0 where there is a map. None where there is nothing to map.
    positions: NDArray[np.int16] | None = None
    rasters: dict[str, Floats] = field(default_factory=dict)
    stats: InputStats = field(default_factory=InputStats)
    objects: Objects | None = None


def _path(folder: Path, place: Window) -> Path:
    return folder / f"{place.row}_{place.col}.npz"


def save_result(folder: Path, result: TileResult) -> None:
    """Whole or not at all. Raises OSError."""
    record = [dataclasses.astuple(result.cell), result.stats.counts, list(result.stats.samples)]
    arrays = {f"sample{at}": each for at, each in enumerate(result.stats.samples.values())} | result.rasters
    if result.positions is not None:
        arrays["classes"], arrays["runs"] = run_lengths(result.positions)  # type: ignore[assignment]
    if result.objects is not None:
        arrays |= result.objects.as_arrays()
    unfinished = folder / f"{secrets.token_hex(8)}.unfinished"
    with unfinished.open("wb") as file:
        np.savez(file, record=np.frombuffer(json.dumps(record).encode(), np.uint8), **arrays)  # type: ignore[arg-type]
    unfinished.replace(_path(folder, result.place))


def load_result(folder: Path, place: Window, rasters: Sequence[str]) -> TileResult | None:
    """None if it is not there, or is damaged, as after a power cut."""
    try:
        with np.load(_path(folder, place), allow_pickle=False) as arrays:
            corner, counts, keys = json.loads(arrays["record"].tobytes())
            cell = Window(*corner)
            if "runs" not in arrays:
                return TileResult(place, cell)
            stats = InputStats(counts, {key: arrays[f"sample{at}"] for at, key in enumerate(keys)})
            positions = np.repeat(arrays["classes"], arrays["runs"]).reshape(cell.shape)
            objects = Objects.from_arrays(arrays) if "shapes" in arrays else None
            return TileResult(place, cell, positions, {name: arrays[name] for name in rasters}, stats, objects)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
        return None


@dataclass
class ResultFolder:
    """One job's finished tiles. They give way to its outputs, which may be on the same disk."""

    path: Path
    rasters: Sequence[str]
    spare_bytes: int  # what must stay free on its disk
    reporter: Reporter
    keeping: bool = True

    def keep(self, result: TileResult) -> None:
        """Failing to is no reason to stop mapping."""
        if not self.keeping:
            return
        try:
            if self._is_short_of_room():
                raise OSError(errno.ENOSPC, "the disk is nearly full")
            save_result(self.path, result)
        except OSError as error:
            self.keeping = False
            self.remove()
            self.reporter.log(
                f"Progress cannot be kept in {self.path.parent} ({error.strerror}), so this job could not resume."
            )

    def take(self, place: Window) -> TileResult | None:
        """For writing to the outputs. Its file stays for another run, if there is room."""
        result = load_result(self.path, place, self.rasters)
        with contextlib.suppress(OSError):
            if self._is_short_of_room():
                _path(self.path, place).unlink()
        return result

    def has_results(self) -> bool:
        return any(self.path.glob("*.npz"))

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)

    def _is_short_of_room(self) -> bool:
        return shutil.disk_usage(self.path).free < self.spare_bytes


def open_result_folder(parent: Path, plan: Plan, reporter: Reporter) -> ResultFolder:
    """A job's own folder in `parent`. It takes over that of an earlier run, by a rename, so no two share one."""
    path = parent.absolute() / f"{_PREFIX}{plan.digest}-{secrets.token_hex(4)}"
    for earlier in parent.glob(f"{_PREFIX}*"):
        with contextlib.suppress(OSError):
            if earlier.name.startswith(f"{_PREFIX}{plan.digest}") and not path.exists():
                earlier.rename(path)
            elif time.time() - earlier.stat().st_mtime > _KEPT_S:
                shutil.rmtree(earlier)
    with contextlib.suppress(OSError):  # the first tile will fail, and say so
        path.mkdir(parents=True, exist_ok=True)
    return ResultFolder(path, plan.tile_rasters, _spare_bytes(plan), reporter)


def _spare_bytes(plan: Plan) -> int:
    """The most that the outputs can grow by between two looks at the disk, with the tiles being saved meanwhile."""
    bands = {"probabilities": len(plan.card.classes), "interval": 2}
    floats = sum(bands.get(name, 1) for name in plan.tile_rasters)
    pixel_bytes = 4 * (floats + 1)
    in_flight = (2 * plan.workers + 2) * min(plan.tiling.cell_px**2, plan.area.size) * pixel_bytes
    return in_flight + min(CACHE_BYTES, plan.area.size * pixel_bytes)
