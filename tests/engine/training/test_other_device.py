"""Every learner and task on a stand-in for a GPU, so that a tensor on the wrong device fails here."""

import sys

import numpy as np
import pytest
import torch
from other_device import PLACE, OtherDevice, unwatched
from seasons import make_farm

from landweave import api
from landweave.engine.extraction import extractors
from landweave.engine.samples.sample_reader import SampleReader
from landweave.engine.tools import live
from landweave.engine.tools.preparation import learning
from landweave.engine.training.network.crops import CropSampler
from landweave.jobs.events import Reporter
from landweave.jobs.recipe import NETWORKS, Recipe
from landweave.models.devices import CPU, Device
from sites import QUICK, box, point, write_vector


class SmallEncoder(torch.nn.Module):
    def __init__(self, spec, file):
        super().__init__()
        self.spec, self.body = spec, torch.nn.Conv2d(3, 8, 1).requires_grad_(False)
        self.width = 8

    def forward(self, image, token_px):
        return self.body(torch.nn.functional.avg_pool2d(image, token_px, ceil_mode=True))


@pytest.fixture
def elsewhere(monkeypatch, tmp_path):
    for module in (learning, live):
        monkeypatch.setattr(module, "choose_device", lambda *asked, **more: Device(PLACE, None, "a stand-in"))
    monkeypatch.setattr(extractors, "published_weights", lambda *asked: "")
    monkeypatch.setattr(extractors, "Transformer", SmallEncoder)
    monkeypatch.setattr(sys.modules["torch.optim.adam"], "_device_dtype_check_for_fused", lambda *asked: None)
    monkeypatch.setattr("torch.nn.utils.clip_grad._device_has_foreach_support", lambda device: True)
    monkeypatch.setattr("torch.nn.utils.clip_grad._has_foreach_support", lambda *asked: True)
    for owner, name in ((torch.Tensor, "numpy"), (torch.onnx, "export")):
        monkeypatch.setattr(owner, name, unwatched(getattr(owner, name)))
    monkeypatch.setenv("LANDWEAVE_HOME", str(tmp_path / "home"))  # with no stored tokens
    with OtherDevice() as device:
        yield device.ran


@pytest.fixture
def labels_for(site, tmp_path):
    middles = 16 * np.argwhere(np.ones((8, 8))) + 8
    heights = site.truth[tuple(middles.T)] / 10
    return {
        "classes": site.polygons,
        "values": write_vector(tmp_path / "plots.gpkg", [point(*each) for each in middles], height=heights),
        "objects": write_vector(tmp_path / "boxes.gpkg", [box(row - 5, col - 5, 10, 10) for row, col in middles]),
    }


def test_the_stand_in_refuses_what_a_gpu_refuses(elsewhere):
    there = torch.arange(3.0).to(PLACE)
    assert (there * 2).cpu().tolist() == [0, 2, 4]
    with pytest.raises(AssertionError, match="two devices"):
        there + torch.ones(3)
    with pytest.raises((RuntimeError, TypeError)):
        there.numpy()


@pytest.mark.parametrize(
    ("task", "architecture"),
    [*(("classes", each) for each in NETWORKS if each != "auto"), ("values", "unet"), ("objects", "unet")],
)
def test_a_network_trains_there(elsewhere, site, labels_for, tmp_path, task, architecture):
    job = {"task": task, "labels": labels_for[task], "architecture": architecture, "settings": f"{QUICK}; batch=2"}
    api.train(images=site.image, **job, steps=2, output=tmp_path / "model.onnx")
    assert "convolution_backward" in elsewhere


def test_crops_are_changed_there_as_on_the_processor(elsewhere, dataset_of):
    dataset, chances = dataset_of(), ("shift_scale_rotate", "median_blur", "coarse_dropout", "masking")
    reader = SampleReader(dataset, dataset.card(), dataset.split(0, Reporter()))
    sampler = CropSampler(reader, Recipe(colour=0.2, **dict.fromkeys(chances, 0.5)), 0)
    here, there = (sampler.batch(0, 48, True, each) for each in (CPU, Device(PLACE, None, "a stand-in")))
    assert {"grid_sampler_2d", "median", "flip", "addcmul"} <= elsewhere
    assert torch.equal(there.inputs[0].cpu(), here.inputs[0])
    assert torch.equal(there.unlabelled_batch.open, here.unlabelled_batch.open)


@pytest.mark.parametrize("architecture", ["quick", "tempcnn"])
def test_the_heads_of_a_series_learn_there(elsewhere, tmp_path, architecture):
    _, images, labels = make_farm(tmp_path)
    job = {
        "images": images,
        "labels": labels,
        "class_field": "value",
        "steps": 2 if architecture == "tempcnn" else None,
    }
    api.train(**job, dates="series", architecture=architecture, output=tmp_path / "model.onnx")
    assert elsewhere & {"_fused_adam_", "_fused_adamw_"}


@pytest.mark.parametrize("task", ["classes", "values", "objects"])
def test_the_quick_model_and_the_live_map_run_there(elsewhere, site, labels_for, tmp_path, monkeypatch, task):
    job = {"images": site.image, "task": task}
    api.train(
        **job,
        labels=labels_for[task],
        architecture="quick",
        steps=2 if task == "objects" else None,
        output=tmp_path / "model.onnx",
    )
    assert "convolution" in elsewhere
    assert ("_fused_adam_" in elsewhere) == (task == "classes")
    monkeypatch.setattr("landweave.engine.live.live_objects._FIRST_ROUND", (2, 60))
    with api.live(**job) as scene:
        assert scene.update(labels=labels_for[task], output=tmp_path / "live.tif")["pending"] == 0
    assert ("convolution_backward" in elsewhere) == (task == "objects")
