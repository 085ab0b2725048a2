from __future__ import annotations

from typing import Any

from ...jobs.events import Reporter
from ...jobs.tools.tune import Tune
from ..assessment.reports.page import Page
from ..geo.outputs import Outputs
from ..runtime.model_file import save_model
from ..tasks.task import Task
from ..training.export.exported_model import export_model
from ..training.export.report import training_page, training_results
from ..training.search.tuning import tune_settings
from .preparation.guards import say_if_not_learnt
from .preparation.learning import choices_of, open_search, require_valid


def tune(job: Tune, outputs: Outputs, reporter: Reporter) -> dict[str, Any]:
    choices = choices_of(job)
    require_valid(job, choices)
    context = open_search(job, reporter)
    trained, results = tune_settings(context, choices, job.trials, job.mlflow)
    exported = export_model(trained)
    save_model(exported.file, outputs["output"])
    page = training_page(exported, job.title_ or f"Tuning of {outputs['output'].name}", reporter.warnings)
    _add_trials(page, results["history"], context.dataset.task)
    page.write(outputs["report"])
    context.store.tidy()
    return training_results(exported, reporter) | results | say_if_not_learnt(exported.file.card, reporter)


def _add_trials(page: Page, history: list[dict[str, Any]], task: Task) -> None:
    rows, title = [], task.spec.score_title
    for trial in history:
        score = "stopped early" if trial["pruned"] else task.score_text(trial[task.spec.score_name])
        rows.append((trial["trial"], score, trial["inputs"], trial["settings"]))
    page.heading("Trials")
    page.table(("Trial", title[0].upper() + title[1:], "Inputs", "Settings"), rows, figures=False)
    page.note("The trials were short. For a better model, give train the best one's settings and the whole budget.")
