"""What a job says of the model that it made: its report and its results."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ....jobs.errors import listed
from ....jobs.events import Reporter
from ....jobs.records import TrainingRecord, ValidationRecord
from ...assessment.reports.page import Page, encoded, image, percent
from ...tasks import task_of
from ...tasks.model_page import add_curves, add_inputs, add_methods, add_scores, model_page
from ..network.preview import most_varied, pictures_of
from ..pseudo_labels.suspects import SuspectLabel
from .exported_model import ExportedModel

Suspects = Sequence[SuspectLabel] | None  # None where the labels were not checked
_SAMPLES_SHOWN = 4


def training_page(exported: ExportedModel, title: str, warnings: Sequence[str], suspects: Suspects = None) -> Page:
    card = exported.file.card
    page = model_page(title, card, warnings)
    page.heading("Sample predictions")
    seen = card.training and card.training.all_labels
    captions = ("Imagery", "Labels, which the final model has seen" if seen else "Validation labels", "Prediction")
    for sample in most_varied(exported.samples, _SAMPLES_SHOWN):
        pictures = pictures_of(card, sample, exported.runtime.run(sample.inputs))
        page.figures(zip(map(image, pictures), captions, strict=True), small=True)
    task_of(card.task).add_key(page)
    add_scores(page, card)
    if suspects is not None:
        _add_suspects(page, suspects)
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


def training_results(exported: ExportedModel, reporter: Reporter, suspects: Suspects = None) -> dict[str, Any]:
    card, task = exported.file.card, task_of(exported.file.card.task)
    training, results = card.training or TrainingRecord(), task.results(card.validation or ValidationRecord())
    reporter.log(" ".join(task.score_sentences(card)))
    if suspects is not None:
        results["suspect_labels"] = [dataclasses.asdict(each) | {"bounds": list(each.bounds)} for each in suspects]
    if suspects:
        named = (f"{each.id} ({each.labelled}, looks like {each.looks_like})" for each in suspects)
        reporter.log(f"Check the labels with these ids, which the others contradict: {listed(named, most=10)}.")
    if reporter.watched:
        _show_saved(exported, results, reporter)
    return results | {"steps": training.steps, "architecture": card.network.architecture, "device": training.device}


def _show_saved(exported: ExportedModel, results: dict[str, Any], reporter: Reporter) -> None:
    """Whoever watched the network's curves must learn whether that network is in the file."""
    card, (sample,) = exported.file.card, most_varied(exported.samples[:6], 1)
    imagery, _, predicted = pictures_of(card, sample, exported.runtime.run(sample.inputs))
    title, score = card.network.title or "the network", results[card.task.score_name] or 0
    saved = results | {"title": title, "score": score, "score_title": card.task.score_title}
    saved |= {"has_network": card.trainable_network is not None, "preview": encoded(np.hstack([imagery, predicted]))}
    reporter.metric(card.task.score_name, score, f"The model that is saved is {title}.", saved=saved)
