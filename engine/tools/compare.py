from __future__ import annotations

from typing import Any

from ...jobs.events import Reporter
from ...jobs.tools.compare import Compare
from ..assessment.reports.ranking import comparison_page, rank
from ..geo.outputs import Outputs
from ..runtime.model_file import save_model
from ..samples.band_sets import features_named
from ..training.export.exported_model import export_model
from ..training.search.cross_validation import CrossValidation, choices_for, contenders_of, folds_of
from .preparation.guards import say_if_not_learnt
from .preparation.learning import choices_of, open_search, require_valid

_FEW_STEPS = 50


def compare(job: Compare, outputs: Outputs, reporter: Reporter) -> dict[str, Any]:
    choices, architectures = choices_of(job), list(dict.fromkeys(name.lower() for name in job.architectures))
    for name in architectures:
        require_valid(job, choices_for(name, choices))
    context = open_search(job, reporter, features_named(job.band_sets))
    contenders = contenders_of(context, choices, architectures, job.band_sets)
    splits, task = folds_of(context, job.folds, job.seed), context.dataset.task
    validation = CrossValidation(context, contenders, splits)
    names = [(each.architecture, each.inputs) for each in contenders]
    ranking = rank(names, validation.run("ensemble" in outputs), task.spec.score_name)
    if any(0 < row["steps"] < _FEW_STEPS for row in ranking):
        reporter.warn(f"Some runs had under {_FEW_STEPS} steps, too few to show what a network can do. Raise MINUTES.")
    if "ensemble" in outputs:
        best = names.index((ranking[0]["architecture"], ranking[0]["inputs"]))
        ensemble = export_model(validation.ensemble(best)).file
        save_model(ensemble, outputs["ensemble"])
        say_if_not_learnt(ensemble.card, reporter)
    shown = [{**row, "inputs": context.dataset.imagery.retitled(row["inputs"])} for row in ranking]
    groups = context.dataset.labels.group_words or splits[0].groups.words
    comparison_page(shown, task.spec, task.score_text, groups, reporter.warnings, job.title_).write(outputs["output"])
    context.store.tidy()
    return {"ranking": ranking}
