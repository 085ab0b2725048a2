"""One scene, with all that is kept of it between calls."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ...jobs.task_specs import OBJECTS, VALUES
from ...models.devices import Device
from ...models.extractors.encoders import EncoderSpec
from ..assessment.scores import or_none
from ..estimators.examples import Examples
from ..extraction.cache import FeatureCache
from ..extraction.quick_cache import quick_cache, readers_of
from ..geo.grid import Window
from ..geo.metres import resolution_m
from ..labels.label_set import Labels
from ..model_inputs.curves import Axes
from ..model_inputs.input_bands import InputBands, scaled_by_imagery
from ..outlining.outliner import Outliner
from .live_classes import LiveClasses
from .live_objects import LiveObjects
from .live_values import LiveValues
from .next_place import most_doubtful
from .period_picture import shown_channels, write_picture
from .view import Pause, ViewSpec, ViewTiles, middle_of

_PATCH_M, _PATCH_PX = 6.0, (5, 32)
_FALSE_COLOURS = ("nir", "red", "green")
_SHOWN_PATCHES = 6  # on each side of the next place


class LiveScene:
    def __init__(
        self, bands: InputBands, encoder: EncoderSpec, examples: Examples | None, device: Device, reporter: Reporter
    ) -> None:
        self.bands = bands = bands if examples else scaled_by_imagery(bands)
        self.grid, self.device = bands.grid, device
        if examples:
            readers = readers_of(bands)
            cache = FeatureCache(readers, examples.extractors(readers[0], reporter), device, examples.made_by.reduction)
        else:
            cache = quick_cache(bands, encoder, device, reporter)
        if len(cache.readers) > 1:
            reporter.log(
                f"The live map learns from every date, and shows the first ({bands.imagery.examples()[0][0]})."
            )
        self.axes, self.outliner = Axes.of(cache.readers[0].card), Outliner(cache.readers[0], device, reporter)
        self._classes = LiveClasses(bands, cache, examples)
        self._others: dict[str, Any] = {VALUES: LiveValues(bands, cache), OBJECTS: LiveObjects(bands, encoder, device)}

    @property
    def cache(self) -> FeatureCache:
        return self._classes.cache

    def update(self, labels: Labels, view: ViewSpec, reporter: Reporter, pause: Pause) -> dict[str, Any]:
        results = self._others.get(labels.spec.name, self._classes).update(labels, view, reporter, pause)
        classes = [{"value": each.value, "name": each.name, "colour": each.color} for each in labels.spec.classes]
        return {**results, "classes": classes}

    def warm(self, view: ViewSpec, pause: Pause) -> int:
        """Gives the number of tiles that there was no time for."""
        tiles = ViewTiles(self.cache, view, pause)
        for place in tiles.in_time():
            self.cache.tile(place)
        return tiles.pending

    def picture(self, period: int, area: Window, output: Path, pause: Pause) -> dict[str, Any]:
        reader, everywhere = self.cache.readers[0], self.cache.places(0, area)
        count = reader.card.calendar.count if reader.card.calendar else 0
        if not 0 <= period < count:
            raise InputError(f"The period is {period}, counted from 0, and the imagery has {count} periods.")
        tiles = [block & self.grid.window for _, block in middle_of(self.cache, everywhere, area)]
        if not tiles:
            raise InputError("The imagery has no data in that extent.")
        write_picture(reader, period, tiles, output, pause)
        bands = [reader.card.planes[each.of].name for each in shown_channels(reader.card, period)]
        return {"bands": bands, "too_wide": len(tiles) < len(everywhere)}

    def false_colours(self) -> dict[str, list[int]]:
        """The numbers of the near infrared, red and green bands, or else of three far apart in a cube, by layer."""
        found = {}
        for layer in self.bands.imagery.layers_of(self.bands.imagery.measurements):
            numbers = {each.band.role: each.index for each in reversed(layer.bands)}
            if numbers.keys() >= set(_FALSE_COLOURS):
                found[layer.reference.names[0]] = [numbers[role] for role in _FALSE_COLOURS]
            elif len(layer.bands) > len(_FALSE_COLOURS):
                found[layer.reference.names[0]] = [layer.bands[len(layer.bands) * at // 8].index for at in (5, 2, 1)]
        return found

    def curves_at(self, x: float, y: float) -> dict[str, list[float | None]]:
        cols, rows = np.floor(self.grid.to_pixels([x], [y], self.grid.crs)).astype(np.int64)
        if not (self.axes and Window(int(rows[0]), int(cols[0]), 1, 1) & self.grid.window):
            return {}
        found = self.axes.at(self.cache.readers[0], rows, cols)
        return {name: [or_none(each) for each in values[0].tolist()] for name, values in found.items()}

    def class_curves(self) -> dict[str, Any]:
        """Of the labels of the last update."""
        if not (self.axes and self._classes.model and self._classes.model.table):
            return {"classes": [], "curves": {}}
        table = self._classes.model.table
        pixels = (table.rows, table.cols, table.targets)
        curves = self.axes.of_classes(self.cache.readers[0], pixels, len(self._classes.legend))
        return {
            "classes": [each.value for each in self._classes.legend],
            "curves": {each.name: each.quartiles for each in curves},
        }

    def next_place(self, skip: Sequence[Sequence[float]], pause: Pause) -> dict[str, Any]:
        if self._classes.model is None:
            raise InputError("There is no map yet to find a doubtful place in. Label at least two classes first.")
        xs, ys = np.reshape(skip, (-1, 2)).T
        skipped = self.grid.to_pixels(xs, ys, self.grid.crs).T
        patch_px = int(np.clip(_PATCH_M / (resolution_m(self.grid) or 0.3), *_PATCH_PX))
        best = most_doubtful(self._classes.model, self.cache.places(0, self.grid.window), skipped, patch_px, pause)
        if best is None:
            raise InputError("Every place that was looked at is labelled, or has been shown already.")
        x, y = self.grid.to_world(best.pixel.col + 0.5, best.pixel.row + 0.5)
        return {
            "x": float(x),
            "y": float(y),
            "extent": self.extent_of(best.pixel.grown(_SHOWN_PATCHES * patch_px)),
            "reason": f"The map says {self._classes.legend[best.position].name} here, and is least sure of it.",
        }

    def extent_of(self, window: Window) -> list[float]:
        """xmin, xmax, ymin and ymax."""
        xs, ys = self.grid.to_world([window.col, window.right] * 2, [window.row] * 2 + [window.bottom] * 2)
        return [float(each) for each in (xs.min(), xs.max(), ys.min(), ys.max())]
