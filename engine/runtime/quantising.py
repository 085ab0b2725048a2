"""Rewrites a graph so that its large convolutions run in int8, from ranges that train measured."""

from __future__ import annotations

import numpy as np
import onnx
from numpy.typing import NDArray
from onnx import helper, numpy_helper

from ...jobs.card import Quantisation
from ...jobs.errors import InputError
from ..geo.grid import Floats
from .encoders import ENCODER_SCOPE

_FEWEST_WEIGHTS = 2000  # smaller convolutions cost little
_FEWEST_FOR_CLASSES = 8000  # those that give the classes are rounded only where they are so large
_WEIGHT_STEPS = 63  # with all 8 bits, sums overflow on processors without VNNI


def large_convolutions(graph: onnx.GraphProto) -> list[onnx.NodeProto]:
    """But not the first, as the imagery's own fine differences would be lost. A frozen encoder is rounded apart."""
    shapes = {each.name: each.dims for each in graph.initializer if each.data_type == onnx.TensorProto.FLOAT}
    convolutions = (node for node in graph.node if node.op_type == "Conv" and node.input[1] in shapes)
    large = (
        node
        for node in convolutions
        if np.prod(shapes[node.input[1]]) >= (_FEWEST_FOR_CLASSES if "/head" in node.name else _FEWEST_WEIGHTS)
    )
    return [node for node in large if not ENCODER_SCOPE.match(node.name)][1:]


def quantise(graph: onnx.GraphProto, calibration: Quantisation) -> None:
    """In the QDQ form, which each runtime fuses into its own integer kernels."""
    ranges, stored = calibration.ranges, {each.name: each for each in graph.initializer}
    nodes: list[onnx.NodeProto] = []

    def constants(name: str, **values: np.ndarray) -> list[str]:
        graph.initializer.extend(numpy_helper.from_array(each, f"{name}.{key}") for key, each in values.items())
        return [f"{name}.{key}" for key in values]

    def add_rounding(name: str) -> None:
        low, high = ranges[name]
        step = (high - low) / 255
        form = constants(name, step=np.array(step, np.float32), zero=np.array(round(-low / step), np.uint8))
        nodes.append(helper.make_node("QuantizeLinear", [name, *form], [f"{name}.uint8"]))
        nodes.append(helper.make_node("DequantizeLinear", [f"{name}.uint8", *form], [f"{name}.rounded"]))

    for node in [node for node in large_convolutions(graph) if node.input[0] in ranges]:
        name, weights = node.output[0], numpy_helper.to_array(stored[node.input[1]])
        whole, steps, lost = _rounded(weights)
        parts = constants(name, int8=whole, steps=steps, zeros=np.zeros(len(steps), np.int8))
        nodes.append(helper.make_node("DequantizeLinear", parts, [f"{name}.weights"], axis=0))
        node.input[1] = f"{name}.weights"
        if (means := calibration.means.get(node.input[0])) and all(each in stored for each in node.input[2:]):
            bias = sum(numpy_helper.to_array(stored[each]) for each in node.input[2:])
            node.input[2:] = constants(name, bias=bias + _mean_output(node, lost, means))
    for name in (each.name for each in graph.input if each.name in ranges):
        add_rounding(name)
    for node in graph.node:
        # Shortcuts take the rounded tensor too, or it would be kept in two forms.
        node.input[:] = [f"{name}.rounded" if name in ranges else name for name in node.input]
        nodes.append(node)
        for name in (name for name in node.output if name in ranges):
            add_rounding(name)
    used = {name for node in nodes for name in node.input}
    weights_kept = [each for each in graph.initializer if each.name in used]
    graph.CopyFrom(helper.make_graph(nodes, graph.name, graph.input, graph.output, weights_kept))


def _rounded(weights: Floats) -> tuple[NDArray[np.int8], Floats, Floats]:
    """Whole numbers, each output plane's step, and what each kernel's sum has lost.

    A weight's rounding error is passed to the next one of its kernel. Neighbouring pixels are alike, so the two cancel.
    """
    kernels = weights.reshape(*weights.shape[:2], -1)
    steps = np.maximum(np.abs(kernels).max(axis=(1, 2)), np.float32(1e-12)) / np.float32(_WEIGHT_STEPS)
    whole, owed = np.empty(kernels.shape, np.int8), np.zeros(kernels.shape[:2], np.float32)
    for tap in range(kernels.shape[2]):
        owed += kernels[..., tap] / steps[:, None]
        whole[..., tap] = np.round(owed)
        owed -= whole[..., tap]
    return whole.reshape(weights.shape), steps, owed * steps[:, None]


def _mean_output(node: onnx.NodeProto, sums: Floats, means: tuple[float, ...]) -> Floats:
    """Of a convolution with those kernel sums. To add what rounding lost corrects its bias (Nagel et al. 2019)."""
    groups = next((each.i for each in node.attribute if each.name == "group"), 1)
    if len(means) != groups * sums.shape[1]:
        raise InputError("What the model stores for fast mapping (int8) is damaged. Get a fresh copy of the model.")
    by_group = sums.reshape(groups, -1, sums.shape[1]) * np.array(means, np.float32).reshape(groups, 1, -1)
    return np.asarray(by_group.sum(axis=2).ravel())
