import numpy as np
import pytest
from scipy.stats import ttest_rel

from landweave import api
from landweave.engine.assessment.reports.ranking import rank
from landweave.engine.model_inputs.layout import band_of
from landweave.engine.runtime.model_file import open_model
from landweave.engine.samples.band_sets import band_sets
from landweave.engine.training.search.search_context import SearchContext
from landweave.jobs.errors import CancelledError, InputError
from sites import QUICK, RGBN, Log, read, write_raster

TINY = {"encoder": "resnet10t", "settings": f"{QUICK}; crop=32; optimiser=adamw; learning_rate=0.004"}


def interrupt_at_second_run(event):
    if event.kind == "metric" and any(words in event.message for words in ("fold 2", "Trial 2")):
        raise CancelledError("Cancelled.")


def test_the_usual_sets_are_rgb_alone_each_group_added_and_all(dataset_of, site, tmp_path):
    dataset = dataset_of(
        images=[write_raster(tmp_path / "a_ndsm.tif", np.float32(site.truth)), site.image], features="NDVI nR"
    )
    sets = {
        name: {band_of(each).name for each in chosen} - set(RGBN[:3]) for name, chosen in band_sets((), dataset).items()
    }
    assert sets == {
        "rgb": set(),
        "rgb+nir": {"nir"},
        "rgb+ndsm": {"ndsm"},
        "rgb+indices": {"NDVI", "nR"},
        "all": {"nir", "ndsm", "NDVI", "nR"},
    }
    with pytest.raises(InputError, match="names 'swir1'"):
        band_sets(["rgb+swir1"], dataset)


def test_a_difference_within_the_spread_is_said_to_be():
    folds = {
        "rgb": [0.5, 0.7, 0.6],
        "steady": [0.55, 0.74, 0.66],
        "erratic": [0.7, 0.62, 0.6],
        "worse": [0.4, 0.6, 0.52],
    }
    runs = [[{"mean_iou": each, "overall_accuracy": 1, "steps": 9} for each in scores] for scores in folds.values()]
    ranking = rank([("unet", name) for name in folds], runs)
    assert [(row["inputs"], row["verdict"], row["as_good_as_best"]) for row in ranking] == [
        ("steady", "pays", True),
        ("erratic", "no clear gain", True),
        ("rgb", "baseline", False),
        ("worse", "hurts", False),
    ]


@pytest.mark.parametrize("count", [2, 3, 5, 10])
def test_a_layer_pays_only_if_a_paired_t_test_says_so(count):
    random, seen = np.random.default_rng(0), set()
    for _ in range(100):
        before = random.uniform(0.4, 0.7, count)
        after = before + random.normal(0.015, 0.02, count)
        runs = [[{"mean_iou": each, "overall_accuracy": 1, "steps": 9} for each in row] for row in (before, after)]
        pays = any(row["verdict"] == "pays" for row in rank([("unet", "rgb"), ("unet", "more")], runs))
        significant = ttest_rel(after, before, alternative="greater").pvalue < 0.05
        assert pays == (significant and (after - before).mean() > 0.01)
        seen.add(pays)
    assert seen == {True, False}


def test_compare_resumes_finds_the_layer_that_pays_and_maps_as_an_ensemble(site, classify, tmp_path):
    random = np.random.default_rng(0)
    images = [
        write_raster(tmp_path / "a.tif", random.integers(1, 255, (3, 128, 128), np.uint8), RGBN[:3]),
        write_raster(tmp_path / "a_ndsm.tif", np.log(site.truth).astype(np.float32)),
    ]
    outputs = {"output": tmp_path / "c.html", "ensemble": tmp_path / "e.onnx"}
    values, log = {"images": images, "labels": site.labels, "folds": 2, "steps": 40, **TINY, **outputs}, Log()
    with pytest.raises(CancelledError):
        api.compare(**values, on_event=interrupt_at_second_run)
    result = api.compare(**values, on_event=log)
    assert "2 of 4 runs are already done" in log.text
    assert [(row["inputs"], row["verdict"], len(row["folds"])) for row in result["ranking"]] == [
        ("rgb+ndsm", "pays", 2),
        ("rgb", "baseline", 2),
    ]
    assert open_model(result["ensemble"]).card.network.members == 2
    assert (read(classify(images, model=result["ensemble"])["output"])[0] == site.truth).mean() > 0.7


def test_tune_resumes_and_gives_its_best_trials_model(site, classify, tmp_path):
    values, log = (
        {"images": site.image, "labels": site.labels, "trials": 4, "steps": 25, "output": tmp_path / "m.onnx", **TINY},
        Log(),
    )
    with pytest.raises(CancelledError):
        api.tune(**values, on_event=interrupt_at_second_run)
    result = api.tune(**values, on_event=log)
    assert "2 of 4 trials are already done" in log.text
    assert len(result["history"]) == 4
    assert result["mean_iou"] == pytest.approx(
        max(each["mean_iou"] for each in result["history"] if not each["pruned"]), abs=1e-3
    )
    assert "learning_rate" not in result["best_settings"]
    assert (read(classify(site.image, model=result["output"])["output"])[0] == site.truth).mean() > 0.7


def test_each_run_of_the_quick_model_plans_from_the_same_share(site, tmp_path, monkeypatch, offline):
    planned, plan = [], SearchContext.plan
    monkeypatch.setattr(SearchContext, "extract_ahead", lambda *_: None)
    monkeypatch.setattr(SearchContext, "plan", lambda self, each: planned.append(each.minutes) or plan(self, each))
    api.compare(
        images=site.image,
        labels=site.labels,
        architectures="quick",
        band_sets="rgb all",
        folds=2,
        minutes=1,
        output=tmp_path / "c.html",
    )
    assert len(planned) == 4
    assert len(set(planned)) == 1
    assert sum(planned) <= 1
