"""From scenes on any dates to a regular series."""

import datetime
import warnings

import numpy as np
import pytest
import rasterio
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from seasons import days_of, greenness, write_scenes

from landweave import api
from landweave.engine.imagery.products.dated_bands import dated_bands
from landweave.engine.imagery.scene import _median_of_few
from landweave.engine.imagery.series.filling import fill_gaps_in_time
from landweave.jobs.errors import InputError
from sites import NORTH, WEST, north_up, patches, profile_of, read, write_map, write_raster

WITH_GAPS = st.integers(2, 12).flatmap(
    lambda count: arrays(np.float32, (count, 1, 1, 3), elements=st.one_of(st.just(np.nan), st.integers(-50, 50)))
)


@given(WITH_GAPS)
def test_gaps_are_filled_as_numpy_interpolates(series):
    filled, periods = series.copy(), np.arange(len(series))
    fill_gaps_in_time(filled)
    for before, after in zip(series[:, 0, 0].T, filled[:, 0, 0].T, strict=True):
        seen = ~np.isnan(before)
        assert np.allclose(
            after, np.interp(periods, periods[seen], before[seen]) if seen.any() else np.nan, atol=1e-4, equal_nan=True
        )


@given(WITH_GAPS)
def test_the_median_of_a_few_dates_is_numpys(looks):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert np.array_equal(_median_of_few(looks[:, 0].copy()), np.nanmedian(looks[:, 0], axis=0), equal_nan=True)


def flat(path, *values, names=("ndvi",), **more):
    return write_raster(path, np.float32(values)[:, None, None] * np.ones((4, 4), np.float32), names, **more)


@pytest.fixture
def fuse(tmp_path, log):
    def run(images, **values):
        result = api.fuse(images=images, output=tmp_path / "out.tif", on_event=log, **values)
        return result["bands"], read(result["output"])

    return run


def test_a_period_is_the_median_of_its_clear_scenes_and_a_gap_is_filled(tmp_path, fuse):
    scenes = {
        "0501T10": (0.1, 4),
        "0501T11": (0.2, 4),
        "0509T10": (0.6, 4),
        "0515T10": (0.9, 9),
        "0523T10": (0.4, 4),
        "0604T10": (0.5, 4),
    }
    for name, values in scenes.items():
        flat(tmp_path / f"s_2020{name}0000.tif", *values, names=("nir", "scl"))
    flat(tmp_path / "dtm.tif", 7, names=("dtm",))
    bands, values = fuse(tmp_path, period=10, start="2020-05-01")
    assert dict(zip(bands, values[:, 0, 0], strict=True)) == pytest.approx(
        {"dtm": 7, "nir 2020-05-01": 0.2, "nir 2020-05-11": 0.3, "nir 2020-05-21": 0.4, "nir 2020-05-31": 0.5}
    )


def test_a_fused_series_is_read_back_as_it_is_and_indices_give_a_series(tmp_path, fuse):
    positions = patches(16, 16, 4)
    folder = write_scenes(tmp_path / "scenes", positions, days_of(2021), cloudy=0)
    bands, values = fuse(folder, period=20)
    again = api.fuse(images=tmp_path / "out.tif", output=tmp_path / "again.tif")
    assert (again["bands"], read(again["output"]).tolist()) == (bands, values.tolist())
    ndvi = api.indices(images=folder, indices="NDVI", period=20, output=tmp_path / "ndvi.tif")
    assert ndvi["bands"] == [each.replace("red", "NDVI") for each in bands[::2]]
    assert read(ndvi["output"]) == pytest.approx((values[1::2] - values[::2]) / (values[1::2] + values[::2]), abs=1e-6)


@pytest.mark.parametrize("masked", [True, False])
def test_clouds_leave_no_trace_with_or_without_a_mask(tmp_path, fuse, masked):
    positions, dates = patches(16, 16, 4), days_of(2021)
    _, values = fuse(write_scenes(tmp_path / "scenes", positions, dates, 0.25, masked, seed=3))
    assert np.abs(values[::2] - [0.15 - 0.11 * greenness(positions, each) for each in dates]).max() < 0.06


def test_tiles_of_other_days_join_and_a_pixel_with_too_few_dates_is_empty(tmp_path, fuse):
    for at, date in enumerate(days_of(2021)):
        flat(tmp_path / f"west_{date}.tif", 0.2)
        east = np.full((4, 4), 0.7, np.float32)
        east[0, 3] = np.nan if at else 0.7
        write_raster(
            tmp_path / f"east_{date + datetime.timedelta(3)}.tif", east, ("ndvi",), north_up(1, WEST + 3, NORTH)
        )
    _, values = fuse(tmp_path / "*st_2021*", period=10)
    assert np.allclose(values[:, 1, [0, 6]], [0.2, 0.7])
    assert np.isnan(values[:, 0, 6]).all()


@pytest.mark.parametrize(
    ("rising", "falling", "tags"),
    [
        ("{}T170500", "{}T050500", ({}, {})),
        ("{}_ASC", "{}_desc", ({}, {})),
        ("{}_a", "{}_b", [{"ORBIT_DIRECTION": each} for each in ("ASCENDING", "DESCENDING")]),
    ],
)
def test_radars_passes_are_kept_apart(tmp_path, fuse, rising, falling, tags):
    for date in days_of(2021, 12)[:5]:
        for name, level, tag in zip((rising, falling), (-8, -14), tags, strict=True):
            path = tmp_path / f"S1_{name.format(f'{date:%Y%m%d}')}.tif"
            flat(path, level, level - 6, names=("VV", "VH"), edit=lambda dataset, tag=tag: dataset.update_tags(**tag))
    bands, values = fuse(tmp_path)
    found = {(name.split()[0], value) for name, value in zip(bands, values[:, 0, 0].tolist(), strict=True)}
    assert found == {
        ("radar-ascending.vv", -8),
        ("radar-ascending.vh", -14),
        ("radar-descending.vv", -14),
        ("radar-descending.vh", -20),
    }


