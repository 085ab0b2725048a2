from __future__ import annotations

from typing import Any

from ...jobs.errors import InputError, listed
from ...jobs.events import Reporter
from ...jobs.tools.compare import Compare
from ...jobs.tools.learning import ARCHITECTURES
from ..assessment.reports.ranking import comparison_page, rank
from ..geo.outputs import Outputs
from ..runtime.model_file import save_model
from ..samples.band_sets import features_named
from ..training.config import requested_config
from ..training.export.exported_model import export_model
from ..training.search.cross_validation import CrossValidation, candidates_of, choices_for, folds_of
from .preparation.guards import say_if_not_learnt
from .preparation.learning import choices_of, open_search

_FEW_STEPS = 50


def compare(job: Compare, outputs: Outputs, reporter: Reporter) -> dict[str, Any]:
    choices, architectures = choices_of(job), list(dict.fromkeys(name.lower() for name in job.architectures))
    if set(architectures) - set(ARCHITECTURES):
        raise InputError(
            f"ARCHITECTURES is {listed(architectures)}, but each must be {listed(ARCHITECTURES, 20, last='or')}."
        )
    for name in architectures:
        requested_config(choices_for(name, choices))  # a bad setting is refused before the imagery is read
    context = open_search(job, reporter, features_named(job.band_sets))
    candidates = candidates_of(context, choices, architectures, job.band_sets)
    splits = folds_of(context, job.folds, job.seed)
    validation = CrossValidation(context, candidates, splits)
    names = [(each.architecture, each.inputs) for each in candidates]
    ranking = rank(names, validation.run("ensemble" in outputs))
    if any(0 < row["steps"] < _FEW_STEPS for row in ranking):
        reporter.warn(f"Some runs had under {_FEW_STEPS} steps, too few to show what a network can do. Raise MINUTES.")
    if "ensemble" in outputs:
        best = names.index((ranking[0]["architecture"], ranking[0]["inputs"]))
        ensemble = export_model(validation.ensemble(best)).file
        save_model(ensemble, outputs["ensemble"])
        say_if_not_learnt(ensemble.card, reporter)
    shown = [{**row, "inputs": context.dataset.imagery.retitled(row["inputs"])} for row in ranking]
    comparison_page(shown, splits[0].units.words, reporter.warnings, job.title_).write(outputs["output"])
    context.store.tidy()
    return {"ranking": ranking}
