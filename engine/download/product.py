"""From the pieces to one raster: a composite, a series, a mosaic, or a class map with its legend."""

from __future__ import annotations

import collections
import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...jobs.band import DECIBELS, POWER, Band
from ...jobs.colours import colour_for
from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ...jobs.legend import Legend, MapClass
from ..geo.band_tags import titles_of
from ..geo.grid import Floats, Window, same_crs
from ..geo.metres import resolution_m
from ..geo.provenance.credits import credit_tags
from ..geo.resampling import Resampled, Surface, assembled
from ..imagery.acquisitions import Acquisition, BandFile
from ..imagery.copying import write_surface
from ..imagery.imagery import SERIES, Imagery, imagery_of_looks
from ..imagery.products.embeddings import is_quantised
from ..imagery.products.sampling import sample_of
from ..imagery.roles import kind_of
from ..imagery.scene import Scene
from ..imagery.series.calendars import SeriesSpec
from ..labels.class_map import NO_CLASS, ClassMapWriter
from .cells import Cells
from .collections import Collection
from .fetching import Fetching
from .natural_colours import show_naturally
from .offsets import settle_offsets
from .sizes import require_sensible
from .visits import Part

_MOST_LOOKS_AT_ONCE, _SMALL_BLOCK_PX = 64, 256


def write_product(
    fetching: Fetching, collection: Collection, series: SeriesSpec | None, credit: str, path: Path, reporter: Reporter
) -> list[str]:
    """Gives its bands' titles."""
    imagery = _imagery_of(fetching, None if fetching.is_mosaic else series, reporter)
    stack, tags = _Stack(imagery, fetching.cells), credit_tags([credit])
    if len(stack.bands) == 1 and stack.bands[0].categorical:
        asset = fetching.parts[0].item.asset_with(stack.bands[0].name)
        _write_classes(stack, _legend_of(collection, asset.classes if asset else ()), path, tags)
        return ["class"]
    require_sensible(4 * stack.count * float(fetching.cells.pixels.sum()), "The raster")
    write_surface(stack, fetching.cells.blocks, stack.bands, path, reporter, tags, share=(0.75, 0.98))
    clear: dict[int, float] = collections.defaultdict(float)
    for visit in fetching.visits if imagery.calendar else ():
        clear[imagery.calendar.period_of(visit.items[0].date) + 1] += visit.clear  # type: ignore[union-attr]
    show_naturally(path, stack.bands, clear)
    return titles_of(stack.bands)


def _imagery_of(fetching: Fetching, series: SeriesSpec | None, reporter: Reporter) -> Imagery:
    offsets = settle_offsets(fetching.parts, reporter)
    looks: dict[str, dict[str, list[Acquisition]]] = collections.defaultdict(lambda: collections.defaultdict(list))
    for visit in fetching.visits:
        for position, name in enumerate(fetching.names, 1):
            parts = [each for each in visit.parts if name in each.pieces]
            files = tuple(_band_file(each, name, position, offsets.get(each.item)) for each in parts)
            if files:
                # As where they are files: passes from opposite sides are two sources.
                way = parts[0].item.radar_pass if series else None
                own = looks["-".join(filter(None, (files[0].stored.band.source, way)))][name]
                own.append(Acquisition(len(own), parts[0].item.date, files))
    imagery = imagery_of_looks(
        looks, SERIES if series else "composite", series or SeriesSpec(), fetching.grid, Reporter()
    )
    if calendar := imagery.calendar:
        reporter.log(f"The series has {calendar.count} periods of {calendar.period_days} days, from {calendar.start}.")
    elif series:
        reporter.warn("The scenes that are used are of one day, so there is one picture, and no series.")
    return imagery


