"""A scene with derived bands: any mix of raw bands and features, read by window on one grid."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ...jobs.band import Band
from ...jobs.card import Feature
from ...jobs.errors import listed
from ...jobs.events import Reporter
from ..geo.band_tags import titles_of
from ..geo.grid import Floats, Grid, Window
from ..geo.provenance.credits import credit_tags
from ..geo.resampling import Resampled, Surface
from ..imagery.copying import write_surface
from ..imagery.imagery import Imagery
from ..imagery.layer import Layer
from ..imagery.scene import Scene
from ..imagery.target import finest_grid
from .context import CONTEXT_METHODS, context_surface
from .formula import Formula
from .terrain import TERRAIN_SETTINGS, terrain_surfaces

FEATURE_METHODS = ("formula", *TERRAIN_SETTINGS, *CONTEXT_METHODS)


class FeatureStack:
    """A plane that is None reads as empty. Terrain features are computed on the surface's own grid, then resampled."""

    def __init__(self, imagery: Imagery, planes: Sequence[Band | Feature | None], grid: Grid) -> None:
        self.grid, self.count = grid, len(planes)
        features = {at: each for at, each in enumerate(planes) if isinstance(each, Feature)}
        formulas = {at: each for at, each in features.items() if each.method == "formula"}
        terrain = {at: each for at, each in features.items() if each.method in TERRAIN_SETTINGS}
        context = {at: each for at, each in features.items() if each.method in CONTEXT_METHODS}
        self._raw = {at: each.key for at, each in enumerate(planes) if isinstance(each, Band)}
        self._formulas = {at: (Formula(each.band.formula or ""), each.inputs) for at, each in formulas.items()}
        self._keys = list(
            dict.fromkeys([*self._raw.values(), *(k for f in formulas.values() for k in f.inputs.values())])
        )
        self._scene = Scene(imagery, [imagery.band_sources[key].band for key in self._keys], grid)
        self._surfaces: list[tuple[list[int], Surface]] = [
            (places, Resampled(surface, grid)) for places, surface in terrain_surfaces(imagery, terrain)
        ]
        if context:
            self._surfaces.append((list(context), context_surface(imagery, list(context.values()), grid)))
        self._empty = [at for at, each in enumerate(planes) if each is None]
        self._imagery, self._planes, self.is_series = imagery, planes, bool(self._scene.series)

    def footprints(self, places: Sequence[int] | None = None) -> list[Window]:
        """Of the layers behind all the planes, or behind those at `places`."""
        planes = self._planes if places is None else [self._planes[at] for at in places]
        return [self.grid.window_of(layer.grid) for layer in layers_behind(self._imagery, planes)]

    @property
    def reads_a_window(self) -> int:
        """From files that lie over each other."""
        return max(self._scene.reads_a_window, 1)

    def may_have_data(self, window: Window) -> bool:
        return self._scene.may_have_data(window) or any(view.may_have_data(window) for _, view in self._surfaces)

    def read(self, window: Window) -> Floats:
        read = self._scene.read(window)
        if list(self._raw.values()) == self._keys and len(self._raw) == self.count:
            return read
        raw = dict(zip(self._keys, read, strict=True))
        values = np.empty((self.count, *window.shape), np.float32)
        values[self._empty] = np.nan
        for at, key in self._raw.items():
            values[at] = raw[key]
        for at, (formula, inputs) in self._formulas.items():
            values[at] = formula({variable: raw[key] for variable, key in inputs.items()})
        for places, view in self._surfaces:
            values[places] = view.read(window)
        return values


def layers_behind(imagery: Imagery, planes: Iterable[Band | Feature | None]) -> list[Layer]:
    keys = [[each.key] if isinstance(each, Band) else each.inputs.values() for each in planes if each]
    return imagery.layers_of(imagery.band_sources[key].band for each in keys for key in each)


def write_features(features: Sequence[Feature], imagery: Imagery, path: Path, reporter: Reporter) -> list[str]:
    """On the finest grid of the bands that they use, where a ground model is only read. Gives the bands' titles."""
    keys = [key for each in features for name, key in each.inputs.items() if name != "ground"]
    stack = FeatureStack(
        imagery, features, finest_grid(imagery.layers_of(imagery.band_sources[key].band for key in keys))
    )
    bands = tuple(each.band for each in features)
    for each in features:
        used = (imagery.band_sources[key].band for key in each.inputs.values())
        inputs = titles_of(tuple(dataclasses.replace(band, season=band.origin[1]) for band in used))
        reporter.log(f"{each.band.name} is {each.band.formula or each.band.name}, from {listed(inputs)}.")
    write_surface(stack, stack.footprints(), bands, path, reporter, credit_tags(imagery.credits))
    return titles_of(bands)
