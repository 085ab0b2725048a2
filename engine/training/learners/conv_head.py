"""The learner of a small convolutional head on cached tokens and the bands. It needs labels that show borders."""

from __future__ import annotations

import copy
import dataclasses
import functools
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from ....jobs.errors import InputError
from ....jobs.events import Reporter
from ....jobs.recipe import Recipe
from ....jobs.records import NetworkRecord
from ....models.devices import Device
from ....models.ensemble import Calibration, Member
from ....models.extractors.extractor import Bands
from ....models.heads.conv import ConvHead
from ....models.heads.head import LightModel
from ....models.network import enlarged
from ...extraction.cache import TILE_PX, FeatureCache, Place
from ...extraction.extractors import tokens_of
from ...extraction.places import every_class_first, places_around_labels
from ...geo.grid import WindowIndex
from ...model_inputs.input_reader import InputReader
from ...samples.sample_reader import SampleReader
from ..candidate import Candidate
from ..export.calibration import evaluate_as_saved, fit_temperature, where_recalled
from ..export.exported_model import export_seconds
from ..export.light_card import card_of
from ..network.losses import CrossEntropy
from ..network.task_losses import OWN_LOSSES
from ..plan import TokenPlan
from ..run import Run
from ..validation import validator_for
from .features import tiles_in_time
from .head_crops import HeadCrops, HeadTile

_STEPS, _FEWEST_STEPS = 600, 40  # it levels off after a few hundred
_RATE, _DECAY, _WARM_UP = 6e-3, 0.05, 0.05
_ALL_LABELS_FROM = 0.75  # of the way
_EMPHASIS = 0.35  # a class's weight in the loss falls with its pixels to this power
_READING_SHARE = 0.6
_CLOSING_S = 2  # to score it
_MOST_TOKENS_A_SIDE = 40
_MOST_SCORED_PIXELS, _CALIBRATED_PIXELS = 2**21, 2**20
_NOTHING = -10.0  # its output where it has read no tile


def head_and_cache(
    readers: Sequence[InputReader], plan: TokenPlan, outputs: int, device: Device, seed: int, reporter: Reporter
) -> tuple[ConvHead, FeatureCache]:
    bands, tile_px = Bands(), min(_MOST_TOKENS_A_SIDE * plan.sizes_px[0], TILE_PX)
    bands.stride_px = 2 * plan.cell_px
    tokens = tokens_of(readers[0], plan.encoder, plan.sizes_px[:1], reporter, tile_px)
    torch.manual_seed(seed)
    widths = {"bands": len(readers[0].card.channels), **{each.names[0]: each.width for each in tokens}}
    return ConvHead(widths, outputs, plan.cell_px), FeatureCache(readers, [bands, *tokens], device, plan.reduction)


class HeadSteps:
    """`rate` is a share of the usual learning rate."""

    def __init__(self, head: ConvHead, loss: nn.Module, device: Device, seed: int, rate: float = 1) -> None:
        self._head, self._loss, self._device, self._rate, self.taken = head, loss, device, rate * _RATE, 0
        device.place(nn.ModuleList([head.train(), loss]))
        self._optimiser = torch.optim.AdamW(head.parameters(), weight_decay=_DECAY)
        self._rng = np.random.default_rng(seed)

    def take(self, crops: HeadCrops, progress: float) -> None:
        device, optimiser = self._device, self._optimiser
        optimiser.param_groups[0]["lr"] = self._rate * min(progress / _WARM_UP + 0.05, 1 - progress)
        bands, labels, planes, *tokens = (each.to(device.torch_device) for each in crops.batch(self._rng))
        outputs = self._head.by_cell(device.put(bands), [*map(device.put, tokens)]).flatten(2)[:, :, None]
        optimiser.zero_grad()
        self._loss(outputs, labels.flatten(1)[:, None], *[planes.flatten(2)] * bool(planes.shape[1])).backward()
        optimiser.step()
        self.taken += 1

    def finish(self) -> None:
        self._head.cpu().eval().requires_grad_(False)


