import numpy as np
import pytest
from sklearn.metrics import accuracy_score, jaccard_score

from landweave.engine.tasks import task_of
from landweave.jobs.card import ClassesSpec
from sites import LEGEND


def test_the_metric_weighs_rows_and_leaves_out_a_class_without_labels():
    random, task = np.random.default_rng(0), task_of(ClassesSpec(LEGEND))
    logits, labels, weights = random.normal(size=(200, 3)), random.integers(2, size=200), random.integers(1, 9, 200)
    first, second = task.metric(), task.metric()
    first.update(logits[:50], labels[:50], weights[:50], np.arange(50))
    second.update(logits[50:], labels[50:], weights[50:], np.arange(50, 200))
    metric, classes = first.merged(second), logits.argmax(1)
    assert metric.score == pytest.approx(
        jaccard_score(labels, classes, labels=[0, 1], average="macro", sample_weight=weights)
    )
    assert metric.summary()["overall_accuracy"] == pytest.approx(accuracy_score(labels, classes, sample_weight=weights))
