"""One raster file and its pixels. Whatever marks a pixel as empty, it is read as NaN."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from rasterio.enums import MaskFlags
from rasterio.io import DatasetReader

from ...jobs.addresses import is_address
from ...jobs.band import Band
from ...jobs.card import Reading
from ...jobs.errors import InputError, listed
from ...jobs.layer_reference import LayerReference
from ..geo.datasets import opened, read_bands, read_mask, with_retries
from ..geo.files.netcdf import implied_crs
from ..geo.grid import Grid, Window, parse_crs
from .gaps import Gaps
from .radar_units import converted

_RETRIED_PX = 256
_SQUARED_RANGE = 127.5
# From here up lie NumPy's and NetCDF's fills, and the ends of float32, which lose digits on their way into a tag.
_LEAST_FILL = 9.9e19


@dataclass(frozen=True)
class StoredBand:
    index: int  # in the file, from 1
    band: Band
    scale: float = 1.0
    offset: float = 0.0
    nodata: float | None = None
    fills: tuple[float, ...] = ()  # negative numbers that stand for no data, though no tag says so
    stored_unit: str | None = None  # of radar that is converted to its band's unit
    valid_range: tuple[float, float] | None = None  # of stored numbers; the rest are codes
    reading: Reading | None = None
    is_squared: bool = False  # as AlphaEarth's whole numbers are decoded


@dataclass(frozen=True, eq=False)
class Layer:
    reference: LayerReference
    grid: Grid
    bands: tuple[StoredBand, ...]
    alpha_index: int | None = None
    has_mask_band: bool = False
    empty_value: float | None = None  # the user's NODATA
    sparse: bool = False  # has blocks that were never written
    fill_index: int | None = None  # a band whose lowest bit is set where there is no imagery
    factor_index: int | None = None  # a band by which each pixel's others are multiplied, as in TESSERA
    gaps: Gaps | None = None
    credits: tuple[str, ...] = ()
    is_one_of_many_dates: bool = False  # in a file whose bands are named by date
    radar_pass: str | None = None
    _written: dict[int, set[int]] = field(default_factory=dict, init=False, repr=False)

    def read(self, window: Window, bands: Sequence[StoredBand], dtype: DTypeLike = np.float32) -> NDArray[Any]:
        """Scaled values of a window that lies inside the layer."""
        try:
            return self._read(window, bands, dtype)
        except InputError:
            if not is_address(self.reference.path):
                raise
        # In small parts, as on a poor line one of a window's many requests would fail every time.
        values = np.empty((len(bands), *window.shape), dtype)
        for part in (block & window for block in window.blocks(_RETRIED_PX)):
            attempt = functools.partial(self._read, part, bands, dtype)
            values[part.within(window)] = with_retries(self.reference.path, attempt)
        return values

    def _read(self, window: Window, bands: Sequence[StoredBand], dtype: DTypeLike) -> NDArray[Any]:
        with opened(self.reference.path) as dataset:
            stored = read_bands(dataset, [each.index for each in bands], window)
            empty = np.zeros(window.shape, bool)
            if self.alpha_index:
                empty |= read_bands(dataset, [self.alpha_index], window)[0] == 0
            if self.fill_index:
                empty |= read_bands(dataset, [self.fill_index], window)[0] % 2 == 1
            if self.has_mask_band:
                empty |= read_mask(dataset, window) == 0
            factors = read_bands(dataset, [self.factor_index], window)[0] if self.factor_index else None
            # In an 8-bit picture one band alone is often 0 or 255, in shadow or on a roof. A collar is so in all.
            whole_pixels = len(self.bands) > 1 and dataset.dtypes[0] == "uint8"
            if self.empty_value is not None and whole_pixels:
                every = np.array(read_bands(dataset, [each.index for each in self.bands], window))
                empty |= (every == self.empty_value).all(axis=0)
        if self.gaps:
            empty |= self.gaps.within(window, stored)
        values = np.empty((len(bands), *window.shape), dtype)
        with np.errstate(over="ignore", invalid="ignore"):
            for plane, raw, band in zip(values, stored, bands, strict=True):
                plane[...] = raw if (band.scale, band.offset) == (1, 0) else raw * np.float64(band.scale) + band.offset
                if band.is_squared:
                    plane *= np.abs(plane) / _SQUARED_RANGE**2
                if factors is not None:
                    plane *= factors
                invalid = empty
                for value in (band.nodata, None if whole_pixels else self.empty_value):
                    if value is not None:
                        invalid = invalid | (raw == value)
                if band.fills and not raw.min(initial=0) > max(band.fills):
                    invalid = invalid | np.isin(raw, band.fills)
                if band.stored_unit:
                    plane[...] = converted(plane, band.stored_unit, str(band.band.unit))
                if raw.dtype.kind == "f":
                    invalid = invalid | (np.abs(raw) > _LEAST_FILL)
                if band.valid_range:
                    invalid = invalid | (raw < band.valid_range[0]) | (raw > band.valid_range[1])
                if invalid.any():
                    plane[invalid] = np.nan
        return values

    def may_have_data(self, window: Window) -> bool:
        """False only where the file is known to be empty without reading it."""
        if not self.sparse:
            return True
        return any(block.col in self._written_in(block.row) for block in window.blocks(self._block_px))

    @functools.cached_property
    def _block_px(self) -> int:
        with opened(self.reference.path) as dataset:
            return int(dataset.block_shapes[0][0])

    def _written_in(self, row: int) -> set[int]:
        """The first columns of a row of blocks. Asked one by one, the area between two sites would take a minute."""
        if row not in self._written:
            blocks = Window(row, 0, 1, self.grid.width).blocks(self._block_px)
            with opened(self.reference.path) as dataset:
                self._written[row] = {block.col for block in blocks if block_written(dataset, block)}
        return self._written[row]


def block_written(dataset: DatasetReader, block: Window) -> bool:
    item = f"BLOCK_OFFSET_{block.col // block.width}_{block.row // block.height}"
    return any(dataset.get_tag_item(item, "TIFF", bidx=index) for index in {1, dataset.count})


def is_sparse(dataset: DatasetReader) -> bool:
    """Whether a sample of a tiled GeoTIFF's blocks includes one that was never written."""
    side, width = dataset.block_shapes[0]
    # From a server, a block's place that fails to arrive would look like a block that was never written.
    if dataset.driver != "GTiff" or side != width or is_address(dataset.name):
        return False
    rows, cols = (np.unique(np.linspace(0, extent - 1, 5).astype(int) // side) for extent in dataset.shape)
    return not all(block_written(dataset, Window(row * side, col * side, side, side)) for row in rows for col in cols)


def has_mask_band(dataset: DatasetReader) -> bool:
    flags = dataset.mask_flag_enums[0]
    return MaskFlags.per_dataset in flags and MaskFlags.alpha not in flags


def grid_of(dataset: DatasetReader, reference: LayerReference) -> Grid:
    if not dataset.count or dataset.dtypes[0].startswith("complex"):
        parts = listed((name.rpartition(":")[2] for name in dataset.subdatasets), most=8)
        found = "holds complex numbers" if dataset.count else f"has no bands of its own, but the parts {parts}"
        raise InputError(f"{reference.label} {found}. Export the bands that you need as a GeoTIFF of real numbers.")
    if dataset.transform.is_identity and (dataset.gcps[0] or dataset.rpcs):
        raise InputError(
            f"{reference.label} is placed by control points, not on a grid. Warp it first (Raster > Projections > "
            "Warp)."
        )
    crs = parse_crs(reference.crs) if reference.crs else dataset.crs or implied_crs(dataset)
    return Grid(crs, dataset.transform, dataset.height, dataset.width)
