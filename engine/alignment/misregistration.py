"""A quick look at whether sources lie on each other, for the tools that fuse them."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from ...jobs.band import Band
from ...jobs.events import Reporter
from ..geo.grid import Grid, Window
from ..geo.metres import pixel_size, resolution_m
from ..imagery.imagery import Imagery
from ..imagery.roles import kind_of
from ..imagery.scene import Scene
from ..imagery.target import finest_grid
from .correlation import edges, grey, shift_between, spread_windows

_VISIBLE_PX = 1.5
_PATCH_PX = 128
_MOST_PATCHES = 16
_MOST_SOURCES = 8
_MOST_SCALE_RATIO = 12  # beyond it, a pixel of the coarse source is no yardstick for the fine one


def comparable_bands(first: Sequence[Band], second: Sequence[Band]) -> tuple[list[Band], list[Band]]:
    """Bands of the same roles where there are any, as those look most alike."""
    shared = {band.role for band in first} & {band.role for band in second} - {None}

    def of(bands: Sequence[Band]) -> list[Band]:
        measured = [band for band in bands if not band.categorical] or list(bands)
        return ([band for band in measured if band.role in shared] or measured)[:4]

    return of(first), of(second)


def shared_ground(grid: Grid, *scenes: Scene) -> Window:
    area = grid.window
    for scene in scenes:
        area &= Window.union(scene.footprints())
    return area


def warn_if_out_of_register(imagery: Imagery, reporter: Reporter) -> None:
    sources: dict[str, list[Band]] = {}
    for band in imagery.measurements:
        if not (band.categorical or band.formula or band.period_days or band.role == "dtm"):
            sources.setdefault(band.source + (f" of {band.date or band.season}" if band.season else ""), []).append(
                band
            )
    ranked = sorted(
        sources, key=lambda name: (kind_of(sources[name][0].role) == "height", sources[name][0].resolution_m or 0)
    )
    for name in ranked[1:_MOST_SOURCES]:
        bands = comparable_bands(sources[ranked[0]], sources[name])
        grids = [finest_grid(imagery.layers_of(each)) for each in bands]
        grid = max(grids, key=pixel_size)
        if pixel_size(grid) > _MOST_SCALE_RATIO * min(map(pixel_size, grids)):
            continue
        if offset := _visible_offset(*(Scene(imagery, each, grid) for each in bands)):
            reporter.warn(
                f"The source {imagery.title_of(name)} lies about {offset} off {imagery.title_of(ranked[0])}, which "
                'blurs the borders between classes. Line it up first with "Align layers" (align).'
            )


def warn_if_dates_are_out_of_register(before: Scene, after: Scene, reporter: Reporter) -> None:
    if offset := _visible_offset(before, after):
        reporter.warn(
            f"The later imagery lies about {offset} off the earlier, so every border looks like change. Register it "
            'first with "Align layers" (align).'
        )


def _visible_offset(*scenes: Scene) -> str | None:
    """In words, if two scenes on one grid lie clearly apart."""
    grid = scenes[0].grid
    area = shared_ground(grid, *scenes)
    places = [each & area for each in scenes[1].footprints()[:_MOST_PATCHES]]
    a_side = 3 if len(places) == 1 else 2
    windows = (each for place in places if min(place.shape) >= 48 for each in spread_windows(place, _PATCH_PX, a_side))
    found = [
        shift_between(*(edges(grey(each.read(window))) for each in scenes))
        for window in itertools.islice(windows, _MOST_PATCHES)
    ]
    shifts = np.array([each for each in found if each]).reshape(-1, 2)
    usual = np.median(shifts, axis=0) if len(shifts) else np.zeros(2)
    distance = float(np.hypot(*usual))
    agreeing = (np.hypot(*(shifts - usual).T) < max(1, distance / 3)).sum()
    if distance < _VISIBLE_PX or agreeing < max(0.6 * len(shifts), min(3, len(found))):
        return None
    metres = f" ({distance * side:.2g} m)" if (side := resolution_m(grid)) else ""
    return f"{distance:.1f} pixels{metres}"
