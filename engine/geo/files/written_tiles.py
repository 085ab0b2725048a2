"""Which tiles of a sparse GeoTIFF were written. GDAL tells that of one tile at a time, and the file's index of all."""

from __future__ import annotations

import math
import struct
from pathlib import Path

import numpy as np
from PIL import TiffImagePlugin

from ..grid import Grid, Window

_HEADER_BYTES, _BIG_HEADER_BYTES = 8, 16
_BIG_TIFF = b"II+\0"


def written_tiles(path: str, grid: Grid) -> list[Window] | None:
    """Row by row. None where the index cannot be read, as in a file inside an archive."""
    try:
        with Path(path).open("rb") as file:
            header = file.read(_BIG_HEADER_BYTES)
            tags = TiffImagePlugin.ImageFileDirectory_v2(header if header[:4] == _BIG_TIFF else header[:_HEADER_BYTES])
            file.seek(tags.next)
            tags.load(file)
        height, width = tags[TiffImagePlugin.TILELENGTH], tags[TiffImagePlugin.TILEWIDTH]
        across, down = math.ceil(grid.width / width), math.ceil(grid.height / height)
        sizes = np.reshape(tags[TiffImagePlugin.TILEBYTECOUNTS], (-1, down, across))  # a layer of tiles for each band
    except (OSError, SyntaxError, KeyError, ValueError, struct.error):
        return None
    places = np.argwhere(sizes.any(axis=0)).tolist()
    return [Window(row * height, col * width, height, width) & grid.window for row, col in places]
