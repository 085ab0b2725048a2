"""How large a download will be, before any of it is fetched."""

from __future__ import annotations

import math
from collections.abc import Iterable

from ...jobs.band import Band
from ...jobs.errors import InputError
from ...jobs.limits import MAX_DOWNLOAD_BYTES
from ..geo.grid import Grid
from ..geo.metres import pixel_size
from ..imagery.roles import kind_of
from .items import Asset

_BYTES_A_VALUE = {"light": 1.4, "radar": 3.4, "height": 3.0, "embedding": 0.8}  # compressed, as they are served
_LESS = "a smaller place, fewer dates (START and END), fewer bands (ONLY_BANDS) or larger pixels (RESOLUTION)"


def spoken_size(size_bytes: float) -> str:
    if size_bytes >= 1e9:
        return f"{size_bytes / 1e9:,.1f} GB"
    return f"{size_bytes / 1e6:.0f} MB" if size_bytes >= 1e7 else f"{max(size_bytes / 1e6, 0.1):.1f} MB"


def fetched_bytes(assets: Iterable[Asset], grid: Grid, share: float) -> float:
    """Roughly, for so much of the grid in each of them. Files come in blocks, and whole ones are fetched."""
    total = 0.0
    for asset in assets:
        own = asset.lattice or grid
        block_px = 1024 if pixel_size(own) < 15 else 512
        coarsening = 2 ** max(math.floor(math.log2(1.01 * pixel_size(grid) / pixel_size(own))), 0)  # of an overview
        read = own.scaled(coarsening, coarsening)
        blocks = read.window_of(grid).snapped(block_px)
        pixels = (blocks & read.window).size if own.window.size > 1 else blocks.size
        total += max(share * pixels, min(block_px**2, pixels)) * sum(_bytes_a_value(each.band) for each in asset.bands)
    return total


def _bytes_a_value(band: Band) -> float:
    return 0.1 if band.categorical else _BYTES_A_VALUE.get(kind_of(band.role) or "", 1)


def require_sensible(size_bytes: float, what: str) -> None:
    if not size_bytes <= MAX_DOWNLOAD_BYTES:
        limit = spoken_size(MAX_DOWNLOAD_BYTES)
        raise InputError(f"{what} would be about {spoken_size(size_bytes)}, and the limit is {limit}. Choose {_LESS}.")


def require_room(size_bytes: float, free_bytes: int, folder: object) -> None:
    if size_bytes > free_bytes:
        raise InputError(
            f"The download is about {spoken_size(size_bytes)}, and {folder} has {spoken_size(free_bytes)} free. Free "
            f"some space there, or choose {_LESS}."
        )
