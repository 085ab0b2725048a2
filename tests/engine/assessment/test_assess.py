import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyogrio
import pytest
import shapely
from affine import Affine
from sklearn import metrics

from landweave import api
from landweave.engine.assessment.scores import calibration_error
from landweave.jobs.errors import InputError
from sites import NORTH, WEST, box, north_up, point, read, write_raster, write_vector


@pytest.fixture
def assess(tmp_path):
    return lambda maps, reference, **values: api.assess(
        map=maps, reference=reference, output=tmp_path / "a.html", **values
    )


@pytest.mark.filterwarnings("ignore:y_pred contains")
def test_pooled_figures_agree_with_scikit_learn(assess, tmp_path):
    random = np.random.default_rng(0)
    truth = random.choice([0, 3, 10, 255, 7], (2, 600, 70), p=[0.1, 0.5, 0.25, 0.1, 0.05]).astype(np.uint16)
    guess = np.where(
        (random.random(truth.shape) < 0.7) & (truth != 10), truth, random.choice([0, 3, 255, 311], truth.shape)
    ).astype(np.uint16)
    guess[guess == 7] = 3
    places = [north_up(1, WEST + 1000 * at) for at in (0, 1)]
    result = assess(
        [write_raster(tmp_path / f"m{at}.tif", guess[at], None, places[at]) for at in (0, 1)],
        [write_raster(tmp_path / f"r{at}.tif", truth[at], None, places[at], nodata=7) for at in (1, 0)],
    )
    pair = truth[truth != 7], guess[truth != 7]
    expected = {
        "overall_accuracy": metrics.accuracy_score(*pair),
        "mean_class_accuracy": metrics.balanced_accuracy_score(*pair),
        "mean_iou": metrics.jaccard_score(*pair, average="macro"),
        "frequency_weighted_iou": metrics.jaccard_score(*pair, average="weighted"),
        "mean_f1": metrics.f1_score(*pair, average="macro"),
        "kappa": metrics.cohen_kappa_score(*pair),
    }
    assert {name: result[name] for name in expected} == pytest.approx(expected)
    assert result["confusion_matrix"] == metrics.confusion_matrix(*pair).tolist()
    ours = [
        [np.nan if each[name] is None else each[name] for each in result["classes"]]
        for name in ("precision", "recall", "f1")
    ]
    assert np.allclose(ours, metrics.precision_recall_fscore_support(*pair, zero_division=np.nan)[:3], equal_nan=True)
    assert json.loads(Path(result["figures"]).read_text())["kappa"] == result["kappa"]
    assert result["design"] == "none"
    assert all(each["area_interval_ha"] is None for each in result["classes"])
    page = Path(result["output"]).read_text()
    assert "describe this reference only" in page
    assert "at the compared places, here 5. Only the map has 311" in page


def test_names_meet_numbers_through_the_legend_and_each_point_counts_once(assess, classify, site, tmp_path):
    names = {3: "WATER", 10: "Forest ", 311: "town"}
    places = [(5, 5), (5, 5), (40, 70), (100, 20), (9, 9), (900, 900)]
    cells = [*(names[site.truth[each]] for each in places[:4]), "ice", "town"]
    result = assess(
        classify(site.image)["output"],
        write_vector(tmp_path / "p.gpkg", [point(*each) for each in places], cover=cells),
    )
    assert (result["count"], result["overall_accuracy"]) == (5, 0.8)
    assert "no class for ice" in result["warnings"][0]
    assert "1 reference pixels or points lie where the map has no class" in result["warnings"][1]


def test_a_plain_map_needs_a_legend_to_meet_names(assess, site):
    with pytest.raises(
        InputError, match="No class of the reference .forest, town and water. is one of the map's .3, 10"
    ):
        assess(site.labels, site.polygons)
    assert assess(site.labels, site.polygons, classes=site.legend)["overall_accuracy"] == 1


def test_classes_merged_in_training_are_merged_in_the_reference(assess, classify, site, tmp_path):
    (tmp_path / "merge.csv").write_text("value,name\n3,water\n10,land\n311,land\n")
    settings = {"steps": 25, "settings": "pretrained=false; crop=32", "output": tmp_path / "m.onnx"}
    model = api.train(images=site.image, labels=site.labels, classes=tmp_path / "merge.csv", **settings)["output"]
    result = assess(classify(site.image, model=model)["output"], site.labels)
    assert [(each["name"], each["reference_count"]) for each in result["classes"]] == [
        ("water", (site.truth == 3).sum()),
        ("land", (site.truth != 3).sum()),
    ]
    assert "16,384 of the 16,384 reference pixels or points lie" in result["warnings"][0]
    assert "trained" in result["warnings"][0]


