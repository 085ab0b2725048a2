"""The model card: versioned JSON, inside the ONNX file, that says what the network needs and what it gives.

docs/model-format.md describes each key. The annotations here are read at run time to validate a card, in Python 3.9
too, hence `Optional`.
"""

from __future__ import annotations

import dataclasses
import functools
import json
from dataclasses import dataclass, field
from typing import Any, Literal, Optional, Union

from .band import Band, Calendar
from .errors import InputError
from .legend import MapClass
from .limits import MAX_BANDS, MAX_TEXT_BYTES
from .recipe import ClassicalOptions, Recipe
from .records import NetworkRecord, TrainingRecord, ValidationRecord, as_stored
from .task_specs import TASK_SPECS, ClassesSpec, TaskSpec, ValuesSpec
from .typed_json import typed

FORMAT_VERSION = 3  # a model is written in the lowest format that can hold it, so that earlier releases can use it
METADATA_KEY = "landweave"


@dataclass(frozen=True)
class Source:
    name: str
    sufficient: bool  # whether ground that has only this source is mapped


@dataclass(frozen=True)
class Reading:
    """What was made of one band of a training file, so that a later release can make the same of such a file."""

    form: str  # all that the file and the user said of the band, apart from its place and date
    preset: Optional[str]
    name: str
    role: Optional[str]
    scale: Optional[float]  # None where the band is read into a known unit, which each scene reaches its own way
    offset: float = 0.0


@dataclass(frozen=True)
class Feature:
    """A band that the engine computes. `inputs` gives the key of the band behind each variable."""

    band: Band
    method: str  # "formula", or the name of a terrain or context feature
    inputs: dict[str, str]
    settings: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Channel:
    """One channel of the network's input.

    A `value` is (band - mean) / std, a `category` is 1 where the band holds that category, and a `presence` is 1
    where the source that `of` names has data. Each is 0 where there is no data.
    """

    kind: Literal["value", "category", "presence"]
    of: str
    season: int = 0  # of a presence
    mean: float = 0.0
    std: float = 1.0
    low: float = 0.0  # the 1st and 99th percentiles in training
    high: float = 0.0
    category: int = 0
    limit: float = 12.0  # in deviations either way; a ratio over a near-zero band can be millions out

    def __post_init__(self) -> None:
        if min(self.std, self.limit) <= 0:
            raise ValueError("a channel's std and limit must be above 0")


@dataclass(frozen=True)
class NetworkInput:
    name: str
    resolution_m: Optional[float]
    halo_px: int  # context that a pixel needs on each side
    stride_px: int  # a tile's sides and corners are multiples of this
    channels: tuple[Channel, ...]
    scale: int = 1  # how many pixels of the map one of its pixels is across

    def __post_init__(self) -> None:
        if not (0 <= self.halo_px <= 1024 and 1 <= self.stride_px <= 512 and 1 <= self.scale <= 512):
            raise ValueError("an input's halo, stride or scale is out of range")
        if self.resolution_m is not None and self.resolution_m <= 0:
            raise ValueError("an input's resolution must be above 0")


@dataclass(frozen=True)
class Mapping:
    """How the model's recipe says to map, unless the user says otherwise."""

    flips: bool = False
    tile_px: Optional[int] = None
    overlap_px: Optional[int] = None
    fixed: bool = False  # the network takes tiles of exactly `tile_px`, and no others
    adapts_light: bool = False  # off in models from before 0.4, which must map as they did
    snap_px: int = 0  # the side of the cells in which classes are snapped to the image's edges; 0 for not at all
    full_tiles: bool = False  # whether tiles keep their size at the edge of an area, for a model that sees them whole
    reduction: int = 1  # of a light model, which then needs so many times less memory

    def __post_init__(self) -> None:
        if self.fixed and not self.tile_px:
            raise ValueError("its tiles are of a fixed size, which is not given")
        if not (16 <= (self.tile_px or 16) <= 8192 and 0 <= (self.overlap_px or 0) <= 4096 and 0 <= self.snap_px <= 8):
            raise ValueError("its tile size, overlap or snapping is out of range")
        if not 1 <= self.reduction <= 8:
            raise ValueError("its reduction is out of range")


