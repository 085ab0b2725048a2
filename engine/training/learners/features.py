"""The extractors by name, and the table that a run reads with them."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ....jobs.card import ModelCard
from ....jobs.errors import InputError
from ....models.extractors.extractor import Bands, Extractor, Means
from ...estimators.examples import Examples
from ...estimators.one_class import guessed_rows
from ...extraction.anywhere import places_at_random
from ...extraction.cache import TILE_PX, FeatureCache, FeatureTile, Place
from ...extraction.extractors import texture_of, tokens_of
from ...extraction.pixel_rows import Sampler
from ...extraction.plot_rows import PlotSampler, with_other_placement
from ...extraction.table import FeatureTable
from ...model_inputs.input_reader import InputReader
from ...samples.splits import Ids, Split, folds_of_rows
from ..run import Run
from .self_taught import mica, scae

_PLOT_TOKEN_PX, _PLOT_TILE_PX = 10, 448  # with tokens of 14, R² is 0.03 lower, and mapping is twice as fast
_READING_SHARE = 0.8  # of a learner's time, at most
_FEWEST_PLACES = 9  # that are read, however late it is
_MOST_MIRRORED, _GUESSED_TILES = 256, 24
_COPIED_EVERY = 4  # so many places give one copy that lacks the optional sources


def _plot_tokens(run: Run, readers: Sequence[InputReader]) -> Sequence[Extractor]:
    """A tall crown looks like a low one from close by, so each token also gets the mean of those around it."""
    return tokens_of(readers[0], run.plan.tokens.encoder, [_PLOT_TOKEN_PX], run.reporter, _PLOT_TILE_PX, True)


def _tokens(run: Run, readers: Sequence[InputReader]) -> Sequence[Extractor]:
    sizes_px = run.plan.tokens.sizes_px
    if not sizes_px:
        run.reporter.log(
            "There is too little time for the encoder to read enough of the labelled imagery, so the quick model works "
            "from the bands and their texture alone. One minute gives a better map."
        )
    return tokens_of(readers[0], run.plan.tokens.encoder, sizes_px, run.reporter)


EXTRACTORS: dict[str, Callable[[Run, Sequence[InputReader]], Sequence[Extractor]]] = {
    "bands": lambda run, readers: [Bands()],
    "means": lambda run, readers: [Means()],
    "texture": lambda run, readers: [texture_of(readers)],
    "tokens": _tokens,
    "plot tokens": _plot_tokens,
    "mica": lambda run, readers: [mica(run)],
    "scae": lambda run, readers: [scae(run)],
}


@dataclass(frozen=True)
class Features:
    cache: FeatureCache
    table: FeatureTable
    places: list[Place]  # that the table was read from
    more: FeatureTable | None = None  # rows to learn from beside the labels: an earlier model's, or guesses

    def folds(self, run: Run, splits: Sequence[Split], unseen: Ids) -> Ids:
        """Of each row, as estimators take them. The groups that are `unseen` are those of the run's own split."""
        table, cells = self.table, run.dataset.label_index.cells.at(self.table.rows, self.table.cols)
        folds = folds_of_rows(splits, table.label_ids, cells)
        return np.where(np.isin(run.split.groups.at(table.label_ids, cells), unseen), 0, folds)


def features_of(run: Run, extractors: Sequence[str], sampler: Sampler, robust: bool = False) -> Features:
    """A `robust` table also has copies of some rows without the sources that a map may lack."""
    key = (*extractors, sampler)
    if key not in run.tables:
        card = run.dataset.card()
        readers, optional = run.dataset.input_readers(card), [each.name for each in card.sources if not each.sufficient]
        if run.examples:
            made, reduction = run.examples.extractors(readers[0], run.reporter), run.examples.made_by.reduction
        else:
            made = [each for name in extractors for each in EXTRACTORS[name](run, readers)]
            reduction = run.plan.tokens.reduction if "tokens" in extractors else 1
        cache = FeatureCache(readers, made, run.plan.device, reduction)
        parts = _read(run, cache, sampler, sampler.places(run.dataset, cache))
        table = sampler.joined([parts[place] for place in sorted(parts)]) if parts else None
        if table is None or len(table) < 2:
            raise InputError(
                "Too few of the labels that there is time for lie on the imagery. Add some, or raise MINUTES."
            )
        if robust and optional:
            lacking = FeatureCache(run.dataset.input_readers(card, optional), made, run.plan.device)
            copies = _read(run, lacking, sampler, [*parts][::_COPIED_EVERY]).values()
            table = FeatureTable.joined(
                [table, *(dataclasses.replace(each, weights=0 * each.weights) for each in copies)]
            )
        if cache.has_encoder and isinstance(sampler, PlotSampler):
            mirrored = FeatureCache(readers, made, run.plan.device, mirrored=True)
            if moved := _read(run, mirrored, sampler, sampler.places(run.dataset, mirrored)[:_MOST_MIRRORED]):
                table = with_other_placement(table, sampler.joined([*moved.values()]))
        more = _more_rows(run, cache, table, sorted(parts)) if sampler.on_lattice else None
        run.tables[key] = Features(cache, table, sorted(parts), more)
    return run.tables[key]


def _more_rows(run: Run, cache: FeatureCache, table: FeatureTable, labelled: list[Place]) -> FeatureTable | None:
    labels = run.dataset.labels
    if run.examples:
        return run.examples.rows(table.widths, labels.classes.implied, table)
    if labels.rest is None:
        return None
    places = places_at_random(cache, run.dataset.grid.window, _GUESSED_TILES, labelled[:_GUESSED_TILES])
    read = [place for place, _ in tiles_in_time(run, cache, places, 1, kept=True)]
    return guessed_rows(table, cache, read, labels.rest)


def quick_examples(run: Run, card: ModelCard) -> Examples | None:
    """For the file of the model with that card, if a quick model of classes was among its learners."""
    found = next((each for (*_, sampler), each in run.tables.items() if sampler.on_lattice), None)
    if found is None or card.channels != found.cache.readers[0].card.channels:
        return None
    return Examples.of(FeatureTable.joined([found.table, *filter(None, [found.more])]), found.cache, card)


def _read(run: Run, cache: FeatureCache, sampler: Sampler, places: list[Place]) -> dict[Place, FeatureTable]:
    _, every_class = run.dataset.label_index.places()
    tiles = tiles_in_time(run, cache, places, every_class, sampler.on_lattice)
    drawn = ((place, sampler.rows(tile, run.dataset.label_grids[tile.example])) for place, tile in tiles)
    return {place: rows for place, rows in drawn if rows}


def tiles_in_time(
    run: Run, cache: FeatureCache, places: list[Place], least: int, kept: bool = False, share: float = _READING_SHARE
) -> Iterator[tuple[Place, FeatureTile]]:
    """At `least` so many, within that share of the time left. Those `kept` in the cache stop at the plan's number."""
    reporter, ends_s = run.reporter, run.reporter.elapsed_s + share * run.left_s
    most = run.plan.tokens.most_tiles * (TILE_PX / cache.tile_px) ** 2 if kept else len(places)
    for done, place in enumerate(places):
        if done >= least and (done >= most or (done >= _FEWEST_PLACES and reporter.elapsed_s > ends_s)):
            reporter.log(f"There is time to read {done:,} of {len(places):,} tiles with labels. Raise MINUTES for all.")
            break
        reporter.progress(run.budget.shown[0], f"Reading the labelled imagery: tile {done + 1:,} of {len(places):,}")
        if tile := cache.tile(place) if kept else cache.extract(place):
            yield place, tile
