"""The one home of `auto`: from what the user chose and what the data are like, to a configuration.

Nothing here reads a file or the environment. Later layers win: the recipe, an earlier model, what suits the data,
the user's settings, and last a tool's overrides.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ...jobs.errors import listed
from ...jobs.recipe import NETWORKS, OWN_RECIPE
from ...jobs.records import NetworkRecord
from ...jobs.task_specs import ObjectsSpec, TaskSpec, ValuesSpec
from ...models.devices import Device
from ...models.encoder import is_light
from ...models.registry import ARCHITECTURES
from ..samples.dataset import Dataset
from .budget import speed_of
from .quick_plan import WITHOUT_ENCODER, quick_plan
from .recipes import TrainConfig, options_of, recipe_config
from .task_settings import suited_to_task

Settings = Mapping[str, Any]

# A larger network pays only with a GPU, the time and the labels to feed it.
_LARGE_MINUTES, _LARGE_PIXELS = 5, 2_000_000
_LARGE_ENCODER = "resnet50.a1_in1k"
_LARGE = {"width": 128, "crop": 256, "learning_rate": 1e-3}

# Where every class is broad, half the resolution loses little, doubles the context and makes mapping far faster.
_BROAD_PX, _FEWEST_PIXELS_TO_HALVE = 12, 100_000
_BROAD_SPARSE_PX = 20  # polygons are drawn in the widest parts of things
_HALVED_NETWORK = {"reduction": 2, "decoder_stride": 2, "slim": True}
_HALVED_RECIPE = {"crop": 192, "mixing": 0.5, "shift_scale_rotate": 0.5}

# Narrow things need a finer decoder and, where time is short, more steps sooner than more context.
_NARROW_NETWORK = {"decoder_stride": 2, "slim": True}
_NARROW_RECIPE = {"mixing": 0.5, "shift_scale_rotate": 0.5, "colour": 0.2}
_SMALL_CROP_PX, _MOST_MINUTES_OF_SMALL_CROPS = 64, 12

# Whole neighbourhoods are held out, and the final model should not go without them.
_DENSE = {"all_labels_from": 0.7}
_SPARSE = {"keep": "last", "pasting": 3, "balance": 1, "loss_share": 0.25, "all_labels_from": 0.5, "prior": 1.5}
_MOST_TILES_OF_A_SMALL_JOB = 2
_SPARSE_AND_HALVED = {"crop": 160, "shift_scale_rotate": 0.3}

# Pseudo-labels hold the prior already.
_SPREADING = {"spreading": 0.85, "prior": 0}
_BROAD_TOKENS_PX, _FINE_TOKENS_PX = (24, 64), (12,)
# What two cores without bf16 describe in a quarter of the time.
_TILES_A_MINUTE = {_BROAD_TOKENS_PX: 48, _FINE_TOKENS_PX: 12}
_MOST_SPREAD_TILES = 256

_MINUTES_FOR_A_NETWORK = 3
_MOST_TILES_IN_A_HURRY = 128
_NEARBY = 0.6  # for broad polygons. With narrow things or with full labels, it loses more than it gains

_MINUTES_FOR_WIDE_CROPS = 30
_SMALL_STEPS = {"crop": 96, "batch": 8}
# Muon's own step grows with the weights, and on a small batch would take longer than a large network does.
_WITHOUT_MUON = {"optimiser": "adamw", "learning_rate": 1.5e-3}

_RIVALS = ("forest", "mlp", "meanpool")
_MOST_PIXELS_FOR_RIVALS = 100_000


@dataclass(frozen=True)
class Choices:
    """What the user asked for. Most fields are the parameters of the same name."""

    architecture: str = "auto"
    encoder: str | None = None
    recipe: str = OWN_RECIPE
    loss: str = "auto"
    settings: Settings = field(default_factory=dict)
    minutes: float = 10
    seed: int = 0
    earlier: NetworkRecord | None = None  # the network in START_FROM
    wants_network: bool = False  # by some other parameter, such as STEPS, that `auto` takes as asking for one


@dataclass(frozen=True)
class DataSummary:
    labelled_pixels: int
    sparse: bool
    narrowest_class_px: float
    labelled_tiles: float
    loss: str = "plain"  # the task's usual one
    task: TaskSpec | None = None  # None stands for classes

    @classmethod
    def of(cls, dataset: Dataset) -> DataSummary:
        tiles, task = dataset.labelled_tiles, dataset.labels.spec
        return cls(
            dataset.labelled_pixels, dataset.is_sparse, dataset.narrowest_class_px, tiles, dataset.task.loss, task
        )

    @property
    def is_broad(self) -> bool:
        """Whether its things are many pixels across."""
        return self.narrowest_class_px >= (_BROAD_SPARSE_PX if self.sparse else _BROAD_PX)


def resolve_config(choices: Choices, data: DataSummary, device: Device, overrides: Settings) -> TrainConfig:
    """train, tune, compare and pretrain differ only in `overrides`, which are settings of a network."""
    config = _resolved_for(device, choices, data, overrides)
    if device.fallback is None:
        return config
    return dataclasses.replace(config, without_gpu=_resolved_for(device.fallback, choices, data, overrides))


def _resolved_for(device: Device, choices: Choices, data: DataSummary, overrides: Settings) -> TrainConfig:
    config = dataclasses.replace(requested_config(choices), device=device, seed=choices.seed)
    if not config.is_network:
        return config
    fixed = {**_users_settings(choices), **overrides}
    if isinstance(data.task, ValuesSpec | ObjectsSpec):
        return suited_to_task(config, data.task, fixed, choices.earlier is None, _is_left_to_auto(choices))
    if choices.recipe == OWN_RECIPE:
        config = _sized_for(config, choices, data)
    config = _with_rivals(config.changed(fixed), choices, data)
    if _is_left_to_auto(choices) and not overrides and choices.minutes < _MINUTES_FOR_A_NETWORK:
        return _in_a_hurry(_with_spreading(config, choices, data, {}) if data.sparse else config, choices, data)
    suits = choices.recipe == OWN_RECIPE and data.sparse and config.recipe.pretrained
    if config.recipe.spreading if "spreading" in fixed else suits:
        return _with_spreading(config, choices, data, fixed)
    return _with_prior_explained(config)


def requested_config(choices: Choices) -> TrainConfig:
    """Before the data have a say. It raises InputError for bad choices, so a tool can refuse them at once."""
    if choices.architecture not in NETWORKS:
        return TrainConfig(choices.architecture).changed(choices.settings)
    earlier, architecture = choices.earlier, None if choices.architecture == "auto" else choices.architecture
    if architecture is None and earlier and earlier.architecture in ARCHITECTURES:
        architecture = earlier.architecture
    config = recipe_config(choices.recipe, architecture)
    if earlier and earlier.architecture == config.architecture and earlier.options is not None:
        around = {"reduction": earlier.reduction or 1, "standardise_patches": bool(earlier.standardise_patches)}
        config = dataclasses.replace(config, encoder=str(earlier.encoder)).changed(options_of(earlier) | around)
    return dataclasses.replace(config, encoder=choices.encoder or config.encoder).changed(_users_settings(choices))


def _users_settings(choices: Choices) -> Settings:
    return choices.settings if choices.loss == "auto" else {**choices.settings, "loss": choices.loss}


def _because(config: TrainConfig, reason: str) -> TrainConfig:
    return dataclasses.replace(config, reasons=(*config.reasons, reason))


def _sized_for(config: TrainConfig, choices: Choices, data: DataSummary) -> TrainConfig:
    """What our own recipe makes of the device and the labels. An earlier model's network stays as it is."""
    config, fresh = config.changed({"loss": data.loss, **_DENSE}), choices.earlier is None
    on_gpu = choices.architecture == "auto" and config.device.kind == "cuda"
    large = fresh and on_gpu and choices.minutes >= _LARGE_MINUTES and data.labelled_pixels >= _LARGE_PIXELS
    if large or config.architecture != "unet":
        halved = False
    elif fresh:
        halved = data.is_broad and data.labelled_pixels >= _FEWEST_PIXELS_TO_HALVE
    else:
        halved = config.recipe.reduction == 2
    if large:
        config = dataclasses.replace(config.changed(_LARGE), encoder=choices.encoder or _LARGE_ENCODER)
        config = _because(config, "There are a GPU, time and labels enough, so the network is a larger one.")
    if halved:
        config = config.changed(_HALVED_NETWORK | _HALVED_RECIPE if fresh else _HALVED_RECIPE)
    if halved and fresh and "reduction" not in choices.settings:
        config = _because(
            config,
            "Every class is many pixels broad, so the network works at half the resolution. For things "
            "only a few pixels wide, set reduction=1 in SETTINGS.",
        )
    if config.architecture == "unet" and config.recipe.pretrained and fresh and not (large or halved):
        config = config.changed(_NARROW_NETWORK | _NARROW_RECIPE)
        if choices.minutes * speed_of(config.device) <= _MOST_MINUTES_OF_SMALL_CROPS:
            config = config.changed({"crop": _SMALL_CROP_PX})
    if config.architecture != "unet" and config.device.kind == "cpu":
        config = _for_a_processor(config, choices)
    config = _with_room_for_dilations(config, choices)
    if data.sparse:
        config = config.changed(_SPARSE | _SPARSE_AND_HALVED if halved else _SPARSE)
        if data.labelled_tiles > _MOST_TILES_OF_A_SMALL_JOB:  # the held-out labels level off long before the map does
            config = config.changed({"stop_when_flat": False})
        config = _because(
            config, "Most pixels around the labels are unlabelled, so the settings for sparse labels apply."
        )
    return config


