"""A graph compiled by ONNX Runtime or OpenVINO, behind one interface."""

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
import onnx
from onnx import helper, numpy_helper

from ..geo.grid import Floats
from ..geo.threads import usable_cores
from .model_file import OPSET
from .rescaling import rescaled

Inputs = Sequence[Floats]  # (channels, rows, columns) of each input
Session = Callable[[Inputs], Floats]  # from one tile to its graph's first output. Several threads may call it at once

# OpenVINO's binding builds its tables of numpy types on first use, and two threads that do so at once deadlock.
_converting = threading.Lock()


@dataclass(frozen=True)
class Runtime:
    """`run_many` gives (classes, rows, columns) for each tile. Several threads may call it at once."""

    description: str
    run_many: Callable[[Sequence[Inputs]], list[Floats]]
    batch: int = 1  # how many tiles it is best given at a time
    factor: int = 1  # `run_many` takes the first input so many times coarser than the map
    cell_px: int = 1  # and answers in cells of so many of the map's pixels, which is a multiple of that

    def run(self, inputs: Inputs) -> Floats:
        """One tile, from and to the map's own grid."""
        shape = inputs[0].shape[1:]
        first = rescaled(inputs[0], tuple(side // self.factor for side in shape))
        found = self.run_many([[first, *inputs[1:]]])[0]
        return rescaled(found, tuple(self.cell_px * side for side in found.shape[1:]))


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


@functools.cache
def openvino_multiplies_int8_fast() -> bool:
    """Without VNNI, its products of matrices are slower in int8 than in fp32. Only its choice of kernel tells."""
    if (openvino := import_openvino()) is None:
        return False
    stored = {"step": np.float32(1), "zero": np.uint8(128), "whole": np.ones((64, 64), np.int8)}
    nodes = [
        helper.make_node("QuantizeLinear", ["given", "step", "zero"], ["bytes"]),
        helper.make_node("DequantizeLinear", ["bytes", "step", "zero"], ["rounded"]),
        helper.make_node("DequantizeLinear", ["whole", "step"], ["weights"]),
        helper.make_node("MatMul", ["rounded", "weights"], ["product"]),
    ]
    ends = ([helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [64, 64])] for name in ("given", "product"))
    constants = [numpy_helper.from_array(np.array(each), name) for name, each in stored.items()]
    probe = helper.make_model_gen_version(
        helper.make_graph(nodes, "probe", next(ends), next(ends), constants),
        opset_imports=[helper.make_opsetid("", OPSET)],
    )
    compiled = _core(openvino).compile_model(_core(openvino).read_model(probe.SerializeToString()), "CPU")
    return any("brgemm" in each.rt_info["primitiveType"].astype(str) for each in compiled.get_runtime_model().get_ops())


def onnx_session(content: bytes, providers: Sequence[Any] = ("CPUExecutionProvider",), threads: int = 0) -> Any:
    onnxruntime = import_onnxruntime()
    options = onnxruntime.SessionOptions()
    options.log_severity_level, options.intra_op_num_threads = 4, threads or usable_cores()
    options.enable_mem_pattern = False  # it would keep a buffer for every size of edge tile, and DirectML forbids it
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")  # reading and writing share the cores
    session = onnxruntime.InferenceSession(content, options, providers=providers, enable_fallback=False)
    session.disable_fallback()
    return session


def on_onnx_runtime(model: onnx.ModelProto, threads: int = 0, provider: str = "CPUExecutionProvider") -> Session:
    """`threads` is for each call."""
    session = onnx_session(model.SerializeToString(), [provider], threads)
    names, output = [each.name for each in model.graph.input], model.graph.output[0].name

    def run(inputs: Inputs) -> Floats:
        named = {name: each[None] for name, each in zip(names, inputs, strict=True)}
        return np.asarray(session.run([output], named)[0][0])

    return run


def on_openvino(model: onnx.ModelProto, precision: str, threads: int = 0, workers: int = 1) -> Session:
    """`threads` are shared among `workers`, the calls that may run at once."""
    openvino = import_openvino()
    if openvino is None:
        raise ImportError("OpenVINO is not installed")
    settings = {
        "INFERENCE_PRECISION_HINT": "bf16" if precision != "fp32" and has_bf16() else "f32",
        "DYNAMIC_QUANTIZATION_GROUP_SIZE": 0,  # or it would round what meets an encoder's weights, also in fp32
        "NUM_STREAMS": workers,
        "INFERENCE_NUM_THREADS": threads or usable_cores(),
        "ENABLE_CPU_PINNING": False,  # reading and writing share the cores
        "ENABLE_HYPER_THREADING": usable_cores() <= 4,
    }
    core = _core(openvino)
    compiled = core.compile_model(core.read_model(model.SerializeToString()), "CPU", settings)
    idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for _ in range(workers):
        idle.put(compiled.create_infer_request())
    names = [each.name for each in model.graph.input]

    def run(inputs: Inputs) -> Floats:
        named = {name: each[None] for name, each in zip(names, inputs, strict=True)}
        request = idle.get()
        try:
            with _converting:
                request.start_async(named, share_inputs=True)
            request.wait()
            with _converting:
                found = request.get_output_tensor(0).data
            return np.array(found[0])  # a copy, as the next tile overwrites it
        finally:
            idle.put(request)

    return run
