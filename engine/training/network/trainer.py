"""The one training loop: steps until the budget or a stopping rule ends it, validating and saving as it goes."""

from __future__ import annotations

import collections
import contextlib
import copy
import dataclasses
import functools
import itertools
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from ....jobs.errors import EngineError, InputError
from ....jobs.events import Reporter
from ....jobs.records import CurvePoint, as_stored
from ....models.registry import Segmenter
from ...geo.threads import in_background, usable_cores
from ...tasks.task import Metric
from ..budget import Budget
from ..validation import Validator
from .checkpoints import BEST, LAST, Checkpoint, Checkpoints, prefixed, under
from .crops import Crops, CropSampler
from .schedule import Pace, learning_rate, note_validation, steps_allowed
from .train_step import TrainStep

_FIRST_VALIDATION = 25
_MOST_PROGRESS_UNSCORED = 0.125
_VALIDATION_SHARE = 0.015  # of the pixels that training will see, for each validation
_FEWEST_VALIDATED = 2**19
_CLOSING_VALIDATIONS = 6  # what the last validation, scoring the model as it is saved, and its export cost
_MOST_UNSAVED_S = 300
_MOST_RUNAWAYS = 3
_SHORT_RUN_STEPS, _SETTLING_BATCHES = 200, 6  # in a longer run, batch-norm statistics keep up by themselves
_FEWEST_USEFUL_STEPS = 60
_UNTAUGHT_PROGRESS = 0.15  # until the averaged network is fit to teach


@dataclass(frozen=True)
class Outcome:
    model: Segmenter  # with the weights that are kept
    scored: Segmenter  # the same, unless those went on to learn from the validation labels
    metric: Metric  # of `scored`
    validation_limit: float  # of pixels
    history: list[CurvePoint]
    steps: int


@dataclass(frozen=True)
class _Snapshot:
    weights: dict[str, Tensor]
    score: float
    metric: Metric | None = None  # not kept in a checkpoint


