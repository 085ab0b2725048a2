"""A scene is a lazy stack: any bands of an inventory, read by window on one grid.

A band's validity mask travels inside its values: NaN, and only NaN, is empty.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...jobs.band import Band
from ..geo.grid import Floats, Grid, Window
from ..geo.resampling import blank
from .acquisitions import Acquisition
from .imagery import BandSource, Imagery
from .layer import Layer
from .mosaic import Patchwork
from .products.masks import MASKS
from .roles import kind_of


@dataclass(frozen=True)
class Plane:
    """Where one look of one band is read from."""

    patchwork: int
    position: int


class Scene:
    def __init__(self, imagery: Imagery, bands: Sequence[Band], grid: Grid, resampling: str = "auto") -> None:
        self.grid, self.bands, self.count = grid, tuple(bands), len(bands)
        self._imagery = imagery
        # Bands that lie in the same files are read together, so that each block is decoded once.
        groups: dict[tuple[bool, tuple[Layer, ...]], list[Acquisition]] = {}

        def plane_of(band_source: BandSource, acquisition: Acquisition) -> Plane:
            key = (band_source.band.categorical, tuple(file.layer for file in acquisition.files))
            acquisitions = groups.setdefault(key, [])
            if acquisition not in acquisitions:
                acquisitions.append(acquisition)
            return Plane(list(groups).index(key), acquisitions.index(acquisition))

        self.planes: list[list[Plane]] = []
        self.masks: dict[Plane, list[tuple[str, Plane]]] = {}
        for band in self.bands:
            band_source = imagery.band_sources[band.key]
            self.planes.append([plane_of(band_source, acquisition) for acquisition in band_source.acquisitions])
            for acquisition, plane in zip(band_source.acquisitions, self.planes[-1], strict=True):
                for quality, its_look in _quality_looks(imagery, band, acquisition):
                    self.masks.setdefault(plane, []).append((str(quality.band.role), plane_of(quality, its_look)))
        self.patchworks = [
            Patchwork(
                [
                    (layer, [acquisition.files[at].stored for acquisition in acquisitions])
                    for at, layer in enumerate(layers)
                ],
                grid,
                "nearest" if categorical else resampling,
            )
            for (categorical, layers), acquisitions in groups.items()
        ]

    def footprints(self) -> list[Window]:
        return [self.grid.window_of(layer.grid) for layer in self._imagery.layers_of(self.bands)]

    def may_have_data(self, window: Window) -> bool:
        return any(patchwork.may_have_data(window) for patchwork in self.patchworks)

    def read(self, window: Window) -> Floats:
        read = [patchwork.read(window) for patchwork in self.patchworks]
        needed = {mask for masks in self.masks.values() for mask in masks}
        unusable = {(role, at): MASKS[role].unusable(read[at.patchwork][at.position]) for role, at in needed}
        for plane, masks in self.masks.items():
            for mask in masks:
                read[plane.patchwork][plane.position][unusable[mask]] = np.nan
        if len(read) == 1 and self.planes == [[Plane(0, at)] for at in range(len(read[0]))]:
            return read[0]
        values = np.empty((self.count, *window.shape), np.float32)
        for at, (band, planes) in enumerate(zip(self.bands, self.planes, strict=True)):
            acquisitions = [read[plane.patchwork][plane.position] for plane in planes] or list(blank(1, window))
            values[at] = acquisitions[0] if len(acquisitions) == 1 else _composite(np.stack(acquisitions), band)
        return values


def _quality_looks(imagery: Imagery, band: Band, acquisition: Acquisition) -> list[tuple[BandSource, Acquisition]]:
    """Clouds hide light. A quality layer masks its own source, or if it stands alone, imagery of about its scale."""
    if band.categorical or kind_of(band.role) in ("height", "radar"):
        return []
    found = []
    for band_source in imagery.band_sources.values():
        quality = band_source.band
        if kind_of(quality.role) != "quality":
            continue
        alone = all(other.source != quality.source for other in imagery.measurements)
        similar = (quality.resolution_m or 1) <= 6.1 * (band.resolution_m or 1)
        if quality.source == band.source or (alone and similar):
            found += [(band_source, each) for each in band_source.acquisitions if each.is_with(acquisition, alone)]
    return found


def _composite(acquisitions: Floats, band: Band) -> Floats:
    """The median of the valid dates; for classes the commonest, and for a quality layer a clear date's if any."""
    if band.categorical:
        votes = np.stack([(acquisitions == acquisition).sum(axis=0) for acquisition in acquisitions])
        if band.role in MASKS:
            votes += len(acquisitions) * (~MASKS[band.role].unusable(acquisitions) & ~np.isnan(acquisitions))
        return np.take_along_axis(acquisitions, votes.argmax(axis=0)[None], axis=0)[0]
    # Sorting puts NaN last. numpy.nanmedian gives the same, several times slower and with a warning a pixel.
    ordered = np.sort(acquisitions, axis=0)
    valid = np.count_nonzero(~np.isnan(acquisitions), axis=0)[None]
    lower, upper = (np.take_along_axis(ordered, at, axis=0)[0] for at in (np.maximum(valid - 1, 0) // 2, valid // 2))
    return np.asarray((lower + upper) / 2)