def _for_a_processor(config: TrainConfig, choices: Choices) -> TrainConfig:
    """The papers' networks get few steps there, so each step is made cheaper."""
    if choices.minutes < _MINUTES_FOR_WIDE_CROPS:
        config = config.changed(_SMALL_STEPS if is_light(config.encoder) else _SMALL_STEPS | _WITHOUT_MUON)
    light = ARCHITECTURES[config.architecture].light_options
    if not light or choices.earlier or not is_light(config.encoder):
        return config
    return _because(config.changed(light), "The encoder is a light one, so the decoder is narrower too.")


def _with_room_for_dilations(config: TrainConfig, choices: Choices) -> TrainConfig:
    least_px = ARCHITECTURES[config.architecture].least_crop_px
    if not least_px or "crop" in choices.settings:
        return config
    if config.device.kind != "cpu":
        return config.changed({"crop": least_px, "batch": 8})
    if choices.minutes >= _MINUTES_FOR_WIDE_CROPS:
        return config.changed({"crop": least_px, "batch": 4})
    return _because(
        config,
        f"The widest filters of {config.architecture} need crops of {least_px} pixels, which would leave too few steps "
        f"in under {_MINUTES_FOR_WIDE_CROPS} minutes on a processor. They stay unused.",
    )


def _is_left_to_auto(choices: Choices) -> bool:
    """Whether nothing is asked for that only a network has."""
    untouched = not (choices.encoder or choices.earlier or _users_settings(choices) or choices.wants_network)
    return choices.architecture == "auto" and choices.recipe == OWN_RECIPE and untouched


