"""Two dates of imagery on one grid."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from ...jobs.band import DECIBELS, POWER, SCALED_DECIBELS, Band
from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ...jobs.layer_reference import LayerReference
from ..geo.grid import Floats, Window, block_side_for, blocks_over
from ..geo.metres import pixel_size
from ..imagery.hints import ImagerySpec
from ..imagery.imagery import Imagery, imagery_of_layers
from ..imagery.opening import open_layers
from ..imagery.roles import kind_of
from ..imagery.scene import Scene
from ..imagery.target import finest_grid, require_sensible_size

_SAME_SIZE = 1.01  # pixels within this ratio are as fine as each other
_LEAST_POWER = 3e-4  # the noise floor of most radars; taking that off leaves calm water at 0 or less
_RADAR, _LEAST_SPECKLE = ("vv", "vh"), 0.2
_LEAST_NOISE = {"height": 0.01, "radar": 0.2}  # in metres and in decibels


class ImagePair:
    """The grid is the coarser date's, cut to the ground that both cover, as finer detail would look like change.

    `hints` says what the user knows of the layers, whichever date they are of.
    """

    def __init__(self, before: Sequence[str], after: Sequence[str], hints: ImagerySpec, reporter: Reporter) -> None:
        layers = open_layers(dataclasses.replace(hints, images=(*before, *after)), reporter, by_date=False)
        self.dates = []
        for texts in (before, after):
            references = {LayerReference.parse(text) for text in texts}
            own = [layer for layer in layers if layer.reference in references]
            self.dates.append(imagery_of_layers(own, reporter, usual_dates="composite"))
        bands = [_measured(each, name) for each, name in zip(self.dates, ("BEFORE", "AFTER"), strict=True)]
        self._grids = [finest_grid(each.layers_of(own)) for each, own in zip(self.dates, bands, strict=True)]
        earlier, later = self._grids
        grid, other = (later, earlier) if pixel_size(later) > _SAME_SIZE * pixel_size(earlier) else (earlier, later)
        shared = grid.window & grid.window_of(other)
        if not shared:
            raise self.apart_error()
        self.grid = grid.part(shared)
        self.scenes = [Scene(each, own, self.grid) for each, own in zip(self.dates, bands, strict=True)]
        self.earlier_bands, self.bands = len(bands[0]), sum(map(len, bands))
        footprints = self.scenes[0].footprints()
        require_sensible_size(self.grid, self.grid.window, footprints)
        blocks = blocks_over(footprints, block_side_for(self.bands), self.grid.window)
        self.blocks = [block for block in blocks if all(scene.may_have_data(block) for scene in self.scenes)]
        if all(self._is_speckled(scene, own) for scene, own in zip(self.scenes, bands, strict=True)):
            reporter.warn(
                "The bands have no roles, and are speckled as radar is, so they are compared in decibels. If they are "
                'something else, say what under "Band roles" (BANDS).'
            )
            bands = [
                [dataclasses.replace(band, role=role, unit=POWER) for band, role in zip(own, _RADAR, strict=False)]
                for own in bands
            ]
        self._radar = {at: band.unit for at, band in enumerate([*bands[0], *bands[1]]) if kind_of(band.role) == "radar"}
        self.subtracted = _subtracted(*bands)

    def _is_speckled(self, scene: Scene, bands: Sequence[Band]) -> bool:
        """Even bright ground then differs by a fifth from pixel to pixel, which would all pass for change."""
        if len(bands) > len(_RADAR) or any(band.role or band.formula for band in bands) or not self.blocks:
            return False
        values = scene.read(self.blocks[len(self.blocks) // 2])[0]
        pairs = np.array([values[:, :-1], values[:, 1:]]).reshape(2, -1)
        pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
        if not pairs.size or np.mean(pairs > 0) < 0.99:
            return False
        pairs = pairs[:, pairs.sum(axis=0) >= np.median(pairs.sum(axis=0))]
        return bool(np.median(np.ptp(pairs, axis=0) / pairs.mean(axis=0)) > _LEAST_SPECKLE)

    def read(self, window: Window) -> Floats:
        """The earlier date's bands, and then the later's. Radar is in decibels, where its speckle is even."""
        values = np.concatenate([scene.read(window) for scene in self.scenes])
        values[np.isinf(values)] = np.nan
        for at, unit in self._radar.items():
            if unit not in (DECIBELS, SCALED_DECIBELS):
                power = values[at] if unit == POWER else values[at] ** 2
                values[at] = 10 * np.log10(np.maximum(power, _LEAST_POWER))
        return values

    def apart_error(self) -> InputError:
        before, after = (each.extent_text() for each in self._grids)
        return InputError(
            f"BEFORE, at {before}, and AFTER, at {after}, have too few pixels in common with data in every band. Check "
            "that they show the same place, and that each has its right CRS."
        )


def _subtracted(before: Sequence[Band], after: Sequence[Band]) -> dict[tuple[int, ...], float]:
    """The positions of each height or radar band that both dates have, with the least noise that it can have."""
    later = {(band.role, band.unit): len(before) + at for at, band in enumerate(after)}
    return {
        (at, later[band.role, band.unit]): _LEAST_NOISE[str(kind)]
        for at, band in enumerate(before)
        if (kind := kind_of(band.role)) in _LEAST_NOISE and (band.role, band.unit) in later
    }


def _measured(imagery: Imagery, parameter: str) -> list[Band]:
    bands = [band for band in imagery.measurements if not band.categorical]
    if not bands:
        raise InputError(
            f"{parameter} holds classes ({imagery.holdings()}), and imagery is needed. To compare two maps, use "
            '"Change between two maps" (change).'
        )
    return bands
