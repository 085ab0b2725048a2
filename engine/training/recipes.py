"""Everything that decides how a model is trained, and the papers' recipes in resources/recipes.json."""

from __future__ import annotations

import dataclasses
import json
import typing
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ...jobs.errors import InputError, listed
from ...jobs.folders import RESOURCES
from ...jobs.recipe import NETWORKS, QUICK, ClassicalOptions, Recipe
from ...jobs.records import NetworkRecord
from ...models.devices import CPU, Device
from ...models.registry import ARCHITECTURES
from .settings import typed_setting

RECIPE_SETTINGS = {name: kind for name, kind in typing.get_type_hints(Recipe).items() if name != "name"}
CLASSICAL_SETTINGS = typing.get_type_hints(ClassicalOptions)
_LARGEST_OPTION = 2048


@dataclass(frozen=True)
class TrainConfig:
    """A model and how to train it, with nothing left to `auto`."""

    architecture: str
    encoder: str = ""
    options: dict[str, Any] = field(default_factory=dict)  # the architecture's own settings
    recipe: Recipe = field(default_factory=Recipe)
    weights_file: str = ""  # of the encoder, in place of the download
    classical: ClassicalOptions = field(default_factory=ClassicalOptions)
    rivals: tuple[str, ...] = ()  # classical models that are fitted too, and may be blended with the network
    device: Device = CPU
    seed: int = 0
    quick_may_win: bool = False  # where there may be too little time for the network to catch up with its teacher
    nearby: float = 0  # how much the quick model then favours the classes that are common around a pixel
    without_gpu: TrainConfig | None = None  # what to train if the GPU fails
    reasons: tuple[str, ...] = ()  # for the log

    @property
    def is_network(self) -> bool:
        return self.architecture in NETWORKS

    def with_seed(self, seed: int) -> TrainConfig:
        return dataclasses.replace(self, seed=seed, without_gpu=self.without_gpu and self.without_gpu.with_seed(seed))

    def changed(self, settings: Mapping[str, Any]) -> TrainConfig:
        """With these settings, given as text or as JSON values. Raises InputError for a bad one."""
        if self.architecture == QUICK and settings:
            raise InputError(f"SETTINGS names {listed(settings)}, and the quick model has no settings. Leave it empty.")
        return self._network_changed(settings) if self.is_network else self._classical_changed(settings)

    def _classical_changed(self, settings: Mapping[str, Any]) -> TrainConfig:
        unknown = [name for name in settings if name not in CLASSICAL_SETTINGS]
        if unknown:
            raise InputError(
                f"SETTINGS names {listed(unknown)}. The settings of a classical model are {listed(CLASSICAL_SETTINGS)}."
            )
        classical = dataclasses.replace(self.classical, **_typed(settings, CLASSICAL_SETTINGS))
        return dataclasses.replace(self, classical=classical)

    def _network_changed(self, settings: Mapping[str, Any]) -> TrainConfig:
        of_network = typing.get_type_hints(ARCHITECTURES[self.architecture].Options)
        unknown = [name for name in settings if name not in of_network | RECIPE_SETTINGS]
        if unknown:
            raise InputError(
                f"SETTINGS names {listed(unknown)}. The settings of {self.architecture} are {listed(of_network, 30)}, "
                f"and those of training are {listed(RECIPE_SETTINGS, 60)}."
            )
        options = _typed(settings, of_network)
        for name, value in options.items():
            numbers = value if type(value) is tuple else [value]
            if any(type(each) is int and not 1 <= each <= _LARGEST_OPTION for each in numbers):
                raise InputError(f"The setting {name} is {value}, but must be from 1 to {_LARGEST_OPTION}.")
        # The user gives a path as `weights`, and the recipe keeps only whether there is one.
        weights_file = str(settings.get("weights", self.weights_file))
        recipe = dataclasses.replace(
            self.recipe, **_typed({**settings, "weights": bool(weights_file)}, RECIPE_SETTINGS)
        )
        return dataclasses.replace(self, options=self.options | options, recipe=recipe, weights_file=weights_file)


def options_of(network: NetworkRecord) -> dict[str, Any]:
    """Of a stored network, with those that did not exist when it was made."""
    return ARCHITECTURES[str(network.architecture)].released_options | (network.options or {})


def _typed(settings: Mapping[str, Any], kinds: Mapping[str, Any]) -> dict[str, Any]:
    return {name: typed_setting(name, value, kinds[name]) for name, value in settings.items() if name in kinds}


def _stored_recipe(name: str) -> dict[str, Any]:
    entry = json.loads((RESOURCES / "recipes.json").read_text(encoding="utf-8"))[name]
    inherited = _stored_recipe(entry.pop("like")) if "like" in entry else {}
    return inherited | entry


def recipe_config(recipe_name: str, architecture: str | None = None) -> TrainConfig:
    """A recipe as it is stored, for its own architecture unless another is named."""
    settings = _stored_recipe(recipe_name)
    del settings["source"]
    own_architecture = settings.pop("architecture", "unet")
    architecture = architecture or own_architecture
    settings |= settings.pop("networks", {}).get(architecture, {})
    encoder = settings.pop("encoder", ARCHITECTURES[architecture].usual_encoder)
    return TrainConfig(architecture, encoder, recipe=Recipe(recipe_name)).changed(settings)
