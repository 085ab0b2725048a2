"""The learner of every light model: some extractors, a table of their features, and an estimator."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

from ....jobs.band import Band
from ....jobs.errors import listed
from ....jobs.recipe import CLASSICAL, QUICK, TEMPCNN
from ....jobs.records import NetworkRecord
from ....models.ensemble import Calibration, Member
from ....models.heads.head import LightModel
from ...estimators.estimator import Estimator, Fitting
from ...extraction.pixel_rows import PixelSampler, Sampler
from ...extraction.series_layout import layout_of
from ...features.context import segment_features, texture_features
from ...samples.dataset import Dataset
from ...samples.sample_reader import SampleReader
from ...samples.splits import Split, fold_count
from ..candidate import Candidate
from ..export.calibration import fit_temperature
from ..export.light_card import card_of
from ..run import Run
from ..validation import validator_for
from .features import Features, features_of

_MOST_FOLDED_ROWS = 30_000  # for a classical model. Beyond this, one split says enough, and five would be slow
_SHOWN_PIXELS, _MOST_SHOWN_VALUES = 2**17, 2**23  # of the validation set, for the export's checks and the report
_EXPORT_S = 4
_OWN_FOR_SERIES = (QUICK, TEMPCNN, "forest")


@dataclass(frozen=True)
class LightLearner:
    title: str
    estimator: Estimator
    extractors: tuple[str, ...] = ("bands",)
    sampler: Callable[[Dataset], Sampler] | None = None  # or else as many pixels as the classical settings say
    citation: str = "Kemker et al. 2018"
    segments: bool = False  # whether the sizes of segments are added to the bands

    def features(self, run: Run, best: Candidate | None = None) -> Features:
        if self.sampler:
            return features_of(run, self.extractors, self.sampler(run.dataset))
        sampler = PixelSampler.of_at_most(run.plan.classical.pixels, run.dataset)
        # The first learner's pixels are drawn again, so that the two can be scored on the same ones.
        wanted = next(iter(run.tables.values())).table.keys if best and run.tables else None
        return features_of(run, self.extractors, dataclasses.replace(sampler, wanted=wanted), robust=True)

    def __call__(self, run: Run, name: str, best: Candidate | None) -> Candidate:
        budget = dataclasses.replace(run.budget, deadline_s=run.budget.latest_s(_EXPORT_S))
        run = dataclasses.replace(run, dataset=self._with_context(run), budget=budget)
        dataset, split, features = run.dataset, run.split, self.features(run, best)
        splits = _tuning_splits(run, slow=name in CLASSICAL and len(features.table) > _MOST_FOLDED_ROWS)
        folds = features.folds(run, splits, split.held if run.in_search else split.held[:0])
        low, high = run.budget.shown
        run.reporter.progress(low, f"Fitting {self.title}")
        seconds, cell_px = max(run.left_s, 1), features.cache.cell_px
        fitting = Fitting(
            features.table,
            folds,
            dataset.task,
            run.plan.seed,
            seconds,
            run.plan.classical,
            cell_px,
            run.plan.tokens.nearby,
            layout_of(features.cache.readers[0].card),
            run.budget.steps,
            device=run.plan.device,
            show=lambda done: run.reporter.progress(low + (high - low) * done, f"Fitting {self.title}"),
        ).with_rows(features.more)
        fit = self.estimator(fitting)

        raw = fitting.scored(fit.outputs) or fitting.scored(fit.outputs, unseen=True)
        calibration = Calibration(fit_temperature(raw.logits if raw else None))
        evidence, unseen = (fitting.scored(calibration.apply(fit.outputs), each) for each in (False, True))
        metric = unseen or evidence
        if metric is None:
            raise ValueError("no row of the table was scored")
        model = LightModel(features.cache.extractors, fit.head, features.cache.reduction).eval()
        record = dataset.training_record([split] if run.in_search else splits)
        if not run.in_search:
            pixels = tuple(dataset.label_index.pixels(len(dataset.classes.legend)).tolist())
            record = dataclasses.replace(record, pixels=pixels, all_labels=True)
        snaps = dataset.neighbours_help if dataset.is_series and name in _OWN_FOR_SERIES else name == QUICK
        card = dataclasses.replace(
            card_of(model, dataset.card(), cell_px * (snaps and dataset.task.has_edges)),
            network=self._record(name, model, [fit.choice, "texture at three scales" * run.plan.classical.texture]),
            recipe=run.plan.classical if name in CLASSICAL else None,
            training=dataclasses.replace(record, pretrained=bool(model.tile_px)),
        )
        shown = validator_for(SampleReader(dataset, card, split), as_mapped=True)
        shown = shown.limited(min(_SHOWN_PIXELS, _MOST_SHOWN_VALUES / len(card.channels)))
        groups = sum(each.held.size for each in splits)
        return Candidate([Member(model, calibration)], card, shown, metric, evidence, groups)

    def _with_context(self, run: Run) -> Dataset:
        dataset, bands = run.dataset, [each for each in run.dataset.planes if isinstance(each, Band)]
        features = texture_features(bands) if run.plan.classical.texture else []
        if self.segments:
            first = next(each.name for each in dataset.card().sources if each.sufficient)
            features += segment_features([band for band in bands if band.source == first], dataset.imagery)
        return dataset.with_features(features)

    def _record(self, name: str, model: LightModel, details: list[str]) -> NetworkRecord:
        seen = [*dict.fromkeys(each.title for each in reversed(model.used) if each.title)]
        seen += ["segment sizes"] * self.segments
        title = self.title + f" on {listed(seen)}" * bool(seen) + f" ({listed(filter(None, details))})" * any(details)
        citations = dict.fromkeys([self.citation, *(each.citation for each in model.used)])
        return NetworkRecord(name, title, "; ".join(filter(None, citations)))


def _tuning_splits(run: Run, slow: bool) -> list[Split]:
    """A search is scored on the run's split, so its settings are chosen on other labels."""
    split, unseen = run.split, set(run.split.held) if run.in_search else set()
    if not split.held.size or (slow and not run.in_search):
        return [split]
    folds = [
        each
        for each in run.dataset.folds(split.groups, fold_count(run.dataset.is_series), run.plan.seed)
        if set(each.held) - unseen
    ]
    return (folds[:1] if slow else folds) or [split]
