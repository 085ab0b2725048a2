"""The task of finding single objects. Lengths in targets and outputs are in units of the usual object's side."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import scipy
import shapely
from numpy.typing import NDArray

from ...jobs.card import ModelCard
from ...jobs.errors import listed
from ...jobs.events import Reporter
from ...jobs.records import ObjectCounts, ValidationRecord
from ...jobs.task_specs import MATCHING_IOU, ObjectsSpec
from ..assessment.reports.page import Page, Picture
from ..assessment.reports.pictures import with_outlines_drawn
from ..assessment.reports.task_scores import FLATTERS, add_object_scores, object_sentence
from ..geo.grid import Floats, Grid, Window
from ..labels.class_map import ClassMapWriter
from ..labels.layers import LabelGrid, Positions
from ..labels.object_labels import ACROSS, CENTRE, CLASS, DOWN, HEIGHT, NUMBER, WIDTH, open_objects, with_background
from ..model_inputs.input_reader import Mask
from ..objects.detection import INSIDE, find_boxes, outline_of, with_outlines
from ..objects.found import Objects
from ..objects.matching import NO_MATCH, matches_surest_first
from ..postprocessing.snapping import snapped_as_in
from ..runtime.prediction import Prediction
from ..runtime.rescaling import rescaled
from .task import Keys, MapPart, Scored, Targets, Task, require_numbers

_REACH = 0.7  # of the largest one's side: half of it, and as far as its middle may lie beyond the cell
_FEWEST_HELD_OUT = 20
_MOST_COUNTED_PIXELS, _MOST_CHECKED_PIXELS = 2**23, 2**20
_THRESHOLDS = np.linspace(0.05, 0.9, 86)  # of confidence, among which a model's is chosen
_AS_GOOD, _NEARLY_AS_GOOD = 0.02, 0.05  # of the best F1


@dataclass
class ObjectMetric:
    """It compares boxes, at the threshold of confidence that suits them best, or else just what classify would give."""

    spec: ObjectsSpec
    real: list[int] = field(default_factory=list)  # the position of each one's class
    found: list[tuple[float, int, bool]] = field(default_factory=list)  # confidence, position, whether it is real
    losses: list[tuple[float, int]] = field(default_factory=list)  # sums, with their pixels
    as_saved: bool = False
    own: ObjectCounts | None = None  # what the model finds of the labels that it learnt from
    logits = None

    def update(
        self, outputs: NDArray[Any], targets: NDArray[Any], weights: Any = None, keys: Keys | None = None
    ) -> None:
        """Pixels alone tell only the loss: the cross-entropy of their centrality."""
        logits = outputs[:, CENTRE]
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
        elif self.spec.joined:
            found = with_outlines(found, output, self.spec, valid)
            found = dataclasses.replace(found, shapes=shapely.envelope(found.shapes))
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

    def blended(self, other: ObjectMetric, weight: float) -> ObjectMetric | None:
        return None

    @property
    def least_confidence(self) -> float:
        """The mean of the thresholds that are about as good as the best, which is steadier than that one alone."""
        return round(float(self._good_thresholds(_AS_GOOD).mean()), 4)

    @property
    def cautious_confidence(self) -> float:
        """For a model that knows its few labels by heart, and on other ground finds too much at the usual threshold."""
        return round(float(self._good_thresholds(_NEARLY_AS_GOOD).max()), 4)

    def _good_thresholds(self, loss: float) -> NDArray[np.float64]:
        if self.as_saved or not self.real or not self.found:
            return np.array([self.spec.least_confidence])
        confidence, _, is_real = np.array(self.found).T
        kept = confidence >= _THRESHOLDS[:, None]
        f1 = 2 * (kept @ is_real) / (kept.sum(axis=1) + len(self.real))
        return np.asarray(_THRESHOLDS[f1 >= (1 - loss) * f1.max()])

    def counts(self) -> tuple[ObjectCounts, ...]:
        """Of each class."""
        least, classes = 0 if self.as_saved else self.least_confidence, len(self.spec.classes)
        kept = [(position, is_real) for confidence, position, is_real in self.found if confidence >= least]
        tallies = (self.real, [at for at, _ in kept], [at for at, is_real in kept if is_real])
        columns = (np.bincount(np.array(each, int), minlength=classes).tolist() for each in tallies)
        return tuple(ObjectCounts(*row) for row in zip(*columns, strict=True))

    @property
    def score(self) -> float:
        return ObjectCounts.total(self.counts()).f1

    @property
    def figures(self) -> dict[str, float]:
        total, pixels = np.sum(self.losses, axis=0)
        return {"validation_loss": float(total / max(pixels, 1)), "score": self.score}

    def summary(self) -> dict[str, Any]:
        return {"objects": self.counts(), "own_objects": self.own}


@dataclass(frozen=True)
class _Several:
    """Fills them all in one pass."""

    metrics: Sequence[ObjectMetric]

    def see(self, output: Floats, targets: Targets) -> None:
        for each in self.metrics:
            each.see(output, targets)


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
class Detection(Task):
    spec: ObjectsSpec
    refused, products = ("plot_radius", "recipe", "loss"), ("objects", "min_confidence")
    loss_words = "losses on each object's centre (Zhou et al. 2019; Li et al. 2020) and on its box (Zheng et al. 2020)"
    calibration_words = "The threshold of confidence was set for the best F1 in the outlined areas."
    open_labels = staticmethod(open_objects)

    @property
    def size_px(self) -> float:
        return self.spec.usual_px

    @property
    def has_edges(self) -> bool:
        return self.spec.outlined

    @property
    def reach_px(self) -> int:
        return max(round(_REACH * self.spec.largest_px), 1)

    def targets(self, labels: LabelGrid, window: Window) -> Targets:
        targets = super().targets(labels, window)
        targets.planes[[ACROSS, DOWN, WIDTH, HEIGHT]] /= self.spec.usual_px
        return targets

    def turned(self, planes: Floats, matrix: NDArray[Any]) -> Floats:
        """A box turns as the ellipse in it does. Mirroring leaves its sides alone, so that also holds for outputs."""
        turned = planes.copy()
        turned[[ACROSS, DOWN]] = np.tensordot(matrix, planes[[ACROSS, DOWN]], 1)
        if not np.array_equal(np.abs(matrix), np.eye(2)):
            turned[[WIDTH, HEIGHT]] = np.sqrt(np.tensordot(matrix**2, planes[[WIDTH, HEIGHT]] ** 2, 1))
        return turned

    def metric(self, beside: Any = None) -> ObjectMetric:
        return ObjectMetric(self.spec)

    def calibrated(self, scored: Scored, reporter: Reporter) -> tuple[ObjectsSpec, ObjectMetric]:
        """The threshold, and whether to join outlines, are chosen on the training areas, to keep the others fair."""
        ways = [
            ObjectMetric(dataclasses.replace(self.spec, joined=each)) for each in sorted({False, self.spec.outlined})
        ]
        scored.on_training_set(_Several(ways), _MOST_COUNTED_PIXELS)
        best = max(ways, key=lambda each: each.score - _AS_GOOD * each.spec.joined)
        spec = dataclasses.replace(best.spec, least_confidence=best.least_confidence)
        if spec.joined:
            reporter.log("Outlines that touch are taken as one object, as that fits the labels better.")
        held_out = scored.on_validation_set(ObjectMetric(spec, as_saved=True))
        own = scored.on_training_set(ObjectMetric(spec, as_saved=True), _MOST_CHECKED_PIXELS)
        if len(held_out.real) < _FEWEST_HELD_OUT:
            reporter.warn(
                f"Only {len(held_out.real)} objects were held out, so the scores are rough. Outline more areas, or "
                "check the count and adjust MIN_CONFIDENCE when you map."
            )
        return spec, dataclasses.replace(held_out, own=ObjectCounts.total(own.counts()))

    def snapped(self, card: ModelCard, output: Floats, image: Floats, factor: int = 1) -> tuple[Floats, int]:
        """Only which pixels are inside an object."""
        if card.mapping.snap_px:
            shares, _ = snapped_as_in(card, scipy.special.expit([-output[INSIDE], output[INSIDE]]), image, factor)
            output = output.copy()  # the runtime may use its own again
            output[INSIDE] = scipy.special.logit(rescaled(shares[1:], output.shape[1:])[0].clip(1e-6, 1 - 1e-6))
        return output, factor

    def _found(self, output: Floats, valid: Mask, least: float | None = None) -> Objects:
        found = find_boxes(output, self.spec, least or self.spec.least_confidence, valid)
        return with_outlines(found, output, self.spec, valid) if self.spec.outlined else found

    def map_part(
        self, prediction: Prediction, cell: Window, has_imagery: Mask, rasters: Sequence[str], least: float | None
    ) -> MapPart:
        output = prediction.over(prediction.window)
        require_numbers(np.isfinite(output).all())
        return MapPart(np.zeros(cell.shape, np.int16), objects=self._found(output, has_imagery, least))

    def writer(self, path: Path, grid: Grid, tags: Mapping[str, str], uncertain: bool = False) -> ClassMapWriter:
        return ClassMapWriter(path, grid, with_background(self.spec.classes), self.spec.aliases, tags)

    def purpose(self, card: ModelCard, bands: str) -> list[str]:
        names = listed(each.name for each in card.classes)
        return [f"This model finds single objects ({names}) in {bands}.", *self.score_sentences(card)]

    def score_sentences(self, card: ModelCard) -> list[str]:
        if not (card.validation and (counts := card.validation.objects)):
            return []
        labels = "held-out" if card.validation.held_out else "training"
        return [f"In the {labels} areas, {object_sentence(ObjectCounts.total(counts))}"]

    def add_scores(self, page: Page, card: ModelCard) -> None:
        if card.validation and card.validation.objects:
            as_saved = card.validation.own_objects  # which models before release 0.5 lack
            shapes = "outlines" if self.spec.outlined and as_saved else "boxes"
            rule = f"Two objects of one class match if their {shapes} overlap by an IoU of {MATCHING_IOU} or more."
            add_object_scores(page, card.classes, card.validation.objects, rule)
            page.text(
                f"The saved model maps objects whose confidence is at least {self.spec.least_confidence:.2f}. These "
                f"figures are at {'that threshold' if as_saved else 'the one that suits these areas best'}."
            )
        page.note(FLATTERS)

    def results(self, validation: ValidationRecord) -> dict[str, Any]:
        counts = validation.objects or ()
        return ObjectCounts.total(counts).results() | {"classes": ObjectCounts.rows(self.spec.classes, counts)}

    def pictures(self, imagery: Picture, labels: Positions, planes: Any, output: Floats, valid: Mask) -> list[Picture]:
        return [
            with_outlines_drawn(imagery, each.shapes, [self.spec.classes[at].rgb for at in each.positions])
            for each in (boxes_in(planes, self.spec), self._found(output, valid))
        ]
