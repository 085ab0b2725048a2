"""Joins imagery and labels, and tells the user what is wrong with them before any training."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ...jobs.card import Channel, Feature, ModelCard
from ...jobs.errors import InputError, listed
from ...jobs.events import Reporter
from ...jobs.records import TrainingRecord
from ..features.stack import FeatureStack, layers_behind
from ..geo.grid import Grid, Window
from ..geo.metres import resolution_m
from ..geo.provenance.training_area import describe_area
from ..imagery.imagery import Imagery
from ..labels.class_map import NO_CLASS
from ..labels.classes import Classes
from ..labels.label_set import Labels
from ..labels.layers import ClassVector, LabelGrid, PlacedLayer, extent_of
from ..model_inputs.input_bands import Channels, InputBands, scaled_by_imagery, scaled_channels
from ..model_inputs.input_reader import InputReader
from ..model_inputs.layout import Plane, band_of, card_for, channels_of
from ..tasks import task_of
from ..tasks.task import Task
from .label_index import BLOCK_PX, LabelIndex, index_labels
from .neighbourhoods import split_by_distance, validation_distance_px
from .splits import Split, SplitGroups, folds, hold_out

_FEWEST_BLOCKS, _BLOCKS_A_MINUTE = 1000, 200
_SAMPLED_PLACES = 16
_SPARSE_SHARE = 0.25
_MOST_NAMES = 100  # of files, in a card


@dataclass(frozen=True)
class Dataset:
    imagery: Imagery
    grid: Grid
    planes: list[Plane]
    channels: Channels
    labels: Labels
    label_grids: list[LabelGrid]  # of each example
    label_index: LabelIndex
    neighbours_help: bool = True

    @property
    def is_series(self) -> bool:
        return any(band_of(each).period_days for each in self.planes)

    @property
    def classes(self) -> Classes:
        return self.labels.classes

    @property
    def task(self) -> Task:
        return task_of(self.labels.spec)

    @property
    def split_groups(self) -> SplitGroups:
        return SplitGroups.of(self.label_index, self.labels.groups)

    def card(self, groups: Sequence[tuple[Sequence[Plane], int]] = ()) -> ModelCard:
        """With an input for each group of planes and its scale, or one for them all."""
        return card_for(
            groups or [(self.planes, 1)], self.channels, self.imagery, resolution_m(self.grid), self.labels.spec
        )

    def input_readers(self, card: ModelCard, without: Collection[str] = ()) -> list[InputReader]:
        """`without` names sources that they are to find empty."""
        lacking = {key for key in card.planes if without and any(name in without for name, _ in card.origins(key))}
        planes = [each for each in self.planes if band_of(each).key not in lacking]
        return input_readers_of(card, planes, self.imagery, self.grid)

    def with_planes(self, planes: Sequence[Plane]) -> Dataset:
        """With only some of its bands."""
        return dataclasses.replace(self, planes=list(planes))

    def with_features(self, features: Sequence[Feature]) -> Dataset:
        """With more bands, scaled by their values around some of the labels."""
        if not features:
            return self
        stacks = [FeatureStack(example, features, self.grid) for _, example in self.imagery.examples()]
        anchors = np.sort(np.random.default_rng(0).choice(self.label_index.anchors, _SAMPLED_PLACES), order="patch")
        windows = (Window(int(each["row"]), int(each["col"]), 1, 1).grown(24) for each in anchors)
        places = zip(self.label_index.patches["example"][anchors["patch"]], windows, strict=True)
        values = np.hstack([stacks[at].read(window).reshape(len(features), -1) for at, window in places])
        channels = dict(self.channels)
        for feature, sample in zip(features, values, strict=True):
            valid = sample[~np.isnan(sample)]
            channels[feature.band.key] = channels_of(feature.band, valid if valid.size else np.ones(1, np.float32))
        return dataclasses.replace(self, planes=[*self.planes, *features], channels=channels)

    @property
    def labelled_pixels(self) -> int:
        return int(self.label_index.patches["pixels"].sum())

    @property
    def is_sparse(self) -> bool:
        """Whether most of the pixels around the labels are unlabelled."""
        patches, whole = self.label_index.patches, self.grid.window
        places = np.unique([patches["example"], patches["top"] // BLOCK_PX, patches["left"] // BLOCK_PX], axis=1)
        blocks = (Window(int(row) * BLOCK_PX, int(col) * BLOCK_PX, BLOCK_PX, BLOCK_PX) for _, row, col in places.T)
        return self.labelled_pixels < _SPARSE_SHARE * sum((block & whole).size for block in blocks)

    @property
    def narrowest_class_px(self) -> float:
        """About how wide its things are, from the share of its pixels that lie on a border."""
        borders = np.bincount(self.label_index.patches["cls"], self.label_index.borders, len(self.classes.legend))
        pixels = self.label_index.pixels(len(borders))
        return float((2 * pixels / np.maximum(borders, 1))[pixels > 0].min())

    @property
    def labelled_tiles(self) -> float:
        """How much imagery lies in the squares of 512 pixels that hold a label, counted in whole ones."""
        patches, side = self.label_index.patches, 2 * BLOCK_PX
        places = np.unique([patches["example"], patches["top"] // side, patches["left"] // side], axis=1)
        blocks = (Window(int(row) * side, int(col) * side, side, side) for _, row, col in places.T)
        return sum((block & self.grid.window).size for block in blocks) / side**2

    def split(self, seed: int, reporter: Reporter, by_distance: bool = True) -> Split:
        index, count = self.label_index, len(self.classes.legend)
        split = hold_out(index, self.split_groups, count, seed)
        labelled = index.pixels(count) > 0
        if self.labels.groups.size and np.count_nonzero(index.pixels(count, split.held_patches)) < min(
            labelled.sum(), 2
        ):
            reporter.warn(
                "There are too few features to hold any out whole, so parts of them are. Scores will flatter."
            )
            split = hold_out(index, SplitGroups.of(index, self.labels.groups[:0]), count, seed)
        if by_distance and split.held.size and self.task.splits_by_distance:
            split = split_by_distance(index, split, self.label_grids[0].shapes, count, seed)
        unscored = np.flatnonzero(labelled & (index.pixels(count, split.held_patches) == 0))
        if not split.held.size:
            reporter.warn("No labels can be spared for validation, so the scores are on training labels, and flatter.")
        elif unscored.size:
            reporter.warn(
                f"All labels of {self.classes.names(unscored)} are needed for training, so there is no validation "
                "score for them. Label them in more places to get one."
            )
        return split

    def folds(self, groups: SplitGroups, count: int, seed: int) -> list[Split]:
        return folds(self.label_index, groups, len(self.classes.legend), count, seed)

    def training_record(self, splits: Sequence[Split]) -> TrainingRecord:
        """What the data and their split, or their folds, add to a model's card."""
        index, count, groups = self.label_index, len(self.classes.legend), splits[0].groups
        held = np.any([split.held_patches for split in splits], axis=0)
        words = (groups.of_label.size and self.labels.group_words) or groups.words
        if len(splits) == 1:
            held_out = f"{len(splits[0].held):,} of {len(np.unique(groups.of_patch)):,} {words}"
        else:
            held_out = f"each of {len(splits)} folds of the {words} in turn"
        features = np.unique(index.patches["feature"][held & (index.patches["feature"] >= 0)])
        corners = np.array([index.patches[name] for name in ("left", "top", "right", "bottom")]).T
        by_feature = SplitGroups.of(index, np.arange(self.labels.groups.size))
        images = layers_behind(self.imagery, self.planes)
        distance_px, pixel_m = validation_distance_px(index, splits), resolution_m(self.grid)
        return TrainingRecord(
            images=tuple(layer.reference.label for layer in images[:_MOST_NAMES]),
            labels=tuple(layer.reference.label for layer in self.labels.sources[:_MOST_NAMES]),
            credits=tuple(dict.fromkeys([*self.imagery.credits, *self.labels.credits])) or None,
            pixels=tuple(index.pixels(count, ~held if len(splits) == 1 else slice(None)).tolist()),
            validation_pixels=tuple(index.pixels(count, held).tolist()),
            validation_features=len(np.unique(self.labels.groups[features])) or None,
            validation_distance_m=float(f"{distance_px * pixel_m:.2g}") if distance_px and pixel_m else None,
            sparse_labels=self.is_sparse,
            held_out=held_out,
            ground=describe_area(self.grid, corners, by_feature.of_patch),
        )


