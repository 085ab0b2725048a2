"""The classical models by name."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from torch import nn

from ....models.self_taught import AUTOENCODER_STRIDE_PX
from . import classifiers, extractors
from .classifiers import PixelData

Fitter = Callable[[PixelData], nn.Module]
_KEMKER = "Kemker et al. 2018"
_COSTS = (1, -4, 6, -9, 11, 16)  # powers of 2, the likeliest first
_SVMS = {f"a cost of 2^{power}": functools.partial(classifiers.linear_svm, 2.0**power) for power in _COSTS}
_NEIGHBOURS = {f"{k} neighbours": functools.partial(classifiers.neighbours, k) for k in (9, 15, 5, 3, 1)}
_WIDE_MLP = {"256 hidden units": functools.partial(classifiers.perceptron, 256)}


@dataclass(frozen=True)
class Baseline:
    title: str
    fitters: Mapping[str, Fitter]  # validation chooses among them
    extractor: Callable[[extractors.ExtractorContext], extractors.Extractor] = extractors.pixel_itself
    halo_px: int = 0
    stride_px: int = 1
    segments: bool = False
    citation: str = _KEMKER


_SCAE = Baseline("a perceptron on stacked autoencoders", _WIDE_MLP, extractors.scae, 24, AUTOENCODER_STRIDE_PX)
BASELINES = {
    "forest": Baseline("a random forest", {"": classifiers.forest}, citation="Breiman 2001"),
    "knn": Baseline("a vote of the nearest neighbours", _NEIGHBOURS),
    "svm": Baseline("a linear support vector machine", _SVMS),
    "mlp": Baseline("a perceptron", {"64 hidden units": functools.partial(classifiers.perceptron, 64)}),
    "meanpool": Baseline("a linear support vector machine on 5 x 5 means", _SVMS, extractors.pooled, 3),
    "mica": Baseline("a perceptron on independent spatial filters", _WIDE_MLP, extractors.mica, 27),
    "scae": _SCAE,
    "mrs-scae": dataclasses.replace(_SCAE, title=f"{_SCAE.title} and segment sizes", segments=True),
}
