"""Models of a series, on other sites and years."""

import datetime

import numpy as np
import pytest
import shapely
from seasons import FIELD, PEAK_DAYS, SIDE, days_of, greenness, make_farm, write_scenes

from landweave import api
from landweave.jobs.errors import InputError
from sites import VALUES, box, patches, point, read, write_raster, write_vector
from stored_models import card_of

ELSEWHERE = patches(SIDE, SIDE, FIELD, seed=5)


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("farm")
    positions, images, labels = make_farm(folder)
    job = {"images": images, "labels": labels, "class_field": "value"}
    trained = api.train(**job, steps=60, output=folder / "model.onnx")
    return {"job": job, "positions": positions, "model": trained["output"], "report": folder / "model.html"}


def share_right(result, positions=ELSEWHERE):
    return (read(result["output"])[0] == VALUES[positions]).mean()


@pytest.mark.parametrize("architecture", ["quick", "forest", "tempcnn"])
def test_each_learner_maps_another_year_from_other_dates(farm, classify, tmp_path, log, architecture):
    model = api.train(**farm["job"], architecture=architecture, steps=60, output=tmp_path / "m.onnx")["output"]
    result = classify(write_scenes(tmp_path / "later", ELSEWHERE, days_of(2024, 17, 64), seed=1), model=model)
    assert share_right(result) > 0.97
    assert (result["start"], card_of(model)["format_version"]) == ("2024-03-02", 3)
    assert "shifted by +3 years" in log.text
    assert 0.4 < result["gaps"][0]["filled_share"] < 0.7


def test_start_picks_one_year_of_several(farm, classify, tmp_path):
    write_scenes(tmp_path / "both", ELSEWHERE, days_of(2022))
    both = write_scenes(tmp_path / "both", farm["positions"], days_of(2023))
    assert share_right(classify(both, model=farm["model"], start="2022-03-02")) > 0.97
    assert share_right(classify(both, model=farm["model"], start="2023-03-02"), farm["positions"]) > 0.97


def test_a_mask_and_small_tiles_give_the_same_map(farm, classify, tmp_path):
    whole = read(classify(farm["job"]["images"], model=farm["model"])["output"])[0]
    mask = write_vector(tmp_path / "mask.gpkg", [box(0, 0, SIDE, 20)])
    part = read(classify(farm["job"]["images"], model=farm["model"], mask=mask, tile_size=16)["output"], masked=True)[0]
    assert (part[:, :20] == whole[:, :20]).mean() > 0.99
    assert part.mask[:, 20:].all()


def test_across_the_equator_it_warns_and_names_start(farm, classify, tmp_path):
    images = write_scenes(tmp_path / "south", ELSEWHERE, days_of(2021), crs="EPSG:32733")
    assert any("equator" in each and "START" in each for each in classify(images, model=farm["model"])["warnings"])


@pytest.mark.parametrize(
    ("dates", "values", "message"),
    [
        (days_of(2022, last=100), {}, "has none for 7. % of that season"),
        (days_of(2022), {"period": 5}, "the model's is 10 days"),
        (days_of(2022), {"dates": "composite"}, "trained on a series of 24 periods"),
    ],
)
def test_what_is_not_its_season_is_refused(farm, classify, tmp_path, dates, values, message):
    with pytest.raises(InputError, match=message):
        classify(write_scenes(tmp_path / "scenes", ELSEWHERE, dates), model=farm["model"], **values)


def test_the_report_has_each_class_s_curve_and_the_months_that_decide(farm):
    card = card_of(farm["model"])
    (curves,) = card["training"]["curves"]
    peaks = [datetime.date.fromisoformat(curves["places"][np.argmax(each[1])]) for each in curves["quartiles"]]
    assert np.abs([each.timetuple().tm_yday for each in peaks] - PEAK_DAYS).max() <= 12
    assert card["validation"]["months"]["2021-10"] == 0
    assert all(each in farm["report"].read_text("utf-8") for each in ("NDVI", "Which months decide"))


def test_neighbours_are_used_only_where_they_are_alike(farm, tmp_path):
    positions = patches(24, 24, 1)
    labels = write_vector(
        tmp_path / "l.gpkg", [point(*each) for each in np.ndindex(8, 24)], value=VALUES[positions[:8]].ravel()
    )
    images = write_scenes(tmp_path / "shuffled", positions, days_of(2021), cloudy=0)
    model = api.train(images=images, labels=labels, architecture="quick", output=tmp_path / "m.onnx")["output"]
    assert (card_of(model)["mapping"]["snap_px"], card_of(farm["model"])["mapping"]["snap_px"]) == (0, 1)


