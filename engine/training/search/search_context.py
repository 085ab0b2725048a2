"""What all the runs of one search share."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

from ....jobs.events import Reporter
from ....models.devices import GPU_FAILURES, Device
from ...model_inputs.layout import Plane
from ...samples.dataset import Dataset
from ...samples.splits import Split
from ..budget import Budget
from ..learners.teacher import taught_places
from ..plan import Choices, DataSummary, TrainingPlan
from ..policy import plan_training
from ..run import Run, RunOptions
from .run_store import RunStore


@dataclass(frozen=True)
class SearchContext:
    dataset: Dataset
    device: Device
    minutes: float
    steps: int | None
    store: RunStore
    reporter: Reporter

    def plan(self, choices: Choices) -> TrainingPlan:
        return plan_training(choices, DataSummary.of(self.dataset), self.device)

    def run(self, choices: Choices, planes: Sequence[Plane], split: Split, budget: Budget, options: RunOptions) -> Run:
        dataset = self.dataset.with_planes(planes)
        return Run(self.plan(choices), dataset, split, budget, self.reporter, options, in_search=True)

    def extract_ahead(self, choices: Choices, planes: Sequence[Plane], split: Split) -> None:
        """Before a search shares out its time, or its first run alone would pay for the tokens that all of them use."""
        run = self.run(choices, planes, split, Budget(30 * self.minutes), RunOptions())
        if run.plan.network and run.plan.network.recipe.spreading:
            with contextlib.suppress(*GPU_FAILURES):  # `fit` will meet it again, and deal with it
                taught_places(run)
