"""Opening raster files: GDAL's settings, its errors as messages, and handles that threads can share."""

from __future__ import annotations

import contextlib
import functools
import re
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import rasterio
from numpy.typing import NDArray
from rasterio._err import CPLE_BaseError
from rasterio.drivers import raster_driver_extensions
from rasterio.enums import Interleaving
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader

from ...jobs.addresses import is_address
from ...jobs.errors import InputError
from ...jobs.limits import MAX_BANDS
from .decoded import DECODED_BLOCKS
from .files.netcdf import variables_as_vrt
from .grid import Window, round_up

GDAL_ERRORS = (RasterioError, CPLE_BaseError)
CACHE_BYTES = 96 * 2**20  # GDAL's default is a share of the machine's memory, which a large job would fill
_WIDE_PX = 4096  # GDAL's own cache serves a narrower file
_DECODED_ROWS, _DECODED_PX, _MOST_DECODED_BANDS = 32, 512, 16  # together: of strips; of tiles; of either
_RETRY_WAITS_S = (0.1, 0.2, 0.5, 1, 2, 4, 8)
_REMOTE_OPTIONS = {
    "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",  # or each open asks for the folder and for a dozen side files
    "CPL_VSIL_CURL_NON_CACHED": "/vsi",  # or a failure is remembered after the file is closed
    "GDAL_HTTP_MULTIRANGE": "SERIAL",  # the parallel kind is never retried
    "GDAL_HTTP_MAX_RETRY": 3,
    "GDAL_HTTP_RETRY_DELAY": "0.1",
    "GDAL_HTTP_RETRY_CODES": "ALL",
    "GDAL_HTTP_CONNECTTIMEOUT": 20,
    "GDAL_HTTP_TIMEOUT": 120,
}

Made = TypeVar("Made")

_lock = threading.Lock()
_idle: list[tuple[str, DatasetReader]] = []


@contextlib.contextmanager
def gdal_session() -> Iterator[None]:
    """Every job runs inside one. No file stays open after it, so the next job sees what is on disk then."""
    with rasterio.Env(GDAL_CACHEMAX=CACHE_BYTES), warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        try:
            yield
        finally:
            close_idle()


def close_idle() -> None:
    DECODED_BLOCKS.forget()
    with _lock:
        while _idle:
            _idle.pop()[1].close()


def with_retries(path: str, attempt: Callable[[], Made]) -> Made:
    """GDAL retries a request that fails, but not an answer that is cut short. Each try opens the file anew."""
    for wait_s in _RETRY_WAITS_S if is_address(path) else ():
        try:
            return attempt()
        except InputError as error:
            if re.search(r"code: 40[0134]\b", str(error)):
                raise
        time.sleep(wait_s)
        with _lock:
            for entry in [each for each in _idle if each[0] == path]:
                _idle.remove(entry)
                entry[1].close()
    return attempt()


def require_file(path: str) -> None:
    virtual = path.startswith("/vsi") or ":" in path[2:]
    if not virtual and not Path(path).exists():
        raise InputError(f"{path} does not exist. Check the path, and that its drive is connected.")


def root_cause(error: BaseException) -> str:
    """GDAL's own words, which rasterio leaves at the end of a chain of exceptions."""
    while error.__cause__ is not None:
        error = error.__cause__
    return str(error).strip().rstrip(".")


@contextlib.contextmanager
def opened(path: str) -> Iterator[DatasetReader]:
    """A handle for this thread alone, because GDAL's are not thread-safe. Raises InputError, also on a failed read."""
    with _lock:
        position = next((index for index in reversed(range(len(_idle))) if _idle[index][0] == path), None)
        dataset = None if position is None else _idle.pop(position)[1]
    remote = is_address(path)
    try:
        # Set here, as rasterio keeps options to one thread unless that is the main one.
        with rasterio.Env(GDAL_ERROR_ON_LIBJPEG_WARNING=True, **(_REMOTE_OPTIONS if remote else {})):
            if dataset is None:
                require_file(path)
                dataset = _open(path)
            yield dataset
    except GDAL_ERRORS as error:
        raise _unreadable(path, root_cause(error), was_opened=dataset is not None) from None
    finally:
        if dataset is not None:
            with _lock:
                _idle.append((path, dataset))
                if len(_idle) > _most_idle():
                    _idle.pop(0)[1].close()


