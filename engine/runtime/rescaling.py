"""Runs a network that works at a reduced resolution at that one. OpenCV scales several times faster than a runtime."""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np
import onnx
from onnx import helper, numpy_helper

from ..geo.grid import Floats
from .model_file import PROBABILITIES

_FACTORS = (2, 4, 8, 16)


def drop_enlarging(graph: onnx.GraphProto) -> int:
    """Takes out a last bilinear enlarging, and gives its factor, or 1."""
    makers = {name: node for node in graph.node for name in node.output}
    last = makers.get(PROBABILITIES)
    if last is None or last.op_type != "Resize":
        return 1
    settings, scales = _settings_of(last), makers.get(last.input[-1])
    parts = [makers.get(name) for name in scales.input] if scales and scales.op_type == "Concat" else [scales]
    constants = [part.attribute[0].t for part in parts if part and part.op_type == "Constant"]
    factors = [each for part in constants for each in numpy_helper.to_array(part).ravel()]
    is_bilinear = (settings.get("mode"), settings.get("coordinate_transformation_mode")) == (b"linear", b"half_pixel")
    factor = next((each for each in _FACTORS if factors == [1, 1, each, each] and is_bilinear), 1)
    if factor > 1:
        last.CopyFrom(helper.make_node("Identity", last.input[:1], last.output))
    return factor


def drop_pooling(graph: onnx.GraphProto, enlarging: int) -> int:
    """Takes out a first pooling whose factor goes into that of the `enlarging`, and gives that factor, or 1."""
    image = graph.input[0].name
    readers = [node for node in graph.node if image in node.input]
    if [node.op_type for node in readers] != ["AveragePool"]:
        return 1
    settings, pooled = _settings_of(readers[0]), readers[0].output[0]
    factor = int(settings["kernel_shape"][0])
    is_plain = settings["kernel_shape"] == settings.get("strides") == [factor] * 2 and not any(settings.get("pads", ()))
    if not is_plain or enlarging % factor:
        return 1
    graph.node.remove(readers[0])
    for node in graph.node:
        node.input[:] = [image if name == pooled else name for name in node.input]
    return factor


def _settings_of(node: onnx.NodeProto) -> dict[str, Any]:
    return {each.name: helper.get_attribute_value(each) for each in node.attribute}


def rescaled(planes: Floats, shape: tuple[int, ...]) -> Floats:
    """By the mean where that is smaller, and bilinearly where it is larger."""
    if planes.shape[1:] == shape:
        return planes
    scaled = np.empty((len(planes), *shape), np.float32)
    method = cv2.INTER_AREA if shape[0] < planes.shape[1] else cv2.INTER_LINEAR
    for plane, out in zip(planes, scaled, strict=True):
        cv2.resize(plane, shape[::-1], out, interpolation=method)
    return scaled
