"""Finds the labelled features that the others contradict (after Northcutt et al. 2021)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import shapely

from ...geo.grid import Floats
from ...labels.layers import ClassVector
from ...samples.dataset import Dataset
from ...samples.splits import Ids

_FEWEST_A_CLASS = 3  # with fewer, there are no others to judge by
_LEAST_MARGIN = 0.5  # by which another class is likelier than the feature's own
_LISTED_SHARE, _FEWEST_LISTED, _MOST_LISTED = 0.1, 3, 100


@dataclass(frozen=True)
class SuspectLabel:
    layer: str
    id: int  # as QGIS's $id; in a table of coordinates, its row below the headings
    labelled: str
    looks_like: str
    confidence: float  # in the class that it looks like
    bounds: tuple[float, float, float, float]  # left, bottom, right and top, in the imagery's CRS
    crs: str  # empty where the imagery has none


def contradicted(dataset: Dataset, label_ids: Ids, classes: Ids, probabilities: Floats) -> list[SuspectLabel]:
    """The most doubtful first. The arrays are of pixels, as a model that never saw their feature maps them."""
    features, first, of_row = np.unique(label_ids, return_index=True, return_inverse=True)
    own, shares = (
        classes[first],
        np.array([np.bincount(of_row, each) / np.bincount(of_row) for each in probabilities.T]).T,
    )
    margins = shares.max(axis=1) - shares[np.arange(len(own)), own]
    margins[np.bincount(own)[own] < _FEWEST_A_CLASS] = 0
    most = int(np.clip(math.ceil(_LISTED_SHARE * len(features)), _FEWEST_LISTED, _MOST_LISTED))
    listed = [at for at in np.argsort(-margins)[:most] if margins[at] > _LEAST_MARGIN]
    return [_described(dataset, features[at], own[at], shares[at].argmax(), shares[at].max()) for at in listed]


def _described(dataset: Dataset, feature: int, own: int, other: int, confidence: float) -> SuspectLabel:
    vectors = [each for each in dataset.labels.layers if isinstance(each, ClassVector)]
    starts = np.cumsum([0, *(len(each.of_feature) for each in vectors)])
    at = int(np.searchsorted(starts, feature, side="right")) - 1
    left, top, right, bottom = shapely.bounds(dataset.label_grids[0].shapes[feature])
    xs, ys = dataset.grid.to_world([left, right, right, left], [top, top, bottom, bottom])
    legend = dataset.classes.legend
    return SuspectLabel(
        layer=vectors[at].reference.label,
        id=int(vectors[at].layer.ids[feature - starts[at]]),
        labelled=legend[own].name,
        looks_like=legend[other].name,
        confidence=round(float(confidence), 2),
        bounds=(float(xs.min()), float(ys.min()), float(xs.max()), float(ys.max())),
        crs=dataset.grid.crs.to_string() if dataset.grid.crs else "",
    )
