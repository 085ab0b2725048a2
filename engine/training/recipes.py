"""The settings of a network or a classical model, and the papers' recipes in resources/recipes.json."""

from __future__ import annotations

import dataclasses
import json
import typing
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ...jobs.errors import InputError, listed
from ...jobs.folders import RESOURCES
from ...jobs.recipe import ClassicalOptions, Recipe
from ...jobs.records import NetworkRecord
from ...models.registry import ARCHITECTURES
from .settings import typed_setting

RECIPE_SETTINGS = {name: kind for name, kind in typing.get_type_hints(Recipe).items() if name != "name"}
CLASSICAL_SETTINGS = typing.get_type_hints(ClassicalOptions)
_LARGEST_OPTION = 2048


@dataclass(frozen=True)
class NetworkConfig:
    """A network and how to train it, with nothing left to `auto`."""

    architecture: str
    encoder: str = ""
    options: dict[str, Any] = field(default_factory=dict)  # the architecture's own settings
    recipe: Recipe = field(default_factory=Recipe)
    weights_file: str = ""  # of the encoder, in place of the download

    def changed(self, settings: Mapping[str, Any]) -> NetworkConfig:
        """With these settings, given as text or as JSON values. Raises InputError for a bad one."""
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


def classical_options(settings: Mapping[str, Any]) -> ClassicalOptions:
    if unknown := [name for name in settings if name not in CLASSICAL_SETTINGS]:
        raise InputError(
            f"SETTINGS names {listed(unknown)}. The settings of a classical model are {listed(CLASSICAL_SETTINGS)}."
        )
    return ClassicalOptions(**_typed(settings, CLASSICAL_SETTINGS))


def options_of(network: NetworkRecord) -> dict[str, Any]:
    """Of a stored network, with those that did not exist when it was made."""
    return ARCHITECTURES[str(network.architecture)].released_options | (network.options or {})


def _typed(settings: Mapping[str, Any], kinds: Mapping[str, Any]) -> dict[str, Any]:
    return {name: typed_setting(name, value, kinds[name]) for name, value in settings.items() if name in kinds}


def _stored_recipe(name: str) -> dict[str, Any]:
    entry = json.loads((RESOURCES / "recipes.json").read_text(encoding="utf-8"))[name]
    inherited = _stored_recipe(entry.pop("like")) if "like" in entry else {}
    return inherited | entry


def recipe_config(recipe_name: str, architecture: str | None = None) -> NetworkConfig:
    """A recipe as it is stored, for its own architecture unless another is named."""
    settings = _stored_recipe(recipe_name)
    del settings["source"]
    own_architecture = settings.pop("architecture", "unet")
    architecture = architecture or own_architecture
    settings |= settings.pop("networks", {}).get(architecture, {})
    encoder = settings.pop("encoder", ARCHITECTURES[architecture].usual_encoder)
    return NetworkConfig(architecture, encoder, recipe=Recipe(recipe_name)).changed(settings)
