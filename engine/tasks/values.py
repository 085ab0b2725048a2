"""The task of giving each pixel a measured value. Targets and outputs are standardised, and scored plot by plot."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from ...jobs.card import ModelCard
from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ...jobs.records import ValidationRecord
from ...jobs.task_specs import VALUES, ValuesSpec
from ..assessment.reports.page import Page, Picture
from ..assessment.reports.pictures import shaded
from ..assessment.reports.task_scores import FLATTERS, add_interval, add_value_scores, value_sentence
from ..assessment.value_scores import value_scores
from ..geo.grid import Floats, Grid, Window
from ..labels.layers import LabelGrid, Positions
from ..labels.plots import AREA, FEATURE, MEMBER, VALUE, open_plots
from ..labels.value_map import ValueMapWriter
from ..model_inputs.input_reader import Mask
from ..runtime.prediction import Prediction
from .interval import FEWEST_FOR_AN_INTERVAL, Doubles, PlotMeans, over_all_plots, prediction_interval
from .task import Keys, MapPart, Scored, Targets, Task, require_numbers

LEAST_SEEN = 0.5  # of a plot's area, for its mean to count
_DOT_PX = 7


def plot_keys(targets: NDArray[Any]) -> Keys:
    """One number a plot, from targets of (pixels, planes)."""
    return (targets[:, FEATURE].astype(np.int64) << 24) + targets[:, MEMBER].astype(np.int64)


@dataclass
class ValueMetric:
    task: Regression
    # Parts of plots: their keys, and four sums over their pixels: of 1, the value, the mapped value and the area.
    parts: list[tuple[Keys, Doubles]] = field(default_factory=list)
    logits = None

    def update(self, outputs: NDArray[Any], targets: NDArray[Any], weights: NDArray[Any], keys: Keys) -> None:
        measured = self.task.spec.mean + self.task.spec.std * targets[:, VALUE].astype(np.float64)
        columns = [np.ones(len(targets)), measured, self.task.values(outputs[:, 0]), targets[:, AREA]]
        self.parts.append(_summed(plot_keys(targets), np.array(columns) * weights))

    def see(self, output: Floats, targets: Targets) -> None:
        planes = targets.planes[:, targets.mask].T
        self.update(output[:, targets.mask].T, planes, np.ones(len(planes)), plot_keys(planes))

    def merged(self, other: ValueMetric) -> ValueMetric:
        return ValueMetric(self.task, self.parts + other.parts)

    def blended(self, other: ValueMetric, weight: float) -> ValueMetric | None:
        ours, theirs = self.plots(), other.plots()
        ours, theirs, fewest = (
            ours.among(theirs.keys),
            theirs.among(ours.keys),
            min(FEWEST_FOR_AN_INTERVAL, len(theirs.keys)),
        )
        mapped, ones = weight * ours.mapped + (1 - weight) * theirs.mapped, np.ones(len(ours.keys))
        both = ValueMetric(self.task, [(ours.keys, np.array([ones, ours.measured, mapped, ones]))])
        return both if len(ours.keys) >= fewest else None

    def plots(self) -> PlotMeans:
        keys, (pixels, *sums) = _summed(*(np.hstack(each) for each in zip(*self.parts, strict=True)))
        measured, mapped, area = np.array(sums) / pixels
        seen = pixels >= LEAST_SEEN * area
        seen |= not seen.any()
        return PlotMeans(keys[seen], measured[seen], mapped[seen])

    @property
    def score(self) -> float:
        return max(self.summary()["values"].r2 or 0.0, -1.0)

    @property
    def figures(self) -> dict[str, float]:
        return {"validation_loss": self.plots().mean_square_error / self.task.spec.std**2, "score": self.score}

    def summary(self) -> dict[str, Any]:
        plots = self.plots()
        return {"values": value_scores(plots.measured, plots.mapped)}


def _summed(keys: Keys, columns: Doubles) -> tuple[Keys, Doubles]:
    distinct, of_row = np.unique(keys, return_inverse=True)
    return distinct, np.array([np.bincount(of_row, column, len(distinct)) for column in columns])


@dataclass(frozen=True)
class Regression(Task):
    spec: ValuesSpec
    refused, products, map_raster = ("complete", "classes", "recipe", "loss"), ("interval",), VALUES
    loss_words = "the squared error of each plot's mean as its loss"
    open_labels = staticmethod(open_plots)

    @property
    def limits(self) -> tuple[float, float]:
        low, high = ((each - self.spec.mean) / self.spec.std for each in self.spec.limits)
        return low, high

    @property
    def size_px(self) -> float:
        return self.spec.plot_px

    def targets(self, labels: LabelGrid, window: Window) -> Targets:
        targets = super().targets(labels, window)
        targets.planes[VALUE] = (targets.planes[VALUE] - self.spec.mean) / self.spec.std
        return targets

    def metric(self, beside: Any = None) -> ValueMetric:
        return ValueMetric(self)

    def calibrated(self, scored: Scored, reporter: Reporter) -> tuple[ValuesSpec, ValueMetric]:
        errors = over_all_plots(scored.metric.plots(), scored.widest.plots())
        interval = prediction_interval(errors) if scored.held_out else None
        if interval is None:
            reporter.warn(f"Under {FEWEST_FOR_AN_INTERVAL} plots were held out, so this model cannot give an INTERVAL.")
        return dataclasses.replace(self.spec, interval=interval), scored.metric

    def values(self, output: NDArray[Any]) -> NDArray[Any]:
        """In the user's units."""
        return np.clip(self.spec.mean + self.spec.std * output, *self.spec.limits)

    def interval(self, values: Floats) -> Floats:
        """The lower and the upper end, along a new first axis."""
        interval = self.spec.interval
        if interval is None:
            return np.full((2, *values.shape), np.nan, np.float32)
        ends = [values + np.interp(values, interval.levels, each) for each in (interval.below, interval.above)]
        return np.array(ends, np.float32).clip(*self.spec.limits)

    def require_products(self, names: Sequence[str], model: str) -> None:
        super().require_products(names, model)
        if "interval" in names and self.spec.interval is None:
            raise InputError(f"{model} had too few held-out plots to calibrate an INTERVAL, so leave that empty.")

    def map_part(
        self, prediction: Prediction, cell: Window, has_imagery: Mask, rasters: Sequence[str], least: float | None
    ) -> MapPart:
        output = prediction.over(cell)
        require_numbers(np.isfinite(output).all())
        values = self.values(output)
        interval = self.interval(values[0]) if "interval" in rasters else None
        return MapPart(np.zeros(cell.shape, np.int16), {VALUES: values, "interval": interval})

    def writer(self, path: Path, grid: Grid, tags: Mapping[str, str], uncertain: bool = False) -> ValueMapWriter:
        return ValueMapWriter(path, grid, self.spec, tags)

    def raster_writer(self, name: str, path: Path, grid: Grid, tags: Mapping[str, str]) -> ValueMapWriter | None:
        return ValueMapWriter(path, grid, self.spec, tags, ("lower", "upper")) if name == "interval" else None

    def map_results(self, summary: list[dict[str, Any]]) -> dict[str, Any]:
        return {"statistics": summary[0]}

    def purpose(self, card: ModelCard, bands: str) -> list[str]:
        return [f"This model maps {self.spec.quantity} from {bands}.", *self.score_sentences(card)]

    def score_sentences(self, card: ModelCard) -> list[str]:
        if not (card.validation and (scores := card.validation.values)):
            return []
        labels = "held-out" if card.validation.held_out else "training"
        return [f"On {scores.count:,} {labels} plots, {value_sentence(scores)}"]

    def add_scores(self, page: Page, card: ModelCard) -> None:
        if card.validation and card.validation.values:
            add_value_scores(page, card.validation.values)
            add_interval(page, self.spec)
        page.note(FLATTERS)

    def results(self, validation: ValidationRecord) -> dict[str, Any]:
        return validation.values.results() if validation.values else {}

    @property
    def calibration_words(self) -> str:
        words = "The prediction interval was calibrated on their errors by conformal prediction (Lei et al. 2018)."
        return words if self.spec.interval else ""

    def score_text(self, score: float) -> str:
        return f"{score:.3f}"

    def pictures(self, imagery: Picture, labels: Positions, planes: Any, output: Floats, valid: Mask) -> list[Picture]:
        """With points as dots that can be seen."""
        spec, dot = self.spec, np.ones((_DOT_PX, _DOT_PX), np.uint8)
        measured = np.where(planes[AREA] > 0, spec.mean + spec.std * planes[VALUE], -np.inf).astype(np.float32)
        measured = np.where(np.isfinite(measured), measured, cv2.dilate(measured, dot))
        shown = ((measured > np.finfo(np.float32).min, measured), (valid, self.values(output[0])))
        return [shaded(np.where(known, values, np.nan), spec.low, spec.high) for known, values in shown]

    def add_key(self, page: Page) -> None:
        page.note(f"The colours run from purple at {self.spec.low:.3g} to yellow at {self.spec.high:.3g}.")
