"""Rewrites a graph so that its large convolutions run in int8, from ranges that train measured."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import onnx
from onnx import helper, numpy_helper

_FEWEST_WEIGHTS = 8000  # smaller convolutions cost little, and are those that give the classes
_WEIGHT_STEPS = 63  # with all 8 bits, sums overflow on processors without VNNI


def large_convolutions(graph: onnx.GraphProto) -> list[onnx.NodeProto]:
    """But not the first, as the imagery's own fine differences would be lost."""
    shapes = {each.name: each.dims for each in graph.initializer if each.data_type == onnx.TensorProto.FLOAT}
    convolutions = (node for node in graph.node if node.op_type == "Conv" and node.input[1] in shapes)
    return [node for node in convolutions if np.prod(shapes[node.input[1]]) >= _FEWEST_WEIGHTS][1:]


def quantised(content: bytes, ranges: Mapping[str, Sequence[float]]) -> bytes:
    """In the QDQ form, which each runtime fuses into its own integer kernels."""
    model = onnx.load_model_from_string(content)
    graph, stored = model.graph, {each.name: each for each in model.graph.initializer}
    nodes: list[onnx.NodeProto] = []

    def constants(name: str, **values: np.ndarray) -> list[str]:
        graph.initializer.extend(numpy_helper.from_array(each, f"{name}.{key}") for key, each in values.items())
        return [f"{name}.{key}" for key in values]

    def quantise(name: str) -> None:
        low, high = ranges[name]
        step = (high - low) / 255
        form = constants(name, step=np.array(step, np.float32), zero=np.array(round(-low / step), np.uint8))
        nodes.append(helper.make_node("QuantizeLinear", [name, *form], [f"{name}.uint8"]))
        nodes.append(helper.make_node("DequantizeLinear", [f"{name}.uint8", *form], [f"{name}.rounded"]))

    convolutions = [node for node in large_convolutions(graph) if node.input[0] in ranges]
    for name in dict.fromkeys(node.input[1] for node in convolutions):
        weights = numpy_helper.to_array(stored[name])
        steps = (
            np.maximum(np.abs(weights).max(axis=tuple(range(1, weights.ndim)), keepdims=True), 1e-12) / _WEIGHT_STEPS
        )
        whole, zeros = np.round(weights / steps).astype(np.int8), np.zeros(len(steps), np.int8)
        parts = constants(name, int8=whole, steps=steps.ravel().astype(np.float32), zeros=zeros)
        nodes.append(helper.make_node("DequantizeLinear", parts, [f"{name}.rounded"], axis=0))
    for node in convolutions:
        node.input[:2] = [f"{name}.rounded" for name in node.input[:2]]
    for name in (each.name for each in graph.input if each.name in ranges):
        quantise(name)
    for node in graph.node:
        # Shortcuts take the rounded tensor too, or it would be kept in two forms.
        node.input[:] = [f"{name}.rounded" if name in ranges else name for name in node.input]
        nodes.append(node)
        for name in (name for name in node.output if name in ranges):
            quantise(name)
    used = {name for node in nodes for name in node.input}
    weights_kept = [each for each in graph.initializer if each.name in used]
    graph.CopyFrom(helper.make_graph(nodes, graph.name, graph.input, graph.output, weights_kept))
    return bytes(model.SerializeToString())
