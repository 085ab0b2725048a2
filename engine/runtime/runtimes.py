"""Chooses the best runtime and precision that this machine has and the model allows, and says which."""

from __future__ import annotations

import dataclasses
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...jobs.card import ModelCard
from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ..geo.grid import Floats
from .gpu import PROVIDERS, gpu_runtime
from .model_file import ModelFile
from .processor import onnx_runtime, openvino_runtime
from .rescaling import rescaled
from .sessions import Inputs, Runtime, has_bf16, import_onnxruntime, import_openvino

_HARMLESS_AGREEMENT = 0.995  # share of validation pixels that come out as in fp32
_INT8_AGREEMENT, _INT8_LOSS = 0.97, 0.004  # the second is of mean IoU
_INT8_GAIN = 0.01  # rounding teaches nothing: a larger gain shows that the validation set is too small to tell
_FP16_HEADROOM = 2000  # of activations; fp16 ends at 65,504
# TensorRT spends minutes on each new model, and CoreML can be slower than the processor, so each is taken only by name.
_AUTO_GPUS = ("cuda", "directml")
_GPU_ONLY, _PROCESSOR_ONLY = ("fp16",), ("bf16", "int8")


@dataclass(frozen=True)
class Hardware:
    """What a job may use. `workers` is how many tiles the processor works on at once."""

    device: str = "auto"
    precision: str = "auto"
    threads: int = 0
    workers: int = 1
    tile_px: int = 1024  # the largest that will be run


def harmless_precisions(card: ModelCard) -> set[str]:
    """By the model's own validation. fp16 has more digits than bf16, so it serves too unless it would overflow."""
    found = {"fp32", *(name for name in ("bf16", "fp16") if card.precisions.get(name, 0) >= _HARMLESS_AGREEMENT)}
    if card.int8 and card.int8.ranges:
        loss, largest = card.int8.mean_iou_loss, np.abs([*card.int8.ranges.values()]).max()
        scores_alike = loss is not None and -_INT8_GAIN <= loss <= _INT8_LOSS
        if card.precisions.get("int8", 0) >= (_INT8_AGREEMENT if scores_alike else _HARMLESS_AGREEMENT):
            found.add("int8")
        # A blend's ranges leave out its encoder and its texture.
        if "bf16" in found and "fp16" not in card.precisions and largest < _FP16_HEADROOM and card.has_own_network:
            found.add("fp16")
    return found


def choose_runtime(model: ModelFile, hardware: Hardware, reporter: Reporter) -> Runtime:
    device, precision = hardware.device, hardware.precision
    if precision in _PROCESSOR_ONLY and device not in ("auto", "cpu"):
        raise InputError(
            f"PRECISION is {precision}, which is for the processor, and DEVICE is {device}. Set one to auto."
        )
    if device == "mps" and precision == "fp16":
        raise InputError("PRECISION is fp16, in which Apple's GPU has given wrong answers. Set it to auto or fp32.")
    on_gpu = device != "cpu" and precision not in _PROCESSOR_ONLY and not (model.has_trees and device == "auto")
    runtime = _on_a_gpu(model, hardware, reporter) if on_gpu else None
    if runtime is None:
        runtime = _on_the_processor(model, hardware, reporter)
    elif device == "auto":
        runtime = _backed_by_the_processor(runtime, model, hardware, reporter)
    reporter.log(f"Mapping with {runtime.description}.")
    return runtime


def _on_a_gpu(model: ModelFile, hardware: Hardware, reporter: Reporter) -> Runtime | None:
    available, precision = import_onnxruntime().get_available_providers(), hardware.precision
    if precision == "auto":
        precision = "fp16" if "fp16" in harmless_precisions(model.card) and hardware.device != "mps" else "fp32"
    for name in _AUTO_GPUS if hardware.device == "auto" else [hardware.device]:
        problem = f"this engine's ONNX Runtime has no {PROVIDERS[name]}"
        if PROVIDERS[name] in available:
            try:
                return gpu_runtime(model, name, precision, hardware.tile_px, reporter)
            except Exception as error:  # its errors share no base class
                problem = str(error).strip()[:300]
                if hardware.device == "auto":
                    reporter.warn(f"The GPU ({name}) could not be used ({problem}), so the processor maps instead.")
        if hardware.device == name:
            raise InputError(
                f"DEVICE is {name}, but {problem}. Check the GPU's driver and run the set-up again, or set DEVICE to "
                "auto or cpu."
            )
    return None


