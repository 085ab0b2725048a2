"""The task of giving each pixel one class. Targets and predictions are positions in the legend."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from ...jobs.card import ModelCard
from ...jobs.events import Reporter
from ...jobs.legend import UNCERTAIN, MapClass
from ...jobs.records import ValidationRecord
from ...jobs.task_specs import ClassesSpec
from ..assessment.reports import validation_scores
from ..assessment.reports.page import Picture
from ..assessment.reports.pictures import painted
from ..assessment.score_interval import mean_iou_interval
from ..assessment.scores import Scores
from ..geo.grid import Floats, Grid, Window
from ..labels.class_map import NO_CLASS, ClassMapWriter
from ..labels.label_set import Labels, LabelSpec, open_labels
from ..labels.layers import Positions
from ..model_inputs.input_reader import Mask
from ..runtime.prediction import Prediction, most_probable
from .task import Keys, MapPart, Targets, Task, pixel_keys, places_of, require_numbers

_USUAL_NODATA = 255
_PLACES, _PLACE_PX = 48, (16, 256)  # the labelled area is cut into about so many squares, for the interval
_MOST_KEPT = 150_000  # pixels with their logits


@dataclass
class ClassMetric:
    """It keeps the pixels that are `wanted`, or else an even sample, to calibrate and to blend by."""

    confusion: NDArray[np.float64]  # rows are the labels' classes, and columns the model's
    wanted: Keys | None = None
    parts: list[Sequence[NDArray[Any]]] = field(default_factory=list)  # each has the arguments of `update`
    every: int = 1

    def update(self, outputs: NDArray[Any], targets: NDArray[Any], weights: NDArray[Any], keys: Keys) -> None:
        count, targets = len(self.confusion), targets.astype(np.int64)
        self.confusion += np.bincount(targets * count + outputs.argmax(axis=1), weights, count**2).reshape(count, count)
        kept = np.arange(0, len(keys), self.every) if self.wanted is None else np.isin(keys, self.wanted)
        self.parts.append([each[kept] for each in (outputs, targets, weights, keys)])
        if self.wanted is None and sum(len(each[0]) for each in self.parts) > _MOST_KEPT:
            self.parts, self.every = [[each[::2] for each in self.kept]], 2 * self.every

    def see(self, output: Floats, targets: Targets) -> None:
        rows, cols = np.nonzero(targets.mask)
        keys = targets.corner + pixel_keys(0, rows, cols)
        self.update(output[:, rows, cols].T, targets.values[rows, cols], np.ones(len(keys)), keys)

    @property
    def kept(self) -> list[NDArray[Any]]:
        return [np.concatenate(each) for each in zip(*self.parts, strict=True)]

    def merged(self, other: ClassMetric) -> ClassMetric:
        return ClassMetric(self.confusion + other.confusion, parts=self.parts + other.parts)

    def blended(self, other: ClassMetric, weight: float) -> ClassMetric | None:
        (ours, classes, weights, keys), (theirs, _, their_weights, their_keys) = self.kept, other.kept
        keys, here, there = np.intersect1d(keys, their_keys, return_indices=True)
        first, second = (scipy.special.softmax(each, axis=1) for each in (ours[here], theirs[there]))
        logits, both = np.log(weight * first + (1 - weight) * second + 1e-6), ClassMetric(0 * self.confusion)
        both.update(logits, classes[here], np.maximum(weights[here], their_weights[there]), keys)
        return both if keys.size else None

    @property
    def _scores(self) -> Scores:
        """A class without validation labels cannot be scored, so it is in no mean."""
        counts = self.confusion.round().astype(np.int64)
        return Scores(counts, left_out=tuple(np.flatnonzero(counts.sum(axis=1) == 0)))

    @property
    def score(self) -> float:
        return self._scores.mean_iou

    @property
    def figures(self) -> dict[str, float]:
        logits, classes = self.logits
        loss = -scipy.special.log_softmax(logits, axis=1)[np.arange(len(classes)), classes].mean()
        return {
            "validation_loss": float(loss),
            "mean_iou": self.score,
            "overall_accuracy": self._scores.overall_accuracy,
        }

    @property
    def logits(self) -> tuple[Floats, Keys]:
        logits, classes, *_ = self.kept
        return logits, classes

    @property
    def _interval(self) -> tuple[float, float]:
        logits, classes, weights, keys = self.kept
        rows, cols = places_of(keys)
        side_px = int(np.clip(math.sqrt(np.ptp(rows) * np.ptp(cols) / _PLACES), *_PLACE_PX))
        places = pixel_keys(0, rows // side_px, cols // side_px)
        low, high = mean_iou_interval(classes, logits.argmax(axis=1), weights, places, len(self.confusion))
        return min(low, self.score), max(high, self.score)

    def summary(self) -> dict[str, Any]:
        scores = self._scores
        return {
            "overall_accuracy": scores.overall_accuracy,
            "mean_iou": scores.mean_iou,
            "mean_iou_interval": self._interval,
            "confusion_matrix": tuple(tuple(row) for row in scores.confusion.tolist()),
        }


@dataclass(frozen=True)
class Classification(Task):
    spec: ClassesSpec
    refused, products = ("complete", "plot_radius"), ("confidence", "probabilities", "min_confidence")
    has_planes, splits_by_distance, limits = False, True, None
    calibration_words = "Probabilities were calibrated on those by temperature scaling (Guo et al. 2017)."
    score_sentences = staticmethod(validation_scores.score_sentences)
    add_scores = staticmethod(validation_scores.add_scores)

    @staticmethod
    def open_labels(spec: LabelSpec, grid: Grid, imagery: Sequence[Window], reporter: Reporter) -> Labels:
        return open_labels(spec, grid, reporter)

    def metric(self, beside: ClassMetric | None = None) -> ClassMetric:
        return ClassMetric(np.zeros((self.outputs, self.outputs)), beside.kept[-1] if beside else None)

    def map_part(
        self, prediction: Prediction, cell: Window, has_imagery: Mask, rasters: Sequence[str], least: float | None
    ) -> MapPart:
        if not (least or set(rasters) & set(self.products)):
            positions, finite = prediction.classes(cell)
            require_numbers(finite)
            return MapPart(positions)
        probabilities = prediction.over(cell)
        positions, confidence = most_probable(probabilities)
        require_numbers(np.isfinite(confidence).all())
        positions[confidence < (least or -1)] = self.outputs
        return MapPart(positions, {"probabilities": probabilities.clip(0, 1), "confidence": confidence.clip(0, 1)})

    def writer(self, path: Path, grid: Grid, tags: Mapping[str, str], uncertain: bool = False) -> ClassMapWriter:
        legend = self.spec.classes
        if uncertain:
            unused = itertools.count(max(each.value for each in legend) + 1)
            value = next(each for each in unused if each != _USUAL_NODATA)
            legend += (MapClass(value, UNCERTAIN, "#bdbdbd"),)
        return ClassMapWriter(path, grid, legend, self.spec.aliases, tags)

    def purpose(self, card: ModelCard, bands: str) -> list[str]:
        scores = validation_scores.scores_of(card.validation, self.outputs)
        sentences = [f"This model maps {self.outputs} classes from {bands}.", *self.score_sentences(card)]
        if scores.overall_accuracy < 1:
            weakest = card.classes[int(np.argmin(np.where(scores.reference > 0, scores.iou, np.inf)))]
            sentences.insert(2, f"Its weakest class is {weakest.name}.")
        return sentences

    def results(self, validation: ValidationRecord) -> dict[str, Any]:
        by_class = validation_scores.scores_of(validation, self.outputs).by_class(self.spec.classes)
        return {
            "overall_accuracy": validation.overall_accuracy,
            "mean_iou": validation.mean_iou,
            "mean_iou_interval": list(validation.mean_iou_interval or ()),
            "classes": by_class,
        }

    def pictures(self, imagery: Picture, labels: Positions, planes: Any, output: Floats, valid: Mask) -> list[Picture]:
        return [painted(each, self.spec.classes) for each in (labels, np.where(valid, output.argmax(axis=0), NO_CLASS))]
