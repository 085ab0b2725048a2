"""Cuts a part out of an ONNX graph, and names it by what it computes."""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Sequence

import onnx
from onnx import helper


def planes_named(name: str, count: int) -> onnx.ValueInfoProto:
    """Of one tile of any size."""
    return helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [1, count, None, None])


def nodes_behind(nodes: Sequence[onnx.NodeProto], output: str, given: Collection[str] = ()) -> list[onnx.NodeProto]:
    """Those that are needed for an output, where some tensors are given."""
    needed, kept = {output}, []
    for node in reversed(nodes):
        if any(name in needed and name not in given for name in node.output):
            kept.append(node)
            needed.update(node.input)
    return kept[::-1]


def part_of(
    model: onnx.ModelProto, inputs: Sequence[onnx.ValueInfoProto], output: onnx.ValueInfoProto
) -> onnx.ModelProto:
    """With only the nodes and the weights that lie between."""
    nodes = nodes_behind(model.graph.node, output.name, [each.name for each in inputs])
    used = {name for node in nodes for name in node.input}
    part = onnx.ModelProto(ir_version=model.ir_version, opset_import=model.opset_import)
    part.graph.name = model.graph.name
    part.graph.node.extend(nodes)
    part.graph.initializer.extend(each for each in model.graph.initializer if each.name in used)
    part.graph.input.extend(inputs)
    part.graph.output.append(output)
    return part


def digest_of(graph: onnx.GraphProto) -> str:
    """Of its operators and weights, whatever their names and order. It has one input and one output."""
    digests = {"": b"", graph.input[0].name: b"input"}
    for stored in graph.initializer:
        digest = hashlib.sha256(f"{stored.data_type} {stored.dims}".encode())
        digest.update(stored.raw_data or stored.SerializeToString())
        digests[stored.name] = digest.digest()
    for node in graph.node:
        parts = [*(each.SerializeToString() for each in node.attribute), *(digests[name] for name in node.input)]
        for at, name in enumerate(node.output):
            own = hashlib.sha256(repr((node.domain, node.op_type, at, parts)).encode()).digest()
            digests[name] = digests[node.input[0]] if node.op_type == "Identity" else own
    return digests[graph.output[0].name].hex()