def make_dataset(bands: InputBands, labels: Labels, minutes: float, reporter: Reporter) -> Dataset:
    """It reads only the imagery under the labels, and no more of that than `minutes` of training can use."""
    imagery, planes, grid = bands.imagery, bands.planes, bands.grid
    dates = [date for date, _ in imagery.examples()]
    label_grids = [labels.on_date(date, reporter) for date in dates]
    unscaled = {band_of(each).key: [Channel("value", band_of(each).key)] for each in planes}
    draft = card_for([(planes, 1)], unscaled, imagery, None, labels.spec)
    examples = list(zip(input_readers_of(draft, planes, imagery, grid), label_grids, strict=True))
    index = index_labels(examples, max(_FEWEST_BLOCKS, int(minutes * _BLOCKS_A_MINUTE)), reporter)
    _require_some_labels(index, labels)
    _warn_of_lost_labels(index, label_grids, labels.sources, grid, reporter)
    pixels = index.pixels(len(labels.classes.legend))
    kept = (pixels > 0) | np.isin(np.arange(len(pixels)), labels.classes.implied)
    if not kept.all():
        lost = labels.classes.names(np.flatnonzero(~kept))
        labels = labels.keeping(kept)
        reporter.warn(f"No label of {lost} lies on the imagery, so the model lacks it.")
        index.patches["cls"] = (np.cumsum(kept) - 1)[index.patches["cls"]]
        label_grids = [labels.on_date(date, reporter) for date in dates]
    scaled_channels(planes, index.samples, "around the labels")  # it refuses a band that is empty there
    channels = bands.channels or scaled_by_imagery(bands, index.samples).channels or {}
    counts = zip(labels.classes.legend, pixels[kept], strict=True)
    reporter.log(f"Labelled pixels: {listed((f'{each.name} {count:,}' for each, count in counts), most=30)}.")
    return Dataset(imagery, grid, planes, channels, labels, label_grids, index, bands.neighbours_help)


