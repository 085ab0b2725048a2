"""A scene is a lazy stack: any bands of an inventory, read by window on one grid.

A band's validity mask travels inside its values: NaN, and only NaN, is empty.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...jobs.band import Band
from ..geo.grid import Floats, Grid, Window
from .acquisitions import Acquisition
from .imagery import BandSource, Imagery
from .layer import Layer
from .mosaic import Patchwork
from .products.masks import MASKS
from .roles import kind_of
from .series.reader import SeriesReader

_MOST_COMPARED = 12  # dates; more are quicker sorted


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
        places: dict[str, list[int]] = {}
        for band in self.bands:
            band_source = imagery.band_sources[band.key]
            if band.period_days and imagery.calendar:
                places.setdefault(band.source, []).append(len(self.planes))
                self.planes.append([])
                continue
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
        composite = functools.partial(Scene, grid=grid, resampling=resampling)
        self.series = {
            source: (at, SeriesReader(imagery, imagery.calendar, [self.bands[each] for each in at], composite))
            for source, at in places.items()
            if imagery.calendar
        }

    @property
    def reads_a_window(self) -> int:
        """From files that lie over each other."""
        return len(self.patchworks) + sum(each.reads_a_window for _, each in self.series.values())

    def footprints(self) -> list[Window]:
        return [self.grid.window_of(layer.grid) for layer in self._imagery.layers_of(self.bands)]

    def may_have_data(self, window: Window) -> bool:
        in_series = (each.may_have_data(window) for _, each in self.series.values())
        return any(patchwork.may_have_data(window) for patchwork in self.patchworks) or any(in_series)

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
            looks = [read[plane.patchwork][plane.position] for plane in planes]
            values[at] = _composite(np.stack(looks), band) if len(looks) > 1 else looks[0] if looks else np.nan
        for places, series in self.series.values():
            series.read_into(values, places, window)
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
    if len(acquisitions) <= _MOST_COMPARED:
        return _median_of_few(acquisitions)
    # Sorting puts NaN last. numpy.nanmedian gives the same, several times slower and with a warning a pixel.
    ordered = np.sort(acquisitions, axis=0)
    valid = np.count_nonzero(~np.isnan(acquisitions), axis=0)[None]
    lower, upper = (np.take_along_axis(ordered, at, axis=0)[0] for at in (np.maximum(valid - 1, 0) // 2, valid // 2))
    return np.asarray((lower + upper) / 2)


def _median_of_few(looks: Floats) -> Floats:
    """By comparing whole planes, as sorting a few values for each pixel is several times slower. It reorders them."""
    half = len(looks) // 2
    for low in range(half + 1):
        for high in range(low + 1, len(looks)):
            larger = np.maximum(looks[low], looks[high])  # which keeps a NaN, as fmin drops it
            np.fmin(looks[low], looks[high], out=looks[low])
            looks[high] = larger
    valid = len(looks) - np.isnan(looks).sum(axis=0, dtype=np.uint8)
    lower, upper = looks[0].copy(), looks[0].copy()
    for at in range(1, half + 1):
        np.copyto(lower, looks[at], where=valid > 2 * at)
        np.copyto(upper, looks[at], where=valid >= 2 * at)
    return np.asarray((lower + upper) / 2)
