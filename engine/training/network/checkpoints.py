"""Checkpoints: safetensors files with versioned JSON, never pickles, in a folder that outlasts temporary ones."""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import json
import os
import shutil
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor

from ....jobs.card import METADATA_KEY, ModelCard
from ....jobs.errors import EngineError, InputError
from ....jobs.events import Reporter
from ....jobs.folders import home, try_writing
from ....jobs.recipe import Recipe
from ....jobs.version import VERSION
from ...geo.datasets import require_file
from ...model_inputs.input_bands import scaled_channels
from ...samples.dataset import Dataset
from ...samples.splits import Split, SplitGroups
from ..recipes import NetworkConfig, options_of

FORMAT_VERSION = 1
BEST, LAST = "best.safetensors", "last.safetensors"


@dataclass(frozen=True)
class Checkpoint:
    card: ModelCard
    card_json: str  # as it is stored
    tensors: dict[str, Tensor]
    state: dict[str, Any]


def fingerprint(card_json: str, seed: int) -> str:
    """Equal for runs on the same labels and bands, with the same network, recipe and seed.

    It is taken from the JSON, as a checkpoint of an earlier release lacks the settings that came later.
    """
    card = json.loads(card_json)
    channels = [channel for each in card["inputs"] for channel in each["channels"]]
    for channel in channels:
        channel.pop("limit", None)  # a key that format 1 gained later must not rename the folders of earlier runs
    essence = [channels, card["network"], card["recipe"], card["training"].get("pixels"), seed]
    essence += [card["task"]] if "task" in card else []
    return hashlib.sha256(json.dumps(essence, sort_keys=True).encode()).hexdigest()[:12]


@dataclass(frozen=True)
class InterruptedRun:
    folder: Path
    config: NetworkConfig
    dataset: Dataset  # with its channels scaled as they were
    split: Split


def _as_recorded(card: ModelCard) -> NetworkConfig:
    """Settings that the card lacks did not exist then, and are off by default."""
    config = NetworkConfig(str(card.network.architecture), str(card.network.encoder)).changed(options_of(card.network))
    return dataclasses.replace(config, recipe=card.recipe if isinstance(card.recipe, Recipe) else Recipe())


def _as_scaled_in(card: ModelCard, dataset: Dataset) -> Dataset | None:
    """None if these are other bands. Before release 0.5, channels were scaled by the values around the labels."""
    then = scaled_channels(dataset.planes, dataset.label_index.samples, "around the labels")
    stored = {each for each in card.channels if each.kind != "presence"}
    same = (each for each in (dataset.channels, then) if stored == {one for band in each.values() for one in band})
    return next((dataclasses.replace(dataset, channels=each) for each in same), None)


def _splits_of(checkpoint: Checkpoint, dataset: Dataset, seed: int) -> list[Split]:
    """That it may have had. Before release 0.5 it stored none, and 0.4 split otherwise than 0.3."""
    stored = checkpoint.state.get("held_out")
    if not stored:
        return [dataset.split(seed, Reporter(), by_distance) for by_distance in (True, False)]
    groups = np.array(stored["group_of_feature"], np.int64)
    if groups.size not in (0, dataset.labels.groups.size):
        return []
    units = SplitGroups.of(dataset.label_index, groups, stored["cells_across"])
    return [Split(units, np.array(stored["groups"], np.int64))]


