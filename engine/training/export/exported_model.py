"""From a trained model to an ONNX file with its complete card."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from torch import nn

from ....jobs.card import ModelCard
from ....jobs.records import ValidationRecord
from ....models.ensemble import Ensemble
from ....models.extractors.vit import Tokens
from ....models.registry import Segmenter
from ...assessment.scores import calibration_error
from ...geo.band_tags import titles_of
from ...runtime.model_file import ModelFile
from ...runtime.sessions import Runtime
from ...samples.sample_reader import Sample
from ..candidate import Candidate
from .familiarity import familiar_imagery, with_earlier
from .onnx_graph import export
from .precisions import with_precisions
from .seasons import class_curves, reliance_by_month

_MOST_SAMPLES, _SHOWN_TO_AN_ENCODER_PX = 24, 2**17
_MOST_RELIANCES = 12
_PRECISION_WORK = 2.5e13  # pixels times bytes of model; a change in mean IoU takes millions of pixels to see


@dataclass(frozen=True)
class ExportedModel:
    file: ModelFile
    runtime: Runtime
    samples: list[Sample]  # of the validation set


def export_seconds(model: nn.Module) -> float:
    """Beside the part that grows with the validation set. A network also has its int8 ranges measured."""
    millions = sum(each.numel() for each in model.parameters()) / 1e6
    return 4 + 0.45 * millions if isinstance(model, Segmenter) else 0.5 + 0.2 * millions


def export_model(trained: Candidate, earlier: ModelCard | None = None) -> ExportedModel:
    """`earlier` is the card of the model whose examples it has learnt too."""
    members, card, reader = trained.members, trained.card, trained.validator.reader
    is_slow = any(isinstance(each, Tokens) for member in members for each in member.model.modules())
    shown = trained.validator.limited(_SHOWN_TO_AN_ENCODER_PX) if is_slow else trained.validator
    samples = list(itertools.islice(shown.samples(), _MOST_SAMPLES))
    file, runtime = export(Ensemble(members, reader.dataset.task.limits), card, samples[0])
    pixels_a_member, kept = shown.pixels / len(members), trained.metric.logits
    validation = ValidationRecord(held_out=bool(reader.split.held.size), **trained.metric.summary())
    if kept:
        file, faster = with_precisions(file, samples, max(pixels_a_member / 2, _PRECISION_WORK / len(file.content)))
        runtime, shares = faster or runtime, scipy.special.softmax(kept[0], axis=1)
        validation = dataclasses.replace(
            validation,
            temperature=float(np.mean([each.calibration.temperature for each in members])),
            calibration_error=calibration_error(shares.max(axis=1), shares.argmax(axis=1) == kept[1]),
            reliance=_reliance(card, runtime, samples, pixels_a_member),
        )
    titles = reader.dataset.imagery.source_titles or None
    training = file.card.training and dataclasses.replace(file.card.training, source_titles=titles)
    if card.calendar and kept and training:
        training = dataclasses.replace(training, curves=class_curves(reader))
        validation = dataclasses.replace(validation, months=reliance_by_month(card, runtime, samples))
    # Every year's weather would be novel, and a series has no one light.
    familiar = None if card.calendar else familiar_imagery(reader)
    if earlier and earlier.training and training:
        credits = tuple(dict.fromkeys([*(earlier.training.credits or ()), *(training.credits or ())]))
        training, familiar = (
            dataclasses.replace(training, credits=credits or None),
            with_earlier(familiar, earlier.familiar),
        )
    mapping = dataclasses.replace(card.mapping, adapts_light=bool(kept) and not (card.calendar or earlier))
    card = dataclasses.replace(file.card, training=training, validation=validation, familiar=familiar, mapping=mapping)
    return ExportedModel(dataclasses.replace(file, card=card), runtime, samples)


def _reliance(card: ModelCard, runtime: Runtime, samples: Sequence[Sample], most_pixels: float) -> dict[str, float]:
    """For each band, or each source if there are many, the share of pixels that change class without it."""
    keys = list(dict.fromkeys(each.of for each in card.channels if each.kind != "presence"))
    bands = tuple(card.planes[key] for key in keys)
    names = titles_of(bands) if len(keys) <= _MOST_RELIANCES else [band.source for band in bands]
    name_of = dict(zip(keys, names, strict=True))
    changed, seen = dict.fromkeys(list(dict.fromkeys(names))[:_MOST_RELIANCES], 0), 0
    spent = 0
    for sample in samples:
        usual = runtime.run(sample.inputs).argmax(axis=0)
        for name in changed:
            kept = [
                np.array([name_of.get(each.of) != name for each in spec.channels], np.float32) for spec in card.inputs
            ]
            without = runtime.run(
                [planes * keep[:, None, None] for planes, keep in zip(sample.inputs, kept, strict=True)]
            )
            changed[name] += int((without.argmax(axis=0) != usual)[sample.labels >= 0].sum())
        seen, spent = seen + int((sample.labels >= 0).sum()), spent + usual.size
        if spent * (len(changed) + 1) > most_pixels:
            break
    return {name: count / max(seen, 1) for name, count in changed.items()}
