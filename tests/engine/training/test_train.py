from pathlib import Path

import numpy as np
import pytest
import torch
from safetensors.torch import load_file

from landweave import api
from landweave.engine.runtime.model_file import open_model
from landweave.engine.samples.sample_reader import SampleReader
from landweave.engine.training.network import initial_weights
from landweave.engine.training.network.crops import CropSampler
from landweave.engine.training.network.initial_model import build
from landweave.engine.training.network.process_group import ProcessGroup
from landweave.engine.training.network.train_step import TrainStep
from landweave.engine.training.recipes import recipe_config
from landweave.jobs.errors import EngineError, InputError
from landweave.jobs.events import Reporter
from landweave.jobs.tools.learning import RECIPES
from landweave.models import devices
from landweave.models.registry import Segmenter
from sites import NORTH, RGBN, WEST, make_site, north_up, read, write_raster
from stored_models import same_weights, weights_of

SMALL = {
    "unet": "decoder=classic; width=16",
    "deeplabv3plus": "width=32",
    "ddcm": "",
    "difd": "width=32",
    "rscnn": "",
    "sharpmask": "bridge=32; width=64",
    "refinenet": "width=16; crop=64",
}


def test_a_model_learns_and_maps_other_ground_in_the_users_classes(trained, classify, tmp_path):
    other = make_site(tmp_path, 150, 90, seed=5)
    result = classify(other.image, model=trained["output"])
    assert (read(result["output"])[0] == other.truth).mean() > 0.97
    assert [(each["value"], each["name"], each["color"]) for each in result["classes"]][2] == (311, "town", "#ff0000")
    assert trained["mean_iou"] > 0.95
    assert not list((Path(trained["output"]).parent).glob(".*"))


@pytest.mark.parametrize("architecture", SMALL)
def test_each_network_learns_and_exports(train, classify, site, architecture):
    """Export fails unless ONNX and torch agree within 1e-3, on a tile of another size than the traced one."""
    settings = f"crop=32; optimiser=adamw; learning_rate=0.004; {SMALL[architecture]}"
    result = train(settings, architecture=architecture, encoder="resnet10t", steps=50)
    assert (read(classify(site.image, model=result["output"])["output"])[0] == site.truth).mean() > 0.65


@pytest.mark.parametrize(
    ("architecture", "settings"),
    [
        *((name, "") for name in ("ddcm", "rscnn", "sharpmask")),
        ("ddcm", "dynamic_stride=true; detail=false; reduction=2"),
        *(("difd", f"upsampling={name}") for name in ("nearest", "bilinear", "shuffle")),
        ("difd", "coarse_copy=false"),
        ("difd", "context=aspp"),
    ],
)
def test_the_papers_encoders_and_variants_export_and_map(train, classify, site, architecture, settings):
    result = train(
        f"crop=32; batch=2; optimiser=sgd; {settings}",
        architecture=architecture,
        encoder="resnet10t" if settings else None,
        steps=1,
    )
    assert sum(each["pixels"] for each in classify(site.image, model=result["output"])["classes"]) == 128**2


@pytest.mark.parametrize("recipe", RECIPES[1:])
def test_each_papers_recipe_runs_and_its_card_says_how_to_map(train, classify, site, recipe):
    result = train("batch=2; crop_epochs=1", recipe=recipe, encoder="resnet10t", steps=2)
    mapping = open_model(result["output"]).card.mapping
    assert mapping.flips == (recipe in ("habitat", "ddcm", "ddcm-ser50"))
    assert mapping.overlap_px == {"habitat": 348, "ddcm": 348, "rscnn": 0}.get(recipe)
    assert classify(site.image, model=result["output"], extent=f"{WEST},{WEST + 50},{NORTH - 50},{NORTH}")[
        "missing"
    ] == {"rgbn": 0}


def test_rscnn_is_mapped_in_tiles_as_large_as_its_crops(train):
    model = train("crop=48; batch=2; optimiser=sgd", architecture="rscnn", encoder="resnet10t", steps=1)["output"]
    mapping = open_model(model).card.mapping
    assert (mapping.tile_px, mapping.overlap_px) == (48, 12)


def test_difd_reads_a_coarse_source_at_its_own_resolution(train, classify, site, tmp_path):
    """Only the coarse source tells the classes apart."""
    flat = write_raster(
        tmp_path / "flat.tif", np.random.default_rng(0).integers(1, 255, (3, 128, 128), np.uint8), RGBN[:3]
    )
    coarse = write_raster(tmp_path / "coarse.tif", site.values[2:, ::4, ::4], ["vv", "vh"], north_up(4))
    settings = "width=32; crop=32; optimiser=adamw; learning_rate=0.004; source_dropout=0"
    model = train(settings, images=[flat, coarse], architecture="difd", encoder="resnet10t", steps=60)["output"]
    assert [(each.resolution_m, each.scale, len(each.channels)) for each in open_model(model).card.inputs] == [
        (1, 1, 4),
        (4, 4, 3),
    ]
    assert (read(classify([coarse, flat], model=model, tile_size=100)["output"])[0] == site.truth).mean() > 0.65


