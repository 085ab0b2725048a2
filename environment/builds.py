"""Which builds of the libraries suit a machine, how large they are, and what the machine cannot do."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

from ..jobs.errors import EngineError
from ..jobs.folders import RESOURCES
from .machine import Machine, Nvidia

REQUIREMENTS = RESOURCES / "requirements"
_OLDEST = {"osx-arm64": (14,), "osx-64": (13,), "linux-64": (2, 28), "linux-aarch64": (2, 28)}


@dataclass(frozen=True)
class CudaLine:
    """ONNX Runtime uses the CUDA libraries that PyTorch brings, so the two are chosen as a pair."""

    torch_backend: str
    onnxruntime: str | None  # None where its GPU build has no kernels for the card
    oldest_driver: int
    capabilities: tuple[float, float]


CUDA_LINES = (
    CudaLine("cu130", "onnxruntime-gpu==1.32.0", 580, (7.5, 99)),
    CudaLine("cu126", "onnxruntime-gpu==1.26.0", 525, (5.2, 9.0)),
    CudaLine("cu126", None, 525, (5.0, 5.0)),
)


def _lines(name: str) -> list[str]:
    lines = (REQUIREMENTS / f"{name}.txt").read_text(encoding="utf-8").splitlines()
    return [line for line in lines if not line.startswith("#")]


@dataclass(frozen=True)
class Builds:
    platform: str
    mapping_only: bool
    cuda: CudaLine | None = None
    limit: str = ""  # what the machine cannot do, and why

    @property
    def requirements(self) -> list[str]:
        lines = [*_lines("base"), *_lines("cluster")]
        # The two builds of ONNX Runtime are one module, so only one may be installed.
        if self.cuda and self.cuda.onnxruntime:
            lines = [self.cuda.onnxruntime if line.startswith("onnxruntime") else line for line in lines]
        return lines if self.mapping_only else [*lines, *_lines("train")]

    @property
    def has_tested_versions(self) -> bool:
        """Several libraries have stopped making builds for Intel Macs, which take their last ones."""
        return self.platform != "osx-64"

    @property
    def torch_backend(self) -> str | None:
        """Where PyTorch's usual build is the wrong one: Linux's brings all of CUDA 13, and Windows's has none."""
        if self.mapping_only or self.platform.startswith("osx"):
            return None
        wanted = self.cuda.torch_backend if self.cuda else "cpu"
        return None if wanted == ("cu130" if self.platform.startswith("linux") else "cpu") else wanted

    def without_gpu(self) -> Builds:
        return dataclasses.replace(self, cuda=None)

    @property
    def download_mb(self) -> int:
        """About."""
        if self.mapping_only:
            return 300
        return 3500 if self.cuda else 600

    @property
    def disk_gb(self) -> int:
        """At most, with the downloads that are kept until the engine works."""
        if self.mapping_only:
            return 2
        return 11 if self.cuda or self.platform.startswith("linux") else 3

    @property
    def download_text(self) -> str:
        size = f"about {self.download_mb / 1000:.1f} GB"
        if self.torch_backend == "cpu":
            return f"{size} (3.5 GB if PyTorch's small build cannot be reached)"
        return size


def builds_for(machine: Machine, mapping_only: bool) -> Builds:
    """Raises EngineError for a machine that the engine cannot run on at all."""
    oldest = _OLDEST.get(machine.platform, ())
    if machine.version and machine.version < oldest:
        system = "macOS" if machine.platform.startswith("osx") else "glibc"
        found, needed = (".".join(map(str, each)) for each in (machine.version, oldest))
        raise EngineError(
            f"This machine has {system} {found}, and the engine's libraries need {system} {needed} or later. Upgrade "
            "the operating system, and run the set-up again."
        )
    if mapping_only:  # without PyTorch there are no CUDA libraries
        return Builds(machine.platform, True)
    if machine.platform == "osx-64":
        limit = (
            "PyTorch is no longer made for Intel Macs, so this one can map and assess but not train. Train on another "
            "machine, and copy the model file here."
        )
        return Builds(machine.platform, True, limit=limit)
    if machine.gpu is None or machine.platform == "linux-aarch64":
        return Builds(machine.platform, False)
    cuda, limit = _cuda_for(machine.gpu)
    return Builds(machine.platform, False, cuda, limit)


def _cuda_for(gpu: Nvidia) -> tuple[CudaLine | None, str]:
    """Or None, with the reason."""
    capability = gpu.capability
    fitting = [
        line for line in CUDA_LINES if not capability or line.capabilities[0] <= capability <= line.capabilities[1]
    ]
    for line in fitting:
        if gpu.driver >= line.oldest_driver:
            return line, ""
    if not fitting:
        return (
            None,
            f"The {gpu.name} is too old for PyTorch (compute capability {capability}), so the processor is used.",
        )
    return None, (
        f"The {gpu.name} has driver {gpu.driver} and needs {fitting[-1].oldest_driver} or later, so the processor is "
        "used. To use the GPU, install a newer driver, and then the engine afresh."
    )
