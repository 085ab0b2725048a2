"""What training does about GPUs, as far as it can be shown without one. benchmarks/gpu.py runs the rest."""

import dataclasses
from types import SimpleNamespace

import pytest
import torch

from landweave.engine.samples.sample_reader import SampleReader
from landweave.engine.tools.preparation import learning
from landweave.engine.training.network import process_group
from landweave.engine.training.network.checkpoints import read_checkpoint
from landweave.engine.training.network.crops import CropSampler
from landweave.engine.training.network.initial_model import build
from landweave.engine.training.network.process_group import ProcessGroup
from landweave.engine.training.network.train_step import TrainStep
from landweave.engine.training.recipes import recipe_config
from landweave.jobs.errors import InputError
from landweave.jobs.events import Reporter
from landweave.models import devices
from landweave.models.devices import CPU, Device
from sites import ROOT


@pytest.fixture
def listed_t4(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda index: (7, 5))
    monkeypatch.setattr(torch.cuda, "get_device_name", lambda index: "T4")


def test_devices_are_taken_in_order_and_only_auto_may_fall_back(listed_t4, monkeypatch):
    monkeypatch.setattr(devices, "_try_out", lambda device: None)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    assert devices.choose_device("auto").description == "T4 (cuda), in mixed fp16"
    assert (devices.choose_device("auto").fallback.kind, devices.choose_device("cuda").fallback) == ("cpu", None)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert devices.choose_device("auto").kind == "mps"
    with pytest.raises(InputError, match="DEVICE is cuda"):
        devices.choose_device("cuda")


def test_a_gpu_that_is_listed_and_does_not_work_is_not_taken(listed_t4, monkeypatch):
    def no_kernel(*arguments, **options):
        raise RuntimeError("CUDA error: no kernel image is available")

    devices._try_out(CPU)
    monkeypatch.setattr(torch, "ones", no_kernel)
    warnings = []
    assert devices.choose_device("auto", warn=warnings.append).kind == "cpu"
    assert len(warnings) == 1 and "no kernel image" in warnings[0]
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)  # as in a new worker
    with pytest.raises(InputError, match="DEVICE is cuda, but the GPU does not work"):
        devices.choose_device("cuda")


@pytest.mark.parametrize("fallback", [CPU, None])
def test_under_auto_the_processor_takes_over_from_a_gpu_that_fails_midway(train, monkeypatch, fallback):
    failing, step = dataclasses.replace(CPU, title="a failing GPU", fallback=fallback), TrainStep.step

    def stepping(self, batch, rate, count):
        if self.group.device == failing and count == 2:
            raise RuntimeError("CUDA error: unspecified launch failure")
        return step(self, batch, rate, count)

    monkeypatch.setattr(learning, "choose_device", lambda *arguments, **options: failing)
    monkeypatch.setattr(TrainStep, "step", stepping)
    if fallback is None:
        with pytest.raises(RuntimeError, match="launch failure"):
            train(steps=4)
        return
    result = train(steps=4)
    (warning,) = result["warnings"]
    assert "launch failure" in warning
    assert (result["steps"], result["device"]) == (4, CPU.description)


@pytest.fixture
def step_on(dataset_of):
    def make(device):
        dataset = dataset_of()
        initial = build(
            recipe_config("landweave").changed({"pretrained": False, "batch": 2}), dataset, None, Reporter()
        )
        batch = CropSampler(SampleReader(dataset, initial.card, dataset.split(0, Reporter())), initial.recipe, 0).batch(
            0, 32
        )
        return TrainStep(initial.model, initial.recipe, torch.ones(3), ProcessGroup(device), Reporter()), batch

    return make


def test_an_overflow_in_one_optimisers_gradients_steps_neither(step_on):
    step, batch = step_on(dataclasses.replace(CPU, reduced=torch.float16))
    step._scaler = torch.amp.GradScaler("cpu", init_scale=4)
    step.model.network.head.bias.register_hook(lambda gradient: gradient * float("nan"))
    before = [each.clone() for each in step.model.parameters()]
    assert step.step(batch, 0.01, 1) > 0
    assert all(map(torch.equal, before, step.model.parameters()))
    assert step._scaler.get_scale() == 2


def test_apples_gpu_is_not_asked_for_foreach(step_on, monkeypatch):
    """torch refuses it for any device that its list lacks, which here is made to be the processor."""
    step, batch = step_on(CPU)
    monkeypatch.setattr(Device, "kind", "mps")
    monkeypatch.setattr(torch.nn.utils.clip_grad, "_device_has_foreach_support", lambda device: False)
    assert step.step(batch, 0.01, 1) > 0


