import json
import re
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter
from sklearn.metrics import mean_absolute_error, r2_score, root_mean_squared_error

from landweave import api
from landweave.engine.assessment.value_scores import ValueTally
from landweave.engine.tasks.interval import PlotMeans, over_all_plots, prediction_interval
from landweave.engine.tasks.values import Regression
from landweave.engine.training.network.task_losses import PlotLoss
from landweave.jobs.task_specs import ValuesSpec
from sites import QUICK, WEST, box, north_up, point, profile_of, read, write_raster, write_vector
from stored_models import card_of

SIDE = 128


def heights(seed=0, side=SIDE):
    """From 0 to about 30, in patches a few pixels across, with much bare ground."""
    field = gaussian_filter(np.random.default_rng(seed).normal(size=(side, side)), 3)
    return np.float32(10 * field / field.std() + 4).clip(0)


def image_of(truth, path):
    noise = np.random.default_rng(1).normal(0, 1, (3, *truth.shape))
    bands = np.array([150 - 3 * truth, 80 + 2 * truth, np.full_like(truth, 60)]) + noise
    return write_raster(path, np.float32(bands), ["red", "green", "blue"])


def means(values, side):
    return values.reshape(len(values) // side, side, -1, side).mean(axis=(1, 3))


@pytest.fixture(scope="module", autouse=True)
def no_encoder():
    def unreachable(repository, revision):
        raise OSError("no connection")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("landweave.engine.extraction.extractors.published_weights", unreachable)
        yield


@pytest.fixture(scope="module")
def stand(tmp_path_factory):
    """A model that has seen only the means of squares of 16 pixels."""
    folder, truth = tmp_path_factory.mktemp("stand"), heights()
    image = image_of(truth, folder / "image.tif")
    coarse = write_raster(folder / "coarse.tif", means(truth, 16), ["height"], north_up(16))
    trained = api.train(images=image, labels=coarse, task="values", output=folder / "model.onnx")
    other = image_of(heights(5), folder / "other.tif")
    mapped = api.classify(images=other, model=trained["output"], output=folder / "map.tif", interval=folder / "i.tif")
    return {"image": image, "other": other, "coarse": coarse, "trained": trained, "mapped": mapped}


def test_means_over_coarse_cells_teach_the_detail_within_them(stand):
    truth, (mapped,) = heights(5), read(stand["mapped"]["output"])
    blocky = means(truth, 16).repeat(16, 0).repeat(16, 1)
    assert r2_score(truth.ravel(), mapped.ravel()) > 0.9 > 0.6 > r2_score(truth.ravel(), blocky.ravel())
    assert mapped.min() == 0
    assert stand["trained"]["r2"] > 0.9
    assert stand["mapped"]["statistics"]["mean"] == pytest.approx(mapped.mean(), rel=1e-4)


def test_the_map_is_a_styled_float_raster_whose_style_is_renewed(stand, tmp_path, log):
    profile = profile_of(stand["mapped"]["output"])
    assert (profile["dtype"], profile["names"]) == ("float32", ("height",))
    for _ in range(2):
        result = api.classify(images=stand["image"], model=stand["trained"]["output"], output=tmp_path / "m.tif")
    high = card_of(stand["trained"]["output"])["task"]["high"]
    assert f'classificationMax="{high}"' in (tmp_path / "m.qml").read_text()
    assert not [each for each in result["warnings"] if "style" in each]
    lower, upper = read(stand["mapped"]["interval"])
    assert ((lower >= 0) & (lower <= read(stand["mapped"]["output"])[0]) & (lower <= upper)).all()


def test_small_tiles_and_flips_leave_no_seam(stand, tmp_path):
    values = {"images": stand["other"], "model": stand["trained"]["output"], "output": tmp_path / "m.tif"}
    whole = read(stand["mapped"]["output"])
    assert read(api.classify(**values, tile_size=112, overlap=72)["output"]) == pytest.approx(whole, abs=0.05)
    assert read(api.classify(**values, flips=True)["output"]) == pytest.approx(whole, abs=0.05)


@pytest.mark.parametrize(
    ("architecture", "settings", "steps"), [("forest", None, None), ("unet", f"{QUICK}; optimiser=adamw", 40)]
)
def test_a_forest_and_a_network_learn_from_round_plots(stand, tmp_path, architecture, settings, steps):
    truth, centres = heights(), np.random.default_rng(0).integers(4, SIDE - 4, (150, 2))
    rows, cols = np.indices(truth.shape)
    measured = [truth[np.hypot(rows - row, cols - col) <= 3].mean() for row, col in centres]
    plots = write_vector(tmp_path / "p.gpkg", [point(*each) for each in centres], height=measured)
    trained = api.train(
        images=stand["image"],
        labels=plots,
        task="values",
        plot_radius=3,
        architecture=architecture,
        settings=settings,
        steps=steps,
        output=tmp_path / "m.onnx",
    )
    mapped = api.classify(images=stand["other"], model=trained["output"], output=tmp_path / "m.tif")
    assert r2_score(means(heights(5), 4).ravel(), means(read(mapped["output"])[0], 4).ravel()) > 0.7
    assert "Mapped against measured" in (tmp_path / "m.html").read_text(encoding="utf-8")


def test_the_loss_is_of_each_plots_mean():
    # Two plots of two pixels each. The first has the right mean, and the second is 3 too high.
    planes = torch.tensor([[[5.0, 5, 1, 1], [0, 0, 1, 1], [0, 0, 0, 0], [2, 2, 2, 2]]])
    loss = PlotLoss(1)(torch.tensor([[[[0.0, 10, 4, 4]]]]), torch.zeros(1, 1, 4), planes)
    assert float(loss) == pytest.approx((0**2 + 3**2) / 2)


def test_the_interval_holds_nine_in_ten_and_widens_with_the_errors():
    random = np.random.default_rng(0)
    mapped = random.uniform(1, 30, 22_000)
    measured = mapped + random.normal(0, 0.2 * mapped)
    interval = prediction_interval(PlotMeans(np.arange(2000), measured[:2000], mapped[:2000]))
    lower, upper = Regression(ValuesSpec("h", 0, 1, 0, 30, interval=interval)).interval(mapped[2000:])
    held = (lower <= measured[2000:]) & (measured[2000:] <= upper)
    for part in (mapped[2000:] < 15, mapped[2000:] >= 15):
        assert held[part].mean() == pytest.approx(0.9, abs=0.025)
    assert prediction_interval(PlotMeans(np.arange(18), measured[:18], mapped[:18])) is None


def test_a_model_scored_on_easy_plots_borrows_anothers_errors_on_the_rest():
    measured = np.zeros(4)
    everywhere = PlotMeans(np.arange(4), measured, np.array([2.0, -2, 10, -10]))
    on_the_easy_ones = PlotMeans(np.arange(2), measured[:2], np.array([1.0, 1]))
    assert over_all_plots(on_the_easy_ones, everywhere).mean_square_error == pytest.approx((1 + 1 + 25 + 25) / 4)


def test_the_plots_of_a_small_image_are_held_out_together(dataset_of, tmp_path):
    """The images lie 700 pixels apart, so a lattice of squares over them all would cut some."""
    values = np.float32(np.random.default_rng(0).random((1, 300, 300)))
    images = [write_raster(tmp_path / f"{at}.tif", values, ["red"], north_up(west=WEST + 700 * at)) for at in range(15)]
    points = [point(9, 700 * at + col) for at in range(15) for col in (5, 295)]
    labels = write_vector(tmp_path / "p.gpkg", points, height=np.arange(30.0))
    groups = dataset_of(images=images, labels=labels, task="values").labels.groups
    assert groups.tolist() == np.arange(0, 30, 2).repeat(2).tolist()


def test_scores_that_are_added_up_in_parts_are_scikit_learns():
    random, tally = np.random.default_rng(0), ValueTally()
    measured = 1e6 + random.normal(size=3000)
    mapped = measured + random.normal(0.2, 0.5, 3000)
    for part in np.array_split(np.argsort(measured), 7):
        tally.add(measured[part], mapped[part])
    scores = tally.scores()
    expected = [each(measured, mapped) for each in (r2_score, root_mean_squared_error, mean_absolute_error)]
    assert [scores.r2, scores.rmse, scores.mae, scores.bias] == pytest.approx([*expected, np.mean(mapped - measured)])


def test_assess_compares_means_over_cells_and_plots(stand, tmp_path):
    truth, (mapped,) = heights(5), read(stand["mapped"]["output"])
    values = {"map": stand["mapped"]["output"], "output": tmp_path / "a.html"}
    cells = means(truth, 4)
    cells[0] = np.nan
    result = api.assess(**values, reference=write_raster(tmp_path / "r.tif", cells, transform=north_up(4)))
    assert result["count"] == cells[1:].size
    assert result["r2"] == pytest.approx(r2_score(cells[1:].ravel(), means(mapped, 4)[1:].ravel()), abs=1e-5)

    shapes = [box(0, 0, 10, 20), box(5, 5, 30, 30), point(70, 80), box(120, 0, 40, 10)]
    plots = write_vector(tmp_path / "p.gpkg", shapes, height=["3,5", "10", "0", "7"])
    result = api.assess(**values, reference=plots, workbook=tmp_path / "a.xlsx", tables=tmp_path / "a.csv")
    errors = np.array([mapped[:10, :20].mean() - 3.5, mapped[5:35, 5:35].mean() - 10, mapped[70, 80]])
    assert [result["bias"], result["rmse"]] == pytest.approx([errors.mean(), np.mean(errors**2) ** 0.5], rel=1e-4)
    assert "1 reference plots are less than half mapped" in " ".join(result["warnings"])
    assert json.loads((tmp_path / "a.json").read_text())["task"] == "values"


def test_zones_totals_a_quantity_per_hectare(stand, tmp_path):
    zones = write_vector(tmp_path / "z.gpkg", [box(0, 0, 50, 100)], name=["a"])
    (row,) = api.zones(map=stand["mapped"]["output"], zones=zones, output=tmp_path / "o.gpkg")["statistics"]
    inside = read(stand["mapped"]["output"])[0, :50, :100]
    assert [row["total"], row["mean_times_ha"]] == pytest.approx([inside.sum(), 0.5 * inside.mean()], rel=1e-4)


def test_what_does_not_apply_is_refused_in_one_sentence(stand, tmp_path):
    model, mapped = stand["trained"]["output"], stand["mapped"]["output"]
    mapping = {"images": stand["image"], "model": model}
    training = {"images": stand["image"], "labels": stand["coarse"], "task": "values"}
    for tool, values, output in [
        (api.classify, {**mapping, "probabilities": tmp_path / "p.tif"}, "o.tif"),
        (api.classify, {**mapping, "objects": tmp_path / "p.gpkg"}, "o.tif"),
        (api.classify, {**mapping, "min_confidence": 0.5}, "o.tif"),
        (api.suggest, mapping, "o.gpkg"),
        (api.exportmodel, {"model": model}, "o.onnx"),
        (api.sample, {"map": mapped}, "o.gpkg"),
        (api.refine, {"map": mapped, "min_area": 1}, "o.tif"),
        (api.change, {"before": mapped, "after": mapped}, "o.tif"),
        (api.assess, {"map": mapped, "reference": stand["coarse"], "margin": 2}, "o.html"),
        (api.train, {**training, "architecture": "svm"}, "o.onnx"),
        (api.train, {**training, "loss": "dice"}, "o.onnx"),
    ]:
        with pytest.raises(api.InputError, match="values") as refusal:
            tool(**values, output=tmp_path / output)
        assert len(re.findall(r"\.( |$)", str(refusal.value))) == 1


@pytest.mark.parametrize(
    ("task", "fields", "words"),
    [
        ("classes", {"height": np.linspace(0.13, 29.7, 30)}, r"\(TASK\) set to values"),
        ("values", {"height": np.arange(30.0), "mass": np.arange(30.0)}, "Choose height or mass"),
        ("values", {"kind": ["oak"] * 30}, "no field of numbers"),
        ("values", {"height": np.ones(30)}, "nothing to learn"),
        ("values", {"height": np.r_[np.arange(5.0), np.full(25, -9999)]}, "5 of the measurements"),
    ],
)
def test_labels_that_cannot_serve_say_why(stand, tmp_path, task, fields, words):
    labels = write_vector(tmp_path / "p.gpkg", [point(4 * at, 9) for at in range(30)], **fields)
    with pytest.raises(api.InputError, match=words):
        api.train(images=stand["image"], labels=labels, task=task, output=tmp_path / "m.onnx")


def test_a_model_that_is_worse_than_the_mean_says_so_first(site, tmp_path):
    noise = np.random.default_rng(0).uniform(5, 35, 64)
    plots = write_vector(
        tmp_path / "p.gpkg", [point(4 + 16 * (at // 8), 4 + 16 * (at % 8)) for at in range(64)], height=noise
    )
    trained = api.train(
        images=site.image, labels=plots, task="values", architecture="forest", output=tmp_path / "m.onnx"
    )
    mapped = api.classify(images=site.image, model=trained["output"], output=tmp_path / "m.tif")
    assert trained["r2"] < 0
    for result in (trained, mapped):
        assert f"has not learnt: its R² is {trained['r2']:.2f}" in result["warnings"][0]
    assert re.search(r"</h1>\s*<p[^>]*>This model has not learnt", Path(trained["report"]).read_text("utf-8"))


def test_compare_finds_the_layer_that_tells_the_values_and_its_ensemble_maps_them(stand, tmp_path):
    noise = write_raster(tmp_path / "noise.tif", np.random.default_rng(0).random((SIDE, SIDE), np.float32), ["noise"])
    outputs = {"output": tmp_path / "c.html", "ensemble": tmp_path / "e.onnx"}
    job = {"images": [stand["image"], noise], "labels": stand["coarse"], "task": "values", **outputs}
    result = api.compare(**job, architectures="quick forest", band_sets="noise, rgb")
    verdicts = {(row["architecture"], row["inputs"], row["verdict"], row["r2"] > 0.6) for row in result["ranking"]}
    assert verdicts == {
        (name, *each) for name in ("quick", "forest") for each in (("noise", "baseline", False), ("rgb", "pays", True))
    }
    assert "whose R² is 0.9" in (tmp_path / "c.html").read_text("utf-8")
    mapped = api.classify(images=stand["other"], model=result["ensemble"], output=tmp_path / "m.tif")
    assert r2_score(heights(5).ravel(), read(mapped["output"]).ravel()) > 0.85


def test_tune_gives_its_best_trials_model_of_values(stand, tmp_path):
    job = {"images": stand["image"], "labels": stand["coarse"], "task": "values", "output": tmp_path / "m.onnx"}
    result = api.tune(**job, trials=2, steps=20, settings=f"{QUICK}; optimiser=adamw; crop=64")
    assert result["r2"] == pytest.approx(max(each["r2"] for each in result["history"]), abs=1e-3)
    assert "loss" not in result["best_settings"]
    assert card_of(result["output"])["task"]["name"] == "values"
