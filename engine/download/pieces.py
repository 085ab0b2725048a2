"""A piece is the part of one asset that the place needs, kept on disk with its clouds taken out.

A stopped job goes on from the pieces that it has. Their names are digests, so that no address is stored.
"""

from __future__ import annotations

import contextlib
import hashlib
import itertools
import math
import secrets
import shutil
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.io import DatasetReader

from ...jobs.band import Band
from ...jobs.errors import InputError
from ...jobs.folders import home
from ...jobs.layer_reference import LayerReference
from ..geo.datasets import opened
from ..geo.grid import Grid, Window
from ..geo.metres import pixel_size
from ..geo.resampling import Resampled
from ..geo.writing import RasterWriter
from ..imagery.layer import Layer, StoredBand
from ..imagery.mosaic import Mosaic
from ..imagery.products.masks import MASKS
from .cells import Cells, Marks
from .connection import FetchError
from .items import Asset
from .remote_files import RemoteFile, RemoteFiles

CLOUDY, CLEAR = 1, 2  # in a piece of a mask, where 0 is no data
_KEPT_S = 14 * 86_400
_STRIP_VALUES = 2**22
_MOST_GAP_BYTES, _MOST_HELD_BYTES = 64, 2**24


class Pieces:
    def __init__(self, files: RemoteFiles, cells: Cells) -> None:
        self._files, self._cells, self.folder = files, cells, home() / "downloads" / "pieces"
        self._place = f"{cells.grid.crs} {tuple(cells.grid.transform)} {cells.grid.window}".encode()
        self._own: set[Path] = set()
        self.resumed = 0
        self.folder.mkdir(parents=True, exist_ok=True)
        for each in self.folder.iterdir():
            with contextlib.suppress(OSError):
                if time.time() - each.stat().st_mtime > _KEPT_S:
                    each.unlink()

    @property
    def free_bytes(self) -> int:
        return shutil.disk_usage(self.folder).free

    def remove(self) -> None:
        for each in self._own:
            with contextlib.suppress(OSError):
                each.unlink()

    def of_mask(self, asset: Asset, needed: Marks) -> Layer | None:
        """None where the asset does not reach the place. Raises FetchError."""
        mask = MASKS[str(asset.bands[0].band.role)]

        def states(codes: NDArray[Any], block: Grid, nodata: float | None) -> NDArray[Any]:
            is_empty = np.isin(codes, [each for each in (nodata, mask.fill) if each is not None])
            return np.where(is_empty, 0, np.where(mask.unusable(codes), CLOUDY, CLEAR)).astype(np.uint8)

        return self._piece(asset, needed, states, is_mask=True)

    def of_bands(self, asset: Asset, needed: Marks, mask: Layer | None) -> Layer | None:
        """Its stored numbers, with the file's own scaling."""
        states = Mosaic([(mask, mask.bands)]) if mask else None

        def cleared(numbers: NDArray[Any], block: Grid, nodata: float | None) -> NDArray[Any]:
            numbers = numbers.astype(np.float32) if nodata is None else numbers
            if states:
                is_hidden = Resampled(states, block, "nearest").read(block.window) != CLEAR
                np.copyto(numbers, math.nan if nodata is None else nodata, "unsafe", is_hidden)
            return numbers

        return self._piece(asset, needed, cleared, is_mask=False)

    def _piece(
        self, asset: Asset, needed: Marks, converted: Callable[..., NDArray[Any]], is_mask: bool
    ) -> Layer | None:
        essence = asset.address.partition("?")[0].encode() + self._place + np.packbits(needed).tobytes()
        path = self.folder / f"{hashlib.sha256(essence).hexdigest()[:32]}.tif"
        with contextlib.suppress(InputError):  # it is not there, or a power cut has damaged it
            layer = _layer_of(path)
            self.resumed += path not in self._own
            self._own.add(path)
            return layer
        unfinished = path.with_suffix(f".{secrets.token_hex(4)}")
        try:
            with self._files.opened(asset, self._level_for) as (dataset, file):
                if dataset.crs is None or dataset.count < len(asset.bands):
                    raise FetchError("it is not on a map grid" if dataset.crs is None else "it lacks bands")
                if not self._copy(dataset, file, asset, needed, converted, is_mask, unfinished):
                    return None
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)
        self._own.add(path)
        return _layer_of(path)

    def _level_for(self, dataset: DatasetReader) -> int | None:
        """The coarsest overview that is as fine as the grid."""
        own = Grid(dataset.crs, dataset.transform, *dataset.shape)
        coarsening = 1.01 * pixel_size(self._cells.grid) / pixel_size(own)
        factors = dataset.overviews(1) if coarsening >= 2 else []
        return max((at for at, factor in enumerate(factors) if factor <= coarsening), default=None)

    def _copy(
        self,
        dataset: DatasetReader,
        file: RemoteFile,
        asset: Asset,
        needed: Marks,
        converted: Callable[..., NDArray[Any]],
        is_mask: bool,
        path: Path,
    ) -> bool:
        whole = Grid(dataset.crs, dataset.transform, *dataset.shape)
        area = whole.window_of(self._cells.grid)
        area = (area if whole.offset_of(self._cells.grid) or not area else area.grown(1)) & whole.window
        blocks = [each for each in _blocks_of(dataset, area) if self._cells.any_under(needed, whole.part(each))]
        if not blocks:
            return False
        nodata = asset.bands[0].nodata if dataset.nodata is None else dataset.nodata
        indexes = list(range(1, len(asset.bands) + 1))
        dtype, empty = (
            ("uint8", 0) if is_mask else ("float32", math.nan) if nodata is None else (dataset.dtypes[0], nodata)
        )
        unnamed = [Band("piece", str(each)) for each in indexes]
        with RasterWriter(path, whole.part(area), unnamed, dtype, empty, compressed=False) as writer:
            if not is_mask:
                writer.dataset.scales, writer.dataset.offsets = (
                    dataset.scales[: indexes[-1]],
                    dataset.offsets[: indexes[-1]],
                )
            for block in _held_in_runs(dataset, file, blocks):
                numbers = converted(dataset.read(indexes, window=block.for_rasterio()), whole.part(block), nodata)
                writer.write(block.moved(-area.row, -area.col), numbers)
        return True


