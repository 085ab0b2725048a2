from __future__ import annotations

import json
from typing import Any

from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ...jobs.tools.describe import Describe
from ..geo.outputs import Outputs
from ..runtime.model_file import open_model
from ..tasks.model_page import add_curves, add_inputs, add_methods, add_scores, model_page
from .preparation.guards import say_if_not_learnt


def describe(job: Describe, outputs: Outputs, reporter: Reporter) -> dict[str, Any]:
    model = open_model(job.model)
    try:
        page = model_page(job.title_ or f"The model {model.name}", model.card)
        for add in (add_inputs, add_scores, add_curves, add_methods):
            add(page, model.card)
    except (TypeError, ValueError, KeyError, AttributeError, OverflowError):
        raise InputError(f"The record of training in {model.name} is damaged. Get a fresh copy of the model.") from None
    page.write(outputs["output"])
    card = json.loads(model.card.to_json())
    # Thousands of numbers that only the engine has a use for.
    del card["familiar"]
    card["training"].pop("ground", None)
    return {"card": card, **say_if_not_learnt(model.card, reporter)}