def read_bands(dataset: DatasetReader, indexes: Sequence[int], window: Window) -> Sequence[NDArray[Any]]:
    """As they are stored."""
    if len(set(dataset.dtypes)) > 1:
        return [dataset.read(index, window=window.for_rasterio()) for index in indexes]
    if not (blocks := _blocks_to_keep(dataset, window)):
        return list(dataset.read(indexes, window=window.for_rasterio()))
    # Such a block holds all the bands, and the alpha band is asked for apart from the others.
    together = dataset.interleaving is Interleaving.pixel and dataset.count <= _MOST_DECODED_BANDS
    decoded = dataset.indexes if together else tuple(indexes)
    planes = DECODED_BLOCKS.read(
        (dataset.name, decoded), lambda part: dataset.read(decoded, window=part.for_rasterio()), blocks, window
    )
    return [planes[decoded.index(each)] for each in indexes]


def read_mask(dataset: DatasetReader, window: Window) -> NDArray[Any]:
    """0 where there is no data."""

    def read(part: Window) -> NDArray[Any]:
        return np.asarray(dataset.read_masks([1], window=part.for_rasterio()))

    blocks = _blocks_to_keep(dataset, window)
    return np.asarray((DECODED_BLOCKS.read(dataset.name, read, blocks, window) if blocks else read(window))[0])


def _blocks_to_keep(dataset: DatasetReader, window: Window) -> list[Window]:
    """Those under a window that other windows will want too. None where it is as quick to read it straight."""
    whole, width = Window(0, 0, *dataset.shape), dataset.block_shapes[0][1]
    if whole.width <= _WIDE_PX or window.height < _DECODED_ROWS or 2 * window.width > whole.width:
        return []
    if width >= whole.width:
        return [each & whole for each in window.blocks(_DECODED_ROWS, whole.width)]
    # A server is best asked for all of a window's blocks at once.
    is_worth_it = dataset.compression and dataset.count <= _MOST_DECODED_BANDS and not is_address(dataset.name)
    if not is_worth_it or window.snapped(width) & whole == window:
        return []
    return [each & whole for each in window.blocks(round_up(_DECODED_PX, width))]


def _open(path: str) -> DatasetReader:
    dataset = rasterio.open(path)
    if dataset.driver == "netCDF" and not dataset.count and (variables := variables_as_vrt(dataset)):
        dataset.close()
        return rasterio.open(variables)
    return dataset


def _unreadable(path: str, cause: str, was_opened: bool) -> InputError:
    with rasterio.Env() as gdal:
        drivers = gdal.drivers()
    prefix, ending = re.match(r"(HDF4)\w*:", path), Path(path).suffix.lower()
    is_known = ending in ("", ".tiff") or (ending != ".xml" and raster_driver_extensions().get(ending[1:]) in drivers)
    if is_address(path):
        fix = "Check the address and the connection"
    elif prefix or not (was_opened or is_known or "not recognized" not in cause):
        return InputError(
            f"{path} is in a format ({prefix[1] if prefix else ending}) that the engine cannot read as a raster. "
            "Open it in QGIS, and save it as a GeoTIFF (Export > Save As)."
        )
    else:
        fix = "If it is damaged or cut short, copy or export it again"
    return InputError(f"{path} cannot be read as a raster ({cause}). {fix}.")


@functools.cache
def _most_idle() -> int:
    """Enough for a stack of one file a band, as each window reads them all in turn."""
    wanted = MAX_BANDS + 64
    if sys.platform == "win32":
        return wanted
    import resource

    # A dataset may hold several files open, and macOS allows only 256 unless it is asked.
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        if soft != resource.RLIM_INFINITY and soft < 4 * wanted:
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (4 * wanted if hard == resource.RLIM_INFINITY else min(4 * wanted, hard), hard)
            )
    soft = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return wanted if soft == resource.RLIM_INFINITY else min(wanted, soft // 4)
