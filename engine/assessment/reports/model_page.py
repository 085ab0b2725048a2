"""The parts of a page that describe a model, from its card alone. train, tune and describe share them."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ....jobs.band import Band
from ....jobs.card import ModelCard
from ....jobs.errors import listed
from ....jobs.recipe import Recipe
from ....jobs.records import CurvePoint, NetworkRecord, TrainingRecord
from ....jobs.task_specs import CLASSES, OBJECTS, VALUES, ValuesSpec
from .charts import line_chart
from .page import Page, bar, named, percent
from .validation_scores import score_sentences, scores_of

_LOSSES = {
    VALUES: "the squared error of each plot's mean as its loss",
    OBJECTS: "losses on each object's centre (Zhou et al. 2019; Li et al. 2020) and on its box (Zheng et al. 2020)",
}
_CALIBRATIONS = {
    CLASSES: "Probabilities were calibrated on those by temperature scaling (Guo et al. 2017).",
    VALUES: "The prediction interval was calibrated on their errors by conformal prediction (Lei et al. 2018).",
    OBJECTS: "The threshold of confidence was set for the best F1 in the outlined areas.",
}


def model_page(title: str, card: ModelCard, warnings: Iterable[str] = ()) -> Page:
    scores = scores_of(card)
    bands = listed(dict.fromkeys(band.name for band in card.bands), most=8)
    sentences = [f"This model maps {len(card.classes)} classes from {bands}.", *score_sentences(card)]
    if scores.overall_accuracy < 1:
        weakest = card.classes[int(np.argmin(np.where(scores.reference > 0, scores.iou, np.inf)))]
        sentences.insert(2, f"Its weakest class is {weakest.name}.")
    return Page(title, " ".join(sentences), warnings, card.not_learnt)


def add_scores(page: Page, card: ModelCard) -> None:
    scores = scores_of(card)
    training_pixels = (card.training and card.training.pixels) or [0] * len(card.classes)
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


def add_curves(page: Page, card: ModelCard) -> None:
    history = card.training.history if card.training else ()
    if not history:
        return
    steps = [float(point.step) for point in history]
    title = card.task.score_title
    scores = {title[0].upper() + title[1:]: [point.score for point in history]}
    if card.maps_classes:
        scores["Accuracy"] = [point.overall_accuracy for point in history if isinstance(point, CurvePoint)]
    losses = {
        "Training loss": [point.training_loss for point in history],
        "Validation loss": [point.validation_loss for point in history],
    }
    page.heading("Training curves")
    page.figures(
        [
            (line_chart(steps, scores, "Step"), "Of the bare network on the validation set; higher is better."),
            (line_chart(steps, losses, "Step"), "Lower is better."),
        ]
    )


def add_inputs(page: Page, card: ModelCard) -> None:
    ranges = {each.of: f"{each.low:.4g} to {each.high:.4g}" for each in card.channels if each.kind == "value"}
    page.heading("What it needs")
    side = card.inputs[0].resolution_m
    optional = [card.title_of(source.name) for source in card.sources if not source.sufficient]
    page.text(
        (
            f"It works at {side:.3g} m a pixel, and resamples other imagery to that."
            if side
            else "It works pixel for pixel."
        )
        + (f" An area that lacks {listed(optional, last='or')} is still mapped." if optional else "")
    )

    def origin(band: Band) -> str:
        return f"computed: {band.formula}" if band.formula and band not in card.bands else card.title_of(band.source)

    page.table(
        ("Band", "From", "Date", "Usual values"),
        (
            (band.name, origin(band), band.date or "", ranges.get(band.key, "classes" if band.categorical else ""))
            for band in card.planes.values()
        ),
        figures=False,
    )
    reliance = card.validation and card.validation.reliance
    if reliance:
        page.heading("What it leans on")
        ranked = sorted(reliance.items(), key=lambda item: -item[1])
        page.table(
            ("Input", "Pixels that change", ""),
            ((_retitled(name, card), percent(share), bar(share)) for name, share in ranked),
            figures=False,
        )
        page.note(
            "The share of validation pixels that change class when the input is replaced by its mean. A model can lean "
            "on an input that it would do as well without; compare tells which inputs pay."
        )


def _retitled(name: str, card: ModelCard) -> str:
    """An input goes by its band's name, its source's, or both."""
    source, dot, band = name.partition(".")
    return f"{band} of {card.title_of(source)}" if dot and card.title_of(source) != source else card.title_of(name)


def training_sentence(network: NetworkRecord, training: TrainingRecord, noun: str = "classifier") -> str:
    if network.architecture == "imported":
        return f"The classifier is {network.title}, which was trained with another tool."
    if network.title:
        several = f"an ensemble of {network.members} models, each " if network.members else ""
        return f"The {noun} is {several}{network.title} ({network.citation}), fitted with Landweave."
    start = "starting from pretrained weights" if training.pretrained else "from random weights"
    several = f"an ensemble of {network.members} networks, each " if network.members else ""
    return (
        f"The {noun} is {several}a convolutional network ({network.architecture}; {network.citation}) with a "
        f"{network.encoder} encoder, trained with Landweave for {training.steps} steps {start}."
    )


def add_methods(page: Page, card: ModelCard) -> None:
    training = card.training or TrainingRecord()
    trained = f"on {training.date}, on {training.device}, with seed {training.seed}"
    page.heading("What it learnt from")
    page.table(
        (),
        [
            ("Imagery", listed(training.images)),
            ("Labels", listed(training.labels)),
            ("Held out", training.held_out),
            ("Trained", trained if card.training else "with another tool"),
            ("Model", card.network.title or f"{card.network.parameters or 0:,} parameters"),
            ("Versions", listed(f"{name} {version}" for name, version in card.versions.items())),
        ],
        figures=False,
    )
    page.heading("Methods")
    sentences = [training_sentence(card.network, training, "classifier" if card.maps_classes else "model")]
    if isinstance(card.recipe, Recipe):
        loss = _LOSSES.get(card.task.name, f"the {card.recipe.loss} loss")
        sentences += _recipe_sentences(card.recipe, loss, applies_prior=card.trainable_network is not None)
    if training.held_out:
        sentences.append(f"Of the labels, {training.held_out} were held out for validation.")
        if not isinstance(card.task, ValuesSpec) or card.task.interval:
            sentences.append(_CALIBRATIONS[card.task.name])
    if training.all_labels:
        sentences.append("Once it had been scored, the model learnt from the held-out labels too.")
    page.text(" ".join(sentences))


def _recipe_sentences(recipe: Recipe, loss: str, applies_prior: bool) -> list[str]:
    """A blend from before release 0.4 lists a prior that it does not apply."""
    sentences = [
        f"The network was trained on batches of {recipe.batch} crops of {listed(recipe.crop)} pixels, with the "
        f"{recipe.optimiser} optimiser at a learning rate of {recipe.learning_rate} and {loss}."
    ]
    if recipe.spreading:
        sentences.append(
            "The labels were also spread to places that look like them (pseudo-labels), by a logistic regression on "
            "tones, textures and DINOv2 features (Oquab et al. 2024)."
        )
    if recipe.teacher:
        sentences.append("It also learnt from its own surest guesses (pseudo-labels; Sohn et al. 2020).")
    if recipe.prior and applies_prior:
        sentences.append("Its probabilities are weighted by each class's share of the imagery, as the network saw it.")
    return sentences
