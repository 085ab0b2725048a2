import dataclasses
import json
from types import SimpleNamespace

import numpy as np
import pyogrio
import pytest
import rasterio.features
import shapely
from affine import Affine

from landweave import api
from landweave.engine.geo.grid import Grid
from landweave.engine.labels.complete_areas import centred_in, complete_areas
from landweave.engine.mapping.tiling import Tiling
from landweave.engine.objects.detection import find_boxes, with_outlines
from landweave.engine.objects.found import Objects
from landweave.engine.objects.matching import NO_MATCH, matches
from landweave.engine.runtime.model_file import open_model
from landweave.engine.samples.sample_reader import SampleReader
from landweave.engine.tasks.objects import boxes_in
from landweave.engine.training.learners.network import _warn_of_few_steps, fit_network
from landweave.engine.training.network.augmentation import Augmenter
from landweave.engine.training.recipes import recipe_config
from landweave.jobs.card import Mapping
from landweave.jobs.events import Reporter
from landweave.jobs.legend import MapClass
from landweave.jobs.recipe import Recipe
from landweave.jobs.task_specs import ObjectsSpec
from sites import NORTH, WEST, box, north_up, point, read, write_raster, write_vector

COLOURS = {"oak": (60, 200, 60), "pine": (60, 90, 200)}


def orchard(folder, seed, side=160):
    """Round crowns that are brightest in the middle. They stand in pairs that touch."""
    random, shapes, names = np.random.default_rng(seed), [], []
    image, (rows, cols) = np.full((3, side, side), 40.0), np.indices((side, side)) + 0.5
    for top in range(0, side - 19, 20):
        for left in range(0, side - 31, 32):
            row, col, name = top + random.uniform(8, 12), left + random.uniform(0, 3), random.choice(list(COLOURS))
            for radius in random.uniform(5, 7, 2):
                distance = np.hypot(rows - row, cols - col - radius) / radius
                image += np.multiply.outer(COLOURS[name], np.where(distance < 1, 1 - 0.6 * distance**2, 0))
                shapes.append(shapely.Point(WEST + col + radius, NORTH - row).buffer(radius))
                names.append(str(name))
                col += 2 * radius
    image += random.normal(0, 3, image.shape)
    return (
        write_raster(folder / f"image{seed}.tif", np.float32(image), ["red", "green", "blue"]),
        write_vector(folder / f"trees{seed}.gpkg", shapes, species=names),
    )


def features_of(path):
    meta, _, shapes, columns = pyogrio.raw.read(path, layer=0)
    return shapely.from_wkb(shapes), dict(zip(meta["fields"], columns, strict=True))