@pytest.mark.parametrize("architecture", ["auto", "quick"])
def test_values_are_learnt_from_a_series(farm, classify, tmp_path, architecture):
    places = [(row, col) for row in range(2, SIDE, 4) for col in range(2, SIDE, 4)]
    plots = write_vector(
        tmp_path / "p.gpkg",
        [point(*each) for each in places],
        day=[float(PEAK_DAYS[farm["positions"][each]]) for each in places],
    )
    job = {"images": farm["job"]["images"], "labels": plots, "task": "values", "architecture": architecture}
    model = api.train(**job, steps=60, output=tmp_path / "m.onnx")["output"]
    mapped = read(classify(write_scenes(tmp_path / "later", ELSEWHERE, days_of(2022), seed=2), model=model)["output"])
    assert np.abs(mapped[0] - PEAK_DAYS[ELSEWHERE]).mean() < 15


def test_compare_tells_that_radar_pays_and_a_model_does_without_it(farm, classify, tmp_path):
    positions, rng = farm["positions"], np.random.default_rng(0)
    optical = write_scenes(tmp_path / "optical", positions.clip(max=1), days_of(2021, 20))
    for date in days_of(2021, 12):
        levels = -15 + 5 * greenness(positions, date) + rng.normal(0, 0.5, (2, SIDE, SIDE))
        write_raster(tmp_path / f"S1_{date}.tif", np.float32(levels), ("VV", "VH"))
    job = {**farm["job"], "images": [optical, tmp_path / "S1_*.tif"]}
    best, _ = api.compare(**job, architectures="quick", output=tmp_path / "c.html")["ranking"]
    assert best["inputs"].endswith("+radar")
    assert best["verdict"] == "pays"
    model = api.train(**job, architecture="quick", output=tmp_path / "m.onnx")["output"]
    mapped = read(classify(optical, model=model, allow_missing=True)["output"])[0]
    assert ((mapped == VALUES[0]) == (positions == 0)).mean() > 0.95


def test_one_file_of_two_dates_needs_no_setting_and_maps_the_next_year(farm, classify, tmp_path):
    def series(name, positions, days):
        dates = [*map(datetime.date.fromisoformat, days)]
        return write_raster(tmp_path / name, np.float32([greenness(positions, each) for each in dates]), days)

    images = series("a.tif", farm["positions"], ["2023-05-01", "2023-08-28"])
    model = api.train(**farm["job"] | {"images": images}, architecture="quick", output=tmp_path / "m.onnx")["output"]
    assert share_right(classify(series("b.tif", ELSEWHERE, ["2024-04-29", "2024-08-29"]), model=model)) > 0.97


def test_tempcnn_needs_a_series(site, tmp_path):
    with pytest.raises(InputError, match="learns from a series"):
        api.train(images=site.image, labels=site.labels, architecture="tempcnn", output=tmp_path / "m.onnx")


def test_the_live_map_of_a_series_has_a_picture_and_curves(farm, tmp_path):
    job, positions = farm["job"], farm["positions"]
    with api.live(images=job["images"]) as live:
        result = live.update(labels=job["labels"], class_field="value", output=tmp_path / "view.tif")
        places, classes = live.describe()["places"], live.class_curves()
        pixel = live.curves(*shapely.get_coordinates(point(4, 4))[0])["NDVI"]
        picture = read(live.picture(period=places.index("2021-06-30"), output=tmp_path / "p.tif")["output"])
    assert share_right(result, positions) > 0.97
    assert pixel == pytest.approx(classes["curves"]["NDVI"][positions[4, 4]][1], abs=0.15)
    assert ((picture[1] > 150) == (positions == 1)).mean() > 0.99


def test_the_other_tools_take_a_series(farm, classify, tmp_path):
    images, truth = farm["job"]["images"], VALUES[farm["positions"]]
    with pytest.raises(InputError, match="no settings to tune"):
        api.tune(**farm["job"], output=tmp_path / "tuned.onnx")
    tuned = api.tune(**farm["job"], architecture="unet", trials=1, steps=40, output=tmp_path / "tuned.onnx")["output"]
    mapped = classify(images, model=tuned)
    assert share_right(mapped, farm["positions"]) > 0.95
    refined = api.refine(map=mapped["output"], images=images, method="crf", output=tmp_path / "refined.tif")
    assert (read(refined["output"])[0] == truth).mean() > 0.95
    suggested = api.suggest(images=images, model=farm["model"], count=3, output=tmp_path / "places.gpkg")
    assert suggested["count"] == 3
    exported = api.exportmodel(model=farm["model"], format="deepness", output=tmp_path / "deepness.onnx")
    assert exported["bands"] == api.fuse(images=images, output=tmp_path / "series.tif")["bands"]