def test_a_checkpoints_tensors_do_not_depend_on_its_file(tmp_path):
    """Windows cannot replace a file while a view of it lives."""
    path = tmp_path / "best.safetensors"
    path.write_bytes((ROOT / "tests" / "stored" / "checkpoint_format_1.safetensors").read_bytes())
    tensors = read_checkpoint(str(path)).tensors
    with path.open("r+b") as file:
        file.write(bytes(path.stat().st_size))
    assert tensors["model.network.head.bias"].tolist() == [1, 2, 3]


@pytest.mark.parametrize(("platform", "size"), [("linux", 2), ("win32", 1)])
def test_windows_trains_in_one_process_whatever_its_gpus(monkeypatch, platform, size):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(process_group.sys, "platform", platform)
    assert process_group.usual_size(Device(torch.device("cuda"), None, "T4")) == size


def test_where_the_processes_cannot_join_one_trains_alone(train, monkeypatch):
    def refuse(*arguments, **options):
        raise RuntimeError("unsupported gloo device")

    monkeypatch.setattr(torch.distributed, "init_process_group", refuse)
    result = train("processes=2", steps=2)
    assert result["steps"] == 2
    assert "unsupported gloo device), so one trains alone" in result["warnings"][0]


def test_a_fault_of_our_own_is_not_blamed_on_the_gpu(train, monkeypatch, log):
    def stepping(self, batch, rate, count):
        raise TypeError("unsupported operand type(s) for +: 'int' and 'NoneType'")

    monkeypatch.setattr(learning, "choose_device", lambda *_, **__: dataclasses.replace(CPU, fallback=CPU))
    monkeypatch.setattr(TrainStep, "step", stepping)
    with pytest.raises(TypeError):
        train()
    assert "GPU failed" not in log.text


@pytest.mark.parametrize(
    ("name", "words"), [("GeForce GTX 1650", "fp32"), ("Quadro T1000", "fp32"), ("RTX 2060", "fp16")]
)
def test_cards_whose_fp16_gives_nan_train_in_fp32(listed_t4, monkeypatch, name, words):
    monkeypatch.setattr(devices, "_try_out", lambda device: None)
    monkeypatch.setattr(torch.cuda, "get_device_name", lambda index: name)
    assert devices.choose_device("auto").description.endswith(words)


def test_on_windows_torch_may_take_only_the_gpus_free_memory(listed_t4, monkeypatch):
    shares = []
    monkeypatch.setattr(devices, "_try_out", lambda device: None)
    monkeypatch.setattr(devices, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda device: (2500, 4000))
    monkeypatch.setattr(torch.cuda, "memory_reserved", lambda device: 500)
    monkeypatch.setattr(torch.cuda, "set_per_process_memory_fraction", lambda share, device: shares.append(share))
    devices.choose_device("auto")
    assert shares == [0.75]


def test_the_processor_takes_over_though_a_lost_gpu_fails_for_good(train, monkeypatch):
    failing, step = dataclasses.replace(CPU, title="a failing GPU", fallback=CPU), TrainStep.step

    def lost(*arguments):
        raise RuntimeError("CUDA error: unspecified launch failure")

    def stepping(self, batch, rate, count):
        if self.group.device == failing:
            monkeypatch.setattr(torch._C, "_accelerator_getAccelerator", lambda: torch.device("cuda"))
            monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
            monkeypatch.setattr(torch.cuda, "synchronize", lost)
            monkeypatch.setattr(torch.accelerator, "current_stream", lost)
        return step(self, batch, rate, count)

    monkeypatch.setattr(learning, "choose_device", lambda *_, **__: failing)
    monkeypatch.setattr(TrainStep, "step", stepping)
    result = train(steps=4)
    assert "launch failure" in result["warnings"][0]
    assert (result["steps"], result["device"]) == (4, CPU.description)


def test_a_gpu_that_keeps_giving_nan_has_failed(train, monkeypatch, log):
    failing, step = dataclasses.replace(CPU, title="a failing GPU", fallback=CPU), TrainStep.step

    def stepping(self, *arguments):
        return float("nan") if self.group.device == failing else step(self, *arguments)

    monkeypatch.setattr(learning, "choose_device", lambda *_, **__: failing)
    monkeypatch.setattr(TrainStep, "step", stepping)
    assert train(steps=8)["device"] == CPU.description
    assert "The GPU failed" in log.text
