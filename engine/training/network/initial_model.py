"""From a configuration to a network with its first weights, and the card that describes it."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import torch

from ....jobs.card import Mapping, ModelCard
from ....jobs.errors import InputError
from ....jobs.events import Reporter
from ....jobs.recipe import Recipe
from ....jobs.records import NetworkRecord
from ....jobs.task_specs import CLASSES
from ....jobs.version import VERSION
from ....models.network import NetworkSpec
from ....models.registry import ARCHITECTURES, Segmenter
from ...geo.metres import resolution_m
from ...model_inputs.layout import Plane, coarse_planes
from ...samples.dataset import Dataset
from ..recipes import NetworkConfig
from .initial_weights import EarlierModel, carry_over, load_pretrained


@dataclass(frozen=True)
class InitialModel:
    model: Segmenter
    card: ModelCard
    recipe: Recipe
    pretrained: bool


def build(
    config: NetworkConfig, dataset: Dataset, earlier: EarlierModel | None, reporter: Reporter, seed: int = 0
) -> InitialModel:
    recipe, card = config.recipe, dataset.card(_input_groups(config, dataset))
    kind = ARCHITECTURES[config.architecture]
    stated = {name: getattr(kind.Options(), name) for name in kind.released_options}
    spec = NetworkSpec(
        config.architecture,
        tuple(len(each.channels) for each in card.inputs),
        dataset.task.outputs,
        config.encoder,
        stated | config.options,
        card.inputs[-1].scale,
        recipe.reduction,
        recipe.standardise_patches,
        recipe.patch_labels,
    )
    torch.manual_seed(seed)
    model = Segmenter(spec)
    card = _describing(card, model, recipe)
    if earlier:
        carry_over(earlier, model, card, reporter)
        return InitialModel(model, card, recipe, pretrained=True)
    return InitialModel(model, card, recipe, recipe.pretrained and load_pretrained(model, card, config, reporter))


def _input_groups(config: NetworkConfig, dataset: Dataset) -> list[tuple[Sequence[Plane], int]]:
    """The bands of each input, with its scale."""
    planes = dataset.planes
    if not ARCHITECTURES[config.architecture].takes_coarse_input:
        return [(planes, 1)]
    if config.recipe.reduction > 1:
        raise InputError(f"{config.architecture} has inputs at two resolutions, and takes no reduction.")
    coarse, scale = coarse_planes(planes, resolution_m(dataset.grid), config.options.get("coarse_copy", True))
    fine = [each for each in planes if each not in coarse] or planes
    return [(fine, 1), (coarse, scale)] if coarse else [(fine, 1)]


def _describing(card: ModelCard, model: Segmenter, recipe: Recipe) -> ModelCard:
    tile_px = recipe.map_tile or None
    overlap_px = recipe.map_tile - recipe.map_step if recipe.map_step else None
    if not tile_px and model.network.maps_in_crops:
        tile_px, overlap_px = recipe.crop[-1], recipe.crop[-1] // 4
    elif not tile_px and model.sees_whole_tile:
        tile_px = max(recipe.crop[-1], 2 * model.halo_px)
    elif not tile_px and model.spec.architecture == "unet" and model.reduction > 1 and card.task.name == CLASSES:
        overlap_px = model.halo_px  # half of the usual, which changes one pixel in a thousand where classes are broad
    inputs = (dataclasses.replace(each, halo_px=model.halo_px, stride_px=model.stride_px) for each in card.inputs)
    parameters = sum(each.numel() for each in model.parameters())
    return dataclasses.replace(
        card,
        inputs=tuple(inputs),
        mapping=Mapping(recipe.map_flips, tile_px, overlap_px, snap_px=recipe.reduction * recipe.snapping),
        network=NetworkRecord(**dataclasses.asdict(model.spec), parameters=parameters, citation=model.network.citation),
        recipe=recipe,
        versions={"landweave": VERSION},
    )
