"""ARCHITECTURE=quick, and the parts of the quick model."""

import subprocess
import sys

import numpy as np
import pytest
import torch

from landweave import api
from landweave.engine.estimators.estimator import ALWAYS, UNSEEN, Fitting
from landweave.engine.estimators.head import quick_head
from landweave.engine.extraction.table import FeatureTable
from landweave.engine.runtime.model_file import open_model
from landweave.engine.runtime.processor import onnx_runtime
from landweave.engine.tasks.classes import Classification
from landweave.jobs.errors import InputError
from landweave.jobs.task_specs import ClassesSpec
from sites import LEGEND, RGBN, VALUES, box, imagery_of, north_up, patches, point, read, write_raster, write_vector
from stored_models import card_of

WITHOUT_TORCH = """
import sys
sys.modules["torch"] = None
from landweave import api
api.classify(images=sys.argv[1], model=sys.argv[2], output=sys.argv[3])
"""


def test_its_file_maps_as_the_live_map_does_and_needs_no_torch(site, tmp_path, online):
    labels = {"labels": site.polygons, "classes": site.legend}
    result = api.train(images=site.image, **labels, architecture="quick", output=tmp_path / "quick.onnx")
    assert (result["architecture"], result["warnings"]) == ("quick", [])
    assert result["mean_iou"] > 0.9
    assert "DINOv2" in (tmp_path / "quick.html").read_text()
    subprocess.run(
        [sys.executable, "-c", WITHOUT_TORCH, site.image, result["output"], tmp_path / "map.tif"], check=True
    )
    with api.live(images=site.image) as live:
        view = read(live.update(**labels, output=tmp_path / "view.tif")["output"])
    assert (read(tmp_path / "map.tif") == view).mean() > 0.995
    assert (view == site.truth).mean() > 0.85


def test_without_the_encoder_it_trains_on_many_coarse_bands_and_says_so(tmp_path, offline):
    positions = patches(61, 45, 5)
    bands = np.concatenate([imagery_of(positions, seed) for seed in range(10)])
    image = write_raster(tmp_path / "cube.tif", bands, transform=north_up(30))
    labels = write_raster(tmp_path / "labels.tif", VALUES[positions[:40]].astype(np.uint16), transform=north_up(30))
    result = api.train(images=image, labels=labels, architecture="quick", output=tmp_path / "quick.onnx")
    assert "texture alone" in result["warnings"][0]
    mapped = api.classify(images=image, model=result["output"], output=tmp_path / "map.tif")
    assert (read(mapped["output"])[0, 40:] == VALUES[positions[40:]]).mean() > 0.99


@pytest.mark.parametrize("extra", [{"settings": "trees=9"}, {"encoder": "resnet18"}])
def test_what_it_cannot_use_is_refused(site, tmp_path, extra):
    with pytest.raises(InputError, match="quick"):
        api.train(images=site.image, labels=site.labels, architecture="quick", output=tmp_path / "m.onnx", **extra)


def test_another_encoder_gets_tokens_of_its_own_and_is_named(site, tmp_path, online, monkeypatch):
    monkeypatch.setenv("LANDWEAVE_HOME", str(tmp_path))
    job = {"images": site.image, "labels": site.polygons, "classes": site.legend}
    with api.live(images=site.image) as live:
        live.update(labels=site.polygons, output=tmp_path / "view.tif")
    result = api.train(**job, architecture="quick", encoder="facebook/DINOv2-base", output=tmp_path / "m.onnx")
    assert "DINOv2-base" in card_of(result["output"])["network"]["title"]
    assert result["mean_iou"] > 0.9
    small, base = sorted(each.stat().st_size for each in (tmp_path / "features").iterdir())
    assert base / small == pytest.approx(768 / 384, rel=0.02)


def test_a_head_never_learns_from_what_it_holds_out():
    random, count = np.random.default_rng(0), 400
    classes, held, numbers = np.arange(count) % 2, np.arange(count) >= 300, np.arange(count)
    values = torch.from_numpy(random.normal(size=(count, 606))).half()  # noise, which only learning by heart explains
    widths = {"components": 2, "fine": 2, "broad": 2, "tokens24": 600}
    table = FeatureTable(values, widths, classes, np.ones(count), numbers, numbers, numbers, numbers, values, numbers)

    def fitted(folds):
        return quick_head(Fitting(table, folds, Classification(ClassesSpec(LEGEND))))

    def right(outputs):
        return (outputs.argmax(1).numpy() == classes)[held].mean()

    in_turn, unseen, alone = (fitted(np.where(held, each, ALWAYS)) for each in (1, UNSEEN, ALWAYS))
    assert right(table.outputs(in_turn.head, values)) > 0.9
    assert max(right(in_turn.outputs), right(unseen.outputs), right(table.outputs(unseen.head, values))) < 0.65
    assert torch.allclose(alone.outputs, table.outputs(in_turn.head, values), atol=0.02)


@pytest.mark.parametrize("seed", [0, 2])
def test_one_wrong_dab_on_a_field_point_spoils_no_class(tmp_path, online, seed):
    positions, middles = patches(128, 128, seed=seed), (16 * np.argwhere(np.ones((8, 8))) + 8)[::2]
    right, points = VALUES[positions[tuple(middles.T)]], [point(*each) for each in middles]
    wrong = next(each for each in right if each != right[0])
    labels = write_vector(tmp_path / "labels.gpkg", [*points, points[0].buffer(3)], value=[*right, wrong])
    image = write_raster(tmp_path / "image.tif", imagery_of(positions), RGBN)
    model = api.train(images=image, labels=labels, architecture="quick", output=tmp_path / "m.onnx")["output"]
    mapped = read(api.classify(images=image, model=model, output=tmp_path / "map.tif")["output"])[0]
    assert (mapped == VALUES[positions]).mean() > 0.9


def test_very_fine_imagery_is_learnt_in_coarser_pixels_and_mapped_on_its_own_grid(tmp_path, online):
    positions = patches(512, 512, 128)
    image = write_raster(tmp_path / "fine.tif", imagery_of(positions), RGBN, north_up(0.05))
    corners = [(row, col) for row in range(0, 512, 128) for col in range(0, 512, 128)]
    shapes = [box(0.05 * (row + 16), 0.05 * (col + 16), 4.8, 4.8) for row, col in corners]
    labels = write_vector(tmp_path / "l.gpkg", shapes, value=[int(VALUES[positions[each]]) for each in corners])
    model = api.train(images=image, labels=labels, architecture="quick", output=tmp_path / "m.onnx")["output"]
    assert onnx_runtime(open_model(model), "fp32").factor == 4
    with api.live(images=image) as live:
        shown = read(live.update(labels=labels, output=tmp_path / "live.tif")["output"])[0]
    mapped = read(api.classify(images=image, model=model, output=tmp_path / "map.tif")["output"])[0]
    assert min((mapped == VALUES[positions]).mean(), (mapped == shown).mean()) > 0.97


def test_its_encoder_is_stored_in_int8_and_maps_alike_in_either_precision(site, tmp_path, online):
    model = api.train(images=site.image, labels=site.polygons, architecture="quick", output=tmp_path / "quick.onnx")
    assert (tmp_path / "quick.onnx").stat().st_size < 30e6
    job = {"images": site.image, "model": model["output"]}
    fast, exact = (api.classify(**job, precision=each, output=tmp_path / f"{each}.tif") for each in ("int8", "fp32"))
    assert ("encoder in int8" in fast["runtime"], "int8" in exact["runtime"]) == ("OpenVINO" in fast["runtime"], False)
    assert (read(fast["output"]) == read(exact["output"])).mean() > 0.99
