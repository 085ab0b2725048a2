"""Writes tiled, compressed GeoTIFFs window by window. An area that is never written takes no space."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from types import TracebackType
from typing import Any

import numpy as np
import rasterio
from numpy.typing import NDArray
from rasterio.enums import Resampling

from ...jobs.band import Band
from ...jobs.errors import EngineError
from .band_tags import tags_of, titles_of
from .datasets import GDAL_ERRORS, root_cause
from .grid import Grid, Window
from .threads import usable_cores

_MOST_OVERVIEW_SCAN_PX = 2**28


class RasterWriter:
    def __init__(
        self,
        path: Path,
        grid: Grid,
        bands: Sequence[Band],
        dtype: str = "float32",
        nodata: float = math.nan,
        overviews: bool = False,
        tags: Mapping[str, str] | None = None,
        compressed: bool = True,
    ) -> None:
        self._path, self._grid, self._overviews = path, grid, overviews
        self._written: list[Window] = []
        self._filled: list[int] = []  # how many values of each of those windows are not nodata
        block_px = 256 if grid.window.size < 10**10 else 1024  # else the index of blocks alone takes gigabytes
        self._profile: dict[str, Any] = {
            "driver": "GTiff",
            "count": len(bands),
            "dtype": dtype,
            "nodata": nodata,
            "tiled": True,
            "blockxsize": block_px,
            "blockysize": block_px,
            "compress": "deflate" if compressed else "none",
            "zlevel": 1 if dtype == "float32" else 4,
            "num_threads": usable_cores(),  # compressing floats takes as long as resampling them
            "interleave": "band",
            "photometric": "minisblack",
            "sparse_ok": True,
            "bigtiff": "if_safer",
        }
        with self._failing_clearly():
            self.dataset = rasterio.open(
                path, "w", crs=grid.crs, transform=grid.transform, height=grid.height, width=grid.width, **self._profile
            )
            self.dataset.update_tags(**tags or {})
            for index, (band, title) in enumerate(zip(bands, titles_of(tuple(bands)), strict=True), 1):
                self.dataset.set_band_description(index, title)
                self.dataset.update_tags(index, **tags_of(band))

    def write(self, window: Window, values: NDArray[Any]) -> None:
        with self._failing_clearly():
            self.dataset.write(values.reshape(-1, *window.shape), window=window.for_rasterio())
        self._written.append(window)
        self._filled.append(_count_filled(values, self._profile["nodata"]))

    def __enter__(self) -> RasterWriter:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        if error is not None:
            with contextlib.suppress(*GDAL_ERRORS):
                self.dataset.close()
            return
        with self._failing_clearly():
            self.dataset.close()
            if self._overviews:
                self._add_overviews()
            self._read_back()

    def _read_back(self) -> None:
        """GDAL drops the error of a write that fails on one of its threads, or on closing.

        What is left is a block that cannot be decoded, or one that reads as nodata.
        """
        with rasterio.open(self._path, num_threads=usable_cores()) as dataset:
            for at, window in enumerate(self._written):
                filled = _count_filled(dataset.read(window=window.for_rasterio()), self._profile["nodata"])
                if filled != self._filled[at] and not any(window & later for later in self._written[at + 1 :]):
                    raise OSError("some of its blocks are missing")

    def _add_overviews(self) -> None:
        pixels = self._grid.window.size
        if pixels <= max(_MOST_OVERVIEW_SCAN_PX, 8 * sum(window.size for window in self._written)):
            _build_overviews(self._path)
            return
        # GDAL would scan all the empty area between distant sites, so the first level is made from the data alone.
        factor = 2 ** math.ceil(math.log2(pixels / _MOST_OVERVIEW_SCAN_PX * 4) / 2)
        coarse, side_file = self._grid.scaled(factor, factor), Path(f"{self._path}.ovr")
        profile = {**self._profile, "blockxsize": 256, "blockysize": 256, "num_threads": 1}  # so that errors raise
        with (
            rasterio.open(self._path) as full,
            rasterio.open(side_file, "w", height=coarse.height, width=coarse.width, **profile) as overview,
        ):
            for window in self._written:
                target = coarse.window_of(self._grid.part(window)) & coarse.window
                values = full.read(window=window.for_rasterio(), out_shape=(full.count, *target.shape))
                overview.write(values, window=target.for_rasterio())
        _require_room_left(side_file)
        _build_overviews(side_file)

    @contextlib.contextmanager
    def _failing_clearly(self) -> Iterator[None]:
        try:
            yield
        except (*GDAL_ERRORS, OSError) as error:
            raise EngineError(
                f"{self._path.name} could not be written ({root_cause(error)}). If the disk is full, free some space "
                "or choose another folder."
            ) from None


def _count_filled(values: NDArray[Any], nodata: float) -> int:
    return values.size - int(np.count_nonzero(np.isnan(values) if math.isnan(nodata) else values == nodata))


def _build_overviews(path: Path) -> None:
    # On one thread errors raise, and the other cores wait, so the fastest compression is used.
    with rasterio.Env(GDAL_NUM_THREADS="1", ZLEVEL_OVERVIEW="1"), rasterio.open(path, "r+") as dataset:
        levels = max(1, math.ceil(math.log2(max(dataset.shape) / 256)))
        if max(dataset.shape) > 1:
            dataset.build_overviews([2**level for level in range(1, levels + 1)], Resampling.nearest)
    _require_room_left(path)


def _require_room_left(path: Path) -> None:
    """GDAL writes its last blocks on closing, and rasterio drops any error then. A full disk is still full, though."""
    size = path.stat().st_size
    with path.open("ab") as file:
        file.write(np.ones(2**16, np.uint8).tobytes())
    os.truncate(path, size)
