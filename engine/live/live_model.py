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
from ..estimators.estimator import UNSEEN, Fitting
from ..estimators.head import quick_head
from ..estimators.series import SERIES_HEAD
from ..extraction.cache import FeatureCache, Place
from ..extraction.series_layout import layout_of
from ..extraction.table import FeatureTable
from ..geo.grid import Window
from ..geo.vectors import Shapes
from ..labels.class_map import NO_CLASS
from ..labels.label_set import Labels
from ..labels.layers import Positions
from ..postprocessing.snapping import REACH_CELLS, SQUARE_CELLS, snapped
from ..runtime.prediction import Prediction
from ..runtime.rescaling import rescaled
from ..samples.label_index import ANCHOR, PATCH, Cells, LabelIndex
from ..samples.neighbourhoods import split_by_distance
from ..samples.splits import Ids, SplitGroups, fold_count, folds, folds_of_rows, hold_out
from ..tasks import task_of

NO_DOUBT = 255  # where there is no imagery
_KEPT_PIXELS = 2**25
_CAUTION = 1.5  # a temperature: away from the labels, the head is surer than it is right
_LEAST_CONFUSION, _MOST_CONFUSIONS = 0.1, 5


@dataclass(frozen=True)
class MappedTile:
    tile: Window
    positions: Positions
    doubt: NDArray[np.uint8]  # 0 where one class is certain, and 100 where two are equally likely


class LiveModel:
    """It learns from the labels' `table`, and from `more` rows that are not scored. It needs one or the other."""

    def __init__(
        self,
        cache: FeatureCache,
        table: FeatureTable | None,
        more: FeatureTable | None,
        labels: Labels,
        shapes: Shapes,
        snaps: bool,
    ) -> None:
        self.table = table = table or FeatureTable.joined([*filter(None, [more])]).only(np.zeros(0, np.intp))
        series = layout_of(cache.readers[0].card)
        numbers = _folds_of(table, labels, shapes, fold_count(series is not None)) if table else table.keys
        fitting = Fitting(table, numbers, task_of(labels.spec), series=series, device=cache.device).with_rows(more)
        fit = SERIES_HEAD(fitting) if series else quick_head(fitting)
        metric, scored = fitting.scored(fit.outputs), fitting.judges[: len(table)] > UNSEEN
        self._summary = metric and metric.summary()
        self._scored_labels = np.unique([table.label_ids[scored], table.targets[scored]], axis=1).shape[1]
        self.mapped: set[Place] = set()
        self._map = functools.lru_cache(_KEPT_PIXELS // cache.tile_px**2)(
            functools.partial(_map_tile, cache, fit.head, snaps)
        )

    def tile(self, place: Place, area: Window) -> MappedTile | None:
        """The part of it within an area. None where there is no imagery."""
        found = self._map(place, place[1] & area)
        self.mapped.add(place)
        return found

    def score(self, legend: Legend) -> dict[str, Any] | None:
        """As training gives it for the same labels. None until some class has labels in two places."""
        if not self._summary:
            return None
        count, confusion = len(legend), np.array(self._summary["confusion_matrix"])
        scores = Scores(confusion, left_out=tuple(np.flatnonzero(confusion.sum(axis=1) == 0)))
        shares = confusion / confusion.sum(axis=1, keepdims=True).clip(1e-9) * (1 - np.eye(count))
        worst = (divmod(int(at), count) for at in np.argsort(-shares, axis=None)[:_MOST_CONFUSIONS])
        return {
            "labels": self._scored_labels,
            "overall_accuracy": scores.overall_accuracy,
            "mean_iou": scores.mean_iou,
            "mean_iou_interval": list(self._summary["mean_iou_interval"]),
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


def _folds_of(table: FeatureTable, labels: Labels, shapes: Shapes, parts: int) -> Ids:
    """Those of training, whose index of the labels is made here from the table, as reading them again would be slow."""
    cells, count = Cells.to_suit(Window.around(table.cols, table.rows)), len(labels.classes.legend)
    of_rows = np.array([table.targets, table.label_ids, cells.at(table.rows, table.cols)])
    ranks = np.unique(of_rows[2], return_inverse=True)[1]
    _, first, patch_of = np.unique((ranks << 40) + (of_rows[1] << 12) + of_rows[0], True, True)
    patches = np.zeros(len(first), PATCH)
    patches["cls"], patches["feature"], patches["cell"] = of_rows[:, first]
    patches["pixels"] = np.bincount(patch_of, table.weights).round()
    index = LabelIndex(cells, patches, np.zeros(0, ANCHOR), {}, 0, 0)
    split = split_by_distance(index, hold_out(index, SplitGroups.of(index, labels.groups), count, 0), shapes, count, 0)
    splits = folds(index, split.groups, count, parts, 0)
    return folds_of_rows(splits, *of_rows[1:])


@torch.no_grad()
def _map_tile(cache: FeatureCache, head: torch.nn.Module, snaps: bool, place: Place, area: Window) -> MappedTile | None:
    features, cell_px = cache.tile(place), cache.cell_px
    if features is None or not (tile := features.tile & area):
        return None
    whole = features.window
    window = tile.grown((REACH_CELLS + 1) * cell_px).snapped(SQUARE_CELLS * cell_px, (-whole.row, -whole.col)) & whole
    cells: Any = (..., *(slice(each.start // cell_px, each.stop // cell_px) for each in window.within(whole)[1:]))
    shares = (head(features.maps, cells)[0].contiguous() / _CAUTION).softmax(0).numpy()
    if snaps:
        shares = snapped(shares, features.guide[cells], bool(cache.readers[0].card.calendar))
    positions, _ = Prediction(shares, window, cell_px).classes(tile)
    probabilities = torch.from_numpy(shares)
    first = probabilities.amax(0)
    second = (probabilities * (probabilities < first)).amax(0)
    doubt = rescaled((100 * (1 - first + second)).numpy()[None], window.shape)[0][tile.within(window)]
    mappable = features.mappable[tile.within(features.tile)]
    positions[~mappable] = NO_CLASS
    return MappedTile(tile, positions, np.where(mappable, doubt.round(), NO_DOUBT).astype(np.uint8))
