"""The live map of single objects. Its head goes on learning from one round of labels to the next."""

from __future__ import annotations

import copy
import dataclasses
import functools
import time
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import rasterio.features
import shapely
from affine import Affine

from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ...jobs.recipe import Recipe
from ...jobs.task_specs import OBJECTS, ObjectsSpec
from ...models.devices import Device
from ...models.extractors.encoders import EncoderSpec
from ...models.heads.conv import ConvHead
from ..extraction.cache import FeatureCache, Place
from ..extraction.quick_cache import readers_of
from ..geo.grid import Floats, Window
from ..labels.object_labels import ObjectLabels
from ..model_inputs.input_bands import InputBands
from ..objects.detection import find_boxes, with_outlines
from ..objects.found import Objects, without_doubles
from ..objects.object_layer import LayerRecord, ObjectWriter, searched_area
from ..samples.dataset import Dataset, make_dataset
from ..samples.sample_reader import SampleReader
from ..samples.splits import Split
from ..tasks.objects import Detection, ObjectMetric
from ..training.learners.conv_head import HeadSteps, head_and_cache, output_of
from ..training.learners.head_crops import HeadCrops, HeadTile
from ..training.network.task_losses import OWN_LOSSES
from ..training.policy import tokens_for_objects
from .label_state import state_of
from .live_table import labelled_places
from .view import Pause, ViewSpec, ViewTiles, with_pauses

# Steps, and the most seconds for them. The first round's seconds are with the reading of its tiles.
_FIRST_ROUND, _LATER_ROUND = (300, 14.0), (80, 3.0)
_FEWEST_STEPS, _LATER_RATE = 25, 0.5
_SAME_SIZE = 1.5  # times the usual object's side, within which the head is kept
_LEAST_SHOWN, _SURE = 0.05, 0.5  # of confidence. Caution raises the threshold no higher than the second
_MOST_TILES, _KEPT_TILES = 64, 256


@dataclass(frozen=True, eq=False)
class _Learnt:
    spec: ObjectsSpec
    head: ConvHead
    cache: FeatureCache

    def suits(self, spec: ObjectsSpec) -> bool:
        same_kind = (len(spec.classes), spec.outlined) == (len(self.spec.classes), self.spec.outlined)
        return same_kind and 1 / _SAME_SIZE < spec.usual_px / self.spec.usual_px < _SAME_SIZE