def test_steps_and_seed_repeat_a_run(train):
    first, again, other = (weights_of(train(seed=seed, steps=5)) for seed in (1, 1, 2))
    assert same_weights(first, again)
    assert not same_weights(first, other)


def test_a_small_job_stops_long_before_its_budget(train, log):
    assert train("crop=32; optimiser=adamw", encoder="resnet10t", steps=None, minutes=60)["steps"] < 1500
    assert "nothing more was being gained" in log.text


def test_the_budget_cuts_steps_short_and_says_so(train):
    assert "Time ran out" in train(steps=10**6, minutes=0.05)["warnings"][-1]


def test_going_on_from_a_model_with_other_bands_and_classes(trained, train, classify, site, tmp_path, log):
    """The bands come in another order beside a new one, and the classes have other values and a new member."""
    image = write_raster(tmp_path / "a.tif", [*site.values[::-1], site.values[0] * 0 + 9], (*RGBN[::-1], "swir1"))
    values = np.select([site.truth == 3, site.truth == 10], [9, 2], 5)
    values[:2, :2] = 1
    (tmp_path / "new.csv").write_text("value,name\n9,Water\n2,forest\n5,town\n1,ice\n")
    labels = write_raster(tmp_path / "l.tif", values.astype(np.uint8))
    result = train(
        "learning_rate=1e-9",
        images=image,
        labels=labels,
        classes=tmp_path / "new.csv",
        features="NDVI",
        start_from=trained["output"],
        steps=1,
    )
    assert "New classes: ice" in log.text
    assert (read(classify(image, model=result["output"])["output"])[0] == values).mean() > 0.95


def test_a_model_file_holds_every_weight_for_further_training(trained):
    card, stored = open_model(trained["output"]).card, weights_of(trained)
    assert (
        sum(each.numel() for name, each in stored.items() if name.endswith(("weight", "bias")))
        == card.network.parameters
    )


def test_pretrained_filters_go_to_their_colours(dataset_of, site, tmp_path):
    dataset = dataset_of(images=write_raster(tmp_path / "a.tif", site.values[::-1], RGBN[::-1]))
    method, reporter = recipe_config("landweave", "unet").changed({"extra_filters": "third"}), Reporter()
    initial = build(method, dataset, None, reporter)
    if not initial.pretrained:
        pytest.skip(reporter.warnings[0])
    original = load_file(initial_weights._download(method.encoder))["conv1.weight"]
    assert torch.equal(initial.model.network.encoder.stem.weight[:, :4], original[:, [2, 2, 1, 0]])


@pytest.mark.parametrize("count", [1, 200])
def test_any_number_of_unnamed_bands(train, classify, site, tmp_path, count):
    image = write_raster(tmp_path / "a.tif", np.resize(site.values[::-1], (count, 128, 128)))
    model = train(images=image, steps=30)["output"]
    assert (read(classify(image, model=model)["output"])[0] == site.truth).mean() > 0.9
    with pytest.raises(InputError, match=f"a layer with {count} band"):
        classify(write_raster(tmp_path / "b.tif", site.values[:3]), model=model)


def test_gaps_are_mapped_and_counted_and_a_whole_source_needs_allowing(train, classify, site, tmp_path):
    heights = np.float32(site.truth == 10) * 8
    model = train(images=[site.image, write_raster(tmp_path / "a_ndsm.tif", heights)], steps=50)["output"]
    result = classify([write_raster(tmp_path / "b_ndsm.tif", heights[:32]), site.image], model=model)
    assert result["missing"] == {"rgbn": 0, "ndsm": 0.75}
    assert "75.0 % of the map lacked the source ndsm" in result["warnings"][0]
    with pytest.raises(InputError, match="ALLOW_MISSING"):
        classify(site.image, model=model)
    assert (read(classify(site.image, model=model, allow_missing=True)["output"])[0] == site.truth).mean() > 0.95


def test_features_are_recomputed_from_raw_or_fused_layers(train, classify, site, tmp_path):
    surface = write_raster(tmp_path / "a_dsm.tif", 300 + np.float32(site.truth == 10) * 8)
    model = train(images=[site.image, surface], features="NDVI, ndsm, planarity(radius=2)")["output"]
    assert [each.method for each in open_model(model).card.features] == ["formula", "ndsm", "planarity"]
    higher = write_raster(tmp_path / "b_dsm.tif", read(surface) + 1000)
    layers = [[site.image, surface], api.fuse(images=[higher, site.image], output=tmp_path / "f.tif")["output"]]
    raw, fused = (
        read(classify(each, model=model, probabilities=tmp_path / "p.tif", precision="fp32")["probabilities"])
        for each in layers
    )
    assert np.allclose(raw, fused, atol=1e-3)


