"""Opens a model file. It may come from a stranger, so it is checked as data before any runtime sees it."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import re
import secrets
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

import onnx
from google.protobuf.message import DecodeError
from onnx import external_data_helper

from ...jobs.addresses import without_secrets
from ...jobs.card import METADATA_KEY, ModelCard
from ...jobs.errors import InputError
from ...jobs.version import VERSION
from ..geo.datasets import require_file
from ..geo.grid import round_up
from ..geo.provenance.training_area import published
from .tensor_sizes import largest_tensor

PROBABILITIES = "probabilities"
OPSET = 17  # of the graphs that we write
CHECKSUM_KEY, EXAMPLES_KEY = "landweave_graph_crc32", "landweave_examples"
TREES_DOMAIN = "ai.onnx.ml"
_STANDARD_DOMAINS = ("", "ai.onnx", TREES_DOMAIN)
_PROBE_PX = 1152  # a usual tile, as a graph's tensors may grow faster than its input
_MOST_VALUES_A_PIXEL = 16_384  # in any one tensor; of our own, knn has a value for each stored pixel
_WEIGHTS_ENDINGS = (".data", ".onnx_data", ".weights", ".bin", ".pb")
_MOST_BYTES = 2**31  # protobuf's own limit


@dataclass(frozen=True)
class ModelFile:
    name: str
    card: ModelCard
    content: bytes  # what was checked is what is run, whatever happens to the file meanwhile
    values_a_pixel: float  # in the graph's largest tensor
    has_trees: bool
    has_packed_encoder: bool = False  # whose weights are stored in int8
    examples: str = ""  # that the quick model can go on from

    @functools.cached_property
    def sha256(self) -> str:
        return hashlib.sha256(self.content).hexdigest()


def read_graph(path: str, with_weights_beside: bool = False) -> onnx.ModelProto:
    """Any ONNX file that is safe to look into. Raises InputError."""
    require_file(path)
    file = Path(path)
    try:
        model = onnx.load_model_from_string(file.read_bytes() if file.stat().st_size < _MOST_BYTES else b"")
    except (DecodeError, OSError):
        model = onnx.ModelProto()
    if not model.graph.node:
        raise InputError(f"{file.name} is not a model, or is cut short. Choose an .onnx file, such as train writes.")
    if with_weights_beside:
        _load_weights_beside(model, file)
    danger = _danger_in(model)
    if danger:
        raise InputError(f"{file.name} cannot be used: {danger}. Get a fresh copy of the model, or train it again.")
    return model


def _load_weights_beside(model: onnx.ModelProto, file: Path) -> None:
    """Only from files that are named as exporters name them, or a stranger's model could take in any of the user's."""
    total = 0
    for tensor in filter(external_data_helper.uses_external_data, _tensors_in(model.graph)):
        name = {each.key: each.value for each in tensor.external_data}.get("location", "")
        is_named = name.endswith(_WEIGHTS_ENDINGS) or (name == tensor.name and re.search(r"weight|bias|^onnx", name))
        if not is_named or name != PureWindowsPath(name).name:
            continue
        try:
            external_data_helper.load_external_data_for_tensor(tensor, str(file.absolute().parent))
        except (OSError, ValueError, onnx.checker.ValidationError):
            raise InputError(
                f"{file.name} keeps its weights in {name}, which is missing from its folder or is cut short. Put that "
                "file beside it, or export the model with external_data=False."
            ) from None
        tensor.data_location = onnx.TensorProto.DEFAULT
        del tensor.external_data[:]
        if (total := total + len(tensor.raw_data)) > _MOST_BYTES - 2**26:
            raise InputError(f"The weights of {file.name} are over the limit of 2 GB. Choose a smaller model.")


def _tensors_in(graph: onnx.GraphProto) -> list[onnx.TensorProto]:
    attributes = (attribute for node in graph.node for attribute in node.attribute)
    return [*graph.initializer, *(tensor for each in attributes for tensor in (each.t, *each.tensors))]


def metadata_of(model: onnx.ModelProto) -> dict[str, str]:
    return {each.key: each.value for each in model.metadata_props}


def open_model(path: str) -> ModelFile:
    model, name = read_graph(path), Path(path).name
    text = metadata_of(model).get(METADATA_KEY)
    if text is None:
        raise InputError(
            f"{name} is an ONNX file without a Landweave model card, so nothing says which bands and classes it has. "
            'Choose the .onnx file that train wrote, or give this one to "Import a model" (importmodel) first.'
        )
    try:
        card = _without_secrets(ModelCard.from_json(text, name))
        _require_intact(model)
        return dataclasses.replace(checked_model(name, model, card), examples=metadata_of(model).get(EXAMPLES_KEY, ""))
    except ValueError as problem:
        raise InputError(
            f"{name} cannot be used: {problem}. Get a fresh copy of the model, or train it again."
        ) from None


def checked_model(name: str, model: onnx.ModelProto, card: ModelCard) -> ModelFile:
    """Raises ValueError if the graph and the card disagree, or if the graph would take too much memory."""
    problem = _disagreement(model.graph, card)
    if problem:
        raise ValueError(problem)
    stride = card.inputs[0].stride_px
    own_px = card.mapping.tile_px or _PROBE_PX
    side = own_px if card.mapping.fixed else round_up(min(max(own_px, _PROBE_PX // 3), _PROBE_PX), stride)
    shapes = {each.name: (1, len(each.channels), *[side // each.scale] * 2) for each in card.inputs}
    has_trees = any(node.domain == TREES_DOMAIN for node in model.graph.node)
    is_packed = any(each.name.endswith(".whole") for each in model.graph.initializer)
    return ModelFile(name, card, model.SerializeToString(), values_a_pixel(model, shapes, side), has_trees, is_packed)


def values_a_pixel(model: onnx.ModelProto, shapes: Mapping[str, Sequence[int]], side_px: int) -> float:
    """In the largest tensor that it makes. Raises ValueError if that is too many, or cannot be told."""
    try:
        values = largest_tensor(model, shapes) / side_px**2
    except ValueError:
        raise ValueError("the memory that its network needs cannot be worked out") from None
    if values > _MOST_VALUES_A_PIXEL:
        raise ValueError("it would ask for too much memory")
    return values


def save_model(file: ModelFile, path: Path) -> None:
    """A model is made to be mailed, so it gets no label's place, and none of the paths that exporters note."""
    model, card = onnx.load_model_from_string(file.content), file.card
    parts: list[Any] = [model, model.graph, *model.graph.node, *model.graph.initializer, *model.graph.value_info]
    for part in parts:
        part.ClearField("doc_string")
        part.ClearField("metadata_props")
    if card.training:
        ground = published(card.training.ground, secrets.token_hex(16))
        card = dataclasses.replace(card, training=dataclasses.replace(card.training, ground=ground))
    model.producer_name, model.producer_version = "Landweave", VERSION
    examples = {EXAMPLES_KEY: file.examples} if file.examples else {}
    onnx.helper.set_model_props(model, {METADATA_KEY: card.to_json(), CHECKSUM_KEY: _checksum(model), **examples})
    path.write_bytes(model.SerializeToString())


