"""What auto means, and that it means the same in every tool."""

import dataclasses

import pytest
import shapely
import torch

from landweave import api
from landweave.engine.runtime.encoders import Encoder
from landweave.engine.training.plan import Choices, DataSummary
from landweave.engine.training.policy import plan_training
from landweave.engine.training.selection import chosen_weight
from landweave.jobs.records import NetworkRecord
from landweave.models.devices import CPU, Device
from sites import NORTH, RGBN, VALUES, WEST, imagery_of, north_up, patches, write_raster, write_vector
from stored_models import card_of

GPU = Device(torch.device("cuda"), torch.float16, "T4")
DENSE = DataSummary(labelled_pixels=5_000_000, sparse=False, narrowest_class_px=30, labelled_tiles=60)
SPARSE = dataclasses.replace(DENSE, labelled_pixels=300_000, sparse=True)
FEW = DataSummary(labelled_pixels=2000, sparse=True, narrowest_class_px=6, labelled_tiles=1)


@pytest.mark.parametrize(
    ("choices", "data", "device", "encoder", "reduction", "why"),
    [
        (Choices(), DENSE, CPU, "resnet18", 2, "1/2 of the resolution"),
        (Choices(), DENSE, GPU, "resnet50", 1, "a larger one"),
        (Choices(minutes=1), DENSE, GPU, "resnet18", 2, "1/2 of the resolution"),
        (Choices(), SPARSE, GPU, "resnet18", 2, "pseudo-labels"),
        (Choices(), FEW, CPU, "resnet18", 1, "pseudo-labels"),
    ],
)
def test_auto_suits_the_network_to_the_job_and_says_why(choices, data, device, encoder, reduction, why):
    plan = plan_training(choices, data, device)
    assert (plan.network.encoder.split(".")[0], plan.network.recipe.reduction) == (encoder, reduction)
    assert why in " ".join(plan.reasons)


def test_overrides_outrank_the_users_settings_and_those_outrank_auto():
    choices = Choices(settings={"reduction": "1", "batch": "4"}, overrides={"batch": 6})
    plan = plan_training(choices, DENSE, CPU)
    assert (plan.network.recipe.reduction, plan.network.recipe.batch) == (1, 6)
    assert "1/2 of the resolution" not in " ".join(plan.reasons)


def test_an_earlier_models_network_stays_as_it_is():
    earlier = NetworkRecord("unet", encoder="resnet10t", options={"width": 16}, reduction=1)
    config = plan_training(Choices(earlier=earlier), DENSE, GPU).network
    assert (config.encoder, config.options, config.recipe.reduction) == ("resnet10t", {"width": 16}, 1)


@pytest.mark.parametrize(
    ("data", "sizes_px", "tiles"),
    [(SPARSE, (32, 64), 200), (FEW, (12,), 43), (dataclasses.replace(FEW, labelled_tiles=100), (32, 64), 200)],
)
def test_narrow_things_get_fine_tokens_where_there_is_time_for_them(data, sizes_px, tiles):
    recipe = plan_training(Choices(minutes=3), data, CPU).network.recipe
    assert (recipe.spreading, recipe.prior, recipe.spread_px, recipe.spread_tiles) == (0.85, 0, sizes_px, tiles)


def test_an_rscnn_from_before_its_dilations_were_mended_keeps_them():
    released = NetworkRecord("rscnn", encoder="resnetv2_34", options={})
    assert plan_training(Choices(earlier=released), DENSE, CPU).network.options == {"dilate_both": True}


@pytest.mark.parametrize("architecture", ["difd", "deeplabv3plus"])
def test_wide_dilations_get_a_crop_that_they_fit_in_or_the_log_says_why_not(architecture):
    assert plan_training(Choices(architecture), DENSE, GPU).network.recipe.crop[0] > 16 * 21
    assert "stay unused" in " ".join(plan_training(Choices(architecture), DENSE, CPU).reasons)


@pytest.mark.parametrize("choices", [Choices(loss="dice"), Choices("unet"), Choices(wants_network=True)])
def test_asking_for_what_only_a_network_has_leaves_out_the_other_learners(choices):
    assert [each.learner for each in plan_training(choices, FEW, CPU).entries] == ["network"]


