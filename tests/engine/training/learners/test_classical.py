import numpy as np
import onnx
import pytest
import torch
from scipy.ndimage import generic_filter
from sklearn.neighbors import KNeighborsClassifier

from landweave import api
from landweave.api import InputError
from landweave.engine.estimators.baselines import perceptron
from landweave.engine.estimators.estimator import Fitting
from landweave.engine.extraction.table import FeatureTable
from landweave.engine.features.context import context_surface, segment_features, segment_sizes, texture
from landweave.engine.geo.grid import Window
from landweave.engine.imagery.hints import ImagerySpec
from landweave.engine.imagery.imagery import open_imagery
from landweave.engine.imagery.target import finest_grid
from landweave.engine.runtime.model_file import open_model
from landweave.engine.tasks.classes import Classification
from landweave.engine.training.learners.registry import LEARNERS
from landweave.jobs.events import Reporter
from landweave.jobs.task_specs import ClassesSpec
from landweave.jobs.tools.learning import CLASSICAL
from landweave.models.heads.per_pixel import Neighbours
from sites import LEGEND, RGBN, VALUES, box, imagery_of, patches, read, write_raster, write_vector


@pytest.fixture
def fit(site, tmp_path, log):
    def run(architecture, **values):
        usual = {"images": site.image, "labels": site.labels, "minutes": 0.3, "output": tmp_path / "model.onnx"}
        return api.train(architecture=architecture, on_event=log, **usual | values)

    return run


@pytest.mark.parametrize("name", sorted(set(CLASSICAL) - {"scae"}))  # mrs-scae is scae with more
def test_each_classical_model_learns_and_maps_from_one_file(fit, classify, site, name):
    result = fit(name, steps=4, settings="pixels=3000")
    assert result["architecture"] == name
    mapped = read(classify(site.image, model=result["output"])["output"])[0]
    assert (mapped == site.truth).mean() > (0.995 if name in ("forest", "knn", "svm", "mlp") else 0.85)
    card = open_model(result["output"]).card
    assert (name == "mrs-scae") == any(each.method == "segment_area" for each in card.features)


def test_mica_tells_dark_ground_from_bright(fit, classify, tmp_path):
    truth = patches(128, 128, 64) % 2
    image = write_raster(tmp_path / "a.tif", np.random.default_rng(0).normal(50 + 100 * truth, 5).astype(np.float32))
    labels = write_raster(tmp_path / "l.tif", (truth + 1).astype(np.uint8))
    model = fit("mica", images=image, labels=labels, minutes=0.1, settings="pixels=3000")["output"]
    assert (read(classify(image, model=model)["output"])[0] == truth + 1).mean() > 0.97


def test_learnt_features_that_only_tell_polygons_apart_do_not_outweigh_a_band():
    random = np.random.default_rng(0)

    def polygons(count, pixels):
        labels = np.repeat(np.arange(count) % 2, pixels)
        textures = np.repeat(random.normal(size=(count, 64)), pixels, axis=0) + random.normal(0, 0.3, (len(labels), 64))
        rows, order = np.float32(np.c_[textures, random.normal(4 * labels)]), random.permutation(len(labels))
        return rows[order], labels[order]

    (rows, labels), (new_rows, new_labels) = polygons(20, 200), polygons(2000, 1)

    def right(learnt):
        values, widths = torch.from_numpy(rows), {"learnt": learnt, "means": 65 - learnt}
        table = FeatureTable(values, widths, labels, *[labels] * 5, values, labels)
        fitted = perceptron(256, Fitting(table, labels, Classification(ClassesSpec(LEGEND[:2]))), table, 60).module
        return (fitted(torch.from_numpy(new_rows)[..., None, None]).argmax(1).ravel().numpy() == new_labels).mean()

    assert right(learnt=0) < 0.8 < 0.9 < right(learnt=64)  # the band alone allows 0.977, by the normal distribution


def test_segment_sizes_of_a_small_window_are_those_of_whole_blocks(tmp_path):
    image = write_raster(tmp_path / "a.tif", imagery_of(patches(300, 300, 20)), RGBN)
    imagery = open_imagery(ImagerySpec((image,)), Reporter())
    grid = finest_grid(imagery.layers_of(imagery.bands))
    surface, window = context_surface(imagery, segment_features(imagery.bands, imagery), grid), Window(230, 100, 50, 40)
    assert (surface.read(window) == surface.read(grid.window)[window.within(grid.window)]).all()


def test_every_classical_model_can_be_asked_for():
    assert {name for task, name in LEARNERS if task == "classes"} == {*CLASSICAL, "quick"}


