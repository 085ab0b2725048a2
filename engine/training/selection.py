"""The one rule that chooses between two candidates, or blends them.

Each learner has a usual weight against the best before it. Both are scored on the same held-out labels, and so is each
mix of them. The weight moves from the usual one only as far as the score pays for: by the learner's own margin, and by
one that shrinks as more groups of labels are held out.
"""

from __future__ import annotations

import dataclasses
import functools

from ...jobs.errors import listed
from ..tasks.task import Metric
from .candidate import Candidate, mean_of
from .export.calibration import evaluate_as_saved
from .plan import Entry
from .run import Run

_WEIGHTS = (0, 0.25, 0.5, 0.75, 1)
_CAUTION = 2  # on four groups, one model alone must have a quarter less error than their even mean
_BLEND_MUST_GAIN = 0.005  # as it maps more slowly than either part


def select(new: Candidate, best: Candidate, entry: Entry, run: Run) -> Candidate:
    """`entry` is that of the new one."""

    blended = functools.cache(functools.partial(new.metric.blended, best.metric))

    @functools.cache
    def mix(weight: float) -> Metric | None:
        """Where the two metrics cannot tell it, the mean of the two models is scored afresh."""
        metric = blended(weight)
        if metric or not (new.scored and best.scored):
            return metric
        mean = mean_of([new, best], [weight, 1 - weight], new.metric)
        members = [each for each in mean.scored if each.weight]
        return evaluate_as_saved(members, mean.validator, run.plan.device, run.dataset.task.metric())

    def evidence(weight: float) -> Metric | None:
        if not (new.evidence and best.evidence):
            return None
        return new.evidence.blended(best.evidence, weight) if run.in_search else mix(weight)

    if new.training.steps < entry.steps:
        entry = dataclasses.replace(entry, weight=entry.weight * round((new.training.steps / entry.steps) ** 2, 1))
    weights: tuple[float, ...] = (*_WEIGHTS, entry.weight)
    if not blended(0.5):  # so each mix costs a pass of both models
        weights, entry = _WEIGHTS[::2], dataclasses.replace(entry, weight=round(2 * entry.weight) / 2)
    scores = {weight: metric.score for weight in weights if (metric := evidence(weight))}
    weight = chosen_weight(scores, entry, min(new.groups, best.groups))
    if scores:
        said = listed(f"{name} {scores[at]:.3f}" for at, name in {0: best.name, 1: new.name, 0.5: "their mean"}.items())
        run.reporter.log(f"On the same held-out labels, {new.card.task.score_title} is: {said}.")
    metric = mix(weight)
    if metric is None or weight in (0, 1):
        return new if metric and weight else best
    return dataclasses.replace(mean_of([new, best], [weight, 1 - weight], metric), evidence=evidence(weight))


def chosen_weight(scores: dict[float, float], entry: Entry, groups: int) -> float:
    def worth(weight: float) -> float:
        margin = entry.margin + _CAUTION * (1 - max(scores.values())) / max(groups, 1)
        return scores[weight] - margin * abs(weight - entry.weight) - _BLEND_MUST_GAIN * (0 < weight < 1)

    return max(scores, key=worth, default=entry.weight)
