"""What a job says of the model that it made: its report and its results."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ....jobs.errors import listed
from ....jobs.events import Reporter
from ....jobs.records import TrainingRecord, ValidationRecord
from ...assessment.reports.model_page import add_curves, add_inputs, add_methods, add_scores, model_page
from ...assessment.reports.page import Page, encoded, image, percent
from ...assessment.reports.validation_scores import score_sentences, scores_of
from ..network.preview import most_varied, pictures_of
from ..pseudo_labels.suspects import SuspectLabel
from .exported_model import ExportedModel

_SAMPLES_SHOWN = 4


def training_page(exported: ExportedModel, title: str, warnings: Sequence[str]) -> Page:
    card = exported.file.card
    page = model_page(title, card, warnings)
    page.heading("Sample predictions")
    seen = card.training and card.training.all_labels
    captions = ("Imagery", "Labels, which the final model has seen" if seen else "Validation labels", "Prediction")
    for sample in most_varied(exported.samples, _SAMPLES_SHOWN):
        pictures = pictures_of(card, sample, exported.runtime.run(sample.inputs).argmax(axis=0))
        page.figures(zip(map(image, pictures), captions, strict=True), small=True)
    page.key(card.classes)
    add_scores(page, card)
    if exported.suspects is not None:
        _add_suspects(page, exported.suspects)
    for add in (add_curves, add_inputs, add_methods):
        add(page, card)
    return page


def _add_suspects(page: Page, suspects: Sequence[SuspectLabel]) -> None:
    page.heading("Labels to check")
    if not suspects:
        page.text("No labelled feature is clearly contradicted by the others.")
        return
    page.text(
        "A model that learnt from the other labels takes these features for another class. Each is either mislabelled "
        "or an unusual example worth keeping. All were trained on as they are. The id is $id in QGIS.",
        leads_on=True,
    )
    rows = ((each.id, each.layer, each.labelled, each.looks_like, percent(each.confidence, 0)) for each in suspects)
    page.table(("Id", "Layer", "Labelled as", "Looks like", "How sure"), rows, figures=False)


def _log_suspects(suspects: Sequence[SuspectLabel], reporter: Reporter) -> None:
    if suspects:
        named = (f"{each.id} ({each.labelled}, looks like {each.looks_like})" for each in suspects)
        reporter.log(f"Check the labels with these ids, which the others contradict: {listed(named, most=10)}.")


def _show_saved(exported: ExportedModel, reporter: Reporter) -> None:
    """Whoever watched the network's curves must learn whether that network is in the file."""
    card = exported.file.card
    validation, (sample,) = card.validation or ValidationRecord(), most_varied(exported.samples[:6], 1)
    imagery, _, predicted = pictures_of(card, sample, exported.runtime.run(sample.inputs).argmax(axis=0))
    title = card.network.title or "the network"
    saved = {
        "title": title,
        "has_network": card.trainable_network is not None,
        "overall_accuracy": validation.overall_accuracy,
        "mean_iou": validation.mean_iou,
        "preview": encoded(np.hstack([imagery, predicted])),
        "suspect_labels": _suspects_as_results(exported),
    }
    reporter.metric("mean_iou", validation.mean_iou or 0, f"The model that is saved is {title}.", saved=saved)


def training_results(exported: ExportedModel, reporter: Reporter) -> dict[str, Any]:
    card = exported.file.card
    training, validation = card.training or TrainingRecord(), card.validation or ValidationRecord()
    reporter.log(" ".join(score_sentences(card)))
    _log_suspects(exported.suspects or (), reporter)
    if reporter.watched:
        _show_saved(exported, reporter)
    return {
        "overall_accuracy": validation.overall_accuracy,
        "mean_iou": validation.mean_iou,
        "classes": scores_of(card).by_class(card.classes),
        "steps": training.steps,
        "architecture": card.network.architecture,
        "device": training.device,
        **({} if exported.suspects is None else {"suspect_labels": _suspects_as_results(exported)}),
    }


def _suspects_as_results(exported: ExportedModel) -> list[dict[str, Any]]:
    return [dataclasses.asdict(each) | {"bounds": list(each.bounds)} for each in exported.suspects or ()]