def test_train_tune_and_compare_resolve_alike_and_the_imagery_is_encoded_once(tmp_path, monkeypatch):
    truth, corners = patches(256, 384, 64), [(row, col) for row in range(20, 256, 64) for col in range(20, 384, 64)]
    shapes = [
        shapely.box(WEST + col / 4, NORTH - row / 4 - 6, WEST + col / 4 + 6, NORTH - row / 4) for row, col in corners
    ]
    job = {
        "images": write_raster(tmp_path / "fine.tif", imagery_of(truth), RGBN, north_up(0.25)),
        "labels": write_vector(tmp_path / "few.gpkg", shapes, cover=[int(VALUES[truth[each]]) for each in corners]),
        "steps": 2,
        "settings": "crop=48; batch=2",
    }
    calls, encoded = [], Encoder._encoded
    monkeypatch.setenv("LANDWEAVE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(Encoder, "_encoded", lambda self, picture: calls.append(self) or encoded(self, picture))
    trained = card_of(api.train(**job, output=tmp_path / "train.onnx")["output"])
    tuned = card_of(api.tune(**job, trials=1, output=tmp_path / "tune.onnx")["output"])
    outputs = {"output": tmp_path / "c.html", "ensemble": tmp_path / "compare.onnx"}
    compared = card_of(api.compare(**job, band_sets="all", folds=2, **outputs)["ensemble"])
    assert (trained["recipe"]["spreading"], trained["recipe"]["prior"]) == (0.85, 0)
    assert trained["recipe"] == tuned["recipe"] == compared["recipe"]
    assert trained["network"] == tuned["network"]
    assert compared["network"] == trained["network"] | {"members": 2}
    assert [card["training"]["all_labels"] for card in (trained, tuned, compared)] == [True, False, False]
    assert len(calls) == 2  # one tile, at two scales


def test_a_papers_network_takes_cheap_steps_only_in_a_short_run_on_a_processor():
    def recipe(device, **choices):
        return plan_training(Choices("ddcm", **choices), DENSE, device).network.recipe

    short, long, on_gpu = recipe(CPU, minutes=10), recipe(CPU, minutes=60), recipe(GPU, minutes=10)
    assert short.batch * short.crop[0] ** 2 < long.batch * long.crop[0] ** 2 / 3
    assert (short.optimiser, long.optimiser, on_gpu.optimiser) == ("adamw", "muon", "muon")
    assert recipe(CPU, minutes=10, encoder="resnet18").optimiser == "muon"
    assert recipe(CPU, minutes=10, settings={"batch": "32"}).batch == 32
    assert recipe(CPU, minutes=10, recipe="ddcm") == recipe(CPU, minutes=60, recipe="ddcm")


def test_a_light_encoder_narrows_the_decoder_unless_the_width_is_given_or_inherited():
    def width(**choices):
        return plan_training(Choices("refinenet", **choices), DENSE, CPU).network.options.get("width")

    earlier = NetworkRecord("refinenet", encoder="resnet18", options={"width": 256}, reduction=1)
    assert width() is None
    assert width(encoder="resnet18") == 48
    assert width(encoder="resnet18", settings={"width": "100"}) == 100
    assert width(earlier=earlier) == 256


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("labelled_tiles", [1, 9, 30, 95, 5000])
def test_more_minutes_never_take_the_encoder_or_tiles_away(sparse, labelled_tiles):
    data = DataSummary(300_000, sparse, 30, labelled_tiles)
    plans = [plan_training(Choices("quick", minutes=each / 20), data, CPU).tokens for each in range(1, 60)]
    ranks = [(len(each.sizes_px), each.most_tiles) for each in plans]
    assert ranks == sorted(ranks)
    assert bool(plans[0].sizes_px) == (labelled_tiles <= 9)
    assert plans[19].sizes_px


def test_the_convolutional_head_gets_finer_tokens_than_the_quick_model():
    plans = (plan_training(Choices(architecture=name, minutes=3), DENSE, CPU) for name in ("auto", "quick"))
    assert [(each.entries[0].learner, each.tokens.sizes_px[0]) for each in plans] == [("head", 24), ("quick", 32)]


def test_a_quick_encoder_leaves_auto_its_choice_and_reads_fewer_tiles_for_its_cost():
    small, base = (plan_training(Choices(encoder=name, minutes=3), SPARSE, CPU) for name in (None, "dinov2_base"))
    assert (base.entries, base.network.encoder) == (small.entries, small.network.encoder)
    assert base.tokens.encoder.title == "DINOv2-base"
    assert base.tokens.most_tiles < 0.6 * small.tokens.most_tiles


@pytest.mark.parametrize(
    ("choices", "data", "device", "learners"),
    [
        (Choices(), DENSE, CPU, "head network"),
        (Choices(minutes=1), DENSE, CPU, "quick network"),
        (Choices(), SPARSE, CPU, "quick network"),
        (Choices(), FEW, CPU, "quick forest svm network"),
        (Choices(), FEW, GPU, "quick mlp svm network"),
        (Choices(task="values"), dataclasses.replace(FEW, labelled_pixels=200), CPU, "quick forest"),
        (Choices(task="objects"), dataclasses.replace(DENSE, size_px=30), CPU, "quick network"),
    ],
)
def test_auto_tries_the_learners_that_suit_the_labels(choices, data, device, learners):
    assert [each.learner for each in plan_training(choices, data, device).entries] == learners.split()


@pytest.mark.parametrize(("loss", "expected"), [(0.015, 1), (0.05, 0.5)])
def test_on_large_imagery_the_fast_model_is_taken_unless_that_costs_over_two_points(loss, expected):
    entry = plan_training(Choices(), dataclasses.replace(DENSE, imagery_px=2 * 10**8), CPU).entries[-1]
    assert chosen_weight({0: 0.6, 0.5: 0.7, 1: 0.7 - loss}, entry, groups=1000) == expected