def _with_rivals(config: TrainConfig, choices: Choices, data: DataSummary) -> TrainConfig:
    """With very few labels."""
    few = data.sparse and data.labelled_pixels <= _MOST_PIXELS_FOR_RIVALS
    if not (few and _is_left_to_auto(choices)):
        return config
    reason = f"Only {data.labelled_pixels:,} pixels are labelled, so {listed(_RIVALS)} are tried beside the network."
    return _because(dataclasses.replace(config, rivals=_RIVALS), reason)


def _with_spreading(config: TrainConfig, choices: Choices, data: DataSummary, fixed: Settings) -> TrainConfig:
    """Narrow things get fine tokens, if there is time to describe all the labelled tiles with those."""
    speed = speed_of(config.device)
    tiles = {sizes: math.ceil(count * speed * choices.minutes) for sizes, count in _TILES_A_MINUTE.items()}
    fine = not data.is_broad and tiles[_FINE_TOKENS_PX] >= data.labelled_tiles
    sizes = _FINE_TOKENS_PX if fine else _BROAD_TOKENS_PX
    settings = {**_SPREADING, "spread_px": sizes, "spread_tiles": min(tiles[sizes], _MOST_SPREAD_TILES)}
    why = "SETTINGS asks for it" if "spreading" in fixed else "the labels are sparse"
    config = config.changed({**settings, **fixed})
    return _because(config, f"The labels are also spread to places that look like them (pseudo-labels), as {why}.")


def _in_a_hurry(config: TrainConfig, choices: Choices, data: DataSummary) -> TrainConfig:
    """The teacher may be saved in the network's place, so it has the tokens that can be exported."""
    plan = quick_plan(choices.minutes, config.device, data.labelled_tiles, data.sparse, _MOST_TILES_IN_A_HURRY)
    recipe = dataclasses.replace(config.recipe, spread_px=plan.token_px, spread_tiles=plan.most_tiles)
    nearby = _NEARBY if data.sparse and data.is_broad else 0
    config = dataclasses.replace(config, recipe=recipe, quick_may_win=True, nearby=nearby)
    reason = f"With under {_MINUTES_FOR_A_NETWORK} minutes, the quick model is saved if the network lags behind it."
    config = _because(config, reason)
    return config if plan.token_px else _because(config, WITHOUT_ENCODER)


def _with_prior_explained(config: TrainConfig) -> TrainConfig:
    if not config.recipe.prior:
        return config
    return _because(config, "Labels need not show how common each class is, so that is judged from the whole imagery.")
