"""The task of finding single objects. Lengths in targets and outputs are in units of the usual object's side."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from ...jobs.records import ObjectCounts
from ...jobs.task_specs import MATCHING_IOU, ObjectsSpec
from ..geo.grid import Floats, Grid, Window
from ..labels.class_map import ClassMapWriter
from ..labels.layers import LabelGrid
from ..labels.object_labels import ACROSS, CENTRE, CLASS, DOWN, HEIGHT, NUMBER, WIDTH, with_background
from ..objects.detection import find_boxes, outline_of, with_outlines
from ..objects.found import Objects
from ..objects.matching import NO_MATCH, matches_surest_first
from .task import Activation, Targets, targets_with_planes

_THRESHOLDS = np.linspace(0.05, 0.9, 86)  # of confidence, among which a model's is chosen
_AS_GOOD = 0.02  # of the best F1


@dataclass
class ObjectMetric:
    """It compares boxes, at the threshold of confidence that suits them best, or else just what classify would give."""

    spec: ObjectsSpec
    real: list[int] = field(default_factory=list)  # the position of each one's class
    found: list[tuple[float, int, bool]] = field(default_factory=list)  # confidence, position, whether it is real
    losses: list[tuple[float, int]] = field(default_factory=list)  # sums, with their pixels
    as_saved: bool = False

    def update(self, predicted: NDArray[Any], targets: NDArray[Any], weights: NDArray[Any] | None = None) -> None:
        """Pixels alone tell only the loss: the cross-entropy of their centrality."""
        logits = predicted[:, CENTRE]
        self.losses.append((float((np.logaddexp(0, logits) - targets[:, CENTRE] * logits).sum()), len(logits)))

    def see(self, output: Floats, targets: Targets) -> None:
        self.update(output[:, targets.mask].T, targets.planes[:, targets.mask].T)
        if not np.isfinite(output).all():
            return
        real = boxes_in(targets.planes, self.spec)
        valid = np.ones(targets.mask.shape, bool)
        found = find_boxes(output, self.spec, self.spec.least_confidence if self.as_saved else _THRESHOLDS[0], valid)
        scored = _at_middles(targets.mask, real)
        if self.as_saved and self.spec.outlined:
            found, real = with_outlines(found, output, self.spec, valid), _outlined(real, targets.planes)
        # An object counts where its middle is, so one that the edge of the scored area cuts is counted once.
        paired = matches_surest_first(found, real, MATCHING_IOU)
        counted = np.where(paired == NO_MATCH, _at_middles(targets.mask, found), np.append(scored, False)[paired])
        self.real += real.positions[scored].tolist()
        rows = zip(found.confidence.tolist(), found.positions.tolist(), (paired != NO_MATCH).tolist(), strict=True)
        self.found += [row for row, counts in zip(rows, counted, strict=True) if counts]

    def merged(self, other: ObjectMetric) -> ObjectMetric:
        return ObjectMetric(
            self.spec, self.real + other.real, self.found + other.found, self.losses + other.losses, self.as_saved
        )

    @property
    def least_confidence(self) -> float:
        """The mean of the thresholds that are about as good as the best, which is steadier than that one alone."""
        if self.as_saved or not self.real or not self.found:
            return self.spec.least_confidence
        confidence, _, is_real = np.array(self.found).T
        kept = confidence >= _THRESHOLDS[:, None]
        f1 = 2 * (kept @ is_real) / (kept.sum(axis=1) + len(self.real))
        return round(float(_THRESHOLDS[f1 >= (1 - _AS_GOOD) * f1.max()].mean()), 4)

    def counts(self) -> tuple[ObjectCounts, ...]:
        """Of each class."""
        least, classes = self.least_confidence, len(self.spec.classes)
        kept = [(position, is_real) for confidence, position, is_real in self.found if confidence >= least]
        tallies = (self.real, [at for at, _ in kept], [at for at, is_real in kept if is_real])
        columns = (np.bincount(np.array(each, int), minlength=classes).tolist() for each in tallies)
        return tuple(ObjectCounts(*row) for row in zip(*columns, strict=True))

    @property
    def score(self) -> float:
        return ObjectCounts.total(self.counts()).f1

    @property
    def loss(self) -> float:
        total, pixels = np.sum(self.losses, axis=0)
        return float(total / max(pixels, 1))

    def summary(self) -> dict[str, Any]:
        return {"objects": self.counts()}


def boxes_in(planes: Floats, spec: ObjectsSpec) -> Objects:
    """The labelled objects that show in a window's targets."""
    rows, cols = np.nonzero(planes[NUMBER])
    first = np.unique(planes[NUMBER, rows, cols], return_index=True)[1]
    rows, cols = rows[first], cols[first]
    own = planes[:, rows, cols].astype(np.float64)
    middles = np.array([cols, rows]) + 0.5 + spec.usual_px * own[[ACROSS, DOWN]]
    halves = spec.usual_px / 2 * own[[WIDTH, HEIGHT]]
    shapes = shapely.box(*(middles - halves), *(middles + halves))
    return Objects(shapes, own[CLASS].astype(np.int16), np.ones(len(shapes), np.float32))


def _outlined(boxes: Objects, planes: Floats) -> Objects:
    """Those of `boxes_in`, each as its pixels."""
    whole, numbers = Window(0, 0, *planes.shape[1:]), planes[NUMBER]
    shapes = []
    for number, bounds in zip(np.unique(numbers[numbers > 0]), shapely.bounds(boxes.shapes), strict=True):
        place = Window.around(bounds[::2], bounds[1::2]).grown(1) & whole
        shapes.append(outline_of(numbers[place.within(whole)] == number, place))
    return Objects(np.array(shapes, object), boxes.positions, boxes.confidence)


def _at_middles(mask: NDArray[np.bool_], objects: Objects) -> NDArray[np.bool_]:
    """False beyond the mask's edges."""
    cols, rows = np.floor(objects.middles).astype(int).T
    return np.asarray(np.pad(mask, 1)[(rows + 1).clip(0, len(mask) + 1), (cols + 1).clip(0, mask.shape[1] + 1)])


@dataclass(frozen=True)
class Detection:
    spec: ObjectsSpec
    activation: Activation = "identity"
    loss: str = "plain"

    @property
    def outputs(self) -> int:
        return len(self.spec.outputs)

    def targets(self, labels: LabelGrid, window: Window) -> Targets:
        targets = targets_with_planes(labels, window)
        targets.planes[[ACROSS, DOWN, WIDTH, HEIGHT]] /= self.spec.usual_px
        return targets

    def turned(self, planes: Floats, matrix: NDArray[Any]) -> Floats:
        """A box turns as the ellipse in it does. Mirroring leaves its sides alone, so that also holds for outputs."""
        turned = planes.copy()
        turned[[ACROSS, DOWN]] = np.tensordot(matrix, planes[[ACROSS, DOWN]], 1)
        if not np.array_equal(np.abs(matrix), np.eye(2)):
            turned[[WIDTH, HEIGHT]] = np.sqrt(np.tensordot(matrix**2, planes[[WIDTH, HEIGHT]] ** 2, 1))
        return turned

    def metric(self) -> ObjectMetric:
        return ObjectMetric(self.spec)

    def writer(self, path: Path, grid: Grid, tags: Mapping[str, str], uncertain: bool = False) -> ClassMapWriter:
        return ClassMapWriter(path, grid, with_background(self.spec.classes), self.spec.aliases, tags)