class LiveObjects:
    def __init__(self, bands: InputBands, encoder: EncoderSpec, device: Device) -> None:
        self._bands, self._encoder, self._device, self._readers = bands, encoder, device, readers_of(bands)
        self._learnt: _Learnt | None = None
        self._state: Hashable = None
        self._found = functools.lru_cache(_KEPT_TILES)(_found_in)

    def update(self, labels: ObjectLabels, view: ViewSpec, reporter: Reporter, pause: Pause) -> dict[str, Any]:
        state = state_of(labels, labels.complete.shapes)
        if self._learnt is None or state != self._state:
            self._learnt, self._state = self._learn(labels, reporter, pause), state
            self._found.cache_clear()
        learnt, grid = self._learnt, self._bands.grid
        tiles, task = ViewTiles(learnt.cache, view, pause), Detection(learnt.spec)
        by_place = {place: self._found(learnt, place) for place in tiles.in_time()}
        found = Objects.joined([*by_place.values()])
        found = found[without_doubles(found)]
        (cols, rows), area = found.middles.T, tiles.area
        found = found[(area.col <= cols) & (cols < area.right) & (area.row <= rows) & (rows < area.bottom)]
        sure = found[found.confidence >= (view.min_confidence or learnt.spec.least_confidence)]
        with task.writer(view.output, grid.part(area), {}) as writer:
            for block in filter(None, (block & area for _, block in by_place)):
                writer.write(tiles.on_the_map(block), _burnt(sure, block))
        if view.objects:
            layer = ObjectWriter(view.objects, grid, LayerRecord(learnt.spec.classes, {}, searched_area(grid, [area])))
            layer.write(sure, area)
            layer.finish()
        return {**tiles.results(), "score": None, "count": len(sure), "threshold": learnt.spec.least_confidence}

    def _learn(self, labels: ObjectLabels, reporter: Reporter, pause: Pause) -> _Learnt:
        started, spec, before = time.monotonic(), labels.spec, self._learnt
        if before and before.suits(spec):
            # Its lengths are in the usual side of the first round.
            spec, (steps, seconds) = dataclasses.replace(spec, usual_px=before.spec.usual_px), _LATER_ROUND
            head, cache, rate = copy.deepcopy(before.head), before.cache, _LATER_RATE
        else:
            (steps, seconds), rate = _FIRST_ROUND, 1
            plan = tokens_for_objects(self._encoder, spec.usual_px, spec.outlined)
            head, cache = head_and_cache(self._readers, plan, len(spec.outputs), self._device, 0, reporter)
        dataset = make_dataset(self._bands, dataclasses.replace(labels, objects_spec=spec), 0, reporter)
        spec = dataclasses.replace(spec, classes=dataset.labels.spec.classes)
        if len(spec.outputs) != head.outputs:
            raise InputError("One kind of object has no label on the imagery. Label some there, or remove that class.")
        reader = SampleReader(dataset, dataset.card(), Split(dataset.split_groups, np.zeros(0, np.int64)))
        read = map(cache.tile, with_pauses(labelled_places(cache, dataset.label_grids, _MOST_TILES, reporter), pause))
        tiles = [HeadTile.of(each, head, reader, 1) for each in read if each]
        loss = OWN_LOSSES[OBJECTS](spec, Recipe(reduction=min(head.cell_px, 8), loss_share=1))
        learner = HeadSteps(head.requires_grad_(), loss, self._device, len(dataset.label_grids[0].shapes), rate)
        crops, first_step, progress = HeadCrops(tiles, reader, all_labels=True), time.monotonic(), 0.0
        left_s = max(started + seconds - first_step, seconds / 2)
        while progress < 1:
            pause()
            learner.take(crops, progress)
            by_clock = min((time.monotonic() - first_step) / left_s, learner.taken / _FEWEST_STEPS)
            progress = max(learner.taken / steps, by_clock)
            reporter.progress(0.9 * progress, "Learning the objects")
        learner.finish()
        return _Learnt(dataclasses.replace(spec, least_confidence=_threshold(head, tiles, dataset)), head, cache)


def _threshold(head: ConvHead, tiles: Sequence[HeadTile], dataset: Dataset) -> float:
    metric = ObjectMetric(dataset.task.spec)
    for each in tiles:
        targets = dataset.task.targets(dataset.label_grids[each.example], each.window)
        in_tile = np.zeros(each.window.shape, bool)
        in_tile[each.tile.within(each.window)] = True
        output = output_of(head, each.bands, each.tokens, each.window.width)[0].numpy()
        metric.see(output, dataclasses.replace(targets, mask=targets.mask & in_tile))
    return min(metric.cautious_confidence, max(metric.least_confidence, _SURE))


def _found_in(learnt: _Learnt, place: Place) -> Objects:
    """Those whose middles lie in the tile, in the grid's pixels."""
    features = learnt.cache.tile(place)
    if features is None:
        return Objects.joined([])
    (bands, *tokens), window, tile = features.maps.values(), features.window, features.tile
    output: Floats = output_of(learnt.head, learnt.head.in_half_cells(bands), tokens, window.width)[0].numpy()
    valid = bands[0].any(0).numpy()
    found = find_boxes(output, learnt.spec, _LEAST_SHOWN, valid)
    found = with_outlines(found, output, learnt.spec, valid) if learnt.spec.outlined else found
    found = dataclasses.replace(
        found, shapes=shapely.transform(found.shapes, lambda xy: np.add(xy, (window.col, window.row)))
    )
    cols, rows = found.middles.T
    return found[(tile.col <= cols) & (cols < tile.right) & (tile.row <= rows) & (rows < tile.bottom)]


def _burnt(objects: Objects, block: Window) -> Any:
    """Positions in a legend that begins with the background. The surest lie on top."""
    positions = np.zeros(block.shape, np.int16)
    if pairs := [*zip(objects.shapes[::-1], objects.positions[::-1] + 1, strict=True)]:
        rasterio.features.rasterize(pairs, out=positions, transform=Affine.translation(block.col, block.row))
    return positions
