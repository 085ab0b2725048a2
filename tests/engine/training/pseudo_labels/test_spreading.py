"""Spreading sparse labels over the ground between them."""

import dataclasses

import numpy as np
import pytest
import shapely

from landweave import api
from landweave.engine.geo.grid import Window
from landweave.engine.labels.class_map import NO_CLASS
from landweave.engine.runtime.model_file import open_model
from landweave.engine.samples.sample_reader import SampleReader
from landweave.engine.training.learners.network import crop_samplers
from landweave.engine.training.learners.teacher import pseudo_labels, taught_places
from landweave.engine.training.recipes import recipe_config
from landweave.jobs.events import Reporter
from sites import NORTH, RGBN, VALUES, WEST, box, imagery_of, north_up, patches, read, write_raster, write_vector

PIXEL_M, SIDE_PX = 0.25, 64
TRUTH = patches(250, 1100, SIDE_PX)
COLLAR = np.s_[200:, :100]


def polygons(path, lie=()):
    """In the middle of some squares, all in the first tile. Those in `lie` get a wrong class."""
    corners = [(row + 20, col + 20) for row in range(0, 192, SIDE_PX) for col in range(0, 512, SIDE_PX)]
    edges = [PIXEL_M * np.array([col, -row - 24, col + 24, -row]) + [WEST, NORTH] * 2 for row, col in corners]
    classes = [int(VALUES[(TRUTH[each] + (at in lie)) % 3]) for at, each in enumerate(corners)]
    return write_vector(path, [shapely.box(*each) for each in edges], cover=classes)


@pytest.fixture
def layers(tmp_path):
    values = imagery_of(TRUTH)
    values[(..., *COLLAR)] = 0
    image = write_raster(tmp_path / "fine.tif", values, RGBN, north_up(PIXEL_M), nodata=0)
    return {"images": image, "labels": polygons(tmp_path / "few.gpkg")}


@pytest.fixture
def spread_over(run_of):
    def spread(dataset, split, reduction=1, most_tiles=9):
        run, reader = run_of(dataset, most_tiles), SampleReader(dataset, dataset.card(), split, reduction)
        window = Window(0, 0, *(side // reduction for side in TRUTH.shape))
        labels = reader.sample(0, window).labels
        pseudo_labels(dataclasses.replace(run, split=split), taught_places(run), reader, 0.6).fill(labels, 0, window)
        return labels

    return spread


@pytest.mark.parametrize("reduction", [1, 2, 3])
def test_labels_spread_to_like_ground_and_not_to_nodata(dataset_of, layers, offline, spread_over, reduction):
    dataset, expected = dataset_of(**layers), TRUTH.copy()
    expected[COLLAR] = NO_CLASS
    labels = spread_over(dataset, dataset.split(0, Reporter()), reduction)
    expected = expected[reduction // 2 :: reduction, reduction // 2 :: reduction][: len(labels), : labels.shape[1]]
    assert (labels == expected).mean() > 0.93
    assert (labels[expected == NO_CLASS] == NO_CLASS).all()


def test_held_out_labels_have_no_say(dataset_of, layers, offline, spread_over, tmp_path):
    honest = dataset_of(**layers)
    split = honest.split(0, Reporter())
    held = set(honest.label_index.patches["feature"][split.held_patches])
    lying = dataset_of(**layers | {"labels": polygons(tmp_path / "lies.gpkg", held)})
    assert (
        held
        and (
            spread_over(honest, split) == spread_over(dataclasses.replace(honest, label_grids=lying.label_grids), split)
        ).all()
    )


def test_of_too_much_ground_the_labelled_tiles_are_described(dataset_of, layers, offline, spread_over):
    dataset = dataset_of(**layers)
    labels = spread_over(dataset, dataset.split(0, Reporter()), most_tiles=1)
    assert (labels[:200, :512] == TRUTH[:200, :512]).mean() > 0.93
    assert (labels[:, 512:] == NO_CLASS).all()


def test_train_spreads_sparse_labels(layers, classify, tmp_path):
    model = api.train(**layers, steps=30, settings="crop=48; batch=8", output=tmp_path / "m.onnx")["output"]
    assert open_model(model).card.recipe.spreading > 0
    assert (read(classify(layers["images"], model=model)["output"])[0] == VALUES[TRUTH])[:200].mean() > 0.9


def test_without_the_weights_training_says_so_and_spreads_by_the_bands(layers, offline, tmp_path):
    result = api.train(**layers, steps=1, settings="crop=48; batch=2", output=tmp_path / "m.onnx")
    assert any("could not be had (ConnectionError: no route" in each for each in result["warnings"])
    assert open_model(result["output"]).card.recipe.spreading > 0


def test_a_mislabelled_polygon_is_listed_by_its_id(layers, tmp_path):
    job = {"images": layers["images"], "steps": 1, "settings": "crop=48; batch=2", "output": tmp_path / "m.onnx"}
    assert api.train(**job, labels=layers["labels"])["suspect_labels"] == []
    result = api.train(**job, labels=polygons(tmp_path / "lies.gpkg", [9]), report=tmp_path / "r.html")
    (suspect,), row, col = result["suspect_labels"], 84, 84
    assert (suspect["layer"], suspect["id"]) == ("lies.gpkg", 10)  # a GeoPackage counts from 1
    assert str(VALUES[TRUTH[row, col]]) in suspect["looks_like"] != suspect["labelled"]
    assert suspect["bounds"] == pytest.approx(PIXEL_M * np.array([col, -row - 24, col + 24, -row]) + [WEST, NORTH] * 2)
    assert "lies.gpkg" in (tmp_path / "r.html").read_text(encoding="utf-8").partition("Labels to check")[2][:900]


@pytest.mark.parametrize(("balance", "expected"), [(0, 1 / 8), (1, 1 / 2)])
def test_crops_around_pseudo_labels_follow_the_runs_balance(dataset_of, run_of, offline, tmp_path, balance, expected):
    truth = np.zeros((256, 256), int)
    truth[:, :32] = 1
    shapes = [box(row, col, 16, 16) for row in range(8, 256, 64) for col in (8, 160)]
    dataset = dataset_of(
        images=write_raster(tmp_path / "a.tif", imagery_of(truth), RGBN),
        labels=write_vector(tmp_path / "l.gpkg", shapes, cover=[2, 1] * 4),
    )
    reader = SampleReader(dataset, dataset.card([(dataset.planes, 1)]), dataset.split(0, Reporter()))
    config = recipe_config("landweave").changed({"spreading": 1, "balance": balance, "batch": 600, "colour": 0})
    sampler = crop_samplers(run_of(dataset), config, reader, 0)(False)
    labels = sampler.batch(0, 4).labels
    assert (labels[labels >= 0] == 1).float().mean() == pytest.approx(expected, abs=0.08)
