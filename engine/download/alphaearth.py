"""Finds AlphaEarth's tiles in its index, as no STAC API lists them."""

from __future__ import annotations

import hashlib
import re
import secrets
import time
from pathlib import Path

import numpy as np
import shapely
from arro3.io import read_parquet

from ...jobs.events import Reporter
from ...jobs.folders import home
from ..imagery.products.embeddings import ALPHAEARTH_EMPTY, alphaearth_bands
from .collections import Collection
from .connection import Connection, FetchError
from .items import Asset, Item, Layout
from .place import Place
from .search import Dates, NothingFoundError, latest_edition

_KEPT_S = 30 * 86_400  # a year is added once a year
_PART_BYTES = 2**23
_EDGES = ("wgs84_west", "wgs84_south", "wgs84_east", "wgs84_north")


def alphaearth_items(
    folder: str, collection: Collection, place: Place, dates: Dates, connection: Connection, reporter: Reporter
) -> list[Item]:
    """`folder` is the address that holds the index and the years. Raises FetchError or NothingFoundError."""
    folder = folder.removesuffix(collection.index).rstrip("/")
    index = _kept_index(f"{folder}/{collection.index}", connection, reporter)
    try:
        rows = _rows_near(index, place)
    except Exception:  # the reader has kinds of its own
        index.unlink(missing_ok=True)
        raise FetchError("its index cannot be read") from None
    bands, items = tuple(Layout(each, nodata=ALPHAEARTH_EMPTY) for each in alphaearth_bands()), []
    for path, year, footprint in rows:
        # The index names a bucket, and the same year, zone and file lie in the folder.
        if name := re.search(r"/(\d{4}/\d+[NS]/([\w-]+)\.tiff?)$", path):
            asset = Asset(collection.source, f"{folder}/{name[1]}", bands)
            items.append(Item(name[2], f"{year}-01-01", footprint, (asset,), is_yearly=True))
    touching = place.touched_by([each.footprint for each in items]) if items else []
    if not any(touching):
        raise NothingFoundError(f"{collection.title} has no tile of this place. Check EXTENT or MASK, and its CRS.")
    return latest_edition([each for each, touches in zip(items, touching, strict=True) if touches], collection, dates)


def _rows_near(index: Path, place: Place) -> list[tuple[str, int, shapely.Polygon]]:
    _, south, _, north = place.degrees
    rows = []
    for batch in read_parquet(index):
        edges = np.array([batch[name].to_numpy() for name in _EDGES], float)
        for at in np.flatnonzero((edges[1] <= north) & (edges[3] >= south)).tolist():
            rows.append((batch["path"][at].as_py(), int(batch["year"][at].as_py()), shapely.box(*edges[:, at])))
    return rows


def _kept_index(address: str, connection: Connection, reporter: Reporter) -> Path:
    file = home() / "downloads" / f"index-{hashlib.sha256(address.encode()).hexdigest()[:16]}.parquet"
    if file.exists() and time.time() - file.stat().st_mtime < _KEPT_S:
        return file
    content, size = bytearray(), 1
    while len(content) < size:
        part, size = connection.part(lambda: address, len(content), _PART_BYTES)
        content += part
        reporter.progress(0, f"Getting the index of tiles: {len(content) / 1e6:.0f} of {size / 1e6:.0f} MB")
    file.parent.mkdir(parents=True, exist_ok=True)
    unfinished = file.with_suffix(f".{secrets.token_hex(4)}")
    unfinished.write_bytes(content)
    return unfinished.replace(file)
