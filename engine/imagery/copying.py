"""Writes a whole surface as a float GeoTIFF, block by block on all cores."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ...jobs.band import Band
from ...jobs.events import Reporter
from ..geo.grid import Floats, Window, blocks_over
from ..geo.resampling import Surface
from ..geo.threads import in_background, usable_cores
from ..geo.writing import RasterWriter
from .target import require_sensible_size

_MOST_THREADS = 8


def write_surface(
    surface: Surface,
    footprints: Sequence[Window],
    bands: Sequence[Band],
    path: Path,
    reporter: Reporter,
    tags: Mapping[str, str] | None = None,
    share: tuple[float, float] = (0, 1),
) -> None:
    """`share` is where it begins and ends in the job's progress."""
    area = surface.grid.window
    require_sensible_size(surface.grid, area, footprints)
    blocks = blocks_over(footprints, 1024 if surface.count <= 8 else 512 if surface.count <= 48 else 256, area)

    def read(block: Window) -> Floats | None:
        return surface.read(block) if surface.may_have_data(block) else None

    has_data = np.zeros(surface.count, bool)
    with (
        RasterWriter(path, surface.grid, bands, tags=tags) as writer,
        contextlib.closing(in_background(read, blocks, min(usable_cores(), _MOST_THREADS))) as results,
    ):
        for done, (block, values) in enumerate(zip(blocks, results, strict=True), 1):
            if values is not None:
                writer.write(block, values)
                if not has_data.all():
                    has_data |= ~np.isnan(values).all(axis=(1, 2))
            reporter.progress(share[0] + (share[1] - share[0]) * done / len(blocks), "Writing")
    for band in (band for band, filled in zip(bands, has_data, strict=True) if not filled):
        reporter.warn(f"The band {band.name} is empty everywhere. Check that its layers overlap and have data.")
