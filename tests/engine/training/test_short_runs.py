"""What a run leaves when there is little time."""

import pytest
import torch

from landweave import api
from landweave.engine.training.network.crops import Batch
from landweave.engine.training.network.process_group import ProcessGroup
from landweave.engine.training.network.schedule import Pace, learning_rate
from landweave.engine.training.network.train_step import TrainStep
from landweave.jobs.events import Reporter
from landweave.jobs.recipe import Recipe
from landweave.models.devices import CPU
from landweave.models.network import NetworkSpec
from landweave.models.registry import Segmenter
from sites import LEGEND, RGBN, VALUES, box, imagery_of, patches, read, write_raster, write_vector


def test_a_run_of_ten_steps_reaches_the_full_rate():
    rates = [learning_rate(Recipe(), Pace(step=step, progress=step / 10)) for step in range(10)]
    assert max(rates) == Recipe().learning_rate > 10 * rates[0]


def test_batch_norm_statistics_are_estimated_again_for_the_averaged_weights():
    model = Segmenter(NetworkSpec("unet", (3,), 2))
    step = TrainStep(model, Recipe(), torch.ones(2) / 2, ProcessGroup(CPU), Reporter())
    images, pixels = 3 + torch.randn(4, 3, 32, 32), torch.zeros(4, 1, dtype=torch.long)
    step.settle_norms([Batch([images], pixels, pixels[:, None])], frozen=False)
    encoder = step.averaged.network.encoder
    assert torch.allclose(encoder.body.bn1.running_mean, encoder.stem(images).mean((0, 2, 3)), atol=1e-4)
    assert encoder.body.bn1.momentum == 0.1


def test_too_few_steps_are_announced_with_a_way_out(site, tmp_path):
    job = {"images": site.image, "labels": site.labels, "settings": "pretrained=false; crop=32; batch=2"}
    result = api.train(**job, architecture="ddcm", minutes=0.1, output=tmp_path / "m.onnx")
    assert any("time for only about" in each and "ENCODER to resnet18" in each for each in result["warnings"])


def test_with_no_time_for_a_network_auto_saves_the_quick_model_and_says_so(site, classify, tmp_path, log):
    result = api.train(images=site.image, labels=site.labels, minutes=0.1, output=tmp_path / "m.onnx", on_event=log)
    assert result["architecture"] == "quick" and "too little time to try a network" in log.text
    assert (read(classify(site.image, model=result["output"])["output"])[0] == site.truth).mean() > 0.97


def test_in_seconds_it_learns_all_the_labels_without_the_encoder_and_says_so(site, tmp_path, log, monkeypatch):
    monkeypatch.setattr("landweave.engine.extraction.extractors.published_weights", lambda *_: pytest.fail("asked for"))
    positions = patches(1024, 3072, side=256)
    corners = [(row, col) for row in range(0, 1024, 256) for col in range(0, 3072, 256)]
    shapes = [box(row + 90, col + 90, 64, 64) for row, col in corners]
    labels = write_vector(tmp_path / "l.gpkg", shapes, cover=[LEGEND[positions[each]].name for each in corners])
    image = write_raster(tmp_path / "wide.tif", imagery_of(positions), RGBN)
    result = api.train(
        images=image, labels=labels, classes=site.legend, minutes=0.1, output=tmp_path / "m.onnx", on_event=log
    )
    assert (result["architecture"], result["warnings"]) == ("quick", [])
    assert "too little time for the encoder" in log.text
    mapped = api.classify(images=image, model=result["output"], output=tmp_path / "map.tif")
    assert (read(mapped["output"])[0] == VALUES[positions]).mean() > 0.98