class Trainer:
    """`watcher` hears of each validation, with the progress, and may raise to end the run.

    `on_few_steps` hears, at the start, how many steps there is time for, if those are too few.
    """

    def __init__(
        self,
        train_step: TrainStep,
        samplers: Callable[[bool], CropSampler],
        validator: Validator,
        pace: Pace,
        seed: int,
        reporter: Reporter,
        checkpoints: Checkpoints | None = None,
        watcher: Callable[[CurvePoint, float], None] | None = None,
        on_few_steps: Callable[[int], None] | None = None,
    ) -> None:
        """`samplers` gives the sampler of the training labels, or for True that of all labels."""
        self._train_step, self._recipe, self._group = train_step, train_step.recipe, train_step.group
        self._sampler, self._seed, self._reporter = functools.cache(samplers), seed, reporter
        self._checkpoints, self._watcher, self._on_few_steps = checkpoints, watcher, on_few_steps
        self.validator, self.pace = validator, pace
        self.history: list[CurvePoint] = []
        self.timings = collections.deque[tuple[float, float]](maxlen=100)  # seconds waiting for crops, and in all
        self._best = self._last_scored = _Snapshot(_copy_of(train_step.averaged), -1.0)
        self._losses: list[float] = []
        self._step_s = self._validation_s = self._scored_progress = 0.0
        self._validation_limit: float | None = None
        self._saved_at = time.monotonic()

    def resume(self, checkpoint: Checkpoint) -> None:
        try:
            state = checkpoint.state
            self.pace, self.history = Pace(**state["pace"]), [CurvePoint(**each) for each in state["history"]]
            self._best = self._last_scored = _Snapshot(under("best", checkpoint.tensors), float(state["best_score"]))
            if scored := under("scored", checkpoint.tensors):
                self._last_scored = _Snapshot(scored, self.history[-1].main_score)
            self._scored_progress, self._validation_limit = state["scored_progress"], state["validation_limit"]
            self._train_step.restart_from(self._best.weights)
            self._train_step.load(checkpoint.tensors)
        except (KeyError, TypeError, ValueError, RuntimeError, IndexError):
            raise InputError("The checkpoint is damaged. Leave RESUME off to start afresh.") from None
        self.validator = self.validator.limited(self._validation_limit or math.inf)
        self._reporter.log(f"Resuming at step {self.pace.step:,}, {100 * self.pace.progress:.0f} % of the way.")

    def fit(self, budget: Budget) -> Outcome:
        pace, group, first_step = self.pace, self._group, self.pace.step
        requests = (self._request(step) for step in itertools.count(pace.step))
        # On a few cores, a thread that takes one from the network costs more than it hides.
        threads = min(usable_cores() // 6 if group.device.kind == "cpu" else usable_cores(), 6)
        self._train_step.set_training(pace.frozen)
        sampler = self._sampler(pace.all_labels)  # now, or making it would count as the time of a step
        if group.size > 1 and group.device.kind == "cuda":
            # Running out of memory halfway through an exchange of gradients would leave the others waiting.
            self._train_step.gradients(sampler.batch(0, sampler.side_px(1.0), bool(self._recipe.teacher)), alone=True)
        with contextlib.closing(in_background(lambda request: request(), requests, threads)) as batches:
            while pace.progress < 1:
                area_px = self._take_step(batches, warming_up=pace.step - first_step < 3)
                steps_left = self._steps_left(budget, area_px)
                pace.advance(steps_left, area_px * group.size)
                last_chance = pace.progress >= self._recipe.all_labels_from
                due = last_chance or (not budget.scored_once and self._validation_due(area_px))
                if pace.step < _SHORT_RUN_STEPS and (pace.progress >= 1 or (last_chance and not pace.all_labels)):
                    self._settle_norms()
                if pace.step == 3 and not budget.steps and self._on_few_steps and steps_left < _FEWEST_USEFUL_STEPS:
                    self._on_few_steps(round(pace.step + steps_left - 1))
                if due and not pace.all_labels:
                    self._validate(pace.pixels / group.size + (steps_left - 1) * area_px)
                    self._sampler(pace.all_labels)
                elif time.monotonic() - self._saved_at > _MOST_UNSAVED_S:
                    self._save_last()
                self._show_progress(budget, steps_left - 1)
        self._explain_the_end(budget)
        return self._outcome()

    def _take_step(self, batches: Iterator[Crops], warming_up: bool) -> int:
        """Gives the batch's area in the map's pixels."""
        started, step = time.monotonic(), self.pace.step
        batch = next(batches).on(self._group.device)
        waited = time.monotonic() - started
        torch.manual_seed(self._seed * 1_000_003 + step * self._group.size + self._group.rank)
        self._note_loss(self._train_step.step(batch, learning_rate(self._recipe, self.pace), step))
        took = time.monotonic() - started
        self.timings.append((waited, took))
        self._step_s += (took - self._step_s) * (1 if warming_up else 0.1)
        return batch.area_px * self._recipe.reduction**2

    def _settle_norms(self) -> None:
        pace = self.pace
        sampler, steps = self._sampler(pace.all_labels), range(max(pace.step - _SETTLING_BATCHES, 0), pace.step)
        self._train_step.settle_norms(
            (sampler.batch(each, sampler.side_px(pace.progress), device=self._group.device) for each in steps),
            pace.frozen,
        )

    def _explain_the_end(self, budget: Budget) -> None:
        pace = self.pace
        if self._reporter.asked_to_finish.is_set():
            if pace.all_labels:
                kept = "The latest weights are kept, as they have learnt from the validation labels too"
            else:
                kept = f"The weights with the best validation score so far, {self._best.score:.3f}, are kept"
            self._reporter.log(f"Training was stopped at step {pace.step:,}. {kept}.")
        elif budget.steps and pace.step < budget.steps:
            self._reporter.warn(
                f"Time ran out after {pace.step:,} of the {budget.steps:,} steps. Raise MINUTES for all."
            )
        elif not budget.steps and pace.last_step is not None and pace.step >= pace.last_step:
            self._reporter.log("Training stopped before its time was up, as nothing more was being gained.")

    def _outcome(self) -> Outcome:
        pace, model = self.pace, self._train_step.averaged.eval()
        keeps_last = self._recipe.keep == "last" and not self._reporter.asked_to_finish.is_set()
        snapshot = self._last_scored if pace.all_labels or keeps_last else self._best
        scored = copy.deepcopy(model) if pace.all_labels else model
        scored.load_state_dict(snapshot.weights)
        metric = snapshot.metric or self.validator.evaluate(scored, self._group.device)
        return Outcome(model, scored, metric, self._validation_limit or _FEWEST_VALIDATED, self.history, pace.step)

    def _request(self, step: int) -> Callable[[], Crops]:
        pace = self.pace
        sampler = self._sampler(pace.all_labels)
        taught = self._recipe.teacher > 0 and pace.progress >= _UNTAUGHT_PROGRESS
        return functools.partial(sampler.crops, step, sampler.side_px(pace.progress), taught)

    def _steps_left(self, budget: Budget, batch_pixels: int) -> float:
        """Counting the one just taken."""
        allowed = steps_allowed(self._recipe, self.pace, budget.steps, self._recipe.batch * self._group.size)
        now = self._reporter.elapsed_s
        finishing_s = _CLOSING_VALIDATIONS * (
            self._validation_s or self._step_s * min(self.validator.pixels, _FEWEST_VALIDATED) / 2 / batch_pixels
        )
        if self.pace.step < _SHORT_RUN_STEPS:
            finishing_s += _SETTLING_BATCHES / 3 * self._step_s
        affordable = 1 + (budget.deadline_s - finishing_s - now) / self._step_s
        # An early guess at the speed must not change a run that is meant to repeat.
        repeatable = budget.steps and now < 0.6 * budget.deadline_s and affordable > 20
        left = allowed if repeatable else min(allowed, max(affordable, 4 - self.pace.step))
        return self._group.broadcast(1 if self._reporter.asked_to_finish.is_set() else left)[0]

    def _note_loss(self, loss: float) -> None:
        if math.isfinite(loss):
            self._losses.append(loss)
            return
        self.pace.caution /= 10
        if self.pace.caution < 0.5 * 10**-_MOST_RUNAWAYS:
            if self._group.device.fallback:
                raise RuntimeError("the GPU keeps giving NaN")
            raise EngineError(
                "Training broke down: its numbers kept turning into NaN, even in far smaller steps. "
                "Lower learning_rate in "
                "SETTINGS, and check the imagery for huge values that should be nodata."
            )
        self._reporter.warn(
            "Training broke down: its numbers turned into NaN. It goes on from its best state, in smaller steps."
        )
        self._train_step.restart_from(self._best.weights)

    def _validation_due(self, batch_pixels: int) -> bool:
        """Often while scores move fast, and never so often that it takes much of the time."""
        last = self.history[-1].step if self.history else 0
        cost = self.validator.pixels / 3 / batch_pixels if self.history else 0
        gap, unscored = self.pace.step - last, self.pace.progress - self._scored_progress
        overdue = unscored >= _MOST_PROGRESS_UNSCORED and gap >= max(4 * cost, 5)
        return overdue or gap >= max(_FIRST_VALIDATION, last / 4, 20 * cost)

    def _validate(self, planned_pixels: float) -> None:
        pace, train_step, started = self.pace, self._train_step, time.monotonic()
        if self._validation_limit is None:
            self._validation_limit = max(
                _VALIDATION_SHARE * planned_pixels * (8 if pace.progress >= 1 else 1), _FEWEST_VALIDATED
            )
            self.validator = self.validator.limited(self._validation_limit)
        metric = self.validator.evaluate(train_step.averaged.eval(), self._group.device)
        figures = metric.figures
        figures = dict(zip(figures, self._group.broadcast(*figures.values()), strict=True))
        mean_loss, rate = sum(self._losses) / max(len(self._losses), 1), learning_rate(self._recipe, pace)
        point = CurvePoint(step=pace.step, training_loss=mean_loss, learning_rate=rate, **figures)
        score, loss = point.main_score, point.validation_loss
        self._validation_s, self._scored_progress = time.monotonic() - started, pace.progress
        if not math.isfinite(loss):
            self._note_loss(loss)
            train_step.set_training(pace.frozen)
            return
        self.history.append(point)
        self._losses.clear()
        pace.all_labels = self._recipe.all_labels_from <= pace.progress < 1
        self._last_scored = _Snapshot(_copy_of(train_step.averaged), score, metric)
        if score >= self._best.score:
            self._best = self._last_scored
            if self._checkpoints:
                self._checkpoints.save(BEST, prefixed("model", self._best.weights), {"mean_iou": score})
        news = note_validation(self._recipe, pace, score, loss, self.validator.reader.training_pixels.sum())
        if pace.all_labels:
            news = "That is the last score. From here on, the validation labels are trained on too."
        if news:
            self._reporter.log(news)
        train_step.set_training(pace.frozen)
        if pace.progress < 1:
            self._save_last()
        if self._watcher:
            self._watcher(self.history[-1], pace.progress)

    def _save_last(self) -> None:
        self._saved_at = time.monotonic()
        if self._checkpoints:
            state = {
                "pace": dataclasses.asdict(self.pace),
                "history": [as_stored(each) for each in self.history],
                "best_score": self._best.score,
                "scored_progress": self._scored_progress,
                "validation_limit": self._validation_limit,
            }
            tensors = self._train_step.tensors() | prefixed("best", self._best.weights)
            if self.pace.all_labels and self._last_scored is not self._best:  # no later validation will give a score
                tensors |= prefixed("scored", self._last_scored.weights)
            self._checkpoints.save(LAST, tensors, state)

    def _show_progress(self, budget: Budget, steps_left: float) -> None:
        score_title = self.validator.reader.card.task.score_title
        score = f", validation {score_title} {self.history[-1].main_score:.3f}" if self.history else ""
        low, high = budget.shown
        seconds = budget.job_ends_s - self._reporter.elapsed_s if budget.job_ends_s else steps_left * self._step_s + 5
        self._reporter.progress(
            low + (high - low) * self.pace.progress, f"{budget.stage}: step {self.pace.step:,}{score}", seconds
        )


def _copy_of(model: Segmenter) -> dict[str, Tensor]:
    return {key: each.detach().clone() for key, each in model.state_dict().items()}
