"""A model compiled by ONNX Runtime or OpenVINO, behind one interface."""

from __future__ import annotations

import functools
import importlib.util
import os
import platform
import queue
import sys
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from ..geo.grid import Floats
from ..geo.threads import usable_cores
from .model_file import PROBABILITIES, ModelFile
from .quantising import quantised
from .rescaling import rescaled, without_scaling

Inputs = Sequence[Floats]  # (channels, rows, columns) of each input

_ROUNDED_GROUP = 128
# OpenVINO's binding builds its tables of numpy types on first use, and two threads that do so at once deadlock.
_converting = threading.Lock()


@dataclass(frozen=True)
class Runtime:
    """`run_many` gives (classes, rows, columns) for each tile. Several threads may call it at once."""

    description: str
    run_many: Callable[[Sequence[Inputs]], list[Floats]]
    batch: int = 1  # how many tiles it is best given at a time
    factor: int = 1  # `run_many` takes the first input so many times coarser than the map, and answers as coarsely

    def run(self, inputs: Inputs) -> Floats:
        """One tile, from and to the map's own grid."""
        shape = inputs[0].shape[1:]
        first = rescaled(inputs[0], tuple(side // self.factor for side in shape))
        found = self.run_many([[first, *inputs[1:]]])[0]
        return rescaled(found, tuple(self.factor * side for side in found.shape[1:]))


def import_onnxruntime() -> ModuleType:
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    return onnxruntime


def import_openvino() -> ModuleType | None:
    """None where it does not apply. Its model converter, which reports usage when imported, is kept from loading."""
    if platform.machine().lower() not in ("x86_64", "amd64") or not importlib.util.find_spec("openvino"):
        return None
    sys.modules.setdefault("openvino.tools.ovc", None)  # type: ignore[arg-type]
    import openvino

    return openvino


@functools.cache
def _core(openvino: ModuleType) -> Any:
    return openvino.Core()


def has_bf16() -> bool:
    openvino = import_openvino()
    return openvino is not None and "BF16" in _core(openvino).get_property("CPU", "OPTIMIZATION_CAPABILITIES")


def graph_in(model: ModelFile, precision: str) -> bytes:
    return quantised(model.content, model.card.int8) if precision == "int8" and model.card.int8 else model.content


def onnx_session(content: bytes, providers: Sequence[Any] = ("CPUExecutionProvider",), threads: int = 0) -> Any:
    onnxruntime = import_onnxruntime()
    options = onnxruntime.SessionOptions()
    options.log_severity_level, options.intra_op_num_threads = 4, threads or usable_cores()
    options.enable_mem_pattern = False  # it would keep a buffer for every size of edge tile, and DirectML forbids it
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")  # reading and writing share the cores
    session = onnxruntime.InferenceSession(content, options, providers=providers, enable_fallback=False)
    session.disable_fallback()
    return session


def onnx_runtime(model: ModelFile, precision: str = "fp32", threads: int = 0) -> Runtime:
    """On the processor. `threads` is for each call."""
    session = onnx_session(graph_in(model, precision), threads=threads)
    names = [each.name for each in model.card.inputs]

    def run(inputs: Inputs) -> Floats:
        named = {name: each[None] for name, each in zip(names, inputs, strict=True)}
        return np.asarray(session.run([PROBABILITIES], named)[0][0])

    return Runtime(f"ONNX Runtime on the processor (cpu), in {precision}", lambda tiles: [*map(run, tiles)])


def openvino_runtime(
    model: ModelFile, precision: str, threads: int = 0, workers: int = 1, encoder_in_int8: bool = False
) -> Runtime:
    """`threads` are shared among `workers`, the calls that may run at once."""
    openvino = import_openvino()
    if openvino is None:
        raise ImportError("OpenVINO is not installed")
    settings = {
        "INFERENCE_PRECISION_HINT": "bf16" if precision != "fp32" and has_bf16() else "f32",
        # What meets an encoder's packed weights is rounded too, in groups of so many values.
        "DYNAMIC_QUANTIZATION_GROUP_SIZE": _ROUNDED_GROUP * encoder_in_int8,
        "NUM_STREAMS": workers,
        "INFERENCE_NUM_THREADS": threads or usable_cores(),
        "ENABLE_CPU_PINNING": False,  # reading and writing share the cores
        "ENABLE_HYPER_THREADING": usable_cores() <= 4,
    }
    core = _core(openvino)
    content, factor = without_scaling(graph_in(model, precision))
    compiled = core.compile_model(core.read_model(content), "CPU", settings)
    idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for _ in range(workers):
        idle.put(compiled.create_infer_request())
    names = [each.name for each in model.card.inputs]

    def run(inputs: Inputs) -> Floats:
        named = {name: each[None] for name, each in zip(names, inputs, strict=True)}
        request = idle.get()
        try:
            with _converting:
                request.start_async(named, share_inputs=True)
            request.wait()
            with _converting:
                found = request.get_tensor(PROBABILITIES).data
            return np.array(found[0])  # a copy, as the next tile overwrites it
        finally:
            idle.put(request)

    description = f"OpenVINO on the processor (cpu), in {precision}" + ", with the encoder in int8" * encoder_in_int8
    return Runtime(description, lambda tiles: [*map(run, tiles)], factor=factor)
