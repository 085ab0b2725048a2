"""Calibrates a network or a blend for int8, and measures on the validation set what each faster precision costs it."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Sequence

import numpy as np
import onnx

from ....jobs.card import NetworkInput, Quantisation
from ...assessment.scores import Scores, confusion_matrix
from ...geo.grid import round_up
from ...runtime.model_file import ModelFile
from ...runtime.prediction import most_probable
from ...runtime.processor import openvino_runtime
from ...runtime.quantising import large_convolutions
from ...runtime.sessions import Runtime, has_bf16, import_openvino, onnx_session
from ...samples.sample_reader import Sample

_CALIBRATED_SAMPLES = 12
_CALIBRATED_PX = 160  # the middle of each sample, as every tensor is kept while it runs
_KEPT_PERCENT = 99.995  # rarer values are clipped, so that the rest have finer steps
_BULK_PERCENT, _MOST_BEYOND_BULK = 99.9, 3  # or one glaring roof among the samples would coarsen every step
_MOST_MEANS = 200_000  # more would not fit in a card
_FEWEST_TO_SCORE, _FEWEST_TO_COMPARE = 20_000, 200_000  # pixels, for int8: labelled ones; or else any


def with_precisions(file: ModelFile, samples: Sequence[Sample], most_pixels: float) -> tuple[ModelFile, Runtime | None]:
    """The model with its findings in the card, and the fastest near-exact runtime, if any was tried."""
    # Most of a light model's time is its encoder's, which is rounded apart, so a trial would gain little.
    if file.has_trees or (file.has_packed_encoder and not file.card.trainable_network):
        return file, None
    if not import_openvino():
        return _calibrated(file, samples), None
    sizes = np.cumsum([sample.labels.size for sample in samples])
    file, samples = _calibrated(file, samples), samples[: int(np.searchsorted(sizes, most_pixels)) + 1]
    truth = np.concatenate([sample.labels.ravel() for sample in samples])
    names = ["fp32", "bf16"] if has_bf16() else ["fp32"]
    can_score = (truth >= 0).sum() >= _FEWEST_TO_SCORE
    if file.card.int8 and (can_score or truth.size >= _FEWEST_TO_COMPARE):
        names.append("int8")
    if names == ["fp32"]:
        return file, None
    runtimes = {}
    for name in names:
        with contextlib.suppress(RuntimeError):
            runtimes[name] = openvino_runtime(file, name)
    if "fp32" not in runtimes:
        return file, None
    classes = {
        name: np.concatenate([most_probable(runtime.run(sample.inputs))[0].ravel() for sample in samples])
        for name, runtime in runtimes.items()
    }

    def mean_iou(name: str) -> float:
        confusion = confusion_matrix(truth[truth >= 0].astype(int), classes[name][truth >= 0], len(file.card.classes))
        return float(np.mean(Scores(confusion).iou[confusion.sum(axis=1) > 0]))

    int8 = file.card.int8
    if int8 and "int8" in classes and can_score:
        int8 = dataclasses.replace(int8, mean_iou_loss=mean_iou("fp32") - mean_iou("int8"))
    agreement = {name: float((each == classes["fp32"]).mean()) for name, each in classes.items() if name != "fp32"}
    card = dataclasses.replace(file.card, precisions=agreement, int8=int8)
    return dataclasses.replace(file, card=card), runtimes.get("bf16") or runtimes["fp32"]


def _calibrated(file: ModelFile, samples: Sequence[Sample]) -> ModelFile:
    model, inputs = onnx.load_model_from_string(file.content), file.card.inputs
    names = list(dict.fromkeys(node.input[0] for node in large_convolutions(model.graph)))
    if not names or not file.card.trainable_network:
        return file
    model.graph.output.extend(onnx.helper.make_empty_tensor_value_info(name) for name in names)
    session = onnx_session(model.SerializeToString())
    values_of: dict[str, list[np.ndarray]] = {name: [] for name in names}
    means_of: dict[str, list[np.ndarray]] = {name: [] for name in names}
    for sample in samples[:_CALIBRATED_SAMPLES]:
        for name, values in zip(names, session.run(names, _middle_of(sample, inputs)), strict=True):
            means_of[name].append(values.mean(axis=(0, *range(2, values.ndim))))
            step = values.size // 30_000 | 1  # odd, or it would fall in step with the rows
            values_of[name].append(values.ravel()[::step].copy())
    ranges = {name: kept_range(np.concatenate(values_of[name])) for name in names}
    # Few digits keep the card small.
    means = {name: tuple(float(f"{mean:.3g}") for mean in np.mean(means_of[name], axis=0)) for name in names}
    int8 = Quantisation(ranges, means=means if sum(map(len, means.values())) <= _MOST_MEANS else {})
    return dataclasses.replace(file, card=dataclasses.replace(file.card, int8=int8))


def _middle_of(sample: Sample, inputs: Sequence[NetworkInput]) -> dict[str, np.ndarray]:
    stride = inputs[0].stride_px
    side = round_up(_CALIBRATED_PX, stride)
    top, left = (max(extent - side, 0) // 2 // stride * stride for extent in sample.labels.shape)
    middle = {}
    for spec, channels in zip(inputs, sample.inputs, strict=True):
        rows = slice(top // spec.scale, (top + side) // spec.scale)
        cols = slice(left // spec.scale, (left + side) // spec.scale)
        middle[spec.name] = channels[None, :, rows, cols]
    return middle


def kept_range(values: np.ndarray) -> tuple[float, ...]:
    low, bulk, high = np.percentile(values, (100 - _KEPT_PERCENT, _BULK_PERCENT, _KEPT_PERCENT))
    return min(float(low), 0.0), max(float(min(high, _MOST_BEYOND_BULK * bulk) if bulk > 0 else high), 1e-6)
