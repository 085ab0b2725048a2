"""One classical model on one table of pixels: how it is tuned, scored and fitted."""

from __future__ import annotations

import dataclasses
import datetime
import importlib.metadata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from torch import nn

from ....jobs.band import Band
from ....jobs.errors import listed
from ....jobs.events import Reporter
from ....jobs.records import NetworkRecord, TrainingRecord
from ....jobs.version import VERSION
from ....models.devices import CPU
from ...features.context import segment_features, texture_features
from ...samples.dataset import Dataset
from ...samples.sample_reader import SampleReader
from ...samples.splits import Ids, Split
from ..export.calibration import calibrated
from ..recipes import TrainConfig
from ..trained_model import TrainedModel
from ..validation import Evaluation, validator_for
from .baselines import BASELINES, Baseline
from .classifiers import PixelData
from .extractors import Extractor, ExtractorContext
from .table import Table, gather

_SHOWN_PIXELS = 2**18  # of the validation set, for the export's checks and the report
_MOST_SHOWN_VALUES = 2**23  # pixels times channels


@dataclass(frozen=True)
class ClassicalModel:
    """Its methods end by `deadline_s`, on the job's clock, or soon after."""

    config: TrainConfig
    reader: SampleReader
    extractor: Extractor
    table: Table
    choice: str  # among its baseline's fitters
    deadline_s: float
    reporter: Reporter

    @property
    def baseline(self) -> Baseline:
        return BASELINES[self.config.architecture]

    @property
    def record(self) -> NetworkRecord:
        details = [self.choice] if self.choice else []
        if self.config.classical.texture:
            details.append("texture at three scales")
        title = f"{self.baseline.title} ({listed(details)})" if details else self.baseline.title
        return NetworkRecord(self.config.architecture, title, self.baseline.citation)

    @property
    def _left_s(self) -> float:
        return _seconds_until(self.deadline_s, self.reporter)

    def _classifier(self, held: Ids, seconds: float) -> nn.Module:
        table, config = self.table.without(held), self.config
        classes, learnt = len(self.reader.card.classes), self.extractor.learnt
        data = PixelData(table.rows, table.labels, classes, config.classical, config.seed, seconds, learnt)
        return self.baseline.fitters[self.choice](data).eval()

    def module(self, held: Ids) -> nn.Module:
        """Fitted to the labels of all but these groups."""
        return nn.Sequential(self.extractor.module, self._classifier(held, 0.7 * self._left_s)).eval()

    def scored(self, held: Ids, seconds: float | None = None) -> tuple[nn.Module, Evaluation]:
        """Fitted without these groups, and scored on them; or on its own rows, where they have none."""
        classifier = self._classifier(held, seconds or 0.7 * self._left_s)
        rows = np.isin(self.table.units, held)
        if not (rows & (self.table.pixels > 0)).any():
            rows = ~rows
        evaluation = self.table.evaluation(classifier, rows, self.reader.dataset.task)
        return nn.Sequential(self.extractor.module, classifier).eval(), evaluation

    def tuned(self, splits: Sequence[Split], unseen: Ids) -> tuple[ClassicalModel, Evaluation]:
        """With the best of its fitters, and how that did on the splits. The groups in `unseen` have no say."""
        evaluations: dict[str, Evaluation] = {}
        ends_s, seconds = self.deadline_s - 0.5 * self._left_s, 0.4 * self._left_s / len(splits)
        table = self.table.without(unseen) if unseen.size else self.table
        for choice in self.baseline.fitters:
            self.reporter.progress(0.7, f"Fitting {self.config.architecture}")
            trial = dataclasses.replace(self, choice=choice, table=table)
            evaluations[choice] = Evaluation.pooled([trial.scored(split.held, seconds)[1] for split in splits])
            if self.reporter.elapsed_s > ends_s:
                break
        best = max(evaluations, key=lambda choice: evaluations[choice].score)
        return dataclasses.replace(self, choice=best), evaluations[best]

    def trained(self, model: nn.Module, evaluation: Evaluation, record: TrainingRecord) -> TrainedModel:
        today = datetime.date.today().isoformat()
        record = dataclasses.replace(record, seed=self.config.seed, device=CPU.description, date=today)
        card = dataclasses.replace(self.reader.card, network=self.record, training=record)
        shown = validator_for(self.reader).limited(min(_SHOWN_PIXELS, _MOST_SHOWN_VALUES / len(card.channels)))
        return TrainedModel([calibrated(model, evaluation)], card, shown)


def prepare_classical(
    config: TrainConfig, dataset: Dataset, split: Split, deadline_s: float, steps: int | None, reporter: Reporter
) -> ClassicalModel:
    """Learns its extractor of features, and gathers the table of pixels."""
    name, baseline = config.architecture, BASELINES[config.architecture]
    dataset = _with_context_features(dataset, config.classical.texture, baseline.segments)
    card = dataset.card([(dataset.planes, 1)])
    libraries = {each: importlib.metadata.version(each) for each in ("scikit-learn", "onnx")}
    card = dataclasses.replace(
        card,
        kind="dense" if baseline.halo_px else "pixel",
        inputs=(dataclasses.replace(card.inputs[0], halo_px=baseline.halo_px, stride_px=baseline.stride_px),),
        recipe=config.classical,
        versions={"landweave": VERSION, **libraries},
    )
    reader, left_s = SampleReader(dataset, card, split), _seconds_until(deadline_s, reporter)
    reporter.progress(0.05, f"Learning features for {name}", left_s)
    extractor = baseline.extractor(ExtractorContext(reader, config.device, config.seed, 0.4 * left_s, steps))
    left_s = _seconds_until(deadline_s, reporter)
    reporter.progress(0.45, f"Reading pixels for {name}", left_s)
    table = gather(reader, extractor.module, config.classical.pixels, 0.6 * left_s, config.seed)
    return ClassicalModel(config, reader, extractor, table, next(iter(baseline.fitters)), deadline_s, reporter)


def _with_context_features(dataset: Dataset, texture: bool, segments: bool) -> Dataset:
    bands = [each for each in dataset.planes if isinstance(each, Band)]
    features = texture_features(bands) if texture else []
    if segments:
        first = next(each.name for each in dataset.card([(dataset.planes, 1)]).sources if each.sufficient)
        features += segment_features([band for band in bands if band.source == first], dataset.imagery)
    return dataset.with_features(features)


def _seconds_until(deadline_s: float, reporter: Reporter) -> float:
    return max(deadline_s - reporter.elapsed_s, 1)
