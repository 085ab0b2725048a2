"""One scene, with all that is kept of it between calls."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...jobs.band import Band
from ...jobs.card import ClassesSpec
from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ...jobs.legend import Legend, MapClass
from ...models.devices import Device
from ...models.extractors.encoders import EncoderSpec
from ...models.extractors.extractor import Bands, Extractor
from ...models.extractors.vit import TOKEN_PX
from ..assessment.scores import or_none
from ..extraction.cache import FeatureCache, Place
from ..extraction.extractors import reduction_for, texture_of, tokens_of
from ..geo.files.sources import files_behind, stamps_of
from ..geo.grid import Window
from ..geo.metres import resolution_m
from ..geo.writing import RasterWriter
from ..labels.class_map import ClassMapWriter
from ..labels.label_set import Labels
from ..labels.layers import ClassVector, extent_of
from ..model_inputs.curves import Axes
from ..model_inputs.input_bands import InputBands, scaled_by_imagery
from ..model_inputs.layout import card_for
from ..outlining.outliner import Outliner
from ..samples.dataset import input_readers_of
from .live_model import NO_DOUBT, LiveModel
from .live_table import LiveTable, distance_between
from .next_place import most_doubtful
from .period_picture import shown_channels, write_picture

_WIDEST_TILES, _WIDEST_SERIES_TILES = 48, 16  # of a view that must follow each edit
_ANY_CLASSES = ClassesSpec((MapClass(1, "one", "#000000"), MapClass(2, "other", "#ffffff")))  # a card needs some
_PATCH_M, _PATCH_PX = 6.0, (5, 32)
_SHOWN_PATCHES = 6  # on each side of the next place

Pause = Callable[[], None]  # called between tiles; it may raise CancelledError


@dataclass(frozen=True)
class ViewSpec:
    area: Window
    output: Path
    unsure: Path | None = None
    seconds: float | None = None


class LiveScene:
    def __init__(self, bands: InputBands, encoder: EncoderSpec, device: Device, reporter: Reporter) -> None:
        bands = scaled_by_imagery(bands)
        self.grid, self.device = bands.grid, device
        self._dates = [date for date, _ in bands.imagery.examples()]
        card = card_for([(bands.planes, 1)], bands.channels or {}, bands.imagery, resolution_m(self.grid), _ANY_CLASSES)
        readers = input_readers_of(card, bands.planes, bands.imagery, self.grid)
        if len(readers) > 1:
            reporter.log(f"The live map learns from every date, and shows the first ({self._dates[0]}).")
        extractors: list[Extractor] = [Bands()]
        if not card.calendar:
            extractors = [texture_of(readers), *tokens_of(readers[0], encoder, [TOKEN_PX], reporter)]
        self._snaps, self.axes = bands.neighbours_help, Axes.of(card)
        self._use(FeatureCache(readers, extractors, device))
        self.outliner = Outliner(readers[0], device, reporter)
        self._legend: Legend = ()

    def _use(self, cache: FeatureCache) -> None:
        self.cache, self._table = cache, LiveTable(cache)
        self._model: LiveModel | None = None
        self._learnt: Hashable = None

    def update(self, labels: Labels, view: ViewSpec, reporter: Reporter, pause: Pause) -> dict[str, Any]:
        ends = time.monotonic() + (math.inf if view.seconds is None else view.seconds)
        model = self._learn(labels, view.area, ends, reporter, pause)
        everywhere = self.cache.places(0, view.area)
        places = everywhere if view.seconds is None else self._middle_of(everywhere, view.area)
        too_wide = len(places) < len(everywhere)
        area = Window.union(block for _, block in places) & view.area if too_wide else view.area
        pending = self._table.unread + self._write(model, labels, places, area, view, pause)
        classes = [{"value": each.value, "name": each.name, "colour": each.color} for each in self._legend]
        return {"pending": pending, "too_wide": too_wide, "classes": classes, "score": model.score(self._legend)}

    def _middle_of(self, places: Sequence[Place], area: Window) -> list[Place]:
        most = _WIDEST_SERIES_TILES if self.cache.readers[0].card.calendar else _WIDEST_TILES // self.cache.reduction
        return sorted(places, key=lambda place: distance_between(place[1], area))[:most]

    def picture(self, period: int, area: Window, output: Path, pause: Pause) -> dict[str, Any]:
        reader, everywhere = self.cache.readers[0], self.cache.places(0, area)
        count = reader.card.calendar.count if reader.card.calendar else 0
        if not 0 <= period < count:
            raise InputError(f"The period is {period}, counted from 0, and the imagery has {count} periods.")
        tiles = [block & self.grid.window for _, block in self._middle_of(everywhere, area)]
        if not tiles:
            raise InputError("The imagery has no data in that extent.")
        write_picture(reader, period, tiles, output, pause)
        bands = [reader.card.planes[each.of].name for each in shown_channels(reader.card, period)]
        return {"bands": bands, "too_wide": len(tiles) < len(everywhere)}

    def curves_at(self, x: float, y: float) -> dict[str, list[float | None]]:
        cols, rows = np.floor(self.grid.to_pixels([x], [y], self.grid.crs)).astype(np.int64)
        if not (self.axes and Window(int(rows[0]), int(cols[0]), 1, 1) & self.grid.window):
            return {}
        found = self.axes.at(self.cache.readers[0], rows, cols)
        return {name: [or_none(each) for each in values[0].tolist()] for name, values in found.items()}

    def class_curves(self) -> dict[str, Any]:
        """Of the labels of the last update."""
        if not (self.axes and self._model):
            return {"classes": [], "curves": {}}
        table = self._model.table
        pixels = (table.rows, table.cols, table.targets)
        curves = self.axes.of_classes(self.cache.readers[0], pixels, len(self._legend))
        return {
            "classes": [each.value for each in self._legend],
            "curves": {each.name: each.quartiles for each in curves},
        }

    def _learn(self, labels: Labels, view: Window, deadline: float, reporter: Reporter, pause: Pause) -> LiveModel:
        """The model stays as it is while the labels do, as when the user only pans."""
        label_grids = [labels.on_date(date, reporter) for date in self._dates]
        rasters = _rasters_among(labels)
        reduction = (
            1
            if rasters or self.cache.readers[0].card.calendar
            else reduction_for(resolution_m(self.grid), label_grids[0].narrowest_class_px)
        )
        if reduction != self.cache.reduction:
            self._use(FeatureCache(self.cache.readers, self.cache.extractors, self.device, reduction))
        table = self._table.gather(label_grids, rasters, view, deadline, pause, reporter)
        if table is None:
            raise InputError(
                f"The imagery covers {self.grid.extent_text()}, and no label, at {extent_of(labels.layers)}, lies on "
                "its data. Check that they show the same place, and that each layer has its right CRS."
            )
        lost = np.setdiff1d(np.arange(len(labels.classes.legend)), table.targets)
        if lost.size and not self._table.unread:
            reporter.warn(f"No label of {labels.classes.names(lost)} lies on the imagery, so the map lacks it.")
        learnt = (self._table.state, len(labels.classes.legend))
        if self._model is None or learnt != self._learnt:
            pause()
            self._model, self._learnt = LiveModel(self.cache, table, labels, label_grids[0].shapes, self._snaps), learnt
        self._legend = labels.classes.legend
        return self._model

    def _write(
        self, model: LiveModel, labels: Labels, places: Sequence[Place], area: Window, view: ViewSpec, pause: Pause
    ) -> int:
        """Gives the number of tiles that there was no time for. At least one new tile is always mapped."""
        grid, classes = self.grid.part(area), labels.classes
        ends, pending, done = time.monotonic() + (math.inf if view.seconds is None else view.seconds), 0, 0
        with contextlib.ExitStack() as stack:
            class_map = stack.enter_context(ClassMapWriter(view.output, grid, classes.legend, classes.aliases, {}))
            doubt = None
            if view.unsure:
                doubt = stack.enter_context(RasterWriter(view.unsure, grid, [Band("map", "unsure")], "uint8", NO_DOUBT))
            for place in places:
                if not (place in model.mapped or self.cache.holds(place)):
                    if done and time.monotonic() > ends:
                        pending += 1
                        continue
                    done += 1
                pause()
                if mapped := model.tile(place, area):
                    target = mapped.tile.moved(-area.row, -area.col)
                    class_map.write(target, mapped.positions)
                    if doubt:
                        doubt.write(target, mapped.doubt)
        return pending

    def next_place(self, skip: Sequence[Sequence[float]], pause: Pause) -> dict[str, Any]:
        if self._model is None:
            raise InputError("There is no map yet to find a doubtful place in. Label at least two classes first.")
        xs, ys = np.reshape(skip, (-1, 2)).T
        skipped = self.grid.to_pixels(xs, ys, self.grid.crs).T
        patch_px = int(np.clip(_PATCH_M / (resolution_m(self.grid) or 0.3), *_PATCH_PX))
        best = most_doubtful(self._model, self.cache.places(0, self.grid.window), skipped, patch_px, pause)
        if best is None:
            raise InputError("Every place that was looked at is labelled, or has been shown already.")
        x, y = self.grid.to_world(best.pixel.col + 0.5, best.pixel.row + 0.5)
        return {
            "x": float(x),
            "y": float(y),
            "extent": self.extent_of(best.pixel.grown(_SHOWN_PATCHES * patch_px)),
            "reason": f"The map says {self._legend[best.position].name} here, and is least sure of it.",
        }

    def extent_of(self, window: Window) -> list[float]:
        """xmin, xmax, ymin and ymax."""
        xs, ys = self.grid.to_world([window.col, window.right] * 2, [window.row] * 2 + [window.bottom] * 2)
        return [float(each) for each in (xs.min(), xs.max(), ys.min(), ys.max())]


def _rasters_among(labels: Labels) -> Hashable:
    """What tells one state of the raster labels from another. None if there are none."""
    pairs = zip(labels.layers, labels.classes.positions, strict=True)
    rasters = [(layer.reference, positions) for layer, positions in pairs if not isinstance(layer, ClassVector)]
    stamps = stamps_of(files_behind(reference.path for reference, _ in rasters))
    return repr((rasters, stamps)) if rasters else None