@dataclass(frozen=True)
class Prototypes:
    """Kinds of land cover that were met in training. Each has a value for each listed channel."""

    values_a_channel = 1

    channels: tuple[int, ...]  # of the first input
    whitening: tuple[tuple[float, ...], ...]  # a matrix, from a place's values to the prototypes' space
    prototypes: tuple[tuple[float, ...], ...]
    radii: tuple[float, ...]
    usual: float  # the distance, in radii, that nearly all of what was met stays within

    def __post_init__(self) -> None:
        sizes = set(map(len, (self.whitening, *self.whitening, *self.prototypes)))
        sized = sizes == {self.values_a_channel * len(self.channels)}
        counted = 0 < len(self.prototypes) == len(self.radii) <= 1024
        if not (sized and counted and self.channels) or min(*self.radii, self.usual) <= 0:
            raise ValueError("its record of familiar imagery does not add up")


@dataclass(frozen=True)
class Familiar(Prototypes):
    """Those of all the training imagery, for novelty. Each has a mean and a log spread for each listed channel."""

    values_a_channel = 2

    labelled: Optional[Prototypes] = None  # those of the labelled pixels alone, for suggest
    margin: float = 1.0  # how many times the usual distance the ground next door may lie, and not be novel

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.margin < 1:
            raise ValueError("its margin of novelty is below 1")
        if self.labelled and self.labelled.channels != self.channels:
            raise ValueError("its records of familiar imagery and of its labels name different channels")


@dataclass(frozen=True)
class Quantisation:
    """How to run the network in int8."""

    ranges: dict[str, tuple[float, ...]]  # the lowest and highest value of each tensor that is quantised
    mean_iou_loss: Optional[float] = None  # on the validation set; None where there was too little to tell
    means: dict[str, tuple[float, ...]] = field(default_factory=dict)  # of each plane of those tensors

    def __post_init__(self) -> None:
        if not all(len(each) == 2 and each[0] <= 0 < each[1] for each in self.ranges.values()):
            raise ValueError("a range for int8 is not a low and a high around 0")


