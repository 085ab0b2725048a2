"""Ranks the candidates of a cross-validation, and says which differences may be chance."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from ....jobs.errors import listed
from ....jobs.task_specs import TaskSpec
from ..scores import Doubles
from .page import Page, bar

_LEAST_GAIN = 0.01  # of the score; two trainings of one network differ by about this
_CONFIDENCE = 0.95


def _difference(ours: Doubles, theirs: Doubles) -> tuple[float, bool]:
    """The mean gain, and whether it may be chance. The t-test is paired, as a hard fold is hard for both."""
    gains = ours - theirs
    by_chance = stdtrit(len(gains) - 1, _CONFIDENCE) * gains.std(ddof=1) / np.sqrt(len(gains))
    return float(gains.mean()), bool(abs(gains.mean()) <= max(by_chance, _LEAST_GAIN))


def _verdict(gain: float, unclear: bool) -> str:
    if unclear:
        return "no clear gain"
    return "pays" if gain > 0 else "hurts"


def rank(
    candidates: Sequence[tuple[str, str]], runs: Sequence[Sequence[dict[str, Any]]], score: str = "mean_iou"
) -> list[dict[str, Any]]:
    """`candidates` are (architecture, inputs). Each is also set against its architecture's first set of inputs."""
    scores = np.array([[run[score] for run in each] for each in runs])
    best, rows = int(scores.mean(axis=1).argmax()), []
    for at, (architecture, inputs) in enumerate(candidates):
        first = [each[0] for each in candidates].index(architecture)
        gain, unclear = _difference(scores[at], scores[first])
        rows.append(
            {
                "architecture": architecture,
                "inputs": inputs,
                **{name: float(np.mean([run[name] for run in runs[at]])) for name in runs[at][0]},
                "spread": float(scores[at].std(ddof=1)),
                "folds": scores[at].tolist(),
                "steps": min(run["steps"] for run in runs[at]),
                "as_good_as_best": _difference(scores[at], scores[best])[1],
                "gain": gain,
                "verdict": "baseline" if at == first else _verdict(gain, unclear),
            }
        )
    return sorted(rows, key=lambda row: -row[score])


def comparison_page(
    ranking: list[dict[str, Any]],
    task: TaskSpec,
    shown: Callable[[float], str],
    groups: str,
    warnings: Sequence[str],
    page_title: str | None,
) -> Page:
    """`shown` writes a score, and `groups` says what the folds are made of."""
    score, heading = task.score_name, task.score_title[0].upper() + task.score_title[1:]

    def title(row: dict[str, Any]) -> str:
        return f"{row['architecture']} on {row['inputs']}"

    best, *others = ranking
    answer = f"The best is {title(best)}, whose {task.score_title} is {shown(best[score])}."
    ties = [title(row) for row in others if row["as_good_as_best"]]
    if ties:
        answer += f" Its lead over {listed(ties)} may be chance."
    own = [row for row in ranking if row["architecture"] == best["architecture"]]
    baseline = next(row["inputs"] for row in own if row["verdict"] == "baseline")
    for verdict, words in (("pays", "Better than"), ("no clear gain", "No clear gain over"), ("hurts", "Worse than")):
        names = [row["inputs"] for row in own if row["verdict"] == verdict]
        if names:
            answer += f" {words} {baseline} alone: {listed(names)}."
    page = Page(page_title or "Comparison of models and inputs", answer, warnings)
    page.heading("Ranking")
    page.table(
        ("Model", "Inputs", heading, "", "Spread", "Gain, in points", "Verdict", "Steps"),
        (
            (
                *(
                    row["architecture"],
                    row["inputs"],
                    shown(row[score]),
                    bar(row[score]),
                    shown(row["spread"]),
                ),
                *("" if row["verdict"] == "baseline" else f"{100 * row['gain']:+.1f}", row["verdict"], row["steps"]),
            )
            for row in ranking
        ),
        figures=False,
    )
    page.note(
        "Spread is the standard deviation between folds. Gain is over the same network's baseline, fold by fold; it is "
        "not clear unless it is above one point and passes a one-sided paired t-test at 95 %. Short runs favour small "
        "networks."
    )
    page.heading("Each fold")
    count = len(best["folds"])
    page.table(
        ("Candidate", *(f"Fold {at + 1}" for at in range(count))),
        ((title(row), *map(shown, row["folds"])) for row in ranking),
    )
    page.heading("Methods")
    page.text(
        f"Candidates were compared by {count}-fold spatial cross-validation (Roberts et al. 2017) in Landweave. Whole "
        f"{groups} were assigned to folds so as to balance the classes. Every candidate was trained on the same folds "
        f"with the same budget, and scored with its final weights by {task.score_title} on the fold left out."
    )
    return page
