from __future__ import annotations

from dataclasses import dataclass

from ..parameters import Kind, parameter
from ..tool import Result
from .learning import ARCHITECTURES, LearningJob


@dataclass(frozen=True)
class Compare(LearningJob):
    """Ranks kinds of model and sets of layers, by testing each on parts of the labels that it did not learn from.

    By default it answers "which of my layers pay?": it trains on the visible bands alone, with each other source or
    group of features added, and with everything. An interrupted comparison goes on when you run it again.
    """

    name = "compare"
    title = "Compare models and inputs"
    group = "Assess"
    tags = "cross-validation, benchmark, random forest"
    manual = "accuracy"
    results = (Result("ranking", list, "Each candidate's mean IoU, R² or F1, its spread and verdict, best first"),)

    architectures: tuple[str, ...] = parameter(
        Kind.TERMS, "Kinds of model", f"The models to compare, of {', '.join(ARCHITECTURES)}.", default=("auto",)
    )
    band_sets: tuple[str, ...] = parameter(
        Kind.TERMS,
        "Sets of inputs",
        "Each set is bands, sources, indices or all, joined by +: rgb, rgb+nir, rgb+ndsm+NDVI, all.",
        advanced=True,
    )
    folds: int = parameter(
        Kind.INTEGER,
        "Parts (folds)",
        "The labels are cut into so many parts, and each is the test in turn.",
        default=3,
        limits=(2, 20),
        advanced=True,
    )
    output: str = parameter(Kind.NEW_FILE, "Comparison", "One HTML file.", required=True, extensions=("html",))
    ensemble: str | None = parameter(
        Kind.NEW_FILE,
        "Combined model",
        "The winner's models from all the parts, averaged into one that you can map with.",
        extensions=("onnx",),
    )
