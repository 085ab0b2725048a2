"""The quick model of the labels as they are now, with its score on those that it was fitted without."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from ...jobs.legend import Legend
from ..assessment.scores import Scores, or_none
from ..estimators.estimator import ALWAYS, Fitting
from ..estimators.head import quick_head
from ..extraction.cache import FeatureCache, Place
from ..extraction.table import FeatureTable
from ..geo.grid import Window
from ..labels.class_map import NO_CLASS
from ..labels.label_set import Labels
from ..labels.layers import Positions
from ..postprocessing.snapping import REACH_CELLS, snapped
from ..runtime.prediction import Prediction
from ..runtime.rescaling import rescaled
from ..samples.label_index import Cells
from ..samples.splits import Ids, SplitGroups
from ..tasks import task_of

NO_DOUBT = 255  # where there is no imagery
_FOLDS = 3
_KEPT_TILES = 128
_CAUTION = 1.5  # a temperature: away from the labels, the head is surer than it is right
_LEAST_CONFUSION, _MOST_CONFUSIONS = 0.1, 5


@dataclass(frozen=True)
class MappedTile:
    tile: Window
    positions: Positions
    doubt: NDArray[np.uint8]  # 0 where one class is certain, and 100 where two are equally likely


class LiveModel:
    def __init__(self, cache: FeatureCache, table: FeatureTable, labels: Labels) -> None:
        self.table = table
        self._groups = _groups_of(table, labels)
        folds = _folds_of(self._groups, table.targets)
        fit = quick_head(Fitting(table, folds, task_of(labels.spec)))
        self._scored = np.flatnonzero(folds != ALWAYS)
        self._predicted = fit.outputs[self._scored].argmax(1).numpy()
        self.mapped: set[Place] = set()
        self._map = functools.lru_cache(_KEPT_TILES)(functools.partial(_map_tile, cache, fit.head))

    def tile(self, place: Place, area: Window) -> MappedTile | None:
        """The part of it within an area. None where there is no imagery."""
        found = self._map(place, place[1] & area)
        self.mapped.add(place)
        return found

    def score(self, legend: Legend) -> dict[str, Any] | None:
        """Each label counts alike. None until some class has labels in two places."""
        if not self._scored.size:
            return None
        count, truth = len(legend), self.table.targets[self._scored]
        _, labels = np.unique([self._groups[self._scored], truth], axis=1, return_inverse=True)
        labels, pixels = labels.ravel(), self.table.weights[self._scored]
        weights = pixels / np.bincount(labels, pixels)[labels]
        confusion = np.bincount(truth * count + self._predicted, weights, count**2).reshape(count, count)
        scores = Scores(confusion, left_out=tuple(np.flatnonzero(confusion.sum(axis=1) == 0)))
        shares = confusion / confusion.sum(axis=1, keepdims=True).clip(1e-9) * (1 - np.eye(count))
        worst = (divmod(int(at), count) for at in np.argsort(-shares, axis=None)[:_MOST_CONFUSIONS])
        return {
            "labels": int(labels.max()) + 1,
            "overall_accuracy": scores.overall_accuracy,
            "mean_iou": scores.mean_iou,
            "classes": [
                {"value": each.value, "name": each.name, "recall": or_none(recall)}
                for each, recall in zip(legend, scores.recall, strict=True)
            ],
            "confusions": [
                {"labelled": legend[row].name, "mapped": legend[col].name, "share": float(shares[row, col])}
                for row, col in worst
                if shares[row, col] >= _LEAST_CONFUSION
            ],
        }


def _groups_of(table: FeatureTable, labels: Labels) -> Ids:
    """What is held out whole: a feature, or a square of raster labels."""
    cells = Cells.to_suit(Window.around(table.cols, table.rows)).at(table.rows, table.cols)
    return SplitGroups(labels.groups, cells[:0]).at(table.label_ids, cells)


def _folds_of(groups: Ids, classes: Ids) -> Ids:
    """A class's labels take turns in the order of their drawing, so a new one moves no other to another fold.

    It is ALWAYS for a class that cannot be scored, as all its labels are in one fold.
    """
    names, first, of_row = np.unique(groups, return_index=True, return_inverse=True)
    turns = np.zeros(len(names), np.int64)
    for cls in np.unique(classes[first]):
        members = classes[first] == cls
        turns[members] = (cls + np.arange(members.sum())) % _FOLDS + 1
    folds = turns[of_row]
    for cls in np.unique(classes):
        if len(np.unique(folds[classes == cls])) < 2:
            folds[classes == cls] = ALWAYS
    return folds


@torch.no_grad()
def _map_tile(cache: FeatureCache, head: torch.nn.Module, place: Place, area: Window) -> MappedTile | None:
    features, cell_px = cache.tile(place), cache.cell_px
    if features is None or not (tile := features.tile & area):
        return None
    whole = features.window
    window = tile.grown((REACH_CELLS + 1) * cell_px).snapped(cell_px, (-whole.row, -whole.col)) & whole
    cells: Any = (..., *(slice(each.start // cell_px, each.stop // cell_px) for each in window.within(whole)[1:]))
    shares = snapped((head(features.maps, cells)[0].contiguous() / _CAUTION).softmax(0).numpy(), features.guide[cells])
    positions, _ = Prediction(shares, window, cell_px).classes(tile)
    probabilities = torch.from_numpy(shares)
    first = probabilities.amax(0)
    second = (probabilities * (probabilities < first)).amax(0)
    doubt = rescaled((100 * (1 - first + second)).numpy()[None], window.shape)[0][tile.within(window)]
    mappable = features.mappable[tile.within(features.tile)]
    positions[~mappable] = NO_CLASS
    return MappedTile(tile, positions, np.where(mappable, doubt.round(), NO_DOUBT).astype(np.uint8))
