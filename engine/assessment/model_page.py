"""The parts of a page that describe a model, from its card alone. train, tune and describe share them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ...jobs.band import Band
from ...jobs.card import ModelCard
from ...jobs.errors import listed
from .charts import line_chart
from .page import Page, bar, named, percent
from .scores import Scores


def _scores(card: ModelCard) -> Scores:
    count = len(card.classes)
    return Scores(
        np.array(card.validation.get("confusion_matrix", np.zeros((count, count))), np.int64).reshape(count, count)
    )


def model_page(title: str, card: ModelCard, warnings: Iterable[str] = ()) -> Page:
    scores = _scores(card)
    bands = listed(dict.fromkeys(band.name for band in card.bands), most=8)
    answer = f"This model maps {len(card.classes)} classes from {bands}."
    if scores.confusion.any():
        ground = "labels that it never trained on" if card.validation.get("held_out") else "its own training labels"
        weakest = card.classes[int(np.argmin(np.where(scores.reference > 0, scores.iou, np.inf)))]
        answer += (
            f" On {ground}, it gets {percent(scores.overall_accuracy)} of the pixels right, with a mean IoU of "
            f"{percent(card.validation.get('mean_iou'))}."
            + f" Its weakest class is {weakest.name}."
            * (scores.overall_accuracy < 1)
        )
    return Page(title, answer, warnings)


def add_scores(page: Page, card: ModelCard) -> None:
    scores, unknown = _scores(card), [0] * len(card.classes)
    page.heading("How well it did")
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
                card.training.get("pixels", unknown),
                scores.reference,
                scores.precision,
                scores.recall,
                scores.f1,
                scores.iou,
                strict=True,
            )
        ),
    )
    page.note(
        "Precision is how often the model is right when it gives a class, recall how much of the class it finds, and "
        "IoU the overlap of the two. Validation ground lies beside the training ground and chose the weights, so these "
        "figures flatter. For figures to publish, draw a validation sample from the map and assess that."
    )
    page.heat_map(scores.confusion, card.classes)


def add_curves(page: Page, card: ModelCard) -> None:
    history = card.training.get("history", [])
    if history:
        page.heading("Training curves")

        def chart(**keys: str) -> Any:
            lines = {name.replace("_", " "): [float(point[key]) for point in history] for name, key in keys.items()}
            return line_chart([float(point["step"]) for point in history], lines, "Step")

        page.figures(
            [
                (
                    chart(Mean_IoU="mean_iou", Accuracy="overall_accuracy"),
                    "On the validation ground; higher is better.",
                ),
                (chart(Training_loss="training_loss", Validation_loss="validation_loss"), "Lower is better."),
            ]
        )


def add_inputs(page: Page, card: ModelCard) -> None:
    ranges = {each.of: f"{each.low:.4g} to {each.high:.4g}" for each in card.channels if each.kind == "value"}
    page.heading("What it needs")
    side = card.inputs[0].resolution_m
    optional = [source.name for source in card.sources if not source.sufficient]
    page.text(
        (
            f"It works at {side:.3g} m a pixel, and resamples other imagery to that."
            if side
            else "It works pixel for pixel."
        )
        + (f" Ground that lacks {listed(optional, last='or')} is still mapped." if optional else "")
    )

    def origin(band: Band) -> str:
        return f"computed: {band.formula}" if band.formula and band not in card.bands else band.source

    page.table(
        ("Band", "From", "Date", "Usual values"),
        (
            (band.name, origin(band), band.date or "", ranges.get(band.key, "classes" * band.categorical))
            for band in card.planes.values()
        ),
        figures=False,
    )
    reliance = card.validation.get("reliance", {})
    if reliance:
        page.heading("What it leans on")
        ranked = sorted(reliance.items(), key=lambda item: -item[1])
        page.table(
            ("Input", "Pixels that change", ""),
            ((name, percent(share), bar(share)) for name, share in ranked),
            figures=False,
        )
        page.note(
            "The share of validation pixels that change class when the input is replaced by its mean. A model can lean "
            "on an input that it would do as well without; compare tells which inputs pay."
        )


def training_sentence(network: dict[str, Any], training: dict[str, Any]) -> str:
    if network.get("architecture") == "imported":
        return f"The classifier is {network.get('title')}, which was trained with another tool."
    if "title" in network:
        several = f"an ensemble of {network['members']} models, each " if network.get("members") else ""
        return f"The classifier is {several}{network['title']} ({network.get('citation')}), fitted with Landweave."
    start = "starting from pretrained weights" if training.get("pretrained") else "from random weights"
    members = f"an ensemble of {network['members']} networks, each " if network.get("members") else ""
    return (
        f"The classifier is {members}a convolutional network ({network.get('architecture')}; "
        f"{network.get('citation')}) with "
        f"a {network.get('encoder')} encoder, trained with Landweave for {training.get('steps')} steps {start}."
    )


def add_methods(page: Page, card: ModelCard) -> None:
    training, recipe = card.training, card.recipe
    trained = f"on {training.get('date')}, on {training.get('device')}, with seed {training.get('seed')}"
    page.heading("What it learnt from")
    page.table(
        (),
        [
            ("Imagery", listed(training.get("images", []))),
            ("Labels", listed(training.get("labels", []))),
            ("Held out", training.get("held_out", "")),
            ("Trained", trained if training else "with another tool"),
            ("Model", card.network.get("title") or f"{card.network.get('parameters', 0):,} parameters"),
            ("Versions", listed(f"{name} {version}" for name, version in card.versions.items())),
        ],
        figures=False,
    )
    page.heading("Methods")
    sentences = [training_sentence(card.network, training)]
    if "batch" in recipe:
        sentences.append(
            f"The network was trained on batches of {recipe['batch']} crops of {listed(recipe.get('crop', []))} "
            f"pixels, with the {recipe.get('optimiser')} optimiser at a learning rate of {recipe.get('learning_rate')} "
            f"and the {recipe.get('loss')} loss."
        )
    if recipe.get("spreading") and card.has_own_network:
        sentences.append(
            "It also learnt from unlabelled ground, as classed by a logistic regression on the labels' tones, textures "
            "and DINOv2 features (Oquab et al. 2024)."
        )
    if recipe.get("teacher"):
        sentences.append("It also learnt from unlabelled ground, as classed by its running average (Sohn et al. 2020).")
    if training.get("held_out"):
        sentences.append(
            f"Of the labels, {training['held_out']} were held out for validation. Probabilities were calibrated on "
            "those by temperature scaling (Guo et al. 2017)."
        )
    if recipe.get("prior") and card.has_own_network:
        sentences.append(
            "They were then weighted by each class's share of the training imagery, as the network saw it."
        )
    if training.get("all_labels"):
        sentences.append("Once it had been scored, the model learnt from the held-out labels too.")
    page.text(" ".join(sentences))