def _blocks_of(dataset: DatasetReader, area: Window) -> list[Window]:
    """The file's own, cut to the area. Strips are taken many at a time."""
    height, width = dataset.block_shapes[0]
    if width == dataset.width:
        height *= max(_STRIP_VALUES // (height * width * dataset.count), 1)
    return [each & area for each in area.blocks(height, width)]


def _held_in_runs(dataset: DatasetReader, file: RemoteFile, blocks: list[Window]) -> Iterator[Window]:
    """Tiles that follow each other in the file come in one request."""
    height, width = dataset.block_shapes[0]

    def span(block: Window) -> tuple[int, int]:
        name = f"{block.col // width}_{block.row // height}"
        start, size = (int(dataset.get_tag_item(f"BLOCK_{each}_{name}", "TIFF", 1) or 0) for each in ("OFFSET", "SIZE"))
        return start, start + size

    spans = [span(each) for each in blocks]
    for at, (block, (start, end)) in enumerate(zip(blocks, spans, strict=True)):
        if start < end and not file.holds(start, end):
            for later in itertools.islice(spans, at + 1, None):
                if not 0 <= later[0] - end <= _MOST_GAP_BYTES or later[1] - start > _MOST_HELD_BYTES:
                    break
                end = later[1]
            file.hold(start, end - start)
        yield block


def _layer_of(path: Path) -> Layer:
    with opened(str(path)) as dataset:
        stated = zip(dataset.indexes, dataset.scales, dataset.offsets, strict=True)
        bands = tuple(
            StoredBand(at, Band("piece", str(at)), scale, offset, dataset.nodata) for at, scale, offset in stated
        )
        return Layer(LayerReference(str(path)), Grid(dataset.crs, dataset.transform, *dataset.shape), bands)
