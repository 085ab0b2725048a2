"""An Optuna search over settings and sets of inputs, with pruning, as in Berka et al. 2025."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import optuna
from optuna.storages.journal import JournalFileBackend
from optuna.trial import FrozenTrial, Trial, TrialState

from ....jobs.errors import EngineError, InputError
from ....jobs.recipe import Recipe
from ....jobs.records import CurvePoint
from ...model_inputs.layout import Plane
from ...samples.band_sets import band_sets
from ...samples.splits import Split
from ..budget import Budget
from ..candidate import Candidate
from ..fit import fit
from ..network.losses import LOSSES
from ..plan import Choices
from ..run import RunOptions
from .search_context import SearchContext

_CHECKS = 8  # points of a trial's progress at which it may be pruned
_CLOSING_S = 12  # to recall the best trial and export it


def tune_settings(
    context: SearchContext, choices: Choices, trials: int, mlflow: str | None
) -> tuple[Candidate, dict[str, Any]]:
    """The best trial's model, and the results that are the search's own."""
    dataset, choices = context.dataset, dataclasses.replace(choices, wants_network=True)
    config = context.plan(choices).network
    if config is None:
        raise InputError(
            "The imagery is a series, whose models have no settings to tune. Use train, which chooses among them, or "
            "set ARCHITECTURE to unet to tune a network."
        )
    fixed = {*choices.settings, *["loss"] * bool(choices.loss != "auto" or dataset.task.loss_words)}
    space = {name: values for name, values in _space_around(config.recipe).items() if name not in fixed}
    usual = {name: getattr(config.recipe, name) for name in space}
    split, sets = dataset.split(choices.seed, context.reporter), band_sets((), dataset)
    tuning = _Tuning(context, choices, split, sets, space, usual, _open_study(context, choices.seed), mlflow)
    context.extract_ahead(choices, dataset.planes, split)
    tuning.run(trials)
    return tuning.best()


def _space_around(recipe: Recipe) -> dict[str, Any]:
    """A tuple is a range, and a list holds choices."""
    return {
        "learning_rate": (recipe.learning_rate / 5, recipe.learning_rate * 4),
        "weight_decay": sorted({0.0, recipe.weight_decay, min(5 * recipe.weight_decay, 1)}),
        "loss": list(LOSSES),
        "balance": sorted({0.0, 0.5, 1.0, recipe.balance}),
        "colour": sorted({0.0, 0.1, 0.2, recipe.colour}),
        "mixing": sorted({0.0, 0.5, recipe.mixing}),
    }


def _open_study(context: SearchContext, seed: int) -> optuna.Study:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    storage = optuna.storages.JournalStorage(JournalFileBackend(str(context.store.folder / "trials.log")))
    pruner = optuna.pruners.MedianPruner(n_startup_trials=2, n_warmup_steps=_CHECKS // 4)
    study = optuna.create_study(
        storage=storage, study_name="tune", direction="maximize", pruner=pruner, load_if_exists=True
    )
    for trial in study.get_trials(states=[TrialState.RUNNING]):
        study.tell(trial.number, state=TrialState.FAIL)
    study.sampler = optuna.samplers.TPESampler(n_startup_trials=4, seed=seed + len(study.trials))
    return study


@dataclass(frozen=True)
class _Tuning:
    context: SearchContext
    choices: Choices
    split: Split
    sets: dict[str, list[Plane]]
    space: dict[str, Any]
    usual: dict[str, Any]  # what train would use, of the settings in `space`
    study: optuna.Study
    mlflow: str | None

    def run(self, trials: int) -> None:
        """Trials get equal time, so that their scores can be compared; what a pruned one leaves is not passed on."""
        reporter, steps, done = self.context.reporter, self.context.steps, len(self._ended())
        if done:
            reporter.log(f"Going on: {done} of {trials} trials are already done.")
        else:
            self.study.enqueue_trial({**self.usual, "inputs": max(self.sets, key=lambda name: len(self.sets[name]))})
        job_ends_s = 60 * self.context.minutes
        each_s = 0.95 * (job_ends_s - _CLOSING_S - reporter.elapsed_s) / trials
        for number in range(done, trials):
            deadline_s = job_ends_s if steps else reporter.elapsed_s + each_s
            shown = (0.97 * number / trials, 0.97 * (number + 1) / trials)
            self._try(Budget(deadline_s, steps, f"Trial {number + 1} of {trials}", shown, job_ends_s, exports=2))
            if reporter.elapsed_s > job_ends_s - _CLOSING_S and number + 1 < trials:
                reporter.warn(f"Time ran out after {number + 1} of the {trials} trials. Raise MINUTES for all.")
                break

    def best(self) -> tuple[Candidate, dict[str, Any]]:
        if not self.study.get_trials(states=[TrialState.COMPLETE]):
            raise EngineError(f"No trial has finished. Delete {self.context.store.folder} and run again.")
        best = self.study.best_trial
        recalled = RunOptions(stored_as=self.context.store.weights_of(_name(best.number)))
        trained = self._fit(best.params, Budget(60 * self.context.minutes), recalled)
        history = [
            {
                "trial": number,
                "inputs": trial.params["inputs"],
                "settings": self._settings_text(trial.params),
                "pruned": trial.state == TrialState.PRUNED,
                trained.card.task.score_name: trial.value,
            }
            for number, trial in enumerate(self._ended(), 1)
        ]
        return trained, {
            "best_settings": self._settings_text(best.params),
            "best_inputs": [band.name for band in trained.card.planes.values()],
            "history": history,
        }

    def _ended(self) -> list[FrozenTrial]:
        return self.study.get_trials(states=[TrialState.COMPLETE, TrialState.PRUNED])

    def _ask(self) -> Trial:
        trial = self.study.ask()
        trial.suggest_categorical("inputs", list(self.sets))
        for name, values in self.space.items():
            if isinstance(values, tuple):
                trial.suggest_float(name, *values, log=True)
            else:
                trial.suggest_categorical(name, values)
        return trial

    def _fit(self, parameters: Mapping[str, Any], budget: Budget, options: RunOptions) -> Candidate:
        """Just as train would, if it were given the settings that differ from the usual ones."""
        changed = {name: parameters[name] for name in self.space if parameters[name] != self.usual[name]}
        choices = dataclasses.replace(self.choices, settings={**self.choices.settings, **changed})
        return fit(self.context.run(choices, self.sets[parameters["inputs"]], self.split, budget, options))

    def _try(self, budget: Budget) -> None:
        trial, reporter, checked = self._ask(), self.context.reporter, set()

        def prune_if_lagging(point: CurvePoint, progress: float) -> None:
            check = int(progress * _CHECKS)
            if check not in checked and progress < 1:
                checked.add(check)
                trial.report(point.main_score, check)
                if trial.should_prune():
                    raise optuna.TrialPruned

        task, stored_as = self.context.dataset.labels.spec, self.context.store.weights_of(_name(trial.number))
        options = RunOptions(mlflow=self.mlflow, name=budget.stage, on_score=prune_if_lagging, stored_as=stored_as)
        try:
            score = self._fit(trial.params, budget, options).metric.score
        except optuna.TrialPruned:
            self.study.tell(trial, state=TrialState.PRUNED)
            reporter.log(f"{budget.stage} was stopped early, as it lagged behind the others.")
            return
        self.study.tell(trial, score)
        best = self.context.store.weights_of(_name(self.study.best_trial.number))
        for beaten in set(self.context.store.folder.glob("*.safetensors")) - {best}:
            beaten.unlink()
        reporter.metric(task.score_name, score, f"{budget.stage}: {task.score_title} {score:.3f}")

    def _settings_text(self, parameters: Mapping[str, Any]) -> str:
        values = {name: parameters[name] for name in self.space}
        texts = {name: value if isinstance(value, str) else f"{value:.3g}" for name, value in values.items()}
        return "; ".join(f"{name}={text}" for name, text in texts.items())


def _name(number: int) -> str:
    return f"trial{number}"