def test_reference_off_the_map_gives_both_extents(assess, site, tmp_path):
    with pytest.raises(InputError, match=f"x {WEST + 900} to.*x {WEST} to"):
        assess(site.labels, write_vector(tmp_path / "p.gpkg", [box(0, 900, 5, 5)], cover=[3]))


def test_margin_exclusion_agreement_and_tables(assess, tmp_path):
    truth = np.repeat(np.uint8([1, 2, 3]), [510, 20, 10])[None].repeat(6, 0)
    guess = np.repeat(np.uint8([1, 2]), [513, 27])[None].repeat(6, 0)
    layers = [
        write_raster(tmp_path / f"{name}.tif", each, None, north_up(2)) for name, each in (("m", guess), ("r", truth))
    ]
    (tmp_path / "l.csv").write_text("value,name\n1,=SUM(A1)\n2,b\n3,clutter\n")
    options = {"classes": tmp_path / "l.csv", "agreement": tmp_path / "x.tif", "tables": tmp_path / "t.csv"}
    result = assess(*layers, margin=6, exclude="Clutter", **options)
    assert result["confusion_matrix"] == [[6 * 507, 0, 0], [0, 6 * 14, 0], [0, 6 * 7, 0]]
    assert result["mean_iou"] == pytest.approx((1 + 14 / 21) / 2)
    assert np.bincount(read(result["agreement"])[0, 0]).tolist() == [12, 521, 7]
    with Path(result["tables"]).open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [(row["name"], row["iou"]) for row in rows[:1]] == [("'=SUM(A1)", "1.0")]


def test_intervals_come_from_features_not_from_their_pixels(assess, tmp_path):
    """Forty polygons, each wholly right or wholly wrong, are a binomial sample of forty."""
    reference = write_vector(
        tmp_path / "p.gpkg", [box(0, 10 * at, 10, 10) for at in range(40)], cover=[1] * 20 + [2] * 20
    )
    low, high = assess(write_raster(tmp_path / "m.tif", np.ones((10, 400), np.uint8)), reference)["intervals"][
        "overall_accuracy"
    ]
    assert (high - low) / 2 == pytest.approx(1.96 * (0.25 / 40) ** 0.5, rel=0.2)


def test_areas_are_true_in_degrees(assess, tmp_path):
    """A band of one degree from the equator to 60 north, against the ellipsoid's closed formula."""
    image = write_raster(
        tmp_path / "m.tif", np.ones((30_000, 2), np.uint8), None, Affine(0.5, 0, 0, 0, -0.002, 60), "EPSG:4326"
    )
    e, sine = 0.0818191908426, np.sin(np.radians(60))
    expected_ha = 6356752.314**2 * np.radians(1) / 2 * (sine / (1 - (e * sine) ** 2) + np.arctanh(e * sine) / e) / 1e4
    assert assess(image, image)["classes"][0]["mapped_area_ha"] == pytest.approx(expected_ha, rel=1e-4)


def test_the_example_of_olofsson_et_al_through_the_command_line(tmp_path):
    counts = [[66, 0, 5, 4], [0, 55, 8, 12], [1, 0, 153, 11], [2, 1, 9, 313]]
    pixels = np.array([200_000, 150_000, 3_200_000, 6_450_000])
    write_raster(tmp_path / "m.tif", np.repeat(np.uint8([1, 2, 3, 4]), pixels).reshape(4000, 2500), None, north_up(30))
    rows = (np.cumsum(pixels) - pixels) // 2500
    places = [
        shapely.Point(WEST + 30 * at + 15, NORTH - 30 * row - 15)
        for row, each in zip(rows, counts, strict=True)
        for at in range(sum(each))
    ]
    write_vector(tmp_path / "p.gpkg", places, truth=np.concatenate([np.repeat([1, 2, 3, 4], each) for each in counts]))
    flags = [
        "assess",
        "--map",
        "m.tif",
        "--reference",
        "p.gpkg",
        "--design",
        "stratified",
        "--output",
        "a.html",
        "--json",
    ]
    result = json.loads(
        subprocess.run(
            [sys.executable, "-m", "landweave", *flags], cwd=tmp_path, capture_output=True, check=True
        ).stdout
    )
    areas = [[round(each[name]) for name in ("mapped_area_ha", "area_ha", "area_ci_ha")] for each in result["classes"]]
    assert areas == [
        [18_000, 21_158, 6_158],
        [13_500, 11_686, 3_756],
        [288_000, 285_770, 15_510],
        [580_500, 581_386, 16_282],
    ]
    assert result["intervals"]["overall_accuracy"] == pytest.approx([0.947 - 0.018, 0.947 + 0.018], abs=1e-3)
    first = result["classes"][0]  # the paper gives 0.88 +- 0.07 and 0.75 +- 0.21
    assert [*first["intervals"]["precision"], *first["intervals"]["recall"]] == pytest.approx(
        [0.81, 0.95, 0.54, 0.96], abs=0.006
    )