class Checkpoints:
    """Each run has a folder of its own, so that two at once cannot overwrite each other."""

    def __init__(self, chosen_parent: str | None) -> None:
        self._chosen_parent = chosen_parent
        self._card_json = ""  # until a run starts
        self._held_out: dict[str, Any] = {}
        self.folder = Path()

    def start(self, card: ModelCard, seed: int, split: Split) -> None:
        # A checkpoint may be passed on as START_FROM, and needs no places.
        training = card.training and dataclasses.replace(card.training, ground=None)
        self._card_json = dataclasses.replace(card, training=training).to_json()
        self._held_out = {
            "groups": split.held.tolist(),
            "cells_across": split.groups.cells_across,
            "group_of_feature": split.groups.of_label.tolist(),
        }
        name = f"{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}-{fingerprint(self._card_json, seed)}"
        self.folder = checkpoint_parent(self._chosen_parent) / name

    def save(self, name: str, tensors: Mapping[str, Tensor], state: Mapping[str, Any]) -> None:
        write_checkpoint(self.folder / name, self._card_json, tensors, {**state, "held_out": self._held_out})

    def run_of_an_earlier_release(self, dataset: Dataset, seed: int) -> InterruptedRun | None:
        """One that was interrupted, on these labels. Its settings and its split, not today's, must finish it."""
        for path in sorted(checkpoint_parent(self._chosen_parent).glob(f"*/{LAST}"), reverse=True):
            with contextlib.suppress(InputError):
                checkpoint = read_checkpoint(str(path))
                card, same_seed = checkpoint.card, path.parent.name.endswith(fingerprint(checkpoint.card_json, seed))
                is_earlier = same_seed and card.versions.get("landweave") != VERSION
                if card.training and is_earlier and (scaled := _as_scaled_in(card, dataset)):
                    for split in _splits_of(checkpoint, dataset, seed):
                        if dataset.training_record([split]).pixels == card.training.pixels:
                            return InterruptedRun(path.parent, _as_recorded(card), scaled, split)
        return None

    def resume(self, earlier: InterruptedRun | None) -> Checkpoint:
        """The latest state of an interrupted run of this job, whose folder this run then takes over."""
        if earlier:
            found = [earlier.folder / LAST]
        else:
            own_fingerprint = self.folder.name.rpartition("-")[2]
            found = list(self.folder.parent.glob(f"*-{own_fingerprint}/{LAST}"))
        if not found:
            raise InputError(
                f"RESUME is set, but {self.folder.parent} holds no interrupted run with these layers, labels and "
                "settings. Give the same inputs and CHECKPOINTS as then, or leave RESUME off to start afresh."
            )
        latest = max(found, key=lambda path: path.stat().st_mtime)
        checkpoint = read_checkpoint(str(latest))
        # The card is written back as it was read, so that the folder's name stays true of it.
        self.folder, self._card_json = latest.parent, checkpoint.card_json
        return checkpoint

    def tidy(self) -> None:
        """Once the model is written. In a folder that the user chose, the best weights stay."""
        if not self._card_json:
            return
        if self._chosen_parent:
            (self.folder / LAST).unlink(missing_ok=True)
        else:
            shutil.rmtree(self.folder, ignore_errors=True)


def checkpoint_parent(chosen: str | None) -> Path:
    parent = Path(chosen) if chosen else home() / "checkpoints"
    try:
        parent.mkdir(parents=True, exist_ok=True)
        try_writing(parent)
    except OSError as error:
        raise InputError(
            f"Checkpoints cannot be written to {parent} ({error.strerror}). Choose another folder as CHECKPOINTS."
        ) from None
    return parent


def write_checkpoint(path: Path, card_json: str, tensors: Mapping[str, Tensor], state: Mapping[str, Any]) -> None:
    unfinished = path.with_suffix(f".{os.getpid()}.unfinished")
    metadata = {"format_version": str(FORMAT_VERSION), METADATA_KEY: card_json, "state": json.dumps(state)}
    try:
        path.parent.mkdir(exist_ok=True)
        unfinished.write_bytes(save({key: each.detach().cpu().contiguous() for key, each in tensors.items()}, metadata))
        unfinished.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            unfinished.unlink()
        raise EngineError(
            f"A checkpoint could not be written to {path.parent} ({error.strerror}). If the disk is full, free some "
            "space or choose another folder as CHECKPOINTS."
        ) from None


def read_checkpoint(path: str) -> Checkpoint:
    require_file(path)
    try:
        with safe_open(path, "pt") as file:
            metadata = file.metadata() or {}
            if int(metadata["format_version"]) > FORMAT_VERSION:
                raise InputError(f"{path} is a checkpoint of a later format. Upgrade Landweave to use it.")
            # Copies, as Windows cannot replace a file while a view of it lives.
            tensors = {key: file.get_tensor(key).clone() for key in file.keys()}  # noqa: SIM118 - not a dict
        card_json = metadata[METADATA_KEY]
        return Checkpoint(ModelCard.from_json(card_json, path), card_json, tensors, dict(json.loads(metadata["state"])))
    except (SafetensorError, OSError, KeyError, ValueError, TypeError):
        raise InputError(
            f"{path} is damaged, or is not a Landweave checkpoint. Use another, or start afresh."
        ) from None


def prefixed(prefix: str, tensors: Mapping[str, Tensor]) -> dict[str, Tensor]:
    return {f"{prefix}.{key}": each for key, each in tensors.items()}


def under(prefix: str, tensors: Mapping[str, Tensor]) -> dict[str, Tensor]:
    return {key.removeprefix(f"{prefix}."): each for key, each in tensors.items() if key.startswith(f"{prefix}.")}
