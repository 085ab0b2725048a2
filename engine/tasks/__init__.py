"""What a model is asked to give. Training, mapping and the reports learn from here what differs between tasks."""

from __future__ import annotations

from typing import Any

from ...jobs.task_specs import CLASSES, OBJECTS, VALUES, TaskSpec
from .classes import Classification
from .objects import Detection
from .task import Task
from .values import Regression

TASKS: dict[str, Any] = {CLASSES: Classification, VALUES: Regression, OBJECTS: Detection}


def task_of(spec: TaskSpec) -> Task:
    return TASKS[spec.name](spec)