def fit_conv_head(run: Run, name: str, best: Candidate | None) -> Candidate:
    dataset, plan, task, card = run.dataset, run.plan.tokens, run.dataset.task, run.dataset.card()
    head, cache = head_and_cache(
        dataset.input_readers(card), plan, task.outputs, run.plan.device, run.plan.seed, run.reporter
    )
    extractors, reader = cache.extractors, SampleReader(dataset, card, run.split)
    model = LightModel(extractors, head, plan.reduction)
    ends_s = run.budget.latest_s(export_seconds(model)) - _CLOSING_S
    run = dataclasses.replace(run, budget=dataclasses.replace(run.budget, deadline_s=ends_s))
    places, least = every_class_first(places_around_labels(dataset, cache), dataset, run.split)
    wanted = places[: max(round(plan.most_tiles * (TILE_PX / cache.tile_px) ** 2), least)]
    read = tiles_in_time(run, cache, wanted, least, share=_READING_SHARE)
    by_place = {place: HeadTile.of(each, head, reader, plan.reduction) for place, each in read}
    tiles, unread = [*by_place.values()], [each for each in places if each not in by_place]
    scored, steps = _trained(run, head, tiles, reader)

    seen = [*(each.title for each in extractors[1:]), "the bands"]
    record = dataclasses.replace(
        dataset.training_record([run.split]), steps=steps, pretrained=cache.has_encoder, all_labels=scored is not head
    )
    network = NetworkRecord(name, f"a small convolutional head on {' and '.join(seen)}", extractors[-1].citation)
    card = dataclasses.replace(
        card_of(model, card, snap_px=2 * plan.reduction * task.has_edges), network=network, training=record
    )
    validator = validator_for(SampleReader(dataset, card, run.split), as_mapped=True)
    then, now = (Member(model.eval(), recall=_Recall(each, tiles, unread)) for each in (scored, head))
    validator = where_recalled(validator, [then]).limited(_MOST_SCORED_PIXELS)
    plain = evaluate_as_saved([then], validator.limited(_CALIBRATED_PIXELS), run.plan.device, task.metric())
    calibration = Calibration(fit_temperature(plain.logits))
    then, now = (dataclasses.replace(each, calibration=calibration) for each in (then, now))
    metric = evaluate_as_saved([then], validator, run.plan.device, task.metric(best and best.metric))
    return Candidate([now], card, validator, metric, None if run.in_search else metric, run.split.held.size, [then])


def _trained(run: Run, head: ConvHead, tiles: Sequence[HeadTile], reader: SampleReader) -> tuple[ConvHead, int]:
    """Gives the head as it was before it learnt from the held-out labels, and the steps taken."""
    task, device, reporter, steps = run.dataset.task, run.plan.device, run.reporter, run.budget.steps or _STEPS
    own_loss = OWN_LOSSES.get(task.spec.name)
    if own_loss:
        loss = own_loss(task.spec, Recipe(reduction=min(head.cell_px, 8), loss_share=1))
    else:
        loss = CrossEntropy(torch.from_numpy(reader.training_pixels.clip(1) ** -_EMPHASIS).float())
    learner, crops, scored = HeadSteps(head, loss, device, run.plan.seed), HeadCrops(tiles, reader, False), head
    if not len(crops):
        raise InputError("None of the labels that there is time for lies on the imagery. Raise MINUTES.")
    started_s, seconds, step, progress = reporter.elapsed_s, max(run.left_s, 1e-3), 0, 0.0
    while progress < 1:
        if progress >= _ALL_LABELS_FROM and scored is head and not run.in_search:
            crops, scored = HeadCrops(tiles, reader, all_labels=True), copy.deepcopy(head).eval()
        learner.take(crops, progress)
        step = learner.taken
        # By the steps while there is time for them all, so that such a run can be repeated.
        by_clock = min((reporter.elapsed_s - started_s) / seconds, step / _FEWEST_STEPS)
        progress = 1 if reporter.asked_to_finish.is_set() else max(step / steps, by_clock if step > 10 else 0)
        reporter.progress(run.budget.shown[0] + 0.3 * progress, f"{run.budget.stage} the head: step {step:,}")
    learner.finish()
    return scored.cpu(), step


class _Recall:
    def __init__(self, head: ConvHead, tiles: Sequence[HeadTile], unread: Sequence[Place]) -> None:
        self._tiles, self._unread, self._outputs = tiles, unread, head.outputs
        self._unread_index = WindowIndex(window for _, window in unread)
        self._index = WindowIndex(each.tile for each in tiles)
        self._of_tile = functools.lru_cache(8)(
            lambda at: output_of(head, tiles[at].bands, tiles[at].tokens, tiles[at].window.width)
        )

    def _touching(self, place: Place) -> list[int]:
        return [at for at in self._index.touching(place[1]) if self._tiles[at].example == place[0]]

    def missing(self, place: Place) -> float:
        near = (self._unread[at] for at in self._unread_index.touching(place[1]))
        return sum((window & place[1]).size for example, window in near if example == place[0]) / place[1].size

    def __call__(self, place: Place) -> Tensor:
        window = place[1]
        whole = torch.full((1, self._outputs, *window.shape), _NOTHING)
        for part in ("window", "tile"):  # a tile's margins serve only where no other tile is
            for at in self._touching(place):
                shared = getattr(self._tiles[at], part) & window
                whole[shared.within(window)] = self._of_tile(at)[shared.within(self._tiles[at].window)]
        return whole


@torch.no_grad()
def output_of(head: ConvHead, bands: Tensor, tokens: Sequence[Tensor], width_px: int) -> Tensor:
    """By pixel, from the bands in half cells."""
    by_cell = head.by_cell(bands.float(), [each.float() for each in tokens])
    return enlarged(by_cell, width_px // by_cell.shape[-1])
