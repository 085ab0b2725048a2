"""The live map of a measured value."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import torch

from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ...jobs.records import as_stored
from ...models.heads.head import Head
from ..estimators.estimator import Fitting
from ..estimators.ridge import ridge
from ..estimators.series import on_statistics
from ..extraction.cache import FeatureCache
from ..extraction.plot_rows import PlotSampler
from ..extraction.series_layout import layout_of
from ..labels.label_set import Labels
from ..model_inputs.input_bands import InputBands
from ..runtime.prediction import Prediction
from ..samples.dataset import make_dataset
from ..samples.splits import fold_count, folds_of_rows
from ..tasks import task_of
from .label_state import state_of
from .live_table import labelled_places
from .view import Pause, ViewSpec, ViewTiles

_MOST_TILES = 128


class LiveValues:
    def __init__(self, bands: InputBands, cache: FeatureCache) -> None:
        self._bands, self.cache = bands, cache
        self._learnt: dict[Hashable, tuple[Head, dict[str, Any] | None]] = {}  # only the latest

    @torch.no_grad()
    def update(self, labels: Labels, view: ViewSpec, reporter: Reporter, pause: Pause) -> dict[str, Any]:
        if (state := state_of(labels)) not in self._learnt:
            self._learnt = {state: self._learn(labels, reporter, pause)}
        (head, score), task, tiles = self._learnt[state], task_of(labels.spec), ViewTiles(self.cache, view, pause)
        with task.writer(view.output, self._bands.grid.part(tiles.area), {}) as writer:
            for features in filter(None, map(self.cache.tile, tiles.in_time())):
                if tile := features.tile & tiles.area:
                    output = Prediction(head(features.maps)[0].numpy(), features.window, self.cache.cell_px)
                    values = task.map_part(output, tile, features.mappable, (), None).rasters[task.spec.name]
                    mappable = features.mappable[tile.within(features.tile)]
                    writer.write(tiles.on_the_map(tile), np.where(mappable, values, np.float32(np.nan)))
        return {**tiles.results(), "score": score, "range": [task.spec.low, task.spec.high]}

    def _learn(self, labels: Labels, reporter: Reporter, pause: Pause) -> tuple[Head, dict[str, Any] | None]:
        dataset, parts = make_dataset(self._bands, labels, 0, reporter), []
        sampler, places = (
            PlotSampler.of(dataset),
            labelled_places(self.cache, dataset.label_grids, _MOST_TILES, reporter),
        )
        for done, place in enumerate(places):
            pause()
            reporter.progress(0.9 * done / len(places), "Reading the imagery under the plots")
            if (tile := self.cache.tile(place)) and (rows := sampler.rows(tile, dataset.label_grids[place[0]])):
                parts.append(rows)
        if not parts or len(table := sampler.joined(parts)) < 2:
            raise InputError("Too few of the plots lie on the imagery. Check that they show the same place.")
        series = layout_of(self.cache.readers[0].card)
        splits = dataset.folds(dataset.split_groups, fold_count(series is not None), 0)
        folds = folds_of_rows(splits, table.label_ids, dataset.label_index.cells.at(table.rows, table.cols))
        fitting = Fitting(table, folds, dataset.task, series=series)
        fit = (on_statistics(ridge, False) if series else ridge)(fitting)
        metric = fitting.scored(fit.outputs)
        return fit.head, as_stored(metric.summary()["values"]) if metric else None