@dataclass(frozen=True)
class ModelCard:
    kind: Literal["dense", "pixel"]
    sources: tuple[Source, ...]
    bands: tuple[Band, ...]
    features: tuple[Feature, ...]
    inputs: tuple[NetworkInput, ...]
    task: TaskSpec
    dates: Optional[Literal["stack", "composite", "samples", "series"]] = None
    calendar: Optional[Calendar] = None
    readings: Optional[tuple[Reading, ...]] = None  # None before release 0.5
    takes_stored_numbers: bool = False  # as an imported model does, since release 0.5
    mapping: Mapping = field(default_factory=Mapping)
    familiar: Optional[Familiar] = None
    network: NetworkRecord = field(default_factory=NetworkRecord)
    recipe: Union[Recipe, ClassicalOptions, None] = None
    training: Optional[TrainingRecord] = None
    validation: Optional[ValidationRecord] = None
    precisions: dict[str, float] = field(default_factory=dict)  # share of pixels that come out as in fp32
    int8: Optional[Quantisation] = None
    versions: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not 1 <= len({band.key for band in self.bands}) == len(self.bands) <= MAX_BANDS:
            raise ValueError(f"it must list 1 to {MAX_BANDS} different bands")
        if not 1 <= len(self.inputs) <= 2 or not all(0 < len(each.channels) <= 8 * MAX_BANDS for each in self.inputs):
            raise ValueError("it must describe one or two inputs with their channels")
        if self.inputs[0].scale != 1 or any(
            self.inputs[0].stride_px % (each or 1) for each in (self.inputs[-1].scale, self.mapping.snap_px)
        ):
            raise ValueError("its inputs' pixels do not line up")
        if self.familiar and not set(self.familiar.channels) <= set(range(len(self.inputs[0].channels))):
            raise ValueError("its record of familiar imagery names a channel that is not listed")
        sources, raw = {source.name for source in self.sources}, {band.key for band in self.bands}
        if {band.source for band in self.bands} != sources or not any(each.sufficient for each in self.sources):
            raise ValueError("its sources and its bands do not agree")
        if not all(feature.inputs and set(feature.inputs.values()) <= raw for feature in self.features):
            raise ValueError("a feature is made from a band that is not listed")
        if any(band.period_days and band.season > (self.calendar.count if self.calendar else 0) for band in self.bands):
            raise ValueError("a band lies beyond its calendar")
        planes = raw | {feature.band.key for feature in self.features}
        if any(each.of not in (sources if each.kind == "presence" else planes) for each in self.channels):
            raise ValueError("a channel is made from a band that is not listed")

    @property
    def classes(self) -> tuple[MapClass, ...]:
        return self.task.classes

    def require_classes(self, file_name: str, tool: str) -> None:
        """Raises InputError for a model of another task."""
        if not isinstance(self.task, ClassesSpec):
            raise InputError(f"{file_name} is a model of {self.task.name}, and {tool} takes only a model of classes.")

    @property
    def not_learnt(self) -> Optional[str]:
        """What to say first of a model whose own scores show that its maps mean nothing."""
        found = self.validation and self.validation.failure
        if not found or (self.training and self.training.pretraining):
            return None
        return (
            f"This model has not learnt: {found}. Do not use its maps. Check the labels and that they lie rightly on "
            "the imagery, add more, or train for longer (MINUTES)."
        )

    @property
    def has_own_network(self) -> bool:
        """As against a classical model, a blend or an imported one."""
        return self.network.encoder is not None

    @property
    def runs_in_strips(self) -> bool:
        """A series is read in large tiles, so that each block of each scene is decoded once, and run in small parts."""
        return self.kind == "pixel" and self.calendar is not None

    @property
    def embedding_bands(self) -> list[Band]:
        return [band for band in self.bands if band.role == "embedding"]

    @property
    def is_of_embeddings(self) -> bool:
        """Whether they are all its imagery, so that a head goes straight on them."""
        return bool(self.embedding_bands) and all(
            band.role in ("embedding", "dsm", "dtm", "ndsm") or band.categorical or band.formula for band in self.bands
        )

    @property
    def is_imported(self) -> bool:
        return self.network.architecture == "imported"

    @property
    def trainable_network(self) -> Optional[NetworkRecord]:
        """The network of our own that it is, or that a blend starts with."""
        record = self.network
        while record.parts:
            record = record.parts[0]
        return record if record.encoder is not None else None

    @property
    def channels(self) -> list[Channel]:
        return [channel for each in self.inputs for channel in each.channels]

    @functools.cached_property
    def planes(self) -> dict[str, Band]:
        """Raw bands and computed ones, by key."""
        return {band.key: band for band in (*self.bands, *(feature.band for feature in self.features))}

    def origins(self, key: str) -> set[tuple[str, int]]:
        """The sources, each with its season, that a plane is made from."""
        feature = next((each for each in self.features if each.band.key == key), None)
        bands = [self.planes[each] for each in (feature.inputs.values() if feature else [key])]
        return {band.origin for band in bands}

    def title_of(self, source: str) -> str:
        """What people call a source: its layer's name in training, where its own was made up from its bands."""
        return ((self.training and self.training.source_titles) or {}).get(source, source)

    def to_json(self) -> str:
        version = 3 if self.calendar or self.embedding_bands else 1 if isinstance(self.task, ClassesSpec) else 2
        card = dataclasses.asdict(self)
        if version == 1:
            card.update(card.pop("task"))
        else:
            card["task"] = {"name": self.task.name, **card["task"]}
        for name in ("network", "recipe", "training", "validation"):
            card[name] = as_stored(getattr(self, name))
        for stored, band in zip(card["bands"], self.bands):
            stored["day_of_year"] = band.day_of_year
        return json.dumps({"format_version": version, **card}, allow_nan=False)

    @classmethod
    def from_json(cls, text: str, file_name: str) -> ModelCard:
        """A validated card. Unknown keys are passed over. Raises InputError."""
        try:
            if len(text) > MAX_TEXT_BYTES:
                raise ValueError(f"it is larger than {MAX_TEXT_BYTES // 2**20} MB")
            raw = json.loads(text)
            version = typed(typed(raw, dict[str, Any], "the card").get("format_version"), int, "format_version")
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{file_name} is a model of format {version}, and this Landweave reads formats up to "
                    f"{FORMAT_VERSION}. Upgrade Landweave to use it."
                )
            card: ModelCard = typed({**raw, "task": _task_in(raw, version, file_name)}, cls, "card")
            if isinstance(card.task, ValuesSpec) and card.mapping.tile_px and "full_tiles" not in raw["mapping"]:
                card = dataclasses.replace(card, mapping=dataclasses.replace(card.mapping, full_tiles=True))  # 0.4's
        except (ValueError, TypeError, RecursionError, OverflowError) as error:
            raise InputError(
                f"The model card in {file_name} is damaged: {error}. Get a fresh copy of the model, or train it again."
            ) from None
        return card


def _task_in(raw: dict[str, Any], version: int, file_name: str) -> TaskSpec:
    stored = raw if version == 1 else typed(raw.get("task"), dict[str, Any], "card.task")
    name = ClassesSpec.name if version == 1 else typed(stored.get("name"), str, "card.task.name")
    if name not in TASK_SPECS:
        raise InputError(f"{file_name} is a model of a task that this Landweave lacks. Upgrade Landweave to use it.")
    spec: TaskSpec = typed(stored, TASK_SPECS[name], "card.task")
    return spec
