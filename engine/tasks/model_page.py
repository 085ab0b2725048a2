"""The parts of a page that describe a model, from its card alone. train, tune and describe share them."""

from __future__ import annotations

from collections.abc import Iterable

from ...jobs.band import Band
from ...jobs.card import ModelCard
from ...jobs.errors import listed
from ...jobs.recipe import Recipe
from ...jobs.records import TrainingRecord
from ..assessment.reports.charts import line_chart, season_chart
from ..assessment.reports.page import Page, bar, percent
from ..assessment.reports.validation_scores import training_sentence
from . import task_of


def model_page(title: str, card: ModelCard, warnings: Iterable[str] = ()) -> Page:
    bands = listed(dict.fromkeys(band.name for band in card.bands), most=8)
    return Page(title, " ".join(task_of(card.task).purpose(card, bands)), warnings, card.not_learnt)


def add_scores(page: Page, card: ModelCard) -> None:
    page.heading("How well it did")
    task_of(card.task).add_scores(page, card)


def add_curves(page: Page, card: ModelCard) -> None:
    history = card.training.history if card.training else ()
    if not history:
        return
    steps = [float(point.step) for point in history]
    title = card.task.score_title
    scores = {title[0].upper() + title[1:]: [point.main_score for point in history]}
    if history[0].overall_accuracy is not None:
        scores["Accuracy"] = [point.overall_accuracy or 0 for point in history]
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
    _add_seasons(page, card)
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

    def date_of(band: Band) -> str:
        return "each period" if band.period_days else band.date or ""

    def origin(band: Band) -> str:
        return f"computed: {band.formula}" if band.formula and band not in card.bands else card.title_of(band.source)

    if calendar := card.calendar:
        page.text(
            f"It takes a series of {calendar.count} periods of {calendar.period_days} days, from {calendar.start}. "
            "Scenes of another year are matched by the time of year."
        )
    page.table(
        ("Band", "From", "Date", "Usual values"),
        (
            (band.name, origin(band), date_of(band), ranges.get(band.key, "classes" if band.categorical else ""))
            for band in card.planes.values()
            if band.season in (1, band.origin[1])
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


def _add_seasons(page: Page, card: ModelCard) -> None:
    if curves := card.training and card.training.curves:
        page.heading("Each class through the season")
        colours, caption = [each.color for each in card.classes], "The median of the labels, and their middle half."
        page.figures((season_chart(each, colours), caption) for each in curves)
        page.key(card.classes)
    if months := card.validation and card.validation.months:
        page.heading("Which months decide")
        most = max(*months.values(), 1e-9)
        rows = ((month, percent(share), bar(share / most)) for month, share in months.items())
        page.table(("Month", "Pixels that change", ""), rows, figures=False)
        page.note(
            "The share of labelled pixels that change class when they are given another pixel's values for that month. "
            "Scenes from the months with the longest bars are the ones not to miss."
        )


def _retitled(name: str, card: ModelCard) -> str:
    """An input goes by its band's name, its source's, or both."""
    source, dot, band = name.partition(".")
    return f"{band} of {card.title_of(source)}" if dot and card.title_of(source) != source else card.title_of(name)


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
    task, sentences = task_of(card.task), [training_sentence(card.network, training)]
    if isinstance(card.recipe, Recipe):
        loss = task.loss_words or f"the {card.recipe.loss} loss"
        sentences += _recipe_sentences(card.recipe, loss, applies_prior=card.trainable_network is not None)
    if training.held_out:
        sentences += [f"Of the labels, {training.held_out} were held out for validation.", task.calibration_words]
    if training.all_labels:
        sentences.append("Once it had been scored, the model learnt from the held-out labels too.")
    page.text(" ".join(filter(None, sentences)))


def _recipe_sentences(recipe: Recipe, loss: str, applies_prior: bool) -> list[str]:
    """A blend from before release 0.4 lists a prior that it does not apply."""
    sentences = [
        f"The network was trained on batches of {recipe.batch} crops of {listed(recipe.crop)} pixels, with the "
        f"{recipe.optimiser} optimiser at a learning rate of {recipe.learning_rate} and {loss}."
    ]
    if recipe.spreading:
        sentences.append(
            "The labels were also spread to places that look like them (pseudo-labels), by a logistic regression on "
            "the bands, their texture and DINOv2 features (Oquab et al. 2024)."
        )
    if recipe.teacher:
        sentences.append("It also learnt from its own surest guesses (pseudo-labels; Sohn et al. 2020).")
    if recipe.prior and applies_prior:
        sentences.append("Its probabilities are weighted by each class's share of the imagery, as the network saw it.")
    return sentences
