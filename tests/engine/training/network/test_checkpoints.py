"""Cancelling, stopping and resuming a run."""

import dataclasses
import json
import os
from pathlib import Path

import pytest
import torch

from landweave.engine.model_inputs.input_bands import scaled_channels
from landweave.engine.runtime.model_file import open_model
from landweave.engine.tools import run_job
from landweave.engine.training.network.checkpoints import (
    FORMAT_VERSION,
    checkpoint_parent,
    fingerprint,
    read_checkpoint,
    write_checkpoint,
)
from landweave.engine.training.network.initial_weights import read_earlier
from landweave.engine.training.network.train_step import TrainStep
from landweave.engine.training.validation import Validator
from landweave.jobs.errors import CancelledError, InputError
from landweave.jobs.events import Reporter
from landweave.jobs.tools.train import Train
from landweave.models.registry import Segmenter
from sites import QUICK, ROOT, Log, box, write_vector
from stored_models import same_weights, weights_of


def cancel_after(validations):
    seen = []

    def on_event(event):
        seen.extend([event] * (event.kind == "metric"))
        if len(seen) == validations:
            raise CancelledError("Cancelled.")

    on_event.seen = seen
    return on_event


@pytest.mark.parametrize("settings", ["optimiser=muon", "optimiser=nadam; keep=last"])
def test_a_cancelled_run_keeps_its_best_and_resumes_to_the_same_weights(train, tmp_path, settings):
    values = {"settings": f"{settings}; crop=32", "steps": 16, "checkpoints": tmp_path / "kept"}
    with pytest.raises(InputError, match="no interrupted run"):
        train(**values, resume=True)
    with pytest.raises(CancelledError):
        train(**values, on_event=(cancelling := cancel_after(2)))
    assert not (tmp_path / "model.onnx").exists()
    scores = [event.data["value"] for event in cancelling.seen]
    assert read_checkpoint(str(*tmp_path.glob("kept/*/best.safetensors"))).state["mean_iou"] == max(scores)
    log = Log()
    resumed = weights_of(train(**values, resume=True, on_event=log))
    assert "Resuming at step" in log.text
    assert same_weights(resumed, weights_of(train(**values)))


def scaled_around_the_labels(bands, samples):
    return dataclasses.replace(bands, channels=scaled_channels(bands.planes, samples, ""))


def test_a_run_of_an_earlier_release_is_finished_with_its_own_settings(train, tmp_path, monkeypatch, log):
    values = {"steps": 16, "checkpoints": tmp_path / "kept"}
    with monkeypatch.context() as earlier, pytest.raises(CancelledError):
        earlier.setattr("landweave.engine.training.network.initial_model.VERSION", "0.1.0")
        earlier.setattr("landweave.engine.samples.dataset.scaled_by_imagery", scaled_around_the_labels)
        train("width=32; crop=32", **values, on_event=cancel_after(1))
    assert open_model(train(**values, resume=True)["output"]).card.network.options == {"width": 32}
    assert "Resuming at step" in log.text


def test_a_corrupt_checkpoint_gets_one_message(train, tmp_path):
    with pytest.raises(CancelledError):
        train(steps=16, checkpoints=tmp_path, on_event=cancel_after(1))
    (last,) = tmp_path.glob("*/last.safetensors")
    last.write_bytes(last.read_bytes()[:5000])
    with pytest.raises(InputError, match="is damaged"):
        train(steps=16, checkpoints=tmp_path, resume=True)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_checkpoint_of_each_released_format_still_opens(version):
    earlier = read_earlier(str(ROOT / "tests" / "stored" / f"checkpoint_format_{version}.safetensors"), Reporter())
    assert [each.name for each in earlier.card.classes] == ["water", "forest", "town"]
    assert earlier.weights["network.head.bias"].tolist() == [1, 2, 3]


def test_a_run_that_already_learns_from_its_validation_labels_resumes_to_the_same_model(train, site, tmp_path):
    values = {"settings": "crop=32; all_labels_from=0.5", "labels": site.polygons, "class_field": "cover", "steps": 12}

    def cancel_at_the_last_score(event):
        if event.kind == "metric" and event.data["step"] == 6:
            raise CancelledError("Cancelled.")

    with pytest.raises(CancelledError):
        train(**values, checkpoints=tmp_path, on_event=cancel_at_the_last_score)
    resumed = train(**values, checkpoints=tmp_path, resume=True)
    whole = train(**values, output=tmp_path / "whole.onnx")
    assert same_weights(weights_of(resumed), weights_of(whole))
    assert resumed["mean_iou"] == whole["mean_iou"]


