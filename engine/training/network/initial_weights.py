"""Where training starts from: a pretrained encoder, or an earlier model with other bands or classes."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import onnx
import timm
import torch
from onnx import numpy_helper
from torch import Tensor

from ....jobs.card import Channel, ModelCard
from ....jobs.errors import InputError, listed
from ....jobs.events import Reporter
from ....jobs.legend import name_key
from ....models.published import published_weights, reason_of
from ....models.registry import Segmenter
from ...geo.datasets import require_file
from ...model_inputs.layout import colour_channels
from ...runtime.model_file import open_model
from ..recipes import NetworkConfig
from .checkpoints import read_checkpoint, under

_FAINT = 0.1


def load_pretrained(model: Segmenter, card: ModelCard, config: NetworkConfig, reporter: Reporter) -> bool:
    """Whether it could be done. Failing to get the weights is said, and is no error."""
    encoder, file = model.network.encoder, config.weights_file
    if file:
        require_file(file)
    try:
        if file and not file.endswith(".safetensors"):
            raise ValueError("its name does not end in .safetensors")
        encoder.load_pretrained(file or _download(encoder.name), stem_mixture(card, config.recipe.extra_filters))
    except Exception as error:  # the hub's client, the network and the file each have their own kinds
        reason = reason_of(error)
        if file:
            raise InputError(f"{file} does not hold weights for {encoder.name} ({reason}).") from None
        reporter.warn(
            f"The pretrained network {encoder.name} could not be had ({reason}), so training starts from nothing "
            "and needs longer for the same accuracy. Check the connection, or give a file as weights= in SETTINGS."
        )
        return False
    reporter.log(f"The network starts from what it has learnt on photographs: {encoder.name}.")
    return True


def _download(name: str) -> str:
    repository = timm.models.get_pretrained_cfg_value(name, "hf_hub_id")
    if not repository:
        raise LookupError("none are published")
    return published_weights(repository)


def stem_mixture(card: ModelCard, extra_filters: str) -> list[list[float]]:
    """For each input channel, how much of the pretrained red, green and blue filters it starts with."""
    channels = card.inputs[0].channels
    measured = [at for at, each in enumerate(channels) if each.kind == "value"]
    mixture = torch.zeros(len(channels), 3)
    if measured:
        mixture[measured] = torch.tensor(
            [0, 0, 1.0] if extra_filters == "third" else [_FAINT / len(measured) ** 0.5] * 3
        )
        chosen = colour_channels(card)
        mixture[chosen] = 0
        for colour, at in enumerate(chosen):
            mixture[at, colour] = 1
    # Categories need some weight to be told apart from the start; presence needs none.
    for at, channel in enumerate(channels):
        if channel.kind == "category":
            mixture[at, at % 3] = 0.5
    return mixture.tolist()


@dataclass(frozen=True)
class EarlierModel:
    card: ModelCard
    weights: dict[str, Tensor]


def read_earlier(path: str, reporter: Reporter) -> EarlierModel | None:
    """From a model file, or from a checkpoint of the best weights."""
    if path.endswith(".safetensors"):
        checkpoint = read_checkpoint(path)
        return EarlierModel(checkpoint.card, under("model", checkpoint.tensors))
    model = open_model(path)
    if model.card.trainable_network is None:
        reporter.warn(
            f"START_FROM, {model.name}, holds no network of Landweave's to go on from. Training starts afresh."
        )
        return None
    graph = onnx.load_model_from_string(model.content).graph
    stored = {each.name: torch.from_numpy(numpy_helper.to_array(each).copy()) for each in graph.initializer}
    # The exporter keeps one copy of equal tensors.
    stored |= {
        node.output[0]: stored[node.input[0]]
        for node in graph.node
        if node.op_type == "Identity" and node.input[0] in stored
    }
    # The network is the first member of the file's ensemble, and of any blend within that.
    weights = {re.sub(r"^(members\.0\.)+", "", key): each for key, each in stored.items()}
    return EarlierModel(model.card, weights)


@torch.no_grad()
def carry_over(earlier: EarlierModel, model: Segmenter, card: ModelCard, reporter: Reporter) -> None:
    """Copies what fits. Filters follow their bands, and outputs their classes; new ones keep their fresh weights."""
    channels = _paired(_channel_names(card), _channel_names(earlier.card))
    # Synthetic water is not the user's water, so after pre-training every class starts alike (Kemker et al. 2018).
    pretext = bool(earlier.card.training and earlier.card.training.pretraining)
    classes = _paired(_output_names(card), [] if pretext else _output_names(earlier.card))
    readers, writers = model.network.input_layers(), model.network.class_layers()
    copied = 0
    for prefix, module in model.named_modules():
        for name, new in [*module.named_parameters(recurse=False), *module.named_buffers(recurse=False)]:
            old = earlier.weights.get(f"{prefix}.{name}")
            if old is None or (pretext and module in writers):
                continue
            if module in writers and _fits_but_for_classes(new, old, classes):
                _copy_classes(new, old, classes)
            elif module in readers and _fits_but_for_channels(new, old, channels):
                _copy_channels(new, old, channels)
            elif new.shape == old.shape:
                new.copy_(old)
            else:
                continue
            copied += new.numel()
    share = copied / sum(each.numel() for each in model.state_dict().values())
    if share < 0.05:
        network = earlier.card.trainable_network or earlier.card.network
        raise InputError(
            f"START_FROM holds a {network.architecture} on {network.encoder}, whose weights do not fit this network. "
            "Leave ARCHITECTURE and ENCODER at their defaults to go on with it."
        )
    first = classes.new_count - len(card.classes)  # the classes' outputs come last
    fresh = [each.name for at, each in enumerate(card.classes, first) if at not in classes.new]
    reporter.log(
        f"Going on from an earlier model: {len(channels.new)} of {channels.new_count} input channels and "
        f"{100 * share:.0f} % of the weights carry over. New classes: {listed(fresh)}."
    )


def _fits_but_for_classes(new: Tensor, old: Tensor, classes: _Pairs) -> bool:
    """A layer may have several outputs for each class."""
    return new.shape[1:] == old.shape[1:] and len(new) / classes.new_count == len(old) / classes.old_count


def _copy_classes(new: Tensor, old: Tensor, classes: _Pairs) -> None:
    new.unflatten(0, (classes.new_count, -1))[classes.new] = old.unflatten(0, (classes.old_count, -1))[classes.old]


def _fits_but_for_channels(new: Tensor, old: Tensor, channels: _Pairs) -> bool:
    """A layer may read other features after the input's channels."""
    if new.ndim != 4 or len(new) != len(old):
        return False
    return new.shape[1] - channels.new_count == old.shape[1] - channels.old_count