def input_readers_of(card: ModelCard, planes: Sequence[Plane], imagery: Imagery, grid: Grid) -> list[InputReader]:
    by_key: dict[str, Plane | None] = {**dict.fromkeys(card.planes), **{band_of(each).key: each for each in planes}}
    return [InputReader(card, by_key, example, grid) for _, example in imagery.examples()]


def _require_some_labels(index: LabelIndex, labels: Labels) -> None:
    if index.patches.size:
        return
    if index.conflicts:
        problem = "all overlap labels of another class"
    elif index.on_nodata:
        problem = "lie only on its nodata"
    else:
        problem = "do not touch it"
    raise InputError(
        f"The imagery covers {labels.grid.extent_text()}, and the labels, at {extent_of(labels.sources)}, {problem}. "
        "Check that they show the same place, and that each layer has its right CRS."
    )


def _warn_of_lost_labels(
    label_index: LabelIndex, labels: Sequence[LabelGrid], layers: Sequence[PlacedLayer], grid: Grid, reporter: Reporter
) -> None:
    if label_index.conflicts:
        reporter.warn(f"{label_index.conflicts:,} pixels lie under labels of two classes, and are left unlabelled.")
    if label_index.on_nodata:
        reporter.warn(f"{label_index.on_nodata:,} labelled pixels lie where the imagery has no data, and are not used.")
    classed = np.any([each.feature_classes != NO_CLASS for each in labels], axis=0)
    off, partly = labels[0].features_off(grid.window)
    if (classed & (off | partly)).any():
        reporter.warn(
            f"Of {classed.sum():,} labelled features, {(classed & off).sum():,} lie off the imagery and "
            f"{(classed & partly).sum():,} partly so."
        )
    for layer in layers:
        place = None if isinstance(layer, ClassVector) else grid.window_of(layer.grid)
        if place and (place & grid.window).size < 0.98 * place.size:
            share = 1 - (place & grid.window).size / place.size
            reporter.warn(f"{100 * share:.0f} % of {layer.reference.label} lies off the imagery, and is not used.")
