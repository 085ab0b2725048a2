"""Runs a frozen encoder apart from the rest of its model, in int8. The live map, training and mapping all do it here.

So they see the same tokens, and each finds those that the others have stored.
"""

from __future__ import annotations

import contextlib
import math
import re
import threading
from dataclasses import dataclass

import numpy as np
import onnx
from onnx import helper, numpy_helper

from ...jobs.folders import home
from ..geo.grid import Floats
from .graph_parts import digest_of, nodes_behind, part_of, planes_named
from .sessions import Session, on_onnx_runtime, on_openvino, openvino_multiplies_int8_fast
from .token_store import Halves, TokenStore

# These are the names in models/extractors/vit.py.
ENCODER_SCOPE = re.compile(r".*/transformer(_\d+)?/")
_LAYER = re.compile(r"/(query|key|value|mix|widen|narrow)(_\d+)?/MatMul$")
_NORMED_RANGE = 0.9  # of the most that a layer norm can give, which is the root of its width
_GELU_ZERO, _LEAST_GELU_RANGE = 32, 1.2  # in int8's steps; with that range they reach to -0.17, which is its least


@dataclass(frozen=True)
class EncoderGraph:
    model: onnx.ModelProto  # from a picture to its tokens
    channels: list[int]  # of the whole model's first input, which make the picture

    @property
    def tokens(self) -> onnx.ValueInfoProto:
        return self.model.graph.output[0]


def encoders_in(model: onnx.ModelProto) -> list[EncoderGraph]:
    """Those that read the first input as it comes."""
    graph, found = model.graph, []
    last_nodes = {scope[0]: node for node in graph.node if (scope := ENCODER_SCOPE.match(node.name))}
    shapes = {each.name: each.dims for each in graph.initializer}
    for last in last_nodes.values():
        nodes = nodes_behind(graph.node, last.output[0])
        readers = [node for node in nodes if graph.input[0].name in node.input]
        kernels = next((shapes.get(node.input[1]) for node in nodes if node.op_type == "Conv"), None)
        if kernels and [node.op_type for node in readers] == ["Gather"]:
            (*_, constant), (width, bands, *_) = nodes_behind(nodes, readers[0].input[1]), kernels
            channels = numpy_helper.to_array(constant.attribute[0].t).tolist()
            part = part_of(model, [planes_named(readers[0].output[0], bands)], planes_named(last.output[0], width))
            found.append(EncoderGraph(part, channels))
    return found


class Encoder:
    """It is compiled when it first meets a picture whose tokens are not stored. Several threads may call it at once."""

    def __init__(self, model: onnx.ModelProto, precision: str, threads: int = 0, workers: int = 1) -> None:
        """`threads` are shared among `workers`, the calls that may run at once."""
        self._model, self.precision, self._threads, self._workers = model, precision, threads, workers
        self._key, self._store = f"{digest_of(model.graph)} {precision}", TokenStore(home() / "features")
        self._session: Session | None = None
        self._compiling = threading.Lock()

    def tokens(self, picture: Floats) -> Halves:
        """(features, rows, columns)"""
        return self._store.tokens(self._key, picture, self._encoded)

    def _encoded(self, picture: Floats) -> Floats:
        with self._compiling:
            self._session = self._session or self._compiled()
        return self._session([picture])

    def _compiled(self) -> Session:
        model = in_int8(self._model) if self.precision == "int8" else self._model
        with contextlib.suppress(RuntimeError, ImportError, OSError):  # where OpenVINO is missing or broken
            if self.precision != "int8" or openvino_multiplies_int8_fast():
                return on_openvino(model, self.precision, self._threads, self._workers)
        return on_onnx_runtime(model, self._threads // self._workers)


def in_int8(encoder: onnx.ModelProto) -> onnx.ModelProto:
    """In the QDQ form. It needs no calibration: a layer norm bounds what it gives, and other tokens are each scaled."""
    model = onnx.ModelProto()
    model.CopyFrom(encoder)
    graph, nodes = model.graph, list[onnx.NodeProto]()
    makers = {name: node for node in encoder.graph.node for name in node.output}
    width = graph.output[0].type.tensor_type.shape.dim[1].dim_value

    def made(operator: str, *inputs: str | np.generic, **attributes: object) -> str:
        name = f"int8.{len(nodes)}"
        names = [each if isinstance(each, str) else f"{name}.{at}" for at, each in enumerate(inputs)]
        constants = ((own, each) for own, each in zip(names, inputs, strict=True) if own is not each)
        graph.initializer.extend(numpy_helper.from_array(np.array(each), own) for own, each in constants)
        nodes.append(helper.make_node(operator, names, [name], **attributes))  # type: ignore[arg-type]
        return name

    def rounded(values: str, highest: float, zero: int = 128) -> str:
        form = np.float32(highest / (255 - zero)), np.uint8(zero)
        return made("DequantizeLinear", made("QuantizeLinear", values, *form), *form)

    normed: dict[str, str] = {}
    for node in encoder.graph.node:
        if not (layer := _LAYER.search(node.name)):
            nodes.append(node)
            continue
        tokens, (cast, steps) = node.input[0], makers[node.input[1]].input
        weights = made("DequantizeLinear", makers[cast].input[0], steps, axis=1)
        if layer[1] in ("mix", "narrow"):
            is_signed = layer[1] == "mix"
            highest = made("ReduceMax", made("Abs", tokens) if is_signed else tokens, axes=[-1])
            highest = made("Max", highest, np.float32(1e-6 if is_signed else _LEAST_GELU_RANGE))
            scaled = rounded(made("Mul", tokens, made("Reciprocal", highest)), 1, 128 if is_signed else _GELU_ZERO)
            nodes.append(helper.make_node("Mul", [made("MatMul", scaled, weights), highest], node.output))
        else:
            normed[tokens] = normed.get(tokens) or rounded(tokens, _NORMED_RANGE * math.sqrt(width))
            nodes.append(helper.make_node("MatMul", [normed[tokens], weights], node.output))
    del graph.node[:]
    graph.node.extend(nodes)
    return part_of(model, graph.input, graph.output[0])