def test_texture_tells_apart_what_has_one_colour_whatever_the_tiles(fit, classify, tmp_path):
    rough = np.indices((96, 96))[1] // 24 % 2
    checks = np.random.default_rng(0).random((96, 96)) < 0.5
    values = np.where(rough, checks, np.indices((96, 96))[0] // 48) * np.full((4, 1, 1), 100) + 50
    layers = {"images": write_raster(tmp_path / "a.tif", values.astype(np.uint8), RGBN)}
    labels = write_raster(tmp_path / "l.tif", rough.astype(np.uint8))
    assert fit("forest", **layers, labels=labels)["overall_accuracy"] < 0.75
    model = fit("forest", **layers, labels=labels, settings="texture=true")["output"]
    whole, tiled = (read(classify(layers["images"], model=model, tile_size=side)["output"])[0] for side in (512, 17))
    assert (whole == rough).mean() > 0.97
    assert (whole == tiled).all()
    assert "TreeEnsembleRegressor" in [node.op_type for node in onnx.load(model).graph.node]


def test_two_classes_and_a_source_with_gaps(fit, classify, site, tmp_path):
    forest = site.truth == VALUES[1]
    heights = np.where(forest, 12, 0).astype(np.float32)
    labels = write_raster(tmp_path / "l.tif", forest.astype(np.uint8))
    model = fit("svm", images=[site.image, write_raster(tmp_path / "ndsm.tif", heights)], labels=labels)["output"]
    mapped = classify(site.image, model=model, allow_missing=True)
    assert (read(mapped["output"])[0] == forest).mean() > 0.99


def test_neighbours_vote_as_scikit_learns_do():
    random = np.random.default_rng(0)
    stored, labels, asked = (
        5 * random.normal(size=(60, 4)),
        random.integers(3, size=60),
        5 * random.normal(size=(50, 4)),
    )
    votes = Neighbours(stored, labels, 3, 7)(torch.tensor(asked.T[None, :, None]).float())[0, :, 0].T.exp() - 0.01
    assert np.allclose(votes, KNeighborsClassifier(7).fit(stored, labels).predict_proba(asked), atol=1e-4)


def test_texture_is_the_mean_and_deviation_of_the_valid_neighbours():
    plane = np.random.default_rng(0).normal(1000, 3, (12, 12)).astype(np.float32)
    plane[4, 5] = np.nan
    for found, function in zip(texture(plane, 2), (np.nanmean, np.nanstd), strict=True):
        expected = np.where(np.isnan(plane), np.nan, generic_filter(plane.astype(float), function, 5))
        assert np.allclose(found[2:-2, 2:-2], expected[2:-2, 2:-2], atol=1e-3, equal_nan=True)


def test_a_segment_has_its_own_area_height_and_width():
    values = np.zeros((1, 64, 64), np.float32)
    values[0, 10:16, 20:30] = 2
    sizes = np.exp(segment_sizes(values, 2, {"range": 0.3, "weight0_0": 1}))
    assert np.allclose(sizes[:, 12, 25], [60, 6, 10])
    assert np.allclose(sizes[:, 40, 40], [48**2, 48, 48])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"encoder": "resnet50"}, "no network, so leave ENCODER"),
        ({"settings": "crop=64"}, "classical model are texture"),
    ],
)
def test_a_networks_settings_are_refused_for_a_forest(fit, values, message):
    with pytest.raises(InputError, match=message):
        fit("forest", **values)


def test_with_very_few_labels_auto_says_what_it_chose_and_its_model_can_be_gone_on_from(
    fit, train, classify, tmp_path, log
):
    positions = patches(96, 96)
    image = write_raster(tmp_path / "a.tif", imagery_of(positions), RGBN)
    corners = [(row, col) for row in range(0, 96, 16) for col in range(0, 96, 16)]
    shapes, names = (
        [box(row + 6, col + 6, 3, 3) for row, col in corners],
        [LEGEND[positions[at]].name for at in corners],
    )
    (tmp_path / "legend.csv").write_text("value,name\n" + "".join(f"{each.value},{each.name}\n" for each in LEGEND))
    labels = write_vector(tmp_path / "l.gpkg", shapes, cover=names)
    result = fit("auto", images=image, labels=labels, classes=tmp_path / "legend.csv", minutes=0.1)
    assert f"auto chose {result['architecture']}" in log.text
    assert "quick 1.000, forest 1.000" in log.text
    assert (read(classify(image, model=result["output"])["output"])[0] == VALUES[positions]).mean() > 0.99
    assert "starts afresh" in train(start_from=result["output"], output=tmp_path / "next.onnx")["warnings"][0]


def test_compare_ranks_classical_models_and_gives_their_ensemble(site, classify, tmp_path):
    noise = write_raster(tmp_path / "noise.tif", np.random.default_rng(0).random((128, 128), np.float32), ["noise"])
    result = api.compare(
        images=[site.image, noise],
        labels=site.labels,
        architectures="forest",
        band_sets="noise, rgb",
        settings="trees=5; pixels=2000",
        output=tmp_path / "c.html",
        ensemble=tmp_path / "e.onnx",
    )
    assert [(row["inputs"], row["mean_iou"] > 0.9) for row in result["ranking"]] == [("rgb", True), ("noise", False)]
    assert (read(classify(site.image, model=result["ensemble"])["output"])[0] == site.truth).mean() > 0.99
