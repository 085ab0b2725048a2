from __future__ import annotations

from dataclasses import dataclass

from ..parameters import Kind, parameter
from ..tool import Job, Result
from .imagery import model_parameter, title_parameter
from .learning import NOT_LEARNT


@dataclass(frozen=True)
class Describe(Job):
    """Describes a model in one page: what it needs, what it learnt from, how well it did, and what it leans on."""

    name = "describe"
    title = "Describe a model"
    group = "Assess"
    tags = "model card, metadata"
    manual = "networks"
    results = (NOT_LEARNT, Result("card", dict, "The model card"))

    model: str = model_parameter()
    title_: str | None = title_parameter()
    output: str = parameter(Kind.NEW_FILE, "Description", "One HTML file.", required=True, extensions=("html",))