def _checksum(model: onnx.ModelProto) -> str:
    """Of the whole graph, as a forest keeps its weights in its nodes. It tells of accidents, not of forgery."""
    return f"{zlib.crc32(model.graph.SerializeToString()):08x}"


def _require_intact(model: onnx.ModelProto) -> None:
    """Models from before release 0.4 have no checksum."""
    stored = metadata_of(model).get(CHECKSUM_KEY)
    if stored is not None and stored != _checksum(model):
        raise ValueError("its weights do not match their checksum, so it was damaged or changed after it was saved")


def _without_secrets(card: ModelCard) -> ModelCard:
    """Before release 0.4, the name of a layer that was read from a signed address held the signature."""
    if card.training is None:
        return card
    images, labels = (tuple(map(without_secrets, each)) for each in (card.training.images, card.training.labels))
    return dataclasses.replace(card, training=dataclasses.replace(card.training, images=images, labels=labels))


def _danger_in(model: onnx.ModelProto) -> str | None:
    graph = model.graph
    attributes = [attribute for node in graph.node for attribute in node.attribute]
    if model.functions or any(each.HasField("g") or each.graphs for each in attributes):
        return "it holds loops, branches or functions"
    if graph.sparse_initializer or any(each.HasField("sparse_tensor") or each.sparse_tensors for each in attributes):
        return "it holds sparse tensors"
    if any(each.external_data or each.data_location == onnx.TensorProto.EXTERNAL for each in _tensors_in(graph)):
        return "it refers to weights in other files (external_data)"
    foreign = next((node for node in graph.node if node.domain not in _STANDARD_DOMAINS), None)
    return f"it uses the non-standard operator {foreign.op_type[:40]!r}" if foreign else None


def _disagreement(graph: onnx.GraphProto, card: ModelCard) -> str | None:
    def channels(values: list[onnx.ValueInfoProto]) -> dict[str, int]:
        shapes = {each.name: each.type.tensor_type.shape.dim for each in values}
        return {name: shape[1].dim_value for name, shape in shapes.items() if len(shape) == 4}

    expected = {each.name: len(each.channels) for each in card.inputs}
    if channels(list(graph.input)) != expected or len(graph.input) != len(expected):
        return "its network does not take the inputs that its card lists"
    if channels(list(graph.output)).get(PROBABILITIES) != len(card.task.outputs):
        return f"its network does not give the {card.task.name} that its card lists"
    return None
