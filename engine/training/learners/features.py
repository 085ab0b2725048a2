"""The extractors by name, and the table that a run reads with them."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ....jobs.errors import InputError
from ....models.extractors.extractor import Bands, Extractor, Means
from ...extraction.cache import TILE_PX, FeatureCache, Place
from ...extraction.extractors import texture_of, tokens_of
from ...extraction.pixel_rows import Sampler
from ...extraction.table import FeatureTable
from ...model_inputs.input_reader import InputReader
from ...samples.splits import Ids, Split
from ..run import Run
from .self_taught import mica, scae

_PLOT_TOKEN_PX = 10  # at 14, R² is 0.03 lower, and mapping is twice as fast
_READING_SHARE = 0.8  # of a learner's time, at most
_FEWEST_PLACES = 16  # that are read, however late it is
_COPIED_EVERY = 4  # so many places give one copy that lacks the optional sources


def _tokens(run: Run, readers: Sequence[InputReader], for_plots: bool = False) -> list[Extractor]:
    sizes_px = [_PLOT_TOKEN_PX] if for_plots else run.plan.tokens.sizes_px
    if not sizes_px:
        run.reporter.log(
            "There is too little time for the encoder to read enough of the labelled imagery, so the quick model works "
            "from the bands and their texture alone. One minute gives a better map."
        )
    return tokens_of(readers[0], run.plan.tokens.encoder, sizes_px, run.reporter, for_plots)


EXTRACTORS: dict[str, Callable[[Run, Sequence[InputReader]], list[Extractor]]] = {
    "bands": lambda run, readers: [Bands()],
    "means": lambda run, readers: [Means()],
    "texture": lambda run, readers: [texture_of(readers)],
    "tokens": _tokens,
    "plot tokens": lambda run, readers: _tokens(run, readers, for_plots=True),
    "mica": lambda run, readers: [mica(run)],
    "scae": lambda run, readers: [scae(run)],
}


@dataclass(frozen=True)
class Features:
    cache: FeatureCache
    table: FeatureTable
    places: list[Place]  # that the table was read from

    def folds(self, run: Run, splits: Sequence[Split], unseen: Ids) -> Ids:
        """Of each row, as estimators take them. The groups that are `unseen` are those of the run's own split."""
        table, cells = self.table, run.dataset.label_index.cells.at(self.table.rows, self.table.cols)
        folds = np.full(len(table), -1)
        for split in splits:
            held = np.isin(split.groups.at(table.label_ids, cells), split.held)
            folds[held] = max(folds.max(), 0) + 1 if not held.all() else -1
        return np.where(np.isin(run.split.groups.at(table.label_ids, cells), unseen), 0, folds)


def features_of(run: Run, extractors: Sequence[str], sampler: Sampler, robust: bool = False) -> Features:
    """A `robust` table also has copies of some rows without the sources that a map may lack."""
    key = (*extractors, sampler)
    if key not in run.tables:
        card = run.dataset.card()
        readers, optional = run.dataset.input_readers(card), [each.name for each in card.sources if not each.sufficient]
        made = [each for name in extractors for each in EXTRACTORS[name](run, readers)]
        cache = FeatureCache(readers, made, run.plan.device)
        parts = _read(run, cache, sampler, sampler.places(run.dataset, cache))
        copies = []
        if robust and optional:
            lacking = FeatureCache(run.dataset.input_readers(card, optional), made, run.plan.device)
            copies = [*_read(run, lacking, sampler, [*parts][::_COPIED_EVERY]).values()]
        if not parts:
            raise InputError("None of the labels that there is time for lies on the imagery. Raise MINUTES.")
        unscored = (dataclasses.replace(each, weights=0 * each.weights) for each in copies)
        table = sampler.joined([*(parts[place] for place in sorted(parts)), *unscored])
        run.tables[key] = Features(cache, table, sorted(parts))
    return run.tables[key]


def _read(run: Run, cache: FeatureCache, sampler: Sampler, places: list[Place]) -> dict[Place, FeatureTable]:
    reporter, ends_s = run.reporter, run.reporter.elapsed_s + _READING_SHARE * run.left_s
    most = run.plan.tokens.most_tiles * (TILE_PX / cache.tile_px) ** 2 if sampler.on_lattice else len(places)
    parts, every_class = {}, run.dataset.label_index.places()[1]
    for done, place in enumerate(places):
        if done >= every_class and (done >= most or (done >= _FEWEST_PLACES and reporter.elapsed_s > ends_s)):
            reporter.log(
                f"There is time to read {done:,} of the {len(places):,} tiles with labels. Raise MINUTES for all."
            )
            break
        reporter.progress(
            run.budget.shown[0], f"Reading the imagery under the labels: tile {done + 1:,} of {len(places):,}"
        )
        tile = cache.tile(place) if sampler.on_lattice else cache.extract(place)
        if tile and (rows := sampler.rows(tile, run.dataset.label_grids[place[0]])):
            parts[place] = rows
    return parts
