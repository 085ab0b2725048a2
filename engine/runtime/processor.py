"""Runs a model on the processor. Its graph is rewritten as it is loaded, and the file stays as it is documented."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import onnx

from ..geo.grid import Floats
from .encoders import Encoder, encoders_in
from .graph_parts import part_of
from .model_file import PROBABILITIES, ModelFile
from .quantising import quantise
from .rescaling import drop_enlarging, drop_pooling
from .sessions import Inputs, Runtime, Session, on_onnx_runtime, on_openvino


def stored_runtime(model: ModelFile) -> Runtime:
    """Of the graph as any other program would run it."""
    graph = _graph_of(model)
    session = on_onnx_runtime(part_of(graph, graph.graph.input, graph.graph.output[0]))
    return Runtime("ONNX Runtime on the processor (cpu), in fp32", lambda tiles: [*map(session, tiles)])


def onnx_runtime(
    model: ModelFile, precision: str, threads: int = 0, workers: int = 1, encoder_precision: str = "int8"
) -> Runtime:
    """`threads` are shared among `workers`, the calls that may run at once."""
    return _rewritten(
        model,
        precision,
        f"ONNX Runtime on the processor (cpu), in {precision}",
        lambda graph: on_onnx_runtime(graph, threads // workers),
        lambda graph: Encoder(graph, encoder_precision, threads, workers),
    )


def openvino_runtime(
    model: ModelFile, precision: str, threads: int = 0, workers: int = 1, encoder_precision: str = "int8"
) -> Runtime:
    return _rewritten(
        model,
        precision,
        f"OpenVINO on the processor (cpu), in {precision}",
        lambda graph: on_openvino(graph, precision, threads, workers),
        lambda graph: Encoder(graph, encoder_precision, threads, workers),
    )


def _graph_of(model: ModelFile) -> onnx.ModelProto:
    """With its inputs in the card's order, and its probabilities first."""
    graph, names = onnx.load_model_from_string(model.content), [each.name for each in model.card.inputs]
    graph.graph.input.sort(key=lambda each: names.index(each.name))
    graph.graph.output.sort(key=lambda each: each.name != PROBABILITIES)
    return graph


def _rewritten(
    model: ModelFile,
    precision: str,
    description: str,
    compiled: Callable[[onnx.ModelProto], Session],
    encoder_of: Callable[[onnx.ModelProto], Encoder],
) -> Runtime:
    whole = _graph_of(model)
    if precision == "int8" and model.card.int8:
        quantise(whole.graph, model.card.int8)
    cell_px = drop_enlarging(whole.graph)
    factor, parts = drop_pooling(whole.graph, cell_px), encoders_in(whole)
    encoders = [(encoder_of(each.model), each.channels) for each in parts]
    rest = compiled(part_of(whole, [*whole.graph.input, *(each.tokens for each in parts)], whole.graph.output[0]))

    def run(inputs: Inputs) -> Floats:
        tokens = (np.asarray(encoder.tokens(inputs[0][channels]), np.float32) for encoder, channels in encoders)
        return rest([*inputs, *tokens])

    description += f", with the encoder in {encoders[0][0].precision}" if encoders else ""
    return Runtime(description, lambda tiles: [*map(run, tiles)], factor=factor, cell_px=cell_px)