def _copy_channels(new: Tensor, old: Tensor, channels: _Pairs) -> None:
    new[:, : channels.new_count] *= _FAINT
    new[:, channels.new] = old[:, channels.old]
    new[:, channels.new_count :] = old[:, channels.old_count :]


def _output_names(card: ModelCard) -> list[Hashable]:
    return [(card.task.name, name_key(name)) for name in card.task.outputs]


def _channel_names(card: ModelCard) -> list[Hashable]:
    return [_identity(card, channel) for channel in card.inputs[0].channels]


def _identity(card: ModelCard, channel: Channel) -> Hashable:
    if channel.kind == "presence":
        return channel.kind, channel.season
    return channel.kind, card.planes[channel.of].name, card.planes[channel.of].season, channel.category


@dataclass(frozen=True)
class _Pairs:
    """The positions, in the new model and in the old, of what both have."""

    new: list[int]
    old: list[int]
    new_count: int
    old_count: int


def _paired(new: Sequence[Hashable], old: Sequence[Hashable]) -> _Pairs:
    """Repeated items pair up in order."""
    unused, pairs = dict(enumerate(old)), _Pairs([], [], len(new), len(old))
    for at, item in enumerate(new):
        other = next((place for place, each in unused.items() if each == item), None)
        if other is not None:
            del unused[other]
            pairs.new.append(at)
            pairs.old.append(other)
    return pairs
