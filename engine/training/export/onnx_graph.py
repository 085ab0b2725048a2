"""Writes networks as one ONNX file with their card, and checks the file against torch."""

from __future__ import annotations

import io
import warnings

import numpy as np
import onnx
import torch

from ....jobs.card import ModelCard
from ....jobs.errors import EngineError
from ....models.ensemble import Ensemble
from ....models.heads.per_pixel import Trees
from ...geo.grid import round_up
from ...runtime.model_file import OPSET, PROBABILITIES, TREES_DOMAIN, ModelFile, checked_model
from ...runtime.processor import stored_runtime
from ...runtime.sessions import Runtime
from ...samples.sample_reader import Sample

TOLERANCE = 1e-3


def export(model: Ensemble, card: ModelCard, sample: Sample) -> tuple[ModelFile, Runtime]:
    """The graph, not yet with its card, and its runtime. It is traced at one size, and checked at another."""
    model.to("cpu", memory_format=torch.contiguous_format).eval()  # type: ignore[call-overload]
    stride, names = card.inputs[0].stride_px, [each.name for each in card.inputs]
    height = round_up(64, stride)
    width = height + stride
    traced = tuple(
        torch.zeros(1, len(each.channels), height // each.scale, width // each.scale) for each in card.inputs
    )
    sizes = {name: {2: f"{name}_rows", 3: f"{name}_columns"} for name in (*names, PROBABILITIES)}
    written, has_trees = io.BytesIO(), any(isinstance(each, Trees) for each in model.modules())
    with warnings.catch_warnings(), torch.no_grad():
        warnings.simplefilter("ignore")
        # Unfolded, the weights keep their names and can be trained further. Runtimes fold them on loading.
        torch.onnx.export(
            model,
            traced,
            written,  # type: ignore[arg-type]
            input_names=names,
            output_names=[PROBABILITIES],
            dynamic_axes=sizes,
            opset_version=OPSET,
            do_constant_folding=False,
            dynamo=False,
            custom_opsets={TREES_DOMAIN: 3} if has_trees else None,
        )
    graph = onnx.load_model_from_string(written.getvalue())
    dimensions = graph.graph.output[0].type.tensor_type.shape.dim
    for dimension, size in zip(dimensions, (1, len(card.task.outputs)), strict=False):
        dimension.dim_value = size
    for node in graph.graph.node:
        node.doc_string = ""  # it would hold file paths
    try:
        file = checked_model("the model", graph, card)
    except ValueError as objection:
        raise EngineError(f"This network cannot be saved as a model: {objection}. Choose another ENCODER.") from None
    with torch.no_grad():
        expected = model(*(torch.from_numpy(each)[None] for each in sample.inputs))[0].numpy()
    runtime = stored_runtime(file)
    differences = np.abs(runtime.run(sample.inputs) - expected)
    # Where a forest's features are worked out in the graph, rounding sends a few pixels down another branch.
    difference = float(differences.mean() if file.has_trees and card.kind == "dense" else differences.max())
    if not difference <= TOLERANCE:
        raise EngineError(
            f"The exported model's outputs differ from the trained network's by {difference:.2g}, so it was not "
            "saved. Its weights are in the checkpoint folder. Try another ENCODER, and please report this."
        )
    return file, runtime