def _band_file(part: Part, name: str, position: int, offset: float | None) -> BandFile:
    (layer, at), asset = part.pieces[name], part.item.asset_with(name)
    stated, stored = asset.bands[at], layer.bands[at]  # type: ignore[union-attr]
    own_m = resolution_m(asset.lattice if asset and asset.lattice else layer.grid)
    band = dataclasses.replace(
        stated.band, date=part.item.date, position=position, resolution_m=own_m and float(f"{own_m:.3g}")
    )
    if stated.scale is not None:
        stored = dataclasses.replace(
            stored, scale=stated.scale, offset=stated.offset if offset is None or not band.unit else offset
        )
    if kind_of(band.role) == "radar":  # no catalogue says which
        is_negative = (sample := sample_of(layer, [stored]))[np.isfinite(sample)] < -1
        band = dataclasses.replace(band, unit=DECIBELS if 4 * is_negative.sum() > is_negative.size else POWER)
    return BandFile(layer, dataclasses.replace(stored, band=band, is_squared=is_quantised(band, stored.nodata)))


class _Stack:
    """All the bands on the place's grid. Coarser ones are composited on their own, so that they are enlarged once."""

    def __init__(self, imagery: Imagery, cells: Cells) -> None:
        self.grid, self.cells, self.bands, self.count = cells.grid, cells, imagery.bands, len(imagery.bands)
        groups: dict[object, list[int]] = collections.defaultdict(list)
        for at, band in enumerate(self.bands):
            is_composite = not band.period_days and len(imagery.band_sources[band.key].acquisitions) > 1
            groups[band.resolution_m, band.name * is_composite].append(at)  # one at a time, to save memory
        self._parts = [
            (places, self._surface(imagery, [self.bands[at] for at in places])) for places in groups.values()
        ]
        self._is_deep = any(len(each.acquisitions) > _MOST_LOOKS_AT_ONCE for each in imagery.band_sources.values())

    def _surface(self, imagery: Imagery, bands: Sequence[Band]) -> Surface:
        looks = imagery.band_sources[bands[0].key].acquisitions
        own = next(
            (file.layer.grid for each in looks for file in each.files if same_crs(file.layer.grid.crs, self.grid.crs)),
            None,
        )
        if own is None or len(looks) == 1 or abs(own.transform.a) <= abs(self.grid.transform.a):
            return Scene(imagery, bands, self.grid)
        coarse = own.part(own.window_of(self.grid).grown(1))
        return Resampled(Scene(imagery, bands, coarse), self.grid, "nearest" if bands[0].categorical else "auto")

    def may_have_data(self, window: Window) -> bool:
        return self.cells.mask is None or self.cells.mask.touches(window)

    def read(self, window: Window) -> Floats:
        if self._is_deep and max(window.shape) > _SMALL_BLOCK_PX:
            return assembled(self.count, window, (each & window for each in window.blocks(_SMALL_BLOCK_PX)), self.read)
        values = np.empty((self.count, *window.shape), np.float32)
        for places, surface in self._parts:
            values[places] = surface.read(window)
        if self.cells.mask:
            values[:, ~self.cells.inside(window)] = math.nan
        return values


def _legend_of(collection: Collection, stated: Sequence[tuple[int, str]]) -> Legend:
    legend = [MapClass(*each) for each in collection.classes]
    for value, name in () if legend else stated:
        legend.append(MapClass(value, name, colour_for(name, [each.color for each in legend])))
    return tuple(legend)


def _write_classes(stack: _Stack, legend: Legend, path: Path, tags: dict[str, str]) -> None:
    """With only the classes that are there, or training would say of each other one that it has no labels."""
    blocks = stack.cells.blocks
    found = {value for block in blocks for value in np.unique(stack.read(block)).tolist()}
    legend = tuple(sorted((each for each in legend if each.value in found), key=lambda each: each.value))
    if not legend:
        raise InputError("The map has no class in this place. Check EXTENT or MASK.")
    values = np.array([each.value for each in legend])
    with ClassMapWriter(path, stack.grid, legend, {}, tags) as writer:
        for block in blocks:
            codes = stack.read(block)[0]
            positions = np.searchsorted(values, codes).clip(max=len(values) - 1)
            writer.write(block, np.where(values[positions] == codes, positions, NO_CLASS).astype(np.int16))
