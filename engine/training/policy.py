"""What `auto` means: from the user's choices and a summary of the data, to a plan. It reads no file and no clock.

For a network, later layers win: the recipe, an earlier model, what suits the data, the user's settings, and a tool's
overrides. The numbers were chosen with `benchmarks/suite.py validation`, and the validation cases of `values.py` and
`objects.py`.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any

from ...jobs.errors import InputError, listed
from ...jobs.recipe import NETWORKS, OWN_RECIPE, QUICK, TEMPCNN, ClassicalOptions
from ...jobs.task_specs import CLASSES, OBJECTS, VALUES
from ...models.devices import Device
from ...models.encoder import is_light
from ...models.extractors.encoders import EncoderSpec, encoder_named
from ...models.extractors.vit import TOKEN_PX
from ...models.registry import ARCHITECTURES
from ..extraction.extractors import quick_encoder, reduction_for
from .plan import HEAD, NETWORK, Choices, DataSummary, Entry, Settings, TokenPlan, TrainingPlan
from .recipes import NetworkConfig, classical_options, options_of, recipe_config


@dataclass(frozen=True)
class _Job:
    choices: Choices
    data: DataSummary
    device: Device
    reasons: list[str] = field(default_factory=list)  # for the log

    @property
    def speed(self) -> float:
        """Against a processor in fp32."""
        return 10 if self.device.kind != "cpu" else 2 if self.device.reduced else 1

    @property
    def has_time_for_the_head(self) -> bool:
        return self.choices.minutes * self.speed >= _MINUTES_FOR_THE_HEAD

    @property
    def reduction(self) -> int:
        classes = self.choices.task == CLASSES
        return reduction_for(self.data.resolution_m, self.data.narrowest_class_px) if classes else 1


def plan_training(choices: Choices, data: DataSummary, device: Device) -> TrainingPlan:
    job, (network, classical, encoder) = _Job(choices, data, device), requested(choices)
    entries: tuple[Entry, ...] = (Entry(NETWORK if network else choices.architecture),)
    learns_from_curves = data.is_series and choices.task != OBJECTS
    if data.one_class:
        entries = (Entry(QUICK),)
    elif learns_from_curves and is_left_to_auto(dataclasses.replace(choices, wants_network=False)):
        entries = _SERIES_LEARNERS
    elif data.of_embeddings and choices.task != OBJECTS and is_left_to_auto(choices):
        job.reasons.append("The imagery is embeddings, so a light head goes straight on them.")
        entries = (Entry(QUICK),)
    elif is_left_to_auto(choices):
        entries = _LEARNERS_FOR[choices.task](job)
    if network and entries[-1].learner == NETWORK:
        network = _NETWORK_FOR[choices.task](network, job).changed(_fixed(choices))
    else:
        network = None
    tokens = _TOKENS_FOR[choices.task](encoder, job, network is not None)
    if network and network.recipe.spreading:
        recipe = dataclasses.replace(network.recipe, spread_px=tokens.sizes_px, spread_tiles=tokens.most_tiles)
        network = dataclasses.replace(network, recipe=recipe).changed(_fixed(choices))
        tokens = dataclasses.replace(tokens, sizes_px=network.recipe.spread_px, most_tiles=network.recipe.spread_tiles)
    without_gpu = plan_training(choices, data, device.fallback) if device.fallback else None
    return TrainingPlan(entries, network, tokens, classical, device, choices.seed, tuple(job.reasons), without_gpu)


def requested(choices: Choices) -> tuple[NetworkConfig | None, ClassicalOptions, EncoderSpec]:
    """Before the data have a say. It raises InputError for bad choices, so a tool can refuse them at once."""
    encoder = quick_encoder(
        choices.encoder if choices.architecture == QUICK or encoder_named(choices.encoder) else None
    )
    if choices.architecture in (QUICK, TEMPCNN) and choices.settings:
        names = listed(choices.settings)
        raise InputError(
            f"SETTINGS names {names}, and the {choices.architecture} model has no settings. Leave it empty."
        )
    if choices.architecture not in NETWORKS:
        return None, classical_options(choices.settings), encoder
    earlier, architecture = choices.earlier, None if choices.architecture == "auto" else choices.architecture
    if architecture is None and earlier and earlier.architecture in ARCHITECTURES:
        architecture = earlier.architecture
    config = recipe_config(choices.recipe, architecture)
    if earlier and earlier.architecture == config.architecture and earlier.options is not None:
        around = {"reduction": earlier.reduction or 1, "standardise_patches": bool(earlier.standardise_patches)}
        config = dataclasses.replace(config, encoder=str(earlier.encoder)).changed(options_of(earlier) | around)
    config = dataclasses.replace(config, encoder=_networks_encoder(choices) or config.encoder)
    return config.changed(_fixed(choices)), _PER_PIXEL_OPTIONS, encoder


def _networks_encoder(choices: Choices) -> str | None:
    return None if encoder_named(choices.encoder) else choices.encoder


def _fixed(choices: Choices) -> Settings:
    return {**choices.settings, **({} if choices.loss == "auto" else {"loss": choices.loss}), **choices.overrides}


def is_left_to_auto(choices: Choices) -> bool:
    """Whether nothing is asked for that only a network has."""
    asked = _networks_encoder(choices) or choices.earlier or choices.settings or choices.wants_network
    return (choices.architecture, choices.recipe, choices.loss) == ("auto", OWN_RECIPE, "auto") and not asked


# ---- Which learners run ----

_FEWEST_PLOTS_FOR_A_NETWORK = 500  # with fewer it learns little, and too few are held out to tell
# Where things are narrow, models of the pixel alone mend the quick model's borders, and are its other half. Sparse
# labels avoid borders, and so cannot judge that: they may only veto a large loss.
_VETO = 0.15
_PER_PIXEL_OPTIONS = ClassicalOptions(trees=30, leaves=500, pixels=15_000)
_MINUTES_FOR_THE_HEAD = 2  # with full labels; in less, it has too few steps once the tokens are made
_LARGE_IMAGERY_PX = 10**8
_STEPS_TO_CATCH_UP = 250


def _network(job: _Job) -> Entry:
    """It errs otherwise than the light models do, so their mean is the usual choice. But it maps far faster alone."""
    if job.data.imagery_px <= _LARGE_IMAGERY_PX:
        return Entry(NETWORK, steps=_STEPS_TO_CATCH_UP)
    job.reasons.append("The imagery is large, so a network, which maps fast, is taken unless it is clearly worse.")
    return Entry(NETWORK, weight=1, margin=0.02, steps=_STEPS_TO_CATCH_UP)


def _learners_for_classes(job: _Job) -> tuple[Entry, ...]:
    data = job.data
    if data.rough_labels and data.imagery_px <= _LARGE_IMAGERY_PX:
        job.reasons.append(
            "The labels are a rough map, whose errors a network would learn, so the model is the quick one."
        )
        return (Entry(QUICK),)
    if data.sparse and not _is_broad(data):
        curved = "forest" if job.device.kind == "cpu" else "mlp"  # a model with trees in it cannot map on a GPU
        return Entry(QUICK), Entry(curved, 0.15, 1 / 3, _VETO), Entry("svm", 0.1, 1 / 4, _VETO), _network(job)
    return Entry(HEAD if _suits_the_head(job) else QUICK), _network(job)


def _suits_the_head(job: _Job) -> bool:
    return not job.data.sparse and _is_broad(job.data) and job.has_time_for_the_head


def _learners_for_values(job: _Job) -> tuple[Entry, ...]:
    if job.data.labelled_pixels / job.data.size_px**2 >= _FEWEST_PLOTS_FOR_A_NETWORK:
        if not job.data.sparse and job.data.size_px >= _PLOT_PX and job.has_time_for_the_head:
            return Entry(HEAD), _network(job)
        return Entry(QUICK, share=0.35), Entry("forest", share=0.15), _network(job)
    job.reasons.append("There are too few plots to try a network.")
    return Entry(QUICK, share=0.85), Entry("forest")


def _learners_for_objects(job: _Job) -> tuple[Entry, ...]:
    return Entry(QUICK), _network(job)


# On folds of places far apart, TempCNN is the best. Nearer labels share their weather, which flatters the other two.
_SERIES_LEARNERS = (Entry(QUICK), Entry("forest", share=0.25, margin=0.03), Entry(TEMPCNN, weight=0.75, margin=0.03))
_LEARNERS_FOR = {CLASSES: _learners_for_classes, VALUES: _learners_for_values, OBJECTS: _learners_for_objects}

# ---- What the quick model sees ----

_FINE_TOKENS_PX, _BROAD_TOKEN_PX = (12,), 64
_HEAD_TOKEN_PX = 24  # with the quick model's, it loses two points
_NEARBY = 0.6  # for broad polygons. With narrow things or with full labels, it loses more than it gains
_SHARE_BESIDE_A_NETWORK = 0.3  # of the time
_FIXED_S, _TEXTURE_S = 13, 0.06  # on two cores: to start and to export; to read one tile
_MINUTES_FOR_A_NETWORK = 3  # with fewer, the quick model is planned for first
_FEWEST_TILES, _FEWEST_TEXTURED, _MOST_TILES = 9, 48, 256
# With fewer tiles than these, the encoder maps worse than the texture of many does. Sparse labels are few to a tile.
_TILES_WORTH_ENCODING, _SPARSE_TILES_WORTH_ENCODING = 24, 56


def _tokens_for_classes(encoder: EncoderSpec, job: _Job, beside_a_network: bool) -> TokenPlan:
    """It follows from MINUTES and not from the clock, so that a run can be repeated."""
    choices, data, reduction = job.choices, job.data, job.reduction
    teaches = beside_a_network and (choices.minutes >= _MINUTES_FOR_A_NETWORK or not is_left_to_auto(choices))
    seconds = _SHARE_BESIDE_A_NETWORK * 60 * choices.minutes if teaches else 0.75 * (60 * choices.minutes - _FIXED_S)

    nearby = _NEARBY if beside_a_network and data.sparse and _is_broad(data) else 0

    def plan(sizes_px: tuple[int, ...]) -> TokenPlan:
        fewest = {(): _FEWEST_TEXTURED, _FINE_TOKENS_PX: 1}.get(sizes_px, _FEWEST_TILES)
        tile_s = _TEXTURE_S + sum(encoder.seconds_a_tile(each * reduction) for each in sizes_px) / job.speed
        tiles = min(max(math.ceil(seconds / tile_s), fewest), _MOST_TILES * reduction**2)
        return TokenPlan(encoder, sizes_px, tiles, nearby=nearby, reduction=reduction)

    if beside_a_network and not _is_broad(data) and plan(_FINE_TOKENS_PX).most_tiles >= data.labelled_tiles:
        return plan(_FINE_TOKENS_PX)
    usual_px = _HEAD_TOKEN_PX if beside_a_network and _suits_the_head(job) else TOKEN_PX
    if teaches:
        return plan((usual_px, _BROAD_TOKEN_PX))
    needed = min(data.labelled_tiles, _SPARSE_TILES_WORTH_ENCODING if data.sparse else _TILES_WORTH_ENCODING)
    return plan((usual_px,) if plan((usual_px,)).most_tiles >= needed else ())


def _tokens_for_objects(encoder: EncoderSpec, job: _Job, beside_a_network: bool) -> TokenPlan:
    return tokens_for_objects(encoder, job.data.size_px, job.data.outlined)


def tokens_for_objects(encoder: EncoderSpec, size_px: float, outlined: bool) -> TokenPlan:
    """About three tokens and eight cells lie across the usual object. Outlines need cells that are finer."""
    cell_px = min(max(2 ** round(math.log2(size_px / 8)), 2), 4 if outlined else 16)
    return TokenPlan(encoder, (min(max(round(size_px / 3), 8), 64),), _MOST_TILES, cell_px)


def _tokens_for_values(encoder: EncoderSpec, job: _Job, beside_a_network: bool) -> TokenPlan:
    return TokenPlan(encoder, _FINE_TOKENS_PX, _MOST_TILES)


_TOKENS_FOR = {CLASSES: _tokens_for_classes, VALUES: _tokens_for_values, OBJECTS: _tokens_for_objects}

# ---- The network for classes ----

# A larger network pays only with a GPU, the time and the labels to feed it.
_LARGE_MINUTES, _LARGE_PIXELS, _LARGE_ENCODER = 5, 2_000_000, "resnet50.a1_in1k"
_LARGE = {"width": 128, "crop": 256, "learning_rate": 1e-3}

# Where every class is broad, half the resolution loses little, doubles the context and makes mapping far faster.
_BROAD_PX, _BROAD_SPARSE_PX = 12, 20  # polygons are drawn in the widest parts of things
_FEWEST_PIXELS_TO_HALVE = 100_000
_FINER_DECODER = {"decoder_stride": 2, "slim": True}
_HALVED = {"crop": 192, "mixing": 0.5, "shift_scale_rotate": 0.5}

# Narrow things need a finer decoder and, where time is short, more steps sooner than more context.
_NARROW = {**_FINER_DECODER, "mixing": 0.5, "shift_scale_rotate": 0.5, "colour": 0.2}
_SMALL_CROP_PX, _MOST_MINUTES_OF_SMALL_CROPS = 64, 12

# The papers' networks get few steps on a processor, so each is made cheaper. Muon's own step grows with the weights.
_MINUTES_FOR_WIDE_CROPS = 30
_SMALL_STEPS, _WITHOUT_MUON = {"crop": 96, "batch": 8}, {"optimiser": "adamw", "learning_rate": 1.5e-3}

# Whole neighbourhoods are held out, and the final model should not go without them.
_DENSE = {"all_labels_from": 0.7, "snapping": True}
_SPARSE = {"keep": "last", "pasting": 3, "balance": 1, "loss_share": 0.25, "all_labels_from": 0.5, "prior": 1.5}
_SPARSE_AND_HALVED = {"crop": 160, "shift_scale_rotate": 0.3}
_MOST_TILES_OF_A_SMALL_JOB = 2  # in a larger one, the held-out labels level off long before the map does
_SPREADING = {"spreading": 0.85, "prior": 0}  # pseudo-labels hold the prior already


def _is_broad(data: DataSummary) -> bool:
    return data.narrowest_class_px >= (_BROAD_SPARSE_PX if data.sparse else _BROAD_PX)


def _network_for_classes(config: NetworkConfig, job: _Job) -> NetworkConfig:
    own, fixed, data = job.choices.recipe == OWN_RECIPE, _fixed(job.choices), job.data
    if own:
        size = _sized_unet if config.architecture == "unet" else _sized_papers_network
        config = size(config.changed(_DENSE), job)
    if own and data.sparse:
        halved = _SPARSE_AND_HALVED if config.architecture == "unet" and config.recipe.reduction > 1 else {}
        small = data.labelled_tiles <= _MOST_TILES_OF_A_SMALL_JOB
        config = config.changed({**_SPARSE, **halved, "stop_when_flat": small})
        job.reasons.append("Most pixels around the labels are unlabelled, so the settings for sparse labels apply.")
    recipe = config.changed(fixed).recipe
    if own and recipe.reduction > 2:  # the network is to see crops as large as at half the resolution
        config = config.changed({"crop": config.recipe.crop[0] * recipe.reduction // 2})
    if recipe.spreading if "spreading" in fixed else own and data.sparse and recipe.pretrained:
        why = "SETTINGS asks for it" if "spreading" in fixed else "the labels are sparse"
        job.reasons.append(f"The labels are also spread to places that look like them (pseudo-labels), as {why}.")
        return config.changed(_SPREADING)
    if recipe.prior:
        job.reasons.append("Labels need not show how common each class is, so that is judged from the whole imagery.")
    return config


def _sized_unet(config: NetworkConfig, job: _Job) -> NetworkConfig:
    choices, data = job.choices, job.data
    if choices.earlier:  # its network stays as it is
        return config.changed(_HALVED) if config.recipe.reduction > 1 else config
    on_gpu = choices.architecture == "auto" and job.device.kind == "cuda"
    if on_gpu and job.reduction == 1 and choices.minutes >= _LARGE_MINUTES and data.labelled_pixels >= _LARGE_PIXELS:
        job.reasons.append("There are a GPU, time and labels enough, so the network is a larger one.")
        return dataclasses.replace(config.changed(_LARGE), encoder=_networks_encoder(choices) or _LARGE_ENCODER)
    if _is_broad(data) and data.labelled_pixels >= _FEWEST_PIXELS_TO_HALVE:
        if "reduction" not in choices.settings:
            job.reasons.append(
                f"Every class is many pixels broad, so the network works at 1/{2 * job.reduction} of the resolution. "
                "For things only a few pixels wide, set reduction=1 in SETTINGS."
            )
        return config.changed({"reduction": 2 * job.reduction, **_FINER_DECODER, **_HALVED})
    short = choices.minutes * job.speed <= _MOST_MINUTES_OF_SMALL_CROPS
    narrow = _NARROW | {"crop": _SMALL_CROP_PX} if short else _NARROW
    return config.changed(narrow) if config.recipe.pretrained else config


def _sized_papers_network(config: NetworkConfig, job: _Job) -> NetworkConfig:
    kind, light = ARCHITECTURES[config.architecture], is_light(config.encoder)
    choices, on_processor = job.choices, job.device.kind == "cpu"
    if on_processor and light and kind.light_options and not choices.earlier:
        job.reasons.append("The encoder is a light one, so the decoder is narrower too.")
        config = config.changed(kind.light_options)
    has_wide_filters = kind.least_crop_px and "crop" not in choices.settings
    if not on_processor or choices.minutes >= _MINUTES_FOR_WIDE_CROPS:
        wide = {"crop": kind.least_crop_px, "batch": 4 if on_processor else 8}
        return config.changed(wide) if has_wide_filters else config
    if has_wide_filters:
        job.reasons.append(
            f"The widest filters of {config.architecture} need crops of {kind.least_crop_px} pixels, which would leave "
            f"too few steps in under {_MINUTES_FOR_WIDE_CROPS} minutes on a processor. They stay unused."
        )
    return config.changed(_SMALL_STEPS if light else _SMALL_STEPS | _WITHOUT_MUON)


# ---- The network for values and for objects ----

_ONLY_FOR_CLASSES = (
    "loss",
    "log_weight",
    "pasting",
    "spreading",
    "teacher",
    "prior",
    "patch_labels",
    "map_flips",
    "snapping",
)
_TO_THE_END = {"keep": "last", "stop_when_flat": False}  # scores on a few sites are too noisy to stop by
_VALUES = {**_TO_THE_END, "loss_share": 1, "balance": 0, "all_labels_from": 0.7}
_OBJECTS = {**_TO_THE_END, "loss_share": 0.25, "balance": 0.5, "all_labels_from": 0.75, "colour": 0.15}
_UNTURNED = {"shift_scale_rotate": 0.7, "rotate_degrees": 0}  # a box that is turned no longer fits its object
_PLOT_PX, _OBJECT_PX = 4, 14  # the least that the network must see of the usual one's side
_SMALL_OBJECT_PX = 24  # below this, the decoder must be finer
_LARGEST_CROP_PX = 192  # as the network sees it


def _network_for_values(config: NetworkConfig, job: _Job) -> NetworkConfig:
    return _scaled_to(config, job, _PLOT_PX, (2, 64), "plots").changed(_VALUES)


def _network_for_objects(config: NetworkConfig, job: _Job) -> NetworkConfig:
    config = _scaled_to(config, job, _OBJECT_PX, (3, 96), "objects")
    settings: dict[str, Any] = _OBJECTS | _UNTURNED | {"snapping": job.data.outlined}
    if config.architecture == "unet" and not job.choices.earlier:
        small = job.data.size_px / config.recipe.reduction < _SMALL_OBJECT_PX
        settings |= {"detail": job.data.outlined, **(_FINER_DECODER if small else {})}
    return config.changed(settings)


def _scaled_to(config: NetworkConfig, job: _Job, least_px: int, crop: tuple[int, int], noun: str) -> NetworkConfig:
    """`crop` is how many of the things a crop is across, and its least side, as the network sees it."""
    choices, size_px = job.choices, job.data.size_px
    if unfit := [name for name in _ONLY_FOR_CLASSES if name in _fixed(choices)]:
        raise InputError(
            f"SETTINGS names {listed(unfit)}, which only a model of classes has, and TASK is {choices.task}."
        )
    reduction = config.recipe.reduction
    if config.architecture == "unet" and not choices.earlier and "reduction" not in choices.settings:
        reduction = next((each for each in (4, 2) if size_px / each >= least_px), 1)
        if reduction > 1:
            job.reasons.append(
                f"The {noun} are about {size_px:.0f} pixels across, so the network works at 1/{reduction} of the "
                "resolution. For finer detail, set reduction=1 in SETTINGS."
            )
    crop_px = min(max(crop[1], round(crop[0] * size_px / reduction)), _LARGEST_CROP_PX)
    return config.changed({"reduction": reduction, "crop": reduction * crop_px})


_NETWORK_FOR = {CLASSES: _network_for_classes, VALUES: _network_for_values, OBJECTS: _network_for_objects}