@pytest.fixture
def stopped(site, tmp_path, monkeypatch, log):
    """Trains with falling scores, and presses Stop at a step. Gives the head's bias at each score, and at last."""

    def run(settings, stop_at):
        scores, biases, evaluate, step = (
            iter([0.82, 0.33, 0.25, 0.18, 0.1, 0.05]),
            [],
            Validator.evaluate,
            TrainStep.step,
        )
        reporter = Reporter(log)

        def scripted(self, model, *more):
            evaluation = evaluate(self, model, *more)
            if isinstance(model, Segmenter):
                biases.append(model.network.head.bias.clone())
                score = next(scores)
                monkeypatch.setattr(type(evaluation), "score", property(lambda _: score))
            return evaluation

        def stopping(self, batch, rate, count):
            if count == stop_at:
                reporter.asked_to_finish.set()
            return step(self, batch, rate, count)

        monkeypatch.setattr(Validator, "evaluate", scripted)
        monkeypatch.setattr(TrainStep, "step", stopping)
        values = {"images": site.image, "labels": site.labels, "steps": 40, "checkpoints": tmp_path / "kept"}
        job = Train.from_values({**values, "settings": f"{QUICK}; crop=32; {settings}", "output": tmp_path / "m.onnx"})
        return biases, weights_of(run_job(job, reporter))["network.head.bias"]

    return run


def test_stop_keeps_the_best_weights_also_where_a_whole_run_keeps_the_last(stopped, tmp_path, log):
    scored, kept = stopped("keep=last", stop_at=17)
    assert len(scored) >= 3
    assert torch.equal(kept, scored[0])
    assert "best validation score so far, 0.820" in log.text
    best = read_checkpoint(str(*tmp_path.glob("kept/*/best.safetensors")))
    assert torch.equal(best.tensors["model.network.head.bias"], scored[0])


def test_stop_after_the_last_score_keeps_the_latest_weights_and_says_so(stopped, log):
    scored, kept = stopped("keep=last; all_labels_from=0.25", stop_at=15)
    assert not any(torch.equal(kept, each) for each in scored)
    assert "The latest weights are kept" in log.text


def test_a_released_run_is_found_under_the_name_that_its_release_gave_it():
    stored = json.loads((ROOT / "tests" / "stored" / "cards_format_1.json").read_text())
    assert fingerprint(json.dumps(stored["checkpoint"]), 0) == stored["checkpoint_folder"].rpartition("-")[2]


@pytest.mark.parametrize("stores_split", [True, False])
def test_an_earlier_run_is_found_whichever_way_it_split_its_labels(
    train, site, tmp_path, monkeypatch, log, stores_split
):
    """Here the two ways hold out different polygons."""
    shapes = [box(row, col, 3, 3) for row in range(2, 128, 32) for col in range(2, 128, 4)]
    values = [site.truth[row, col] for row in range(2, 128, 32) for col in range(2, 128, 4)]
    labels = write_vector(tmp_path / "close.gpkg", shapes, value=values)
    job = {"labels": labels, "steps": 16, "checkpoints": tmp_path / "kept"}
    with monkeypatch.context() as earlier, pytest.raises(CancelledError):
        earlier.setattr("landweave.engine.training.network.initial_model.VERSION", "0.3.9")
        train("width=32; crop=32; spreading=0", **job, on_event=cancel_after(1))
    (last,) = tmp_path.glob("kept/*/last.safetensors")
    checkpoint = read_checkpoint(str(last))
    if not stores_split:
        checkpoint.state.pop("held_out", None)
        write_checkpoint(last, checkpoint.card_json, checkpoint.tensors, checkpoint.state)
    resumed = open_model(train(**job, resume=True)["output"]).card
    assert "Resuming at step" in log.text
    assert resumed.training.validation_pixels == checkpoint.card.training.validation_pixels


def test_a_folder_that_refuses_is_tried_once(tmp_path, monkeypatch):
    tries, make = [], os.mkdir

    def refusing(path, *more):
        if Path(path).parent != tmp_path:
            return make(path, *more)
        tries.append(path)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "mkdir", refusing)
    with pytest.raises(InputError, match="Access is denied.*CHECKPOINTS"):
        checkpoint_parent(str(tmp_path))
    assert len(tries) == 1
