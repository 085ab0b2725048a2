import numpy as np
import pytest
from scipy.stats import beta

from landweave.engine.assessment.score_interval import mean_iou_interval


@pytest.mark.parametrize(("right", "count"), [(3, 3), (27, 34), (5, 40)])
def test_for_one_class_in_equal_places_it_is_jeffreys_interval_of_recall(right, count):
    places = np.arange(count).repeat(50)
    found = mean_iou_interval(0 * places, (places >= right).astype(int), np.ones(len(places)), places, 2)
    assert found == pytest.approx(beta(right + 0.5, count - right + 0.5).ppf([0.025, 0.975]), abs=0.06)


def test_it_holds_the_true_mean_iou_in_most_samples():
    rng, chances = np.random.default_rng(0), np.array([[0.9, 0.1, 0], [0.2, 0.6, 0.2], [0, 0.3, 0.7]])
    truth = np.mean(np.diag(chances) / (1 + chances.sum(axis=0) - np.diag(chances)))
    reference, held = np.arange(3).repeat(20), 0
    for _ in range(100):
        mapped = np.array([rng.choice(3, p=chances[each]) for each in reference])
        low, high = mean_iou_interval(reference, mapped, np.ones(60), np.arange(60), 3)
        held += low <= truth <= high
    assert held >= 88
