from __future__ import annotations

from dataclasses import dataclass

from ..parameters import Kind, parameter
from ..tool import Result
from .learning import MODEL_RESULTS, OBJECT_RESULTS, VALUE_RESULTS, ModelJob


@dataclass(frozen=True)
class Tune(ModelJob):
    """Searches for the training settings and the set of inputs that score best, and saves the best model.

    The trials share the time budget, and poor ones are stopped early. The first trial has the network that train
    would use, though no trial learns from the labels held out. An interrupted search goes on when you run it again.
    """

    name = "tune"
    title = "Tune a model"
    group = "Train"
    tags = "hyperparameters, search"
    manual = "training"
    results = (
        *MODEL_RESULTS,
        Result("best_settings", str, "The best trial's settings, as train takes them"),
        Result("best_inputs", list, "The inputs that the best trial used"),
        Result("history", list, "Each trial's settings, inputs, state and score"),
        *VALUE_RESULTS,
        *OBJECT_RESULTS,
    )

    trials: int = parameter(Kind.INTEGER, "Trials", "How many settings to try.", default=8, limits=(1, 10_000))
