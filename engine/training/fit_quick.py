"""ARCHITECTURE=quick: the live map's model, scored by cross-validation and made ready for export."""

from __future__ import annotations

import dataclasses
import datetime

from ...jobs.card import Mapping, ModelCard
from ...jobs.events import Reporter
from ...jobs.recipe import QUICK
from ...jobs.records import NetworkRecord
from ...jobs.version import VERSION
from ...models.quick import QuickModel
from ..quick.describer import MARGIN_PX, TILE_PX, Describer
from ..quick.pixel_table import MOST_TILES
from ..samples.dataset import Dataset
from ..samples.sample_reader import SampleReader
from ..samples.splits import Split
from .budget import Budget
from .export.calibration import calibrated
from .pseudo_labels.suspects import suspect_labels
from .pseudo_labels.teacher import Teacher, open_teacher
from .quick_plan import WITHOUT_ENCODER, quick_plan
from .recipes import TrainConfig
from .trained_model import TrainedModel
from .validation import validator_for

QUICK_EXPORT_S = 4  # more than a small network takes
_FOLDS = 5
_OVERLAP_PX = 72
_SHOWN_PIXELS = 2**17  # of the validation set, for the export's checks and the report


def fit_quick(
    config: TrainConfig, dataset: Dataset, split: Split, budget: Budget, in_search: bool, reporter: Reporter
) -> TrainedModel:
    minutes = (budget.share_s or budget.deadline_s) / 60
    plan = quick_plan(minutes, config.device, dataset.labelled_tiles, dataset.is_sparse, MOST_TILES)
    if not plan.token_px:
        reporter.log(WITHOUT_ENCODER)
    teacher = open_teacher(dataset, plan.token_px, plan.most_tiles, config.device, reporter, shown=0.9)
    suspects = None if in_search else suspect_labels(teacher, config.seed)
    return dataclasses.replace(quick_model(config, teacher, split, in_search, reporter), suspects=suspects)


def quick_model(
    config: TrainConfig, teacher: Teacher, split: Split, in_search: bool, reporter: Reporter
) -> TrainedModel:
    dataset, describer = teacher.dataset, teacher.describer
    card = dataset.card([(dataset.planes, 1)])
    folds = [] if in_search else dataset.folds(split.units, _FOLDS, config.seed)
    splits = [each for each in folds if each.held.size] if split.held.size else []
    splits = splits or [split]
    evaluation = teacher.cross_validated(splits, config.seed)
    head = teacher.head(split if in_search else dataclasses.replace(split, held=split.held[:0]), config.seed)

    record = dataset.training_record(splits)
    if not in_search:
        reporter.log("After validation, the quick model is fitted to all the labels.")
        pixels = tuple(dataset.label_index.pixels(len(card.classes)).tolist())
        record = dataclasses.replace(record, pixels=pixels, all_labels=True)
    record = dataclasses.replace(
        record,
        pretrained=describer.tokens is not None,
        seed=config.seed,
        device=config.device.description,
        date=datetime.date.today().isoformat(),
    )
    reader = SampleReader(dataset, dataclasses.replace(_with_model(card, describer), training=record), split)
    model = QuickModel(describer.texture, describer.tokens, head, teacher.nearby).cpu().eval()
    shown = dataclasses.replace(validator_for(reader), as_mapped=True).limited(_SHOWN_PIXELS)
    return TrainedModel([calibrated(model, evaluation)], reader.card, shown)


def _with_model(card: ModelCard, describer: Describer) -> ModelCard:
    """The encoder sees each tile whole, so mapping must use tiles like those that the head has learnt from."""
    if describer.tokens:
        network = NetworkRecord(QUICK, "a light head on DINOv2-small and each band's texture", "Oquab et al. 2024")
    else:
        network = NetworkRecord(QUICK, "a light head on each band's texture")
    return dataclasses.replace(
        card,
        inputs=(dataclasses.replace(card.inputs[0], halo_px=MARGIN_PX, stride_px=describer.stride_px),),
        mapping=Mapping(tile_px=TILE_PX + _OVERLAP_PX, overlap_px=_OVERLAP_PX),
        network=network,
        versions={"landweave": VERSION},
    )