@pytest.fixture(scope="module")
def grove(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grove")
    (image, labels), (other, reference) = orchard(folder, 0), orchard(folder, 1, 256)
    settings = "pretrained=false; crop=48; batch=6; width=32; optimiser=adamw"
    trained = api.train(
        images=image, labels=labels, task="objects", steps=70, settings=settings, output=folder / "model.onnx"
    )
    mapped = api.classify(images=other, model=trained["output"], output=folder / "map.tif")
    return {"image": image, "labels": labels, "other": other, "reference": reference, "trained": trained, **mapped}


def test_crowns_that_touch_are_found_one_by_one_with_their_classes(grove, tmp_path):
    result = api.assess(map=grove["objects"], reference=grove["reference"], output=tmp_path / "a.html")
    real, fields = features_of(grove["reference"])
    assert result["f1"] > 0.9
    assert result["reference_count"] == len(real)
    assert grove["counts"]["oak"] == pytest.approx((fields["species"] == "oak").sum(), rel=0.1)
    shapes, fields = features_of(grove["objects"])
    assert grove["count"] == len(shapes)
    assert fields["area_m2"] == pytest.approx(shapely.area(shapes))
    assert shapely.union_all(shapes).area == pytest.approx(shapely.area(shapes).sum())
    burnt = rasterio.features.rasterize(zip(shapes, fields["value"], strict=True), (256, 256), transform=north_up())
    assert (read(grove["output"])[0] == burnt).all()


@pytest.mark.parametrize("more", [{"tile_size": 64}, {"tile_size": 207, "flips": True}])
def test_no_object_is_doubled_or_cut_at_a_tiles_edge(grove, tmp_path, more):
    tiled = api.classify(images=grove["other"], model=grove["trained"]["output"], output=tmp_path / "m.tif", **more)
    least_iou = 0.6 if "flips" in more else 0.95
    result = api.assess(map=tiled["objects"], reference=grove["objects"], min_iou=least_iou, output=tmp_path / "a.html")
    assert result["f1"] >= (0.95 if "flips" in more else 1)
    assert tiled["count"] == result["mapped_count"]


def test_a_mask_keeps_the_objects_whose_middles_it_holds_and_none_is_no_error(grove, tmp_path):
    values = {"images": grove["other"], "model": grove["trained"]["output"], "output": tmp_path / "m.tif"}
    half, (shapes, _) = box(0, 0, 100, 256), features_of(grove["objects"])
    masked = api.classify(**values, mask=write_vector(tmp_path / "k.gpkg", [half], name=["a"]))
    assert masked["count"] == shapely.contains(half, shapely.centroid(shapely.envelope(shapes))).sum()
    empty = api.classify(**values, min_confidence=1)
    result = api.assess(map=empty["objects"], reference=grove["reference"], output=tmp_path / "a.html")
    assert (empty["count"], result["recall"], result["precision"], result["count_error"]) == (0, 0, None, -1)


def test_zones_counts_each_object_once(grove, tmp_path):
    zones = [box(0, 0, 100, 256), box(100, 0, 312, 256), box(900, 0, 10, 10)]
    result = api.zones(
        map=grove["objects"],
        zones=write_vector(tmp_path / "z.gpkg", zones, name=["a", "b", "c"]),
        output=tmp_path / "o.gpkg",
        table=tmp_path / "o.xlsx",
    )
    (shapes, _), (_, fields) = features_of(grove["objects"]), features_of(result["output"])
    north = shapely.contains(zones[0], shapely.centroid(shapes)).sum()
    assert fields["count"][:2].tolist() == [north, len(shapes) - north]
    assert np.isnan(fields["count"][2])
    assert fields["count_per_ha"][1] == pytest.approx((len(shapes) - north) / (156 * 256 / 1e4))
    assert sum(row["count"] for row in result["counts"] if row["name"] == "oak") == grove["counts"]["oak"]


def test_assess_pairs_one_to_one_and_only_where_the_reference_is_complete(tmp_path):
    real = [box(0, 20 * at, 10, 10) for at in range(4)]
    # Exact; a second try at the same one; IoU 7/13; IoU 4/16; false; false but far away.
    found = [real[0], box(1, 0, 10, 10), box(3, 20, 10, 10), box(6, 40, 10, 10), box(12, 60, 5, 5), box(500, 0, 9, 9)]
    values = {
        "map": write_vector(tmp_path / "f.gpkg", found, id=range(6)),
        "reference": write_vector(tmp_path / "r.gpkg", real, id=range(4)),
        "output": tmp_path / "a.html",
    }
    result = api.assess(**values, complete=write_vector(tmp_path / "c.gpkg", [box(0, 0, 50, 80)], id=[1]))
    assert [result[name] for name in ("precision", "recall", "f1", "count_error")] == pytest.approx(
        [2 / 5, 2 / 4, 4 / 9, 1 / 4]
    )
    inferred = api.assess(**values, min_iou=0.6)
    assert inferred["matched_count"] == 1
    assert "are not counted as false" in inferred["warnings"][0]


def test_matching_finds_as_many_pairs_as_there_can_be():
    def strips(*spans):
        shapes = np.array([shapely.box(start, 0, end, 1) for start, end in spans])
        return Objects(shapes, np.zeros(len(spans), np.int16), np.ones(len(spans), np.float32))

    # The first fits the first real one best, but only it can take the second.
    assert matches(strips((1, 11), (-3, 7), (50, 60)), strips((0, 10), (4, 14)), 0.4).tolist() == [1, 0, NO_MATCH]


def test_patches_are_inferred_around_the_objects_and_not_between_them():
    patch = np.array([shapely.box(x, y, x + 10, y + 10) for x in range(0, 100, 22) for y in range(0, 100, 22)])
    objects = np.concatenate([patch, shapely.transform(patch, lambda points: points + 400)])
    grid, probes = (
        Grid(None, Affine.identity(), 1000, 1000),
        shapely.points([(16, 16), (416, 460), (250, 250), (110, 50)]),
    )
    areas = complete_areas(None, objects, [shapely.box(0, 0, 1000, 1000)], grid, Reporter())
    assert centred_in(probes, areas.shapes).tolist() == [True, True, False, False]
    assert areas.description.startswith("2 patches")
    filled = complete_areas(None, patch, [shapely.box(0, 0, 112, 112)], grid, Reporter())
    assert centred_in(probes[3:], filled.shapes).all()


def test_only_complete_areas_hold_background_and_boxes_follow_the_augmentation(dataset_of, tmp_path, log):
    boxes = [box(10 + 20 * at, 10 + 9 * at, 8, 16) for at in range(5)]
    image = np.zeros((1, 128, 128), np.float32)
    image[0] = rasterio.features.rasterize(boxes, (128, 128), transform=north_up())
    dataset = dataset_of(
        images=write_raster(tmp_path / "i.tif", image + 1, ["red"]),
        labels=write_vector(tmp_path / "b.gpkg", boxes, id=range(5)),
        complete=write_vector(tmp_path / "c.gpkg", [box(0, 0, 64, 128)], id=[1]),
        task="objects",
    )
    card = dataset.card([(dataset.planes, 1)])
    reader = SampleReader(dataset, card, dataset.split(0, Reporter())).with_all_labels()
    labels = reader.labels(0, dataset.grid.window)
    assert (labels == np.where(image[0], 1, np.where(np.arange(128)[:, None] < 64, 0, -1))).all()
    assert not card.task.outlined
    augment = Augmenter(card, Recipe(colour=0, shift_scale_rotate=0.5, rotate_degrees=0))
    for seed in range(8):
        sample = reader.sample(0, dataset.grid.window)
        augment(sample, np.random.default_rng(seed))
        rows, cols = np.nonzero(sample.planes[1] == 3)
        expected = [cols.min(), rows.min(), cols.max() + 1, rows.max() + 1]
        assert np.abs(shapely.bounds(boxes_in(sample.planes, card.task).shapes) - expected).max(axis=1).min() < 1.5


def test_what_does_not_apply_is_refused(grove, tmp_path):
    training = {"images": grove["image"], "labels": grove["labels"], "task": "objects", "output": tmp_path / "m.onnx"}
    mapping = {"images": grove["image"], "model": grove["trained"]["output"], "output": tmp_path / "m.tif"}
    points = write_vector(tmp_path / "m_objects.gpkg", [point(at, at) for at in range(9)], id=range(9))
    for tool, values, words in [
        (api.train, {**training, "architecture": "forest"}, "TASK is objects"),
        (api.train, {**training, "labels": points}, "has no polygons"),
        (api.train, {**training, "labels": grove["output"]}, "is a raster"),
        (api.train, {**training, "task": "classes", "complete": grove["labels"]}, "leave COMPLETE"),
        (api.classify, {**mapping, "interval": tmp_path / "i.tif"}, "has no INTERVAL"),
        (api.classify, mapping, "not a file of Landweave's"),
        (api.sample, {"map": grove["objects"], "output": tmp_path / "s.gpkg"}, "layer of objects"),
        (
            api.assess,
            {"map": grove["output"], "reference": grove["reference"], "output": tmp_path / "a.html"},
            "OBJECTS",
        ),
    ]:
        with pytest.raises(api.InputError, match=words):
            tool(**values)


@pytest.mark.parametrize("form", ["mask", "nodata"])
def test_nothing_is_counted_or_missed_where_nobody_looked(grove, tmp_path, form):
    half, values = box(0, 0, 256, 128), read(grove["other"])
    values[:, :, 128:] = np.nan
    image = (
        write_raster(tmp_path / "half.tif", values, ["red", "green", "blue"]) if form == "nodata" else grove["other"]
    )
    mask = write_vector(tmp_path / "mask.gpkg", [half]) if form == "mask" else None
    found = api.classify(images=image, model=grove["trained"]["output"], mask=mask, output=tmp_path / "m.tif")
    zones = write_vector(tmp_path / "z.gpkg", [box(0, 0, 256, 256), box(0, 140, 256, 116)])
    rows = api.zones(map=found["objects"], zones=zones, output=tmp_path / "o.gpkg")["counts"]
    assert {row["zone"] for row in rows} == {1}
    assert sum(row["count_per_ha"] for row in rows) == pytest.approx(found["count"] / (half.area / 1e4))
    assert api.assess(map=found["objects"], reference=grove["reference"], output=tmp_path / "a.html")["recall"] > 0.85


def test_a_layer_of_objects_holds_no_labels_place(grove):
    record = json.loads(pyogrio.read_info(grove["objects"], layer="objects")["layer_metadata"]["LANDWEAVE_OBJECTS"])
    assert record["trained_on"]["transform"] == [1000, 0, 0, 0, 1000, 0]


def test_a_model_is_scored_as_it_maps_and_says_if_it_has_not_learnt(grove, tmp_path, monkeypatch):
    """Its boxes are right and its outlines are specks, as after too few steps."""

    def with_specks(*arguments):
        trained = fit_network(*arguments)
        for model in {trained.members[0].model, trained.scored[0].model}:
            for bias in (each for each in model.parameters() if each.shape == (len(trained.card.task.outputs),)):
                bias.data[1] -= 1e3  # the logit of being inside an object
        return trained

    assert "not_learnt" not in grove["trained"]
    monkeypatch.setattr("landweave.engine.training.learners.registry.fit_network", with_specks)
    values = {
        "images": grove["image"],
        "labels": grove["labels"],
        "task": "objects",
        "start_from": grove["trained"]["output"],
    }
    trained = api.train(**values, steps=3, settings="crop=48; batch=6", output=tmp_path / "m.onnx")
    mapped = api.classify(images=grove["image"], model=trained["output"], output=tmp_path / "m.tif")
    assert (trained["f1"], mapped["count"]) == (0, 0)
    for result in (trained, mapped):
        assert next(iter(result.values())) == result["warnings"][0]
        assert result["warnings"][0].startswith("This model has not learnt")


def test_the_advice_for_too_few_steps_can_be_followed(log):
    _warn_of_few_steps(SimpleNamespace(reporter=Reporter(log)), recipe_config("landweave"), 29)
    assert log.text.endswith("Raise MINUTES, or set ARCHITECTURE to quick.")


def test_tune_and_compare_rank_models_of_objects_by_f1(grove, tmp_path):
    job = {"images": grove["image"], "labels": grove["labels"], "task": "objects"}
    job["settings"] = "pretrained=false; crop=48; batch=6; width=32; optimiser=adamw"
    tuned = api.tune(**job, trials=2, steps=8, output=tmp_path / "m.onnx")
    assert tuned["f1"] == pytest.approx(max(each["f1"] for each in tuned["history"]))
    outputs = {"output": tmp_path / "c.html", "ensemble": tmp_path / "e.onnx"}
    (row,) = api.compare(**job, band_sets="all", folds=2, steps=70, **outputs)["ranking"]
    assert row["f1"] == pytest.approx(np.mean(row["folds"])) and row["f1"] > 0.6
    found = api.classify(images=grove["other"], model=outputs["ensemble"], output=tmp_path / "m.tif")
    assert api.assess(map=found["objects"], reference=grove["reference"], output=tmp_path / "a.html")["f1"] > 0.7


def test_the_quick_model_finds_objects_within_a_mask(grove, tmp_path, online):
    job = {"images": grove["image"], "labels": grove["labels"], "task": "objects", "architecture": "quick"}
    trained = api.train(**job, steps=120, output=tmp_path / "m.onnx")
    assert (trained["architecture"], trained["steps"]) == ("quick", 120)
    mask = write_vector(tmp_path / "k.gpkg", [box(0, 0, 100, 256)])
    found = api.classify(images=grove["other"], model=trained["output"], mask=mask, output=tmp_path / "m.tif")
    assert api.assess(map=found["objects"], reference=grove["reference"], output=tmp_path / "a.html")["f1"] > 0.85


def test_large_objects_do_not_make_an_encoders_tiles_nearly_all_margin(grove):
    model = open_model(grove["trained"]["output"])
    task, mapping = dataclasses.replace(model.card.task, largest_px=780), Mapping(tile_px=584, full_tiles=True)
    model = dataclasses.replace(model, card=dataclasses.replace(model.card, task=task, mapping=mapping))
    tiling = Tiling.for_model(model, None, None, 2**30)
    assert tiling.cell_px >= 584 and tiling.margin_px > 780 / 2


@pytest.mark.parametrize(
    ("joined", "largest_px", "areas"), [(False, 40, [200, 200]), (True, 40, [400]), (True, 30, [200, 200])]
)
def test_outlines_that_touch_are_joined_up_to_the_size_of_the_largest_label(joined, largest_px, areas):
    spec = ObjectsSpec((MapClass(1, "house", "#000000"),), True, 10, largest_px, joined=joined)
    output, (rows, cols) = np.zeros((7, 30, 60), np.float32), np.indices((30, 60)) + 0.5
    across = np.where(cols < 30, 20, 40) - cols
    output[:5] = (
        3 - np.hypot(across, 15 - rows),
        np.full((30, 60), -5),
        across / 10,
        (15 - rows) / 10,
        np.full((30, 60), np.log(2)),
    )
    output[1, 10:20, 10:50] = 5
    valid = np.ones((30, 60), bool)
    assert (
        shapely.area(with_outlines(find_boxes(output, spec, 0.5, valid), output, spec, valid).shapes).tolist() == areas
    )
