"""The scores that train reports are those of the file that it saves."""

import dataclasses

import numpy as np
import pytest
from sklearn.metrics import confusion_matrix, jaccard_score

from landweave import api
from landweave.engine.runtime.model_file import save_model
from landweave.engine.samples.sample_reader import SampleReader
from landweave.engine.training import selection
from landweave.engine.training.budget import Budget
from landweave.engine.training.export.exported_model import export_model
from landweave.engine.training.fit import fit
from landweave.jobs.events import Reporter
from sites import QUICK, RGBN, SPECTRA, VALUES, box, read, write_raster, write_vector
from stored_models import card_of, weights_of


@pytest.fixture
def skewed(tmp_path):
    """So noisy that a prior matters. One class covers most of the image, and all have as many labels."""
    squares = np.zeros(64, int)
    squares[:12] = [1, 2] * 6
    squares = np.random.default_rng(0).permutation(squares).reshape(8, 8)
    chosen = [place for cls in range(3) for place in np.argwhere(squares == cls)[:6]]
    means = 0.15 * SPECTRA[squares.repeat(16, 0).repeat(16, 1)].transpose(2, 0, 1)
    image = np.random.default_rng(0).normal(means, 60).astype(np.float32)
    shapes = [box(16 * row + 3, 16 * col + 3, 10, 10) for row, col in chosen]
    return {
        "images": write_raster(tmp_path / "noisy.tif", image, RGBN),
        "labels": write_vector(tmp_path / "few.gpkg", shapes, cover=[int(VALUES[squares[*each]]) for each in chosen]),
    }


@pytest.fixture
def mapped_on_validation_set(dataset_of, tmp_path):
    """The classes of the held-out pixels, and those that classify gives them with the saved file."""

    def run(model, labels, class_field=None, **imagery):
        dataset = dataset_of(labels=labels, class_field=class_field, **imagery)
        reader = SampleReader(dataset, dataset.card([(dataset.planes, 1)]), dataset.split(0, Reporter()))
        held = reader.sample(0, dataset.grid.window, held=True).labels
        mapped = read(api.classify(**imagery, model=model, precision="fp32", output=tmp_path / "map.tif")["output"])[0]
        return np.array([each.value for each in dataset.classes.legend])[held[held >= 0]], mapped[held >= 0]

    return run


def assert_same_scores(result, truth, mapped, share=0.005):
    """`share` of the pixels may differ. Each counts in two cells of the matrix."""
    card = card_of(result["output"])
    matrix = confusion_matrix(truth, mapped, labels=[each["value"] for each in card["classes"]])
    assert np.abs(matrix - card["validation"]["confusion_matrix"]).sum() <= 2 * share * len(truth)
    expected = jaccard_score(truth, mapped, labels=np.unique(truth), average="macro")
    assert result["mean_iou"] == pytest.approx(expected, abs=share)


@pytest.mark.parametrize("settings", ["", "reduction=2; prior=4", "map_flips=true"])
def test_the_file_maps_the_validation_set_as_reported(skewed, mapped_on_validation_set, tmp_path, settings):
    result = api.train(
        **skewed, steps=30, settings=f"{QUICK}; all_labels_from=1; {settings}", output=tmp_path / "m.onnx"
    )
    card = card_of(result["output"])
    assert abs(card["training"]["history"][-1]["mean_iou"] - result["mean_iou"]) > 0.01, "the prior changes nothing"
    assert_same_scores(result, *mapped_on_validation_set(result["output"], **skewed))


def test_on_raleigh_too_and_the_mean_says_which_classes_it_is_over(shared, mapped_on_validation_set, tmp_path, log):
    folder = shared / "raleigh"
    layers = {
        "images": folder / "landsat_multiband.tif",
        "labels": folder / "landsat96_polygons.shp",
        "class_field": "id",
    }
    settings = f"{QUICK}; all_labels_from=1"
    result = api.train(**layers, steps=40, settings=settings, output=tmp_path / "m.onnx", on_event=log)
    assert_same_scores(result, *mapped_on_validation_set(result["output"], **layers))
    assert "mean IoU over the 6 classes that have labels there" in log.text


def test_a_blend_is_scored_as_saved_and_keeps_its_networks_weights(
    skewed, mapped_on_validation_set, train, dataset_of, run_of, offline, tmp_path, monkeypatch, log
):
    """A run of a search never learns from its validation labels, so its file can be checked on them."""
    monkeypatch.setattr(selection, "chosen_weight", lambda scores, entry, groups: 0.5)
    monkeypatch.setattr("landweave.engine.extraction.pixel_rows._ROWS_A_LABEL", 100)
    monkeypatch.setattr("landweave.engine.extraction.pixel_rows._ROWS_A_TILE", 1800)
    monkeypatch.setattr("landweave.engine.extraction.extractors._FINE_M", 0)  # so that a row is just what is mapped
    # A light model's score is from before snapping.
    monkeypatch.setattr(
        "landweave.engine.tasks.task.snapped_as_in", lambda card, output, image, factor=1: (output, factor)
    )
    run = run_of(dataset_of(**skewed), architecture="auto")
    trained = fit(dataclasses.replace(run, budget=Budget(600, steps=12), in_search=True))
    result = {"output": str(tmp_path / "blend.onnx"), "mean_iou": trained.metric.score}
    save_model(export_model(trained).file, tmp_path / "blend.onnx")
    card = card_of(result["output"])
    assert (card["network"]["architecture"], card["network"]["parts"][0]["architecture"]) == ("blend", "unet")
    assert len(trained.members) == 4
    assert_same_scores(result, *mapped_on_validation_set(result["output"], **skewed), share=0.01)
    further = train("learning_rate=1e-9", **skewed, start_from=result["output"], steps=1)
    assert "100 % of the weights carry over" in log.text
    assert np.allclose(weights_of(further)["network.head.weight"], weights_of(result)["network.head.weight"], atol=1e-5)


def test_a_score_from_before_all_labels_and_from_few_polygons_says_so(skewed, train, tmp_path, log):
    result = train(**skewed, steps=6)
    count = card_of(result["output"])["training"]["validation_features"]
    assert count == 3  # one of each class's six
    for text in (log.text, (tmp_path / "model.html").read_text(encoding="utf-8")):
        assert "from before the model went on to learn from the validation labels" in text
        assert "rest on 3 labelled features" in text
        assert "(sample)" in text
