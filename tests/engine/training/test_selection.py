"""The rule that chooses between candidates, and what it takes to add a learner or an extractor."""

import numpy as np
import pytest
import torch.nn.functional as F
from scipy.special import softmax
from sklearn.metrics import jaccard_score

from landweave import api
from landweave.engine.estimators.estimator import best_of
from landweave.engine.estimators.forest import forest_of_classes
from landweave.engine.tasks.classes import Classification
from landweave.engine.training.learners.features import EXTRACTORS
from landweave.engine.training.learners.light import LightLearner
from landweave.engine.training.learners.registry import LEARNERS
from landweave.engine.training.plan import Entry
from landweave.engine.training.selection import chosen_weight
from landweave.jobs.task_specs import ClassesSpec
from landweave.models.extractors.extractor import Extractor
from sites import LEGEND, read
from stored_models import card_of


def test_a_lead_must_be_larger_the_fewer_the_groups_that_show_it():
    scores = {0: 0.5, 0.25: 0.54, 0.5: 0.58, 0.75: 0.6, 1: 0.62}
    assert [chosen_weight(scores, Entry("new"), groups) for groups in (4, 100)] == [0.5, 1]
    assert chosen_weight(scores, Entry("new", weight=0, margin=0.2), 100) == 0
    assert chosen_weight({}, Entry("new"), 4) == 0.5


def test_a_blend_is_scored_on_the_pixels_that_both_have():
    random, task = np.random.default_rng(0), Classification(ClassesSpec(LEGEND))
    classes, logits = random.integers(3, size=500), random.normal(size=(2, 500, 3))
    first, second = task.metric(), task.metric()
    first.update(logits[0, :400], classes[:400], np.ones(400), np.arange(400))
    second.update(logits[1, :99:-1], classes[:99:-1], np.ones(400), np.arange(499, 99, -1))
    mean = np.average(softmax(logits[:, 100:400], axis=2), 0, [0.25, 0.75])
    expected = jaccard_score(classes[100:400], mean.argmax(1), average="macro")
    assert first.blended(second, 0.25).score == pytest.approx(expected)


class Brightest(Extractor):
    names, title, halo_px = ("brightest",), "the brightest neighbour", 1

    def forward(self, image):
        return {"brightest": F.max_pool2d(image, 3, 1, 1)}


def test_an_extractor_and_a_learner_take_a_line_each_and_a_forest_can_read_tokens(
    site, classify, tmp_path, monkeypatch, online
):
    learner = LightLearner("a forest", best_of({"": forest_of_classes}), ("bands", "brightest", "tokens"))
    monkeypatch.setitem(EXTRACTORS, "brightest", lambda run, readers: [Brightest()])
    monkeypatch.setitem(LEARNERS, ("classes", "forest"), learner)
    job = {"images": site.image, "labels": site.labels, "settings": "trees=10; pixels=1500"}
    model = api.train(**job, architecture="forest", output=tmp_path / "m.onnx")["output"]
    assert card_of(model)["network"]["title"] == "a forest on DINOv2-small and the brightest neighbour"
    assert (read(classify(site.image, model=model)["output"])[0] == site.truth).mean() > 0.95
