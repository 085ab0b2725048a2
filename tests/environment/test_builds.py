"""Each machine gets builds that exist and that it can run."""

import os
import re
import subprocess
import sys

import pytest

from landweave.environment import machine
from landweave.environment.builds import CUDA_LINES, REQUIREMENTS, Builds, builds_for
from landweave.environment.machine import Machine, Nvidia


@pytest.mark.parametrize(
    ("platform", "gpu", "backend", "onnxruntime", "limit"),
    [
        ("win-64", None, None, "onnxruntime>", ""),
        ("linux-64", None, "cpu", "onnxruntime>", ""),
        ("win-64", Nvidia("RTX 4060", 581, 8.9), "cu130", "onnxruntime-gpu==1.32", ""),
        ("linux-64", Nvidia("RTX 4060", 581, 8.9), None, "onnxruntime-gpu==1.32", ""),
        ("linux-64", Nvidia("GTX 1060", 581, 6.1), "cu126", "onnxruntime-gpu==1.26", ""),
        ("win-64", Nvidia("RTX 3060", 552, 8.6), "cu126", "onnxruntime-gpu==1.26", ""),
        ("win-64", Nvidia("GTX 960M", 552, 5.0), "cu126", "onnxruntime>", ""),
        ("win-64", Nvidia("RTX 5070", 572, 12.0), None, "onnxruntime>", "driver 572 and needs 580"),
        ("linux-64", Nvidia("GTX 1060", 470, None), "cpu", "onnxruntime>", "driver 470 and needs 525"),
        ("win-64", Nvidia("GTX 780", 581, 3.5), None, "onnxruntime>", "too old"),
    ],
)
def test_torch_and_onnx_runtime_suit_the_gpu_and_each_other(platform, gpu, backend, onnxruntime, limit):
    builds = builds_for(Machine(platform, (), gpu), mapping_only=False)
    (chosen,) = [line for line in builds.requirements if line.startswith("onnxruntime")]
    assert (builds.torch_backend, chosen[: len(onnxruntime)]) == (backend, onnxruntime)
    assert limit in builds.limit and bool(limit) == bool(builds.limit)


def test_an_intel_mac_gets_mapping_only_and_the_reason():
    builds = builds_for(Machine("osx-64", (14, 1)), mapping_only=False)
    assert not [line for line in builds.requirements if line.startswith("torch")]
    assert "no longer made for Intel Macs" in builds.limit


@pytest.mark.parametrize(("arm", "platform"), [("1", "osx-arm64"), ("", "osx-64")])
def test_a_mac_is_known_by_its_hardware_also_under_rosetta(monkeypatch, arm, platform):
    monkeypatch.setattr(machine.platform, "machine", lambda: "x86_64")
    monkeypatch.setattr(machine, "output_of", lambda command: arm if "sysctl" in command[0] else "15.2")
    assert machine.this_mac() == Machine(platform, (15, 2))


@pytest.mark.parametrize(
    ("answers", "gpu"),
    [
        (
            {"name": "T4\nA10", "driver_version": "580.65.06\n580.65.06", "compute_cap": "7.5\n8.6"},
            Nvidia("T4", 580, 7.5),
        ),
        ({"name": "GTX 970", "driver_version": "472.12"}, Nvidia("GTX 970", 472, None)),
        ({}, None),  # nvidia-smi is there, and its driver is not
    ],
)
def test_the_gpu_is_read_from_nvidia_smi(monkeypatch, answers, gpu):
    monkeypatch.setattr(machine.shutil, "which", lambda name: name)
    monkeypatch.setattr(machine, "output_of", lambda command: answers.get(command[1].partition("=")[2], ""))
    assert machine.nvidia_gpu() == gpu


TARGETS = {
    "win-64": ("x86_64-pc-windows-msvc", ()),
    "linux-64": ("x86_64-manylinux_2_28", (2, 28)),
    "osx-arm64": ("aarch64-apple-darwin", (14,)),
    "osx-64": ("x86_64-apple-darwin", (13,)),
}


@pytest.mark.parametrize(
    ("platform", "cuda"),
    [*((each, None) for each in TARGETS), *((each, line) for each in ("win-64", "linux-64") for line in CUDA_LINES)],
    ids=lambda each: getattr(each, "torch_backend", each),
)
def test_every_supported_platform_resolves_to_wheels(online, platform, cuda):
    """On the oldest system that the set-up accepts. PyTorch is its usual build, as its own index is another service."""
    target, oldest = TARGETS[platform]
    builds = Builds(platform, False, cuda) if cuda else builds_for(Machine(platform, oldest), mapping_only=False)
    command = [sys.executable, "-m", "uv", "pip", "compile", "-", "--only-binary", ":all:", "--python-version", "3.11"]
    command += ["--python-platform", target, "--no-annotate"]
    if builds.has_tested_versions:
        command += ["--constraint", REQUIREMENTS / "tested.txt"]
    environment = {**os.environ, "MACOSX_DEPLOYMENT_TARGET": f"{oldest[0]}.0" if oldest else "", "UV_SYSTEM_CERTS": "1"}
    done = subprocess.run(
        command, input="\n".join(builds.requirements), env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert len(re.findall(r"(?m)^onnxruntime", done.stdout)) == 1
    assert ("\ntorch==" in done.stdout) == (platform != "osx-64")
