"""Chooses where to train, and in what precision."""

from __future__ import annotations

import contextlib
import dataclasses
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass

import torch

from ..jobs.errors import EngineError, InputError
from .published import reason_of


class GpuMemoryError(EngineError):
    """Even the smallest batch does not fit."""


# torch has no class of its own for most of them. Apple's GPU raises TypeError for a type that it lacks.
GPU_FAILURES = (RuntimeError, TypeError, GpuMemoryError)


_DEVICE_WORDS = re.compile(r"(?i)cuda|cudnn|cublas|cufft|nccl|nvml|\b(hip|mps|gpu)|miopen|rocblas|metal|find an engine")


_NO_FP16 = re.compile(r"GTX 16|\bT(400|500|550|600|1000|1200|2000)\b")  # their wider convolutions have given NaN


def forget_lost_gpu() -> None:
    """It fails until the process ends, and each step of Adam asks it about its stream, even on the processor."""
    try:
        if torch.cuda.is_available():
            torch.cuda.synchronize()
    except RuntimeError:
        torch.cuda.is_available = lambda: False


def is_gpu_failure(error: BaseException) -> bool:
    """As against a fault of our own, which training again on the processor would only hide."""
    return isinstance(error, GpuMemoryError | torch.OutOfMemoryError) or bool(_DEVICE_WORDS.search(str(error)))


@dataclass(frozen=True)
class Device:
    torch_device: torch.device
    reduced: torch.dtype | None  # for mixed precision, where the hardware gains by it
    title: str
    fallback: Device | None = None  # what takes over if it fails; None where the user named the device
    directml: bool = False  # whether a frozen encoder runs on a GPU all the same, though torch is on the processor

    @property
    def kind(self) -> str:
        return self.torch_device.type

    @property
    def description(self) -> str:
        precision = {None: "fp32", torch.bfloat16: "mixed bf16", torch.float16: "mixed fp16"}[self.reduced]
        return f"{self.title} ({self.kind}), in {precision}"

    def autocast(self) -> contextlib.AbstractContextManager[object]:
        return torch.autocast(self.kind, self.reduced) if self.reduced else contextlib.nullcontext()

    def place(self, model: torch.nn.Module) -> None:
        model.to(self.torch_device, memory_format=self.memory_format)  # type: ignore[call-overload]
        if self.kind == "cpu" and self.reduced:
            # In bf16 with channels last, oneDNN gives dilated convolutions wrong gradients, or crashes (torch 2.14).
            for layer in model.modules():
                if isinstance(layer, torch.nn.Conv2d) and max(layer.dilation) > 1:
                    layer.to(memory_format=torch.contiguous_format)
                    layer.register_forward_pre_hook(lambda _, inputs: inputs[0].contiguous())
                    layer.register_forward_hook(_channels_last_again)

    def put(self, images: torch.Tensor) -> torch.Tensor:
        return images.to(self.torch_device, memory_format=self.memory_format, non_blocking=self.kind == "cuda")

    @property
    def memory_format(self) -> torch.memory_format:
        return torch.contiguous_format if self.kind == "mps" else torch.channels_last


CPU = Device(torch.device("cpu"), None, "the processor")


def _channels_last_again(layer: torch.nn.Module, inputs: object, output: torch.Tensor) -> torch.Tensor:
    return output.contiguous(memory_format=torch.channels_last) if output.requires_grad else output


def choose_device(wanted: str, index: int = 0, warn: Callable[[str], None] = lambda message: None) -> Device:
    """`index` is which GPU, where several processes train together. A GPU is tried before it is chosen."""
    # Without the instructions, bf16 is emulated, which is far slower than fp32.
    processor = dataclasses.replace(CPU, reduced=torch.bfloat16) if torch.cpu._is_avx512_bf16_supported() else CPU
    try:
        gpu = _listed_gpu(wanted, index)
        if gpu:
            _try_out(gpu)
            _limit_to_own_memory(gpu)
            return dataclasses.replace(gpu, fallback=processor if wanted == "auto" else None)
        problem = "PyTorch finds no such GPU here"
    except GPU_FAILURES as error:
        forget_lost_gpu()
        problem = f"the GPU does not work ({reason_of(error)})"
        if wanted == "auto":
            warn(f"The processor trains, as {problem}. Check the GPU's driver, and set up the engine afresh.")
    if wanted not in ("auto", "cpu"):
        raise InputError(
            f"DEVICE is {wanted}, but {problem}. Check the GPU's driver and run the set-up again, or set DEVICE to "
            "auto or cpu."
        )
    return processor


def _listed_gpu(wanted: str, index: int) -> Device | None:
    if wanted in ("auto", "cuda") and torch.cuda.is_available():
        (major, _), name = torch.cuda.get_device_capability(index), torch.cuda.get_device_name(index)
        reduced = torch.bfloat16 if major >= 8 else torch.float16 if major >= 7 and not _NO_FP16.search(name) else None
        return Device(torch.device("cuda", index), reduced, name)
    if wanted in ("auto", "mps") and torch.backends.mps.is_available():
        return Device(torch.device("mps"), None, "Apple's GPU")
    return None


def _limit_to_own_memory(gpu: Device) -> None:
    """Windows would spill into main memory and crawl, where an error lets training cut its batch."""
    if sys.platform == "win32" and gpu.kind == "cuda":
        free, total = torch.cuda.mem_get_info(gpu.torch_device)
        usable = free + torch.cuda.memory_reserved(gpu.torch_device)
        torch.cuda.set_per_process_memory_fraction(min(usable / total, 1.0), gpu.torch_device)


def _try_out(device: Device) -> None:
    """A GPU that this build of PyTorch has no kernels for is listed all the same."""
    kernel = torch.ones(2, 2, 3, 3, device=device.torch_device, requires_grad=True)
    with device.autocast():
        outputs = torch.nn.functional.conv2d(device.put(torch.ones(1, 2, 6, 6)), kernel)
    (gradient,) = torch.autograd.grad(outputs.float().sum(), kernel)
    if not (gradient == 16).all():  # each weight meets 4 x 4 ones
        raise RuntimeError("it gives a wrong gradient")
