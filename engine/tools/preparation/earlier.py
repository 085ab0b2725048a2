"""Going on from a quick model: its examples, with new imagery read as theirs was."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

from ....jobs.errors import InputError
from ....jobs.events import Reporter
from ....jobs.tools.imagery import ImageryJob
from ...estimators.examples import Examples
from ...labels.classes import EarlierClasses
from ...labels.label_set import LabelSpec
from ...model_inputs.input_bands import InputBands, input_bands_for
from ...runtime.model_file import open_model
from .specs import imagery_spec


@dataclass(frozen=True)
class QuickStart:
    name: str
    examples: Examples
    bands: InputBands

    @classmethod
    def open(cls, path: str, job: ImageryJob, reporter: Reporter) -> QuickStart:
        model = open_model(path)
        examples = Examples.in_model(model)
        if examples is None:
            raise InputError(
                f"{model.name} keeps no examples for the quick model to go on from. Only a model of classes does, "
                'if it was trained since release 0.5 with ARCHITECTURE auto or quick. "Classify imagery" can still '
                "map with it."
            )
        return cls(model.name, examples, input_bands_for(model.card, imagery_spec(job), reporter))

    def keeping_its_classes(self, spec: LabelSpec) -> LabelSpec:
        task = self.examples.card.task
        return dataclasses.replace(spec, kept=EarlierClasses(self.name, task.classes, task.aliases))