@pytest.mark.parametrize(
    ("form", "name"),
    [
        ("2023-05-{:02}", ""),
        ("X2023.05.{:02}", ""),
        ("NDVI_202305{:02}", "NDVI"),
        ("2023_05_{:02}_NDVI", "NDVI"),
        ("202305{:02}T105031_20230520T105428_T31UES_B8A", "B8A"),
        ("LC08_044034_202305{:02}_SR_B4", "SR_B4"),
        ("S1A_IW_GRDH_1SDV_202305{:02}T172416_20230520T172441_048461_05D43F_1B2C_VV", "VV"),
        ("red 2023-05-{:02}", "red"),
    ],
)
def test_dates_are_found_in_bands_names(form, name):
    found = dated_bands([form.format(day) for day in (9, 19)])
    assert [(date, names) for (date, _), names in found.items()] == [
        ("2023-05-09", {1: name}),
        ("2023-05-19", {2: name}),
    ]


def test_one_file_of_many_dates_is_masked_and_scaled_as_its_scenes_would_be(tmp_path, fuse):
    dates = days_of(2021, 1, last=60 + 360)
    names = [
        f"{date:%Y%m%d}T105031_{date:%Y%m%d}T105428_T31UES_{band}" for date in dates for band in ("B4", "B8A", "SCL")
    ]
    stored = np.uint16([(500, 3000, 4) if at % 3 == 0 else (8000, 8000, 9) for at in range(360)]).ravel()
    bands, values = fuse(
        write_raster(tmp_path / "export.tif", stored[:, None, None] * np.ones((4, 4), np.uint16), names)
    )
    assert bands[:2] == ["red 2021-03-02", "nir2 2021-03-02"]
    assert np.allclose(values[:, 0, 0].reshape(-1, 2), [0.05, 0.3])


def test_hundreds_of_scenes_are_each_opened_once_and_summed_up_in_a_line(tmp_path, fuse, log, monkeypatch):
    for date in days_of(2021, 1, last=360):
        flat(tmp_path / f"S1_{date}.tif", -8, -15, names=("VV", "VH"))
    opened, plain = [], rasterio.open
    monkeypatch.setattr(
        rasterio, "open", lambda path, *more, **named: opened.append(str(path)) or plain(path, *more, **named)
    )
    fuse(tmp_path)
    assert len([each for each in opened if "S1_" in each]) == 300
    assert "a series of 300 scenes from 2021-03-02 to 2021-12-26" in log.text
    assert len(log.text) < 600


def test_a_folder_gives_its_scenes_and_not_what_else_is_kept_there(tmp_path, fuse):
    (tmp_path / "[2021]" / "may").mkdir(parents=True)
    for date in days_of(2021)[:4]:
        flat(tmp_path / "[2021]" / "may" / f"{date}.TIF", 0.3)
    for name in ("._2021-01-01.tif", "notes.txt", "2021-03-02.TIF.aux.xml"):
        (tmp_path / "[2021]" / name).write_text("")
    write_map(tmp_path / "[2021]" / "result.tif", np.zeros((4, 4)))
    flat(tmp_path / "[2021]" / "farm_labels.tif", 1, names=None)
    assert len(fuse(tmp_path / "[2021]")[0]) == len(fuse(tmp_path / "[2021]" / "may" / "*")[0]) == 4
    assert profile_of(tmp_path / "out.tif")["names"][0] == "ndvi 2021-03-02"


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"start": "May"}, "START is 'May'"),
        ({"start": "2030-01-01"}, "the scenes are from 2021-03-02 to 2024-01-01"),
        ({"period": 1}, "Set PERIOD to 11 or more"),
        ({"dates": "composite", "period": 5}, "are for a series"),
        ({"images": "*.jp2"}, "No raster matches"),
    ],
)
def test_a_series_that_cannot_be_is_refused(tmp_path, values, message):
    for date in (*days_of(2021)[:4], "2024-01-01"):
        flat(tmp_path / f"{date}.tif", 0.3)
    with pytest.raises(InputError, match=message):
        api.fuse(**values | {"images": tmp_path / values.get("images", "")}, output=tmp_path / "out.tif")


def test_height_tiles_that_were_flown_on_different_days_are_no_series(tmp_path, fuse):
    for date in days_of(2021, 60):
        write_raster(tmp_path / f"scene_{date}.tif", np.full((4, 8), 0.5, np.float32), ("ndvi",))
    flat(tmp_path / "dsm_2019-02-01.tif", 7, names=("dsm",))
    flat(tmp_path / "dsm_2019-03-15.tif", 9, names=("dsm",), transform=north_up(1, WEST + 4, NORTH))
    bands, values = fuse(tmp_path)
    assert [each for each in bands if not each.startswith("ndvi 2021")] == ["dsm"]
    assert list(values[bands.index("dsm"), 0, [0, 7]]) == [7, 9]
