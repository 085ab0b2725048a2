"""One run of `fit`: all that its learners share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...jobs.events import Reporter
from ...jobs.records import CurvePoint
from ..estimators.examples import Examples
from ..samples.dataset import Dataset
from ..samples.splits import Split
from .budget import Budget
from .network.checkpoints import Checkpoints, InterruptedRun
from .network.initial_weights import EarlierModel
from .network.process_group import RequestFor
from .plan import TrainingPlan


@dataclass(frozen=True)
class RunOptions:
    """What surrounds a network's training, and has no say in which one it is."""

    start_from: EarlierModel | None = None
    checkpoints: Checkpoints | None = None
    resume: bool = False
    request_for: RequestFor | None = None  # where several processes may share the work
    mlflow: str | None = None
    name: str = "train"  # in MLflow
    on_score: Callable[[CurvePoint, float], None] | None = (
        None  # it hears the progress too, and may raise to end the run
    )
    stored_as: Path | None = None  # where its network is kept; one that is found there is not trained again


@dataclass(frozen=True)
class Run:
    plan: TrainingPlan
    dataset: Dataset
    split: Split
    budget: Budget
    reporter: Reporter
    options: RunOptions = field(default_factory=RunOptions)
    examples: Examples | None = None  # of the quick model that it goes on from
    in_search: bool = False  # such a run is there to be scored, so it never learns from the labels that `split` holds
    interrupted: InterruptedRun | None = None  # by an earlier release, and finished by this run
    tables: dict[Any, Any] = field(default_factory=dict)  # those read so far, which later learners may use again

    @property
    def left_s(self) -> float:
        return max(self.budget.deadline_s - self.reporter.elapsed_s, 0)
