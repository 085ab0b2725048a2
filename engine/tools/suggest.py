from __future__ import annotations

from typing import Any

import numpy as np

from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ...jobs.tools.suggest import Suggest
from ..geo.outputs import Outputs
from ..labels.suggested import write_suggested
from ..mapping.plan import MappingSpec, plan_mapping
from ..mapping.suggesting import candidates, most_worth, step_for
from ..runtime.model_file import open_model
from .preparation.guards import say_if_not_learnt
from .preparation.specs import imagery_spec


def suggest(job: Suggest, outputs: Outputs, reporter: Reporter) -> dict[str, Any]:
    spec = MappingSpec(imagery_spec(job), job.model, ("probabilities",), job.extent, device=job.device)
    model = open_model(job.model)
    model.card.require_classes(model.name, job.name)
    say_if_not_learnt(model.card, reporter)
    plan = plan_mapping(spec, reporter)
    step_px = step_for(plan, job.size)
    pool = candidates(plan, step_px, job.count, job.seed, outputs["output"].parent, reporter)
    if not pool:
        raise InputError(f"The imagery has no place of about {step_px} pixels across with data. Check EXTENT and SIZE.")
    chosen = most_worth(pool, job.count, step_px)
    if len(chosen) < job.count:
        reporter.warn(f"The imagery holds only {len(chosen):,} places of this size, so that is how many there are.")
    shapes, positions = np.array([each.shape() for each in chosen]), [each.position for each in chosen]
    uncertainty = [each.uncertainty for each in chosen]
    unlike_labels = [each.is_unlike_labels for each in chosen]
    grid, legend = plan.input_reader.grid, plan.card.classes
    write_suggested(outputs["output"], shapes, positions, uncertainty, grid, legend, unlike_labels)
    if any(unlike_labels):
        reporter.log(f"{sum(unlike_labels):,} places look like none of your labels. Check whether a class is missing.")
    reporter.log('Correct the class of each place, or tick "checked" if it is right. Then train on both label layers.')
    return {"count": len(chosen), "unlike_labels": sum(unlike_labels)}
