"""The quick model of classes, which also teaches a network, and checks the labels."""

from __future__ import annotations

import numpy as np

from ...estimators.estimator import Fitting
from ...estimators.head import fit_heads, quick_head
from ...extraction.anywhere import places_at_random
from ...extraction.cache import TILE_PX, Place
from ...extraction.pixel_rows import PixelSampler
from ...labels.layers import NO_FEATURE
from ...samples.sample_reader import SampleReader
from ...samples.splits import SplitGroups
from ..pseudo_labels.spreading import PseudoLabels, spread_labels
from ..pseudo_labels.suspects import SuspectLabel, contradicted
from ..run import Run
from .light import LightLearner

QUICK_LEARNER = LightLearner("a light head", quick_head, ("texture", "tokens"), lambda dataset: PixelSampler(), "")
_CHECKING_FOLDS = 8


def taught_places(run: Run) -> list[Place]:
    """The labelled tiles, and then any at random. It reads them all."""
    features = QUICK_LEARNER.features(run)
    cache, chosen = features.cache, set(features.places)
    for place in places_at_random(cache, run.dataset.grid.window):
        if len(chosen) >= run.plan.tokens.most_tiles * (TILE_PX / cache.tile_px) ** 2:
            break
        run.reporter.progress(run.budget.shown[0], "Finding places that look like the labels")
        if place not in chosen and cache.tile(place):
            chosen.add(place)
    return sorted(chosen)


def pseudo_labels(run: Run, places: list[Place], reader: SampleReader, balance: float) -> PseudoLabels:
    """From the labels that `reader` trains on, and so never from those that it holds out."""
    features, seed = QUICK_LEARNER.features(run), run.plan.seed
    (head,) = fit_heads(Fitting(features.table, features.folds(run, (), reader.split.held), run.dataset.task, seed))
    return spread_labels(head, filter(None, map(features.cache.tile, places)), reader.reduction, balance, seed)


def suspect_labels(run: Run) -> list[SuspectLabel] | None:
    """Each feature is judged by a head that never saw it. None for raster labels, or if no quick model has run."""
    features, dataset = run.tables.get((*QUICK_LEARNER.extractors, PixelSampler())), run.dataset
    if features is None or dataset.classes.implied or (features.table.label_ids == NO_FEATURE).all():
        return None
    each_alone = SplitGroups.of(dataset.label_index, np.arange(len(dataset.labels.groups)))
    folds = features.folds(run, dataset.folds(each_alone, _CHECKING_FOLDS, run.plan.seed), run.split.held[:0])
    fitting = Fitting(features.table, folds, dataset.task, run.plan.seed)
    table, judged = features.table, (fitting.judges >= 0) & (features.table.label_ids != NO_FEATURE)
    shares = quick_head(fitting, prior=False).outputs.softmax(1).numpy()
    return contradicted(dataset, table.label_ids[judged], table.targets[judged], shares[judged])
