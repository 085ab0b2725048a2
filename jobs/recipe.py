"""The settings with which a network or a classical model is trained. A model's card stores them."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Literal

from .errors import InputError

OWN_RECIPE = "landweave"
NETWORKS = ("auto", "unet", "deeplabv3plus", "ddcm", "difd", "rscnn", "sharpmask", "refinenet")
CLASSICAL = ("forest", "knn", "svm", "mlp", "meanpool", "mica", "scae", "mrs-scae")
QUICK = "quick"  # the live map's model
TEMPCNN = "tempcnn"  # for a series

_LIMITS: dict[str, tuple[float, float]] = {
    "balance": (0, 1),
    "colour": (0, 1),
    "shift_scale_rotate": (0, 1),
    "median_blur": (0, 1),
    "coarse_dropout": (0, 1),
    "mixing": (0, 1),
    "source_dropout": (0, 1),
    "masking": (0, 1),
    "teacher_least": (0, 1),
    "all_labels_from": (0, 1),
    "spreading": (0, 1),
    "weight_decay": (0, 1),
    "drop": (0, 1),
    "learning_rate": (1e-9, 1e6),
    "loss_share": (0.01, 1),
    "averaging": (0, 0.99999),
    "drop_epochs": (1e-3, 1e6),
    "processes": (0, 64),
    "pasting": (0, 64),
    "spread_tiles": (1, 4096),
    "spread_px": (8, 128),
    "crop": (16, 2048),
    "batch": (2, 1024),
    "reduction": (1, 8),
    "map_tile": (0, 4096),
}


@dataclass(frozen=True)
class Recipe:
    """docs/settings.md explains each setting. Epochs are the papers' own, and shrink to fit the budget."""

    name: str = OWN_RECIPE

    pretrained: bool = True
    weights: bool = False  # whether they came from a file of the user's, whose path no card may hold
    extra_filters: Literal["faint", "third"] = "faint"
    standardise_patches: bool = False
    reduction: int = 1

    optimiser: Literal["muon", "adamw", "amsgrad", "nadam", "sgd"] = "muon"
    learning_rate: float = 3e-3
    bias_rate: float = 1.0
    weight_decay: float = 0.02
    averaging: float = 0.99
    loss: Literal["plain", "median", "inverse", "logarithmic", "dice", "adaptive"] = "plain"
    log_weight: float = 0.25
    loss_share: float = 0.125

    schedule: Literal["decay", "constant", "steps", "plateau"] = "decay"
    epochs: float = 0
    epoch_crops: int = 0
    drop: float = 0.1
    drop_epochs: float = 10
    power: float = 0
    power_epochs: float = 0
    power_within_epoch: float = 0
    lowest_rate: float = 0
    final_rate: float = 0
    fine_tune_rate: float = 0
    patience_epochs: float = 0
    stop_when_flat: bool = True
    keep: Literal["best", "last"] = "best"

    crop: tuple[int, ...] = (128,)
    crop_epochs: tuple[int, ...] = (1,)
    batch: int = 16
    balance: float = 0.6
    flips: bool = True
    turns: bool = True
    colour: float = 0.1
    shift_scale_rotate: float = 0
    rotate_degrees: float = 45
    median_blur: float = 0
    coarse_dropout: float = 0
    mixing: float = 0
    source_dropout: float = 0.35
    masking: float = 0
    patch_labels: bool = False

    pasting: int = 0
    spreading: float = 0
    spread_tiles: int = 64
    spread_px: tuple[int, ...] = (24, 64)
    teacher: float = 0
    teacher_least: float = 0.8
    all_labels_from: float = 1
    prior: float = 0

    snapping: bool = False
    map_flips: bool = False
    map_tile: int = 0
    map_step: int = 0
    processes: int = 0

    def __post_init__(self) -> None:
        for name, (low, high) in _LIMITS.items():
            value = getattr(self, name)
            if not all(low <= each <= high for each in (value if isinstance(value, tuple) else [value])):
                raise InputError(f"The setting {name} is {value}, but must be from {low:g} to {high:g}.")
        if len(self.crop) > 1 and len(self.crop) != len(self.crop_epochs):
            raise InputError(f"The setting crop has {len(self.crop)} sizes, so crop_epochs needs as many numbers.")
        if self.teacher and not self.averaging:
            raise InputError("The setting teacher needs averaging above 0, as the averaged network is the teacher.")
        if self.map_step > self.map_tile or 0 < self.map_tile < 16 or 0 < self.map_step < 8:
            raise InputError("The setting map_tile must be 0 or at least 16, and map_step 0 or from 8 to map_tile.")

    def crop_at(self, progress: float) -> int:
        epoch = progress * sum(self.crop_epochs)
        for size, last_epoch in zip(self.crop, itertools.accumulate(self.crop_epochs)):
            if epoch < last_epoch:
                return size
        return self.crop[-1]


@dataclass(frozen=True)
class ClassicalOptions:
    texture: bool = False
    trees: int = 50
    leaves: int = 2000  # of a tree; full-grown ones take gigabytes to map with
    pixels: int = 100_000

    def __post_init__(self) -> None:
        if not (0 < self.trees * self.leaves <= 10**6 and self.leaves > 1 and 100 <= self.pixels <= 10**7):
            raise InputError(
                "The settings must have trees times leaves up to a million, 2 or more leaves, and 100 to 10,000,000 "
                "pixels."
            )