def _backed_by_the_processor(gpu: Runtime, model: ModelFile, hardware: Hardware, reporter: Reporter) -> Runtime:
    """If the GPU fails in mid-job, the processor maps the rest."""
    stand_in: list[Runtime] = []
    taking_over = threading.Lock()

    def run_many(tiles: Sequence[Inputs]) -> list[Floats]:
        try:
            if not stand_in:
                return gpu.run_many(tiles)
        except Exception as error:  # its errors share no base class
            with taking_over:
                if not stand_in:
                    reporter.warn(f"The GPU failed ({_last_line(error)}), so the processor maps the rest.")
                    stand_in.append(_on_the_processor(model, dataclasses.replace(hardware, precision="auto"), reporter))
        # It may take and give its tiles at other scales than the GPU did.
        return [
            rescaled(each, tuple(side // gpu.cell_px for side in each.shape[1:]))
            for each in map(stand_in[0].run, tiles)
        ]

    return dataclasses.replace(gpu, run_many=run_many)


def _on_the_processor(model: ModelFile, hardware: Hardware, reporter: Reporter) -> Runtime:
    asked = hardware.precision
    shared = hardware.threads, hardware.workers, "int8" if asked == "auto" else asked  # the last is the encoder's
    if asked == "int8" and model.has_packed_encoder and not model.card.int8:  # the rest of it has no int8
        asked = "auto"
    if asked in _GPU_ONLY:
        raise InputError(f"PRECISION is {asked}, which needs a GPU, and none is in use. Set it to auto or fp32.")
    if asked == "bf16" and (model.has_trees or not has_bf16()):
        needs = "a network, and this model is a forest" if model.has_trees else "an x86 processor that has it"
        raise InputError(f"PRECISION is bf16, which needs {needs}. Set it to auto or fp32.")
    if asked == "int8" and not model.card.int8:
        raise InputError(
            f"PRECISION is int8, and {model.name} was not calibrated for it. Set it to auto, or train a network again."
        )
    harmless = harmless_precisions(model.card)
    if asked == "int8" and asked not in harmless:
        reporter.warn("The model's validation did not show int8 to be harmless, so the map may be poorer for it.")
    try:
        if not model.has_trees and import_openvino():
            fastest = "int8" if "int8" in harmless else "bf16" if "bf16" in harmless and has_bf16() else "fp32"
            return openvino_runtime(model, fastest if asked == "auto" else asked, *shared)
        if not model.has_trees:
            reporter.log("OpenVINO is not available here, so ONNX Runtime maps on the processor.")
    except (RuntimeError, ImportError, OSError) as error:
        reporter.warn(f"OpenVINO failed ({_last_line(error)}), so the slower ONNX Runtime maps instead.")
    try:
        return onnx_runtime(model, "int8" if asked == "int8" else "fp32", *shared)
    except Exception as error:
        raise InputError(
            f"The network in {model.name} cannot be run ({_last_line(error)}). Get a fresh copy."
        ) from None


def in_strips(runtime: Runtime, pixels: int) -> Runtime:
    """For a model of single pixels, whose tensors for a whole tile would not fit in memory."""

    def run(image: Floats) -> Floats:
        flat = image.reshape(len(image), 1, -1)
        strips = (np.ascontiguousarray(flat[..., at : at + pixels]) for at in range(0, flat.shape[-1], pixels))
        return np.concatenate([runtime.run_many([[each]])[0] for each in strips], axis=-1).reshape(-1, *image.shape[1:])

    return dataclasses.replace(runtime, run_many=lambda tiles: [run(each[0]) for each in tiles])


def averaged_over_flips(runtime: Runtime, turned: Callable[[Floats, NDArray[Any]], Floats]) -> Runtime:
    """`turned` is the task's, as an output may hold directions."""

    def run_many(tiles: Sequence[Inputs]) -> list[Floats]:
        totals = runtime.run_many(tiles)
        for axes in ((1,), (2,), (1, 2)):
            flipped = [[np.ascontiguousarray(np.flip(each, axes)) for each in inputs] for inputs in tiles]
            for total, more in zip(totals, runtime.run_many(flipped), strict=True):
                total += turned(np.flip(more, axes), np.diag([-1 if axis in axes else 1 for axis in (2, 1)]))
        return [np.multiply(total, 0.25, out=total) for total in totals]

    return dataclasses.replace(runtime, run_many=run_many)


def _last_line(error: Exception) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[-1][:200]
