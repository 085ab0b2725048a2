"""Writes a raster of measured values that opens with a colour ramp."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import TracebackType
from typing import Any

import numpy as np

from ...jobs.band import Band
from ...jobs.task_specs import ValuesSpec
from ..geo.files.styles import write_value_style
from ..geo.grid import Floats, Grid, Window
from ..geo.metres import pixel_area_m2
from ..geo.writing import RasterWriter


class ValueMapWriter:
    """`names` are those of its bands, if it has others than the value itself. Its figures are of the first."""

    def __init__(
        self, path: Path, grid: Grid, spec: ValuesSpec, tags: Mapping[str, str], names: Sequence[str] = ()
    ) -> None:
        self._path, self._grid, self._spec = path, grid, spec
        bands = [Band("values", name, position=at) for at, name in enumerate(names or [spec.quantity], 1)]
        self._raster = RasterWriter(path, grid, bands, overviews=True, tags=tags)
        if spec.unit:
            self._raster.dataset.units = [spec.unit] * len(bands)
        self.mapped_pixels = 0
        self._sum, self._area_m2, self._least, self._greatest = 0.0, 0.0, math.inf, -math.inf

    def write(self, window: Window, values: Floats) -> None:
        self._raster.write(window, values)
        known = values[0][np.isfinite(values[0])]
        if known.size:
            self.mapped_pixels += known.size
            self._sum += float(known.sum(dtype=np.float64))
            self._area_m2 += known.size * (pixel_area_m2(self._grid, window) or 0.0)
            self._least, self._greatest = min(self._least, float(known.min())), max(self._greatest, float(known.max()))

    def summary(self) -> list[dict[str, Any]]:
        return [
            {
                "name": self._spec.quantity,
                "mean": self._sum / max(self.mapped_pixels, 1),
                "min": self._least,
                "max": self._greatest,
                "pixels": self.mapped_pixels,
                "area_ha": self._area_m2 / 1e4 if self._grid.crs else None,
            }
        ]

    def shares_text(self) -> str:
        return "{name} from {min:.4g} to {max:.4g}, with a mean of {mean:.4g}".format(**self.summary()[0])

    def __enter__(self) -> ValueMapWriter:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        self._raster.__exit__(kind, error, traceback)
        if error is None:
            write_value_style(self._path, self._spec.low, self._spec.high)
