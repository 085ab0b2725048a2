"""The scores of values and of objects, in words, tables and charts. train, describe and assess share them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....jobs.legend import Legend
from ....jobs.records import ObjectCounts, ValueScores
from ....jobs.task_specs import ValuesSpec
from .charts import scatter_chart
from .page import Page, named, percent

FLATTERS = (
    "The validation labels lie near the training labels, so these figures flatter. For figures to publish, assess the "
    "map against independent reference data."
)


def value_sentence(scores: ValueScores) -> str:
    """It goes on from a phrase that says where."""
    r2 = "R² is not defined" if scores.r2 is None else f"R² is {scores.r2:.2f}"
    return f"{r2}, the RMSE is {scores.rmse:.3g} and the bias is {scores.bias:+.3g}."


def object_sentence(counts: ObjectCounts) -> str:
    """It goes on from a phrase that says where."""
    return (
        f"{counts.mapped:,} objects were found where there are {counts.reference:,}, and {counts.matched:,} of them "
        f"match. Precision is {percent(counts.precision)}, recall {percent(counts.recall)} and F1 {percent(counts.f1)}."
    )


def add_value_scores(page: Page, scores: ValueScores) -> None:
    r2 = "\N{EN DASH}" if scores.r2 is None else f"{scores.r2:.3f}"
    page.table(
        ("Plots", "R²", "RMSE", "Mean absolute error", "Bias"),
        [(f"{scores.count:,}", r2, f"{scores.rmse:.4g}", f"{scores.mae:.4g}", f"{scores.bias:+.4g}")],
    )
    page.note(
        "Each plot's measured value is compared with the mean of the map over that plot. R² is the share of the "
        "measured values' variance that the map explains: 1 is perfect, and 0 is no better than their mean. The errors "
        "are in the values' own unit. A bias above 0 means that the map is too high."
    )
    if scores.measured:
        shown = f" A random {len(scores.measured):,} plots are shown." if len(scores.measured) < scores.count else ""
        caption = f"Mapped against measured. On the line, the two agree.{shown}"
        page.figures([(scatter_chart(scores.measured, scores.mapped), caption)])


def add_object_scores(page: Page, legend: Legend, counts: Sequence[ObjectCounts], rule: str) -> None:
    """`rule` says when two objects match."""

    def cells(each: ObjectCounts) -> list[str]:
        error = percent(each.count_error)
        shares = [*map(percent, (each.precision, each.recall, each.f1)), f"+{error}" if error[0].isdigit() else error]
        return [f"{each.reference:,}", f"{each.mapped:,}", f"{each.matched:,}", *shares]

    page.table(
        ("Class", "Reference", "Found", "Matched", "Precision", "Recall", "F1", "Error of the count"),
        ((named(each), *cells(row)) for each, row in zip(legend, counts, strict=True)),
        total=cells(ObjectCounts.total(counts)) if len(legend) > 1 else (),
    )
    page.note(
        f"{rule} Each object is in one match at most. Precision is the share of those found that match, recall the "
        "share of the reference that was found, and F1 their harmonic mean. A count can be right while misses and "
        "false finds cancel out."
    )


def add_interval(page: Page, task: ValuesSpec) -> None:
    if task.interval is None:
        return
    page.text("In nine held-out plots out of ten, the measured value lay in this range around the mapped one.", True)
    rows = zip(task.interval.levels, task.interval.below, task.interval.above, strict=True)
    page.table(
        ("Mapped", "From", "To"),
        ([f"{np.clip(level + step, *task.limits):.3g}" for step in (0, below, above)] for level, below, above in rows),
    )
