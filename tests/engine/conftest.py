import dataclasses

import pytest

from landweave import api
from landweave.engine.tools.preparation.learning import open_dataset
from landweave.engine.training.budget import Budget
from landweave.engine.training.plan import Choices, DataSummary, TokenPlan
from landweave.engine.training.policy import plan_training
from landweave.engine.training.run import Run
from landweave.jobs.events import Reporter
from landweave.jobs.tools.train import Train
from landweave.models.devices import CPU
from sites import QUICK


@pytest.fixture
def train(site, tmp_path, log):
    def run(settings="", **values):
        usual = {
            "images": site.image,
            "labels": site.labels,
            "steps": 3,
            "output": tmp_path / "model.onnx",
            "on_event": log,
        }
        return api.train(**usual | values, settings=f"{QUICK}; {settings}")

    return run


@pytest.fixture
def dataset_of(site, log):
    def run(**values):
        job = Train.from_values({"images": site.image, "labels": site.labels, "output": "unused.onnx"} | values)
        return open_dataset(job, Reporter(log))

    return run


@pytest.fixture
def run_of(log):
    """A run of the quick model, or of other choices, with tokens for so many tiles."""

    def run(dataset, most_tiles=9, token_px=(24,), **choices):
        plan = plan_training(Choices(**{"architecture": "quick", **choices}), DataSummary.of(dataset), CPU)
        plan = dataclasses.replace(plan, tokens=TokenPlan(plan.tokens.encoder, token_px, most_tiles))
        return Run(plan, dataset, dataset.split(0, Reporter()), Budget(600), Reporter(log))

    return run


@pytest.fixture
def offline(monkeypatch):
    """The quick model then works on the bands and their texture."""

    def no_weights(repository, revision):
        raise ConnectionError("no route")

    monkeypatch.setattr("landweave.engine.extraction.extractors.published_weights", no_weights)
