"""Runs a model on a GPU, through one of ONNX Runtime's providers."""

from __future__ import annotations

import contextlib
import itertools
import re
import shutil
import subprocess
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
import onnx

from ...jobs.errors import EngineError
from ...jobs.events import Reporter
from ...jobs.folders import home
from ..geo.grid import Floats, round_up
from .model_file import PROBABILITIES, ModelFile
from .processor import stored_runtime
from .rescaling import drop_enlarging
from .sessions import Inputs, Runtime, import_onnxruntime, onnx_session

PROVIDERS = {
    "cuda": "CUDAExecutionProvider",
    "directml": "DmlExecutionProvider",
    "mps": "CoreMLExecutionProvider",
    "tensorrt": "TensorrtExecutionProvider",
}
_NVIDIA = ("cuda", "tensorrt")
_MOST_BATCH = 4  # tiles are large, and each one in a batch also waits in the machine's memory
_LIVE_TENSORS = 8  # of the largest size, with the convolutions' own workspace
_MOST_DIFFERENCE = 1e-3  # of a probability, on average
_MIXING_TILES = ("Reshape", "Flatten", "Squeeze", "TreeEnsembleRegressor")


def gpu_runtime(model: ModelFile, device: str, precision: str, tile_px: int, reporter: Reporter) -> Runtime:
    """It has run one tile. Raises whatever the provider does where it cannot."""
    onnxruntime, graph = import_onnxruntime(), onnx.load_model_from_string(model.content)
    if device in _NVIDIA and hasattr(onnxruntime, "preload_dlls"):
        onnxruntime.preload_dlls()
    if device == "mps":
        return _coreml_runtime(model, graph, tile_px, reporter)
    batch, cell_px = 1, drop_enlarging(graph.graph)  # which leaves less to be fetched from the GPU
    if device in _NVIDIA and not any(node.op_type in _MIXING_TILES for node in graph.graph.node):
        batch = batch_for(free_gpu_bytes(), model.values_a_pixel * tile_px**2, precision)
        for each in (*graph.graph.input, *graph.graph.output):
            each.type.tensor_type.shape.dim[0].dim_param = "tiles"
    if precision == "fp16" and device != "tensorrt":  # which converts by itself
        from onnxruntime.transformers.float16 import convert_float_to_float16

        graph = convert_float_to_float16(graph, keep_io_types=True)
    session = _session_on(device, graph, _providers(model, device, precision, tile_px, batch))
    runner = BatchRunner(session, [each.name for each in model.card.inputs], batch, reporter)
    side = tile_px if model.card.mapping.fixed else 4 * model.card.inputs[0].stride_px
    runner([[np.zeros((len(each.channels), *[side // each.scale] * 2), np.float32) for each in model.card.inputs]])
    return Runtime(f"ONNX Runtime on the GPU ({device}), in {precision}", runner, batch, cell_px=cell_px)


def _session_on(device: str, graph: onnx.ModelProto, providers: list[Any]) -> Any:
    session = onnx_session(graph.SerializeToString(), providers)
    # A provider that cannot load is dropped without an error.
    if session.get_providers()[0] != PROVIDERS[device]:
        raise EngineError(f"{PROVIDERS[device]} did not load")
    return session


def _coreml_runtime(model: ModelFile, graph: onnx.ModelProto, tile_px: int, reporter: Reporter) -> Runtime:
    """CoreML leaves a graph with free sizes to the processor, so it gets one size, and smaller tiles are padded."""
    specs, side = model.card.inputs, round_up(tile_px, model.card.inputs[0].stride_px)
    shapes = {spec.name: (len(spec.channels), side // spec.scale, side // spec.scale) for spec in specs}
    for each in graph.graph.input:
        for dimension, size in zip(each.type.tensor_type.shape.dim[1:], shapes[each.name], strict=True):
            dimension.dim_value = size
    session = _session_on("mps", graph, [(PROVIDERS["mps"], {"ModelFormat": "MLProgram"})])
    runner = BatchRunner(session, list(shapes), 1, reporter)

    def run(inputs: Inputs) -> Floats:
        padded = [np.zeros(shape, np.float32) for shape in shapes.values()]  # 0 is an empty pixel
        for whole, part in zip(padded, inputs, strict=True):
            whole[:, : part.shape[1], : part.shape[2]] = part
        return runner([padded])[0][:, : inputs[0].shape[1], : inputs[0].shape[2]]

    noise = [np.random.default_rng(0).standard_normal(shape, np.float32) for shape in shapes.values()]
    if not np.abs(run(noise) - stored_runtime(model).run(noise)).mean() <= _MOST_DIFFERENCE:
        raise EngineError("CoreML gives other probabilities than the processor")
    return Runtime("ONNX Runtime on the GPU (mps), in fp32", lambda tiles: [run(each) for each in tiles])


def free_gpu_bytes() -> int:
    """0 if it cannot be told."""
    with contextlib.suppress(OSError, ValueError, IndexError, subprocess.SubprocessError):
        query = [shutil.which("nvidia-smi") or "", "--query-gpu=memory.free", "--format=csv,noheader,nounits"]
        answer = subprocess.run(query, capture_output=True, timeout=10, check=True)  # nosec B603
        return int(answer.stdout.split()[0]) * 2**20
    return 0


def batch_for(free_bytes: int, largest_tensor: float, precision: str) -> int:
    tile_bytes = _LIVE_TENSORS * largest_tensor * (2 if precision == "fp16" else 4)
    return int(min(max(free_bytes // tile_bytes, 1), _MOST_BATCH))


def _providers(model: ModelFile, device: str, precision: str, tile_px: int, batch: int) -> list[Any]:
    # An exhaustive search of kernels would be repeated for every size of edge tile.
    cuda = (PROVIDERS["cuda"], {"cudnn_conv_algo_search": "HEURISTIC"})
    if device != "tensorrt":
        return [cuda if device == "cuda" else PROVIDERS[device]]

    def shapes(tiles: int, side: int) -> str:
        side = tile_px if model.card.mapping.fixed else side
        return ",".join(
            f"{each.name}:{tiles}x{len(each.channels)}x{side // each.scale}x{side // each.scale}"
            for each in model.card.inputs
        )

    # TensorRT tells cached engines apart by the graph's names, which all our models share, and not by its weights.
    cache = home() / "tensorrt" / f"{model.sha256[:16]}-{precision}-{tile_px}-{batch}"
    cache.mkdir(parents=True, exist_ok=True)
    options = {
        "trt_fp16_enable": precision == "fp16",
        "trt_engine_cache_enable": True,
        "trt_engine_cache_path": str(cache),
        "trt_profile_min_shapes": shapes(1, model.card.inputs[0].stride_px),
        "trt_profile_opt_shapes": shapes(batch, tile_px),
        "trt_profile_max_shapes": shapes(batch, tile_px),
    }
    return [(PROVIDERS["tensorrt"], options), cuda]


class BatchRunner:
    """Stacks tiles of one size, and binds their memory to the session. Out of GPU memory, it halves the batch."""

    def __init__(self, session: Any, names: Sequence[str], batch: int, reporter: Reporter) -> None:
        self._session, self._names, self._batch, self._reporter = session, names, batch, reporter
        self._lock = threading.Lock()  # DirectML takes one call at a time

    def __call__(self, tiles: Sequence[Inputs]) -> list[Floats]:
        results: list[Floats] = []
        while len(results) < len(tiles):
            waiting = tiles[len(results) : len(results) + self._batch]
            alike = next(list(group) for _, group in itertools.groupby(waiting, key=lambda tile: tile[0].shape))
            try:
                results += self._run(alike)
            except Exception as error:  # its errors share no base class
                if len(alike) == 1 or not re.search("out of memory|allocate", str(error), re.IGNORECASE):
                    raise
                self._batch = len(alike) // 2
                self._reporter.warn(f"The GPU ran out of memory, so it now takes {self._batch} tiles at a time.")
        return results

    def _run(self, tiles: Sequence[Inputs]) -> list[Floats]:
        stacks = [np.stack(each) for each in zip(*tiles, strict=True)]
        with self._lock:
            binding = self._session.io_binding()
            for name, stack in zip(self._names, stacks, strict=True):
                binding.bind_cpu_input(name, stack)
            binding.bind_output(PROBABILITIES)
            self._session.run_with_iobinding(binding)
            return list(binding.copy_outputs_to_cpu()[0])