@pytest.fixture
def rare_map(tmp_path):
    values = np.repeat(np.uint8([1, 2, 3, 0]), [280_000, 69_988, 12, 10_000]).reshape(600, 600)
    return values, write_raster(tmp_path / "m.tif", values, nodata=0)


def drawn(path):
    _, _, shapes, (reference, stratum, _) = pyogrio.raw.read(path, layer="sample")
    x, y = shapely.get_coordinates(shapely.from_wkb(shapes)).T
    return (NORTH - y).astype(int), (x - WEST).astype(int), reference, stratum


def test_a_sample_is_stratified_repeatable_and_kind_to_rare_classes(rare_map, tmp_path):
    values, image = rare_map
    samples = [
        api.sample(map=image, count=1012, seed=seed, output=tmp_path / f"{at}.gpkg")
        for at, seed in enumerate((1, 1, 2))
    ]
    first, again, other = (drawn(each["output"]) for each in samples)
    rows, cols, reference, stratum = first
    assert [each["points"] for each in samples[0]["strata"]] == np.bincount(stratum)[1:].tolist() == [800, 200, 12]
    assert (values[rows, cols] == stratum).all()
    assert len(set(zip(rows, cols, strict=True))) == 1012
    assert np.isnan(reference).all()
    assert (np.diff(stratum) != 0).sum() > 200  # the order does not give the map's answer away
    assert np.array_equal(rows, again[0])
    assert not np.array_equal(rows, other[0])
    assert (cols[stratum == 1] >= 512).mean() == pytest.approx(88 / 600, abs=0.04)


def test_a_target_standard_error_sets_the_count(rare_map, tmp_path):
    strata = api.sample(map=rare_map[1], standard_error=0.05, output=tmp_path / "s.gpkg")["strata"]
    assert [each["points"] for each in strata] == [60, 30, 12]  # 0.75 x 0.25 / 0.05^2 is 75, shared by area


def test_a_checked_sample_is_recognised_also_for_a_later_map(assess, rare_map, tmp_path):
    values, image = rare_map
    layer = api.sample(map=image, count=300, output=tmp_path / "s.gpkg")["output"]
    with pytest.raises(InputError, match="reference of s.gpkg is empty in every feature"):
        assess(image, layer)
    meta, _, shapes, fields = pyogrio.raw.read(layer, layer="sample")
    checked = write_vector(
        tmp_path / "c.shp",
        shapely.from_wkb(shapes),
        **dict(zip(meta["fields"], fields, strict=True)) | {"reference": fields[1]},
    )
    merged = write_raster(tmp_path / "later.tif", np.minimum(values, 1), nodata=0)
    for each, accuracy in ((image, 1), (merged, 0.8)):
        result = assess(each, checked)
        assert (result["design"], result["overall_accuracy"]) == ("stratified", pytest.approx(accuracy))
        assert [row["area_ha"] for row in result["classes"]] == pytest.approx([28, 6.9988, 0.0012])


def test_calibration_error():
    confidence, correct = (
        np.array([0.9] * 10 + [0.55] * 10),
        np.array([True] * 7 + [False] * 3 + [True] * 6 + [False] * 4),
    )
    assert calibration_error(confidence, correct) == pytest.approx(0.5 * 0.2 + 0.5 * 0.05)


def test_a_random_sample_of_the_whole_map_is_not_said_to_flatter(assess, classify, trained, site, tmp_path):
    mapped = classify(site.image, model=trained["output"])["output"]
    meta, _, shapes, columns = pyogrio.raw.read(
        api.sample(map=mapped, count=60, output=tmp_path / "s.gpkg")["output"], layer=0
    )
    fields = dict(zip(meta["fields"], columns, strict=True))
    fields["reference"] = site.truth[
        tuple(np.int64(abs(shapely.get_coordinates(shapely.from_wkb(shapes)) - (WEST, NORTH))).T[::-1])
    ]
    result = assess(mapped, write_vector(tmp_path / "checked.gpkg", shapely.from_wkb(shapes), **fields))
    assert result["design"] == "stratified"
    assert not [each for each in result["warnings"] if "flatters" in each]
    assert json.loads(Path(result["figures"]).read_text())["assessed"]["trained_on"] == 0


def test_the_methods_tell_of_corrections_and_refining(assess, site, tmp_path):
    edits = write_vector(tmp_path / "edits.gpkg", [box(0, 0, 9, 9), box(20, 20, 9, 9)], **{"class": [3, 10]})
    refined = api.refine(map=site.labels, min_area=4, output=tmp_path / "r.tif")["output"]
    report = Path(
        assess(api.correct(map=refined, edits=edits, output=tmp_path / "c.tif")["output"], site.labels)["output"]
    )
    assert "refined by the method sieve" in report.read_text("utf-8")
    assert "corrected by hand, with 2 polygons (edits.gpkg)" in report.read_text("utf-8")
