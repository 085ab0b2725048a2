"""Training's own scores of classes, with what they can and cannot tell."""

from __future__ import annotations

import numpy as np

from ....jobs.card import ModelCard
from ....jobs.records import NetworkRecord, TrainingRecord, ValidationRecord
from ..scores import Scores
from .page import Page, named, percent


def scores_of(validation: ValidationRecord | None, count: int) -> Scores:
    stored = validation and validation.confusion_matrix
    return Scores(np.array(stored or np.zeros((count, count)), np.int64).reshape(count, count))


def score_sentences(card: ModelCard) -> list[str]:
    """Empty for a model that records no scores."""
    scores, training = scores_of(card.validation, len(card.classes)), card.training or TrainingRecord()
    if not card.validation or not scores.confusion.any():
        return []
    labels = "the validation set" if card.validation.held_out else "its own training labels"
    scored = np.count_nonzero(scores.reference)
    over = f" over the {scored} classes that have labels there" if scored < len(card.classes) else ""
    ends = card.validation.mean_iou_interval
    interval = f", with a 95 % interval of {percent(ends[0], 0)} to {percent(ends[-1], 0)}" if ends else ""
    sentences = [
        f"On {labels}, mean IoU{over} is {percent(card.validation.mean_iou)}{interval}. Overall accuracy, which the "
        f"commonest class sways most, is {percent(scores.overall_accuracy)}."
    ]
    if training.all_labels and card.validation.held_out:
        sentences.append("These scores are from before the model went on to learn from the validation labels too.")
    if count := training.validation_features:
        sentences.append(f"They rest on {count:,} labelled features.")
    if distance_m := training.validation_distance_m:
        sentences.append(
            f"A validation label typically lies {distance_m:,g} m from the nearest training label of its class."
        )
    return [*sentences, _upper_bound(training, card.validation.held_out)]


def _upper_bound(training: TrainingRecord, held_out: bool) -> str:
    if not held_out:
        why = "Nothing was held out, so they are an upper bound."
    elif training.sparse_labels or (training.sparse_labels is None and training.validation_features):
        why = (
            "Labels drawn in clear places flatter, as they leave out the borders between classes, so the scores are "
            "an upper bound: the whole map is usually less accurate."
        )
    else:
        why = "For ground further from the labels, or another flight, the scores are an upper bound."
    return f'{why} To measure the map itself, run "Draw a validation sample" (sample) on it.'


def add_scores(page: Page, card: ModelCard) -> None:
    scores = scores_of(card.validation, len(card.classes))
    training_pixels = (card.training and card.training.pixels) or [0] * len(card.classes)
    page.table(
        ("Class", "Value", "Training pixels", "Validation pixels", "Precision", "Recall", "F1", "IoU"),
        (
            (
                named(each),
                each.value,
                f"{trained:,}",
                f"{held:,.0f}",
                *(percent(figure if held else None) for figure in figures),
            )
            for each, trained, held, *figures in zip(
                card.classes,
                training_pixels,
                scores.reference,
                scores.precision,
                scores.recall,
                scores.f1,
                scores.iou,
                strict=True,
            )
        ),
        total=("", f"{sum(training_pixels):,}", f"{scores.reference.sum():,.0f}", "", "", "", ""),
    )
    page.note(
        "Precision is how often the model is right when it gives a class, recall how much of the class it finds, and "
        "IoU the overlap of the two. Mean IoU here is over the classes that have validation labels; assess also counts "
        "a class that only the map has, as 0. The validation set lies beside the training labels, so these figures "
        "flatter. For figures to publish, draw a validation sample from the map and assess that."
    )
    page.heat_map(scores.confusion, card.classes)


def training_sentence(network: NetworkRecord, training: TrainingRecord) -> str:
    if network.architecture == "imported":
        return f"The model is {network.title}, which was trained with another tool."
    if network.title:
        several = f"an ensemble of {network.members} models, each " if network.members else ""
        return f"The model is {several}{network.title} ({network.citation}), fitted with Landweave."
    start = "starting from pretrained weights" if training.pretrained else "from random weights"
    several = f"an ensemble of {network.members} networks, each " if network.members else ""
    return (
        f"The model is {several}a convolutional network ({network.architecture}; {network.citation}) with a "
        f"{network.encoder} encoder, trained with Landweave for {training.steps} steps {start}."
    )
