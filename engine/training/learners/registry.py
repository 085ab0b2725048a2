"""The learners of each task, by the name that ARCHITECTURE gives them."""

from __future__ import annotations

from collections.abc import Callable

from ....jobs.errors import InputError
from ....jobs.recipe import QUICK, TEMPCNN
from ....jobs.task_specs import CLASSES, OBJECTS, VALUES
from ...estimators.baselines import KNN, MLP, SVM, WIDE_MLP
from ...estimators.estimator import best_of
from ...estimators.forest import forest_of_classes, forest_of_values
from ...estimators.ridge import ridge
from ...estimators.series import SERIES_HEAD, on_statistics, tempcnn
from ...extraction.pixel_rows import PixelSampler
from ...extraction.plot_rows import PlotSampler
from ..candidate import Candidate
from ..plan import HEAD, NETWORK
from ..run import Run
from .conv_head import fit_conv_head
from .light import LightLearner
from .network import fit_network
from .teacher import QUICK_LEARNER

# It is told its name, and the best candidate before it, on whose held-out labels its own must be scored too.
Learner = Callable[[Run, str, Candidate | None], Candidate]

_BREIMAN, _HOERL = "Breiman 2001", "Hoerl and Kennard 1970"
LEARNERS: dict[tuple[str, str], Learner] = {
    (CLASSES, QUICK): QUICK_LEARNER,
    (CLASSES, "forest"): LightLearner("a random forest", best_of({"": forest_of_classes}), citation=_BREIMAN),
    (CLASSES, "knn"): LightLearner("a vote of the nearest neighbours", KNN),
    (CLASSES, "svm"): LightLearner("a linear support vector machine", SVM),
    (CLASSES, "mlp"): LightLearner("a perceptron", MLP),
    (CLASSES, "meanpool"): LightLearner("a linear support vector machine", SVM, ("means",)),
    (CLASSES, "mica"): LightLearner("a perceptron", WIDE_MLP, ("mica",)),
    (CLASSES, "scae"): LightLearner("a perceptron", WIDE_MLP, ("scae",)),
    (CLASSES, "mrs-scae"): LightLearner("a perceptron", WIDE_MLP, ("scae",), segments=True),
    (VALUES, QUICK): LightLearner("a linear head", ridge, ("texture", "plot tokens"), PlotSampler.of, _HOERL),
    (VALUES, "forest"): LightLearner(
        "a random forest", best_of({"": forest_of_values}), ("texture",), PlotSampler.of, _BREIMAN
    ),
    (OBJECTS, QUICK): fit_conv_head,
}

_PELLETIER, _ZHU, _STATISTICS = (
    "Pelletier et al. 2019",
    "harmonics after Zhu and Woodcock 2014",
    "on statistics over time",
)
_FOREST, _VALUES_FOREST = (on_statistics(best_of({"": each})) for each in (forest_of_classes, forest_of_values))
SERIES_LEARNERS: dict[tuple[str, str], Learner] = {
    (CLASSES, QUICK): LightLearner(
        f"a light head {_STATISTICS}", SERIES_HEAD, sampler=lambda _: PixelSampler(), citation=_ZHU
    ),
    (CLASSES, "forest"): LightLearner(f"a random forest {_STATISTICS}", _FOREST, citation=_BREIMAN),
    (CLASSES, TEMPCNN): LightLearner("a TempCNN", tempcnn, citation=_PELLETIER),
    (VALUES, QUICK): LightLearner(
        f"a linear head {_STATISTICS}", on_statistics(ridge, False), sampler=PlotSampler.of, citation=_HOERL
    ),
    (VALUES, "forest"): LightLearner(
        f"a random forest {_STATISTICS}", _VALUES_FOREST, sampler=PlotSampler.of, citation=_BREIMAN
    ),
    (VALUES, TEMPCNN): LightLearner("a TempCNN", tempcnn, sampler=PlotSampler.of, citation=_PELLETIER),
}


def learner_named(name: str, task: str, of_series: bool = False) -> Learner:
    if of_series and (task, name) in SERIES_LEARNERS:
        return SERIES_LEARNERS[task, name]
    if name == TEMPCNN:
        raise InputError(
            "ARCHITECTURE is tempcnn, which learns from a series, and the imagery is none. Give it several dated "
            "scenes of each place with DATES=series, or set ARCHITECTURE to auto."
        )
    return {NETWORK: fit_network, HEAD: fit_conv_head}.get(name) or LEARNERS[task, name]
