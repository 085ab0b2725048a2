"""The live map of classes."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Hashable
from typing import Any

import numpy as np

from ...jobs.band import Band
from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ...jobs.legend import Legend
from ..estimators.examples import Examples
from ..estimators.one_class import guessed_rows
from ..extraction.anywhere import places_at_random
from ..extraction.cache import FeatureCache, Place
from ..extraction.extractors import reduction_for
from ..extraction.table import FeatureTable
from ..geo.files.sources import files_behind, stamps_of
from ..geo.grid import Window
from ..geo.metres import resolution_m
from ..geo.writing import RasterWriter
from ..labels.class_map import NO_CLASS, ClassMapWriter
from ..labels.label_set import Labels
from ..labels.layers import ClassVector, Positions, extent_of
from ..model_inputs.input_bands import InputBands
from ..postprocessing.patches import Patches
from .live_model import NO_DOUBT, LiveModel
from .live_table import LiveTable
from .view import Pause, ViewSpec, ViewTiles, with_pauses

_GUESSED_TILES = 4, 16  # the fewest, and the most of those with labels


class LiveClasses:
    def __init__(self, bands: InputBands, cache: FeatureCache, examples: Examples | None) -> None:
        self._bands, self._examples = bands, examples
        self.legend: Legend = ()
        self._use(cache)
        # Without the encoder. It makes the first map, and stands in for the tiles that the encoder has not reached.
        self._rough = LiveClasses(bands, cache.without_encoder(), examples) if cache.has_encoder else None
        self._has_mapped = False

    def _use(self, cache: FeatureCache) -> None:
        self.cache, self._table = cache, LiveTable(cache)
        self.model: LiveModel | None = None
        self._learnt: Hashable = None

    def update(self, labels: Labels, view: ViewSpec, reporter: Reporter, pause: Pause) -> dict[str, Any]:
        is_waiting = view.seconds is not None and not self._has_mapped
        if self._rough and is_waiting and (unread := ViewTiles(self.cache, view, pause).unread):
            answer, self._has_mapped = self._rough.update(labels, view, reporter, pause), True
            return {**answer, "pending": unread, "score": None}
        model, tiles = self._learn(labels, view, reporter, pause), ViewTiles(self.cache, view, pause)
        rough = self._rough.model if self._rough and self._rough.legend == self.legend else None
        found, self._has_mapped = _write(model, rough, labels, self._bands, tiles, view), True
        if not tiles.pending:
            self._rough = None
        # With few labels of the rest, a score would show only what is missed.
        score = model.score(self.legend) if labels.rest is None else None
        return {**tiles.results(), "pending": tiles.pending + self._table.unread, "score": score, **found}

    def _learn(self, labels: Labels, view: ViewSpec, reporter: Reporter, pause: Pause) -> LiveModel:
        """The model stays as it is while the labels do, as when the user only pans."""
        grid, deadline, rasters = self._bands.grid, view.deadline(), _rasters_among(labels)
        label_grids = [labels.on_date(date, reporter) for date, _ in self._bands.imagery.examples()]
        if not self._examples:
            is_fixed = rasters or self.cache.readers[0].card.calendar
            reduction = 1 if is_fixed else reduction_for(resolution_m(grid), label_grids[0].narrowest_class_px)
            if reduction != self.cache.reduction:
                self._use(self.cache.reduced(reduction))
        table = self._table.gather(label_grids, rasters, view.area, deadline, pause, reporter)
        if table is None and (labels.layers or not self._examples):
            raise InputError(
                f"The imagery covers {grid.extent_text()}, and no label, at {extent_of(labels.layers)}, lies on "
                "its data. Check that they show the same place, and that each layer has its right CRS."
            )
        classes = labels.classes
        lost = np.setdiff1d(
            np.arange(len(classes.legend)), [*classes.implied, *np.unique(table.targets if table else [])]
        )
        if lost.size and not self._table.unread:
            reporter.warn(f"No label of {classes.names(lost)} lies on the imagery, so the map lacks it.")
        learnt = (self._table.state if table else None, len(classes.legend), labels.rest, classes.implied)
        if self.model is None or learnt != self._learnt:
            pause()
            more = self._more_rows(labels, table, view.area, pause)
            self.model = LiveModel(self.cache, table, more, labels, label_grids[0].shapes, self._bands.neighbours_help)
            self._learnt = learnt
        self.legend = classes.legend
        return self.model

    def _more_rows(self, labels: Labels, table: FeatureTable | None, area: Window, pause: Pause) -> FeatureTable | None:
        """An earlier model's, or guesses at the rest."""
        if self._examples:
            shown = table or next(filter(None, map(self.cache.tile, self.cache.places(0, area))), None)
            if shown is None:
                raise InputError("The imagery has no data in that extent.")
            return self._examples.rows(shown.widths, labels.classes.implied, table)
        if labels.rest is None or table is None:
            return None
        fewest, most = _GUESSED_TILES
        places = places_at_random(self.cache, self._bands.grid.window, fewest, self._table.places[:most])
        read = [place for place in with_pauses(places, pause) if self.cache.tile(place)]
        return guessed_rows(table, self.cache, read, labels.rest)


def _write(
    model: LiveModel, rough: LiveModel | None, labels: Labels, bands: InputBands, tiles: ViewTiles, view: ViewSpec
) -> dict[str, Any]:
    """Gives the count and the area of the one class that is sought, if one is."""
    grid, classes, parts = bands.grid.part(tiles.area), labels.classes, dict[Window, tuple[LiveModel, Place]]()
    with contextlib.ExitStack() as stack:
        class_map = stack.enter_context(ClassMapWriter(view.output, grid, classes.legend, classes.aliases, {}))
        doubt = None
        if view.unsure:
            doubt = stack.enter_context(RasterWriter(view.unsure, grid, [Band("map", "unsure")], "uint8", NO_DOUBT))
        by_patch = view.min_area or labels.rest is not None
        in_time = ((model, place) for place in tiles.in_time(model.mapped.__contains__))
        late = ((rough, place) for place in tiles.late if rough and place in rough.mapped)
        for mapper, place in itertools.chain(in_time, late):
            if mapped := mapper.tile(place, tiles.area):
                parts[tiles.on_the_map(place[1] & tiles.area)] = mapper, place
                if not by_patch:
                    class_map.write(tiles.on_the_map(mapped.tile), mapped.positions)
                if doubt:
                    doubt.write(tiles.on_the_map(mapped.tile), mapped.doubt)
        if not (by_patch and parts):
            return {}

        def read(block: Window) -> Positions:
            positions, (mapper, place) = np.full(block.shape, NO_CLASS, np.int16), parts[block]
            if mapped := mapper.tile(place, tiles.area):
                positions[tiles.on_the_map(mapped.tile).within(block)] = mapped.positions
            return positions

        patches = Patches(read, sorted(parts), grid)
        if view.min_area:
            patches.absorb_smaller_than(view.min_area)
        for block in sorted(parts):
            class_map.write(block, patches.classes[patches.numbers(block)])
    if labels.rest is None:
        return {}
    areas = patches.areas_m2[patches.classes == 1 - labels.rest]
    return {"count": len(areas), "area_m2": float(areas.sum()) if grid.crs else None}


def _rasters_among(labels: Labels) -> Hashable:
    """What tells one state of the raster labels from another. None if there are none."""
    pairs = zip(labels.layers, labels.classes.positions, strict=True)
    rasters = [(layer.reference, positions) for layer, positions in pairs if not isinstance(layer, ClassVector)]
    stamps = stamps_of(files_behind(reference.path for reference, _ in rasters))
    return repr((rasters, stamps)) if rasters else None