def test_an_index_that_was_a_layer_in_training_is_recomputed(train, classify, site, tmp_path):
    ndvi = api.indices(images=site.image, indices="NDVI", output=tmp_path / "i.tif")["output"]
    model = train(images=[site.image, ndvi])["output"]
    given, recomputed = (
        read(classify(each, model=model, confidence=tmp_path / "c.tif")["confidence"])
        for each in ([ndvi, site.image], site.image)
    )
    assert np.allclose(given, recomputed, atol=1e-5)


def test_seasons_are_matched_by_day_of_the_year(train, classify, site, tmp_path, log):
    def flights(spring, autumn):
        return [
            write_raster(tmp_path / f"f_{date}.tif", each, RGBN)
            for date, each in ((spring, site.values), (autumn, site.values[::-1]))
        ]

    model = train(images=flights("2023-04-10", "2023-10-01"), dates="stack")["output"]
    assert {band.day_of_year for band in open_model(model).card.bands} == {100, 274}
    same, crossed = (
        read(classify(flights(*dates), model=model, confidence=tmp_path / "c.tif")["confidence"])
        for dates in (("2023-04-10", "2023-10-01"), ("2025-04-20", "2024-09-25"))
    )
    assert (same == crossed).all()
    assert "days away in the year" in classify(flights("2025-04-20", "2025-06-25"), model=model)["warnings"][0]
    with pytest.raises(InputError, match="a stack of 2 dates"):
        classify(site.image, model=model)


@pytest.mark.parametrize("failures", [1, 99])
def test_a_loss_that_turns_nan_is_survived_or_explained(train, monkeypatch, failures):
    calls, forward = [], Segmenter.forward

    def poisoned(self, *inputs, **options):
        calls.append(self.training)
        return forward(self, *inputs, **options) * (np.nan if self.training and 2 < len(calls) <= 2 + failures else 1)

    monkeypatch.setattr(Segmenter, "forward", poisoned)
    if failures == 1:
        result = train(steps=10)
        assert "turned into NaN" in result["warnings"][0]
        assert all(each.isfinite().all() for each in weights_of(result).values())
    else:
        with pytest.raises(EngineError, match="kept turning into NaN"):
            train(steps=10)


def test_out_of_memory_cuts_the_batch_and_keeps_its_gradient(dataset_of, monkeypatch):
    dataset, reporter = dataset_of(), Reporter()
    initial = build(recipe_config("landweave", "unet").changed({"pretrained": False}), dataset, None, reporter)
    batch = CropSampler(SampleReader(dataset, initial.card, dataset.split(0, reporter)), initial.recipe, 0).batch(0, 32)
    train_step = TrainStep(
        initial.model.eval(),
        initial.recipe,
        torch.ones(3),
        ProcessGroup(devices.Device(torch.device("cpu"), None, "")),
        reporter,
    )
    train_step.gradients(batch)
    whole, forward = initial.model.network.head.weight.grad.clone(), Segmenter.forward

    def cramped(self, image, **options):
        if len(image) > 4:
            raise torch.OutOfMemoryError("CUDA out of memory")
        return forward(self, image, **options)

    monkeypatch.setattr(Segmenter, "forward", cramped)
    train_step.gradients(batch)
    assert "batch of 16 crops now goes through in 4 parts" in reporter.warnings[-1]
    assert torch.allclose(initial.model.network.head.weight.grad, whole, atol=1e-5)


@pytest.mark.parametrize(("inputs", "outputs", "groups"), [(17, 3, 1), (256, 256, 256)])
def test_dilated_convolutions_get_their_true_gradients_in_mixed_precision(inputs, outputs, groups):
    device, layer = devices.choose_device("cpu"), torch.nn.Conv2d(inputs, outputs, 3, 1, 4, 4, groups)
    if device.reduced is None:
        pytest.skip("this processor has no bf16, so training uses fp32 alone")
    images = torch.randn(2, inputs, 56, 56)
    (exact,) = torch.autograd.grad(layer(images).square().mean(), layer.weight)
    device.place(layer)
    with device.autocast():
        (mixed,) = torch.autograd.grad(layer(device.put(images)).float().square().mean(), layer.weight)
    assert (mixed - exact).abs().max() < 0.05 * exact.abs().max()


def test_a_run_is_logged_to_mlflow_with_its_telemetry_off(train, tmp_path):
    result = train(steps=6, mlflow=tmp_path / "runs")
    from mlflow import MlflowClient  # only now, as importing it first would start its telemetry
    from mlflow.telemetry import get_telemetry_client

    assert get_telemetry_client() is None
    client = MlflowClient(f"sqlite:///{tmp_path}/runs/mlflow.db")
    (run,) = client.search_runs([client.get_experiment_by_name("landweave").experiment_id])
    assert (run.info.status, run.data.params["architecture"]) == ("FINISHED", "unet")
    logged = [each.value for each in client.get_metric_history(run.info.run_id, "mean_iou")]
    assert logged == pytest.approx([point.mean_iou for point in open_model(result["output"]).card.training.history])
