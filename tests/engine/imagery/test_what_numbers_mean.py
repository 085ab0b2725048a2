"""Scale, offset, decibels and fill: from metadata first, and held against the pixels."""

import numpy as np
import pytest
from vendors import COVER, NDVI, NIR, RED, SAVI, agree, index_of, light, whole, write, write_envi, write_pair

from landweave import api
from landweave.jobs.errors import InputError
from sites import read

PAIR = light("red nir")
NAMES = ["red", "nir"]
VV, VH = (np.float32(each)[COVER] for each in ([0.008, 0.2, 0.07, 0.04], [0.0009, 0.05, 0.012, 0.002]))
RADAR_INDEX = 4 * VH / (VV + VH)
DECIBELS = 10 * np.log10([VV, VH])


def sentinel2(folder, date, red, nir, offset):
    return write_pair(folder, f"T31UFS_{date}T104734_{{}}.tif", "B04 B08", *whole(np.array([red, nir]), 1e-4, offset))


@pytest.mark.parametrize("date", ["20180611", "20240611"])
@pytest.mark.parametrize("offset", [0, -0.1])
def test_the_pixels_tell_whether_sentinel2_has_its_offset(tmp_path, date, offset):
    savi, warnings = index_of(sentinel2(tmp_path, date, RED, NIR, offset), "SAVI", tmp_path)
    assert agree(savi, SAVI)
    assert bool(warnings) == (date < "2022" and offset < 0)


def test_all_the_bands_of_a_scene_take_one_offset(tmp_path):
    """Near-infrared alone would fit either."""
    red, nir = RED[8:], NIR[8:]
    assert agree(index_of(sentinel2(tmp_path, "20240611", red, nir, 0), "SAVI", tmp_path)[0], SAVI[8:])


@pytest.mark.parametrize(("date", "offset"), [("20180611", 0), ("20240611", -0.1)])
def test_a_desert_cannot_tell_and_keeps_what_its_date_suggests(tmp_path, date, offset):
    savi, warnings = index_of(sentinel2(tmp_path, date, RED[24:], NIR[24:], offset), "SAVI", tmp_path)
    assert agree(savi, SAVI[24:])
    assert "set SENSOR to" in warnings


def test_dark_water_outliers_and_a_collar_do_not_change_the_offset(tmp_path):
    red, nir = (np.where(COVER < 3, dark, each) for dark, each in ((-0.008, RED), (-0.02, NIR)))
    red.flat[::20], nir.flat[::23] = -0.095, 4
    red[:, :20] = nir[:, :20] = -0.1
    fused = read(api.fuse(images=sentinel2(tmp_path, "20240611", red, nir, -0.1), output=tmp_path / "f.tif")["output"])
    assert agree(fused[:, :, 20:], np.array([red, nir])[:, :, 20:])


@pytest.mark.parametrize("stored_offset", [0, -0.1])
@pytest.mark.parametrize("stated_by", ["product", "baseline", "band tag", "scale tag"])
def test_a_stated_offset_is_taken_unless_it_has_been_taken_off(tmp_path, stated_by, stored_offset):
    options = {
        "baseline": {"tags": {"PROCESSING_BASELINE": "05.00"}},
        "band tag": {"band_tags": {"BOA_ADD_OFFSET": "-1000"}},
        "scale tag": {"scale": 1e-4, "offset": -0.1},
    }.get(stated_by, {})
    if stated_by == "product":
        (tmp_path / "MTD_MSIL2A.xml").write_text('<a><BOA_ADD_OFFSET band_id="3">-1000</BOA_ADD_OFFSET></a>')
    image = write(tmp_path / "s2_20180611.tif", whole(PAIR, 1e-4, stored_offset), ["B4", "B8"], **options)
    savi, warnings = index_of(image, "SAVI", tmp_path)
    assert agree(savi, SAVI)
    assert ("cannot be" in warnings) == (stored_offset == 0)


def test_a_chosen_offset_that_cannot_be_is_refused_and_scaling_is_believed(tmp_path):
    images = sentinel2(tmp_path, "20240611", RED, NIR, 0)
    with pytest.raises(InputError, match="75% of .* Check SENSOR.*SCALING"):
        index_of(images, "NDVI", tmp_path, sensor="sentinel2-offset")
    assert agree(index_of(images, "x=red", tmp_path, scaling="0.0001,-0.1")[0], RED - 0.1)


@pytest.mark.parametrize("sensor", [None, "landsat9"])
@pytest.mark.parametrize("form", ["as delivered", "real", "scaled", "times 10,000"])
def test_a_landsat_export_is_scaled_by_its_band_names(tmp_path, sensor, form):
    values = light("red nir swir1")
    delivered = whole(values, 2.75e-5, -0.2)
    forms = {"real": delivered.astype(np.float32), "scaled": values, "times 10,000": whole(values)}
    image = write(tmp_path / "a.tif", forms.get(form, delivered), ["SR_B4", "SR_B5", "SR_B6"])
    assert agree(index_of(image, "SAVI", tmp_path, sensor=sensor)[0], SAVI)


@pytest.mark.parametrize(
    ("values", "fields"),
    [
        (whole(PAIR, 1e-3), {"reflectance_scale_factor": "1000.0"}),
        (100 * PAIR, {"reflectance_scale_factor": 100}),
        (PAIR, {"reflectance_scale_factor": 10000}),
        (whole(PAIR), {"reflectance_scale_factor": 10000, "data_gain_values": [1e-4, 1e-4]}),
        (
            whole(PAIR, 2e-5, -0.1),
            {"data_reflectance_gain_values": [2e-5] * 2, "data_reflectance_offset_values": [-0.1] * 2},
        ),
    ],
)
def test_an_envi_header_gives_reflectance(tmp_path, values, fields):
    image = write_envi(tmp_path / "a.dat", values, wavelength=[0.66, 0.84], **fields)
    assert agree(index_of(image, "SAVI", tmp_path)[0], SAVI)


def test_a_factor_that_cannot_be_is_refused(tmp_path):
    image = write_envi(tmp_path / "a.dat", whole(PAIR), wavelength=[660, 840], reflectance_scale_factor=100)
    with pytest.raises(InputError, match="reflectance scale factor.*SCALING"):
        index_of(image, "NDVI", tmp_path)


@pytest.mark.parametrize(
    ("values", "options"),
    [
        (whole(PAIR), {"band_tags": {"scale_factor": "0.0001"}}),
        (whole(PAIR, 1e-4, -0.1), {"tags": {"scale_factor": "1e-04", "add_offset": "-0.1"}}),
        (whole(PAIR), {"scale": 10000}),
        (whole(PAIR, 1e-4, -0.1), {"scale": 1e-4, "offset": -1000}),
        (PAIR, {"scale": 2.75e-5, "offset": -0.2}),
    ],
)
def test_scale_tags_are_read_as_they_were_meant(tmp_path, values, options):
    assert agree(index_of(write(tmp_path / "a.tif", values, NAMES, **options), "SAVI", tmp_path)[0], SAVI)


def test_planet_radiance_becomes_reflectance_by_its_metadata(tmp_path):
    gains = np.array([1.9e-5, 2.0e-5, 2.3e-5, 3.4e-5])
    text = "".join(f"<ps:reflectanceCoefficient>{each}</ps:reflectanceCoefficient>" for each in gains)
    (tmp_path / "x_3B_AnalyticMS_metadata_clip.xml").write_text(text)
    image = write(tmp_path / "x_3B_AnalyticMS_clip.tif", whole(light("blue green red nir"), gains[:, None, None]))
    assert agree(index_of(image, "SAVI", tmp_path)[0], SAVI)


@pytest.mark.parametrize(
    ("values", "options", "sensor"),
    [
        (whole(PAIR, 1e-5), {}, "rededge"),
        (whole(PAIR, 1e-5), {}, "landsat8"),
        (whole(PAIR), {"scale": 0.02}, None),
        (200 * PAIR, {}, "sentinel2"),
    ],
)
def test_uncalibrated_numbers_are_ordinary(tmp_path, values, options, sensor):
    ndvi, warnings = index_of(write(tmp_path / "a.tif", values, NAMES, **options), "NDVI", tmp_path, sensor=sensor)
    assert agree(ndvi, NDVI)
    assert not warnings


@pytest.mark.parametrize(
    ("values", "names", "options", "scaling"),
    [
        (DECIBELS, ["VV", "VH"], {}, None),
        (DECIBELS, ["Sigma0_VV_db", "Sigma0_VH_db"], {}, None),
        (DECIBELS, ["VV", "VH"], {"band_tags": {"units": "linear"}}, None),
        (whole(DECIBELS, 0.01, dtype=np.int16), ["VV", "VH"], {"scale": 0.01}, None),
        (whole(DECIBELS, 0.01, dtype=np.int16), ["VV", "VH"], {}, "0.01,dB"),
        (np.array([VV, VH]), ["VV", "VH"], {}, None),
        (np.array([VV, VH]), ["VV", "VH"], {"band_tags": {"units": "dB"}}, None),
        (np.sqrt([VV, VH]), ["Amplitude_VV", "Amplitude_VH"], {}, None),
    ],
)
def test_a_radar_index_is_of_power(tmp_path, values, names, options, scaling):
    image = write(tmp_path / "a.tif", values, names, **options)
    assert agree(index_of(image, "DpRVIVV", tmp_path, scaling=scaling)[0], RADAR_INDEX)


def test_decibels_stay_decibels_in_a_formula_and_through_a_chain(tmp_path):
    files = write_pair(tmp_path, "S1A_IW_20230611_{}_decibel_gamma0.tif", "VV VH", *DECIBELS)
    fused = api.fuse(images=files, output=tmp_path / "fused.tif")["output"]
    assert agree(index_of(fused, "x=vv-vh", tmp_path)[0], DECIBELS[0] - DECIBELS[1])
    assert agree(index_of(fused, "DpRVIVV", tmp_path)[0], RADAR_INDEX)


def test_radar_dates_in_two_units_are_brought_to_one(tmp_path):
    files = [write(tmp_path / "20230611_vv.tif", DECIBELS[0]), write(tmp_path / "20230623_vv.tif", VV)]
    assert agree(index_of(files, "x=vv", tmp_path, dates="composite")[0], DECIBELS[0])


def test_decibels_times_an_unstated_factor_are_refused_for_an_index(tmp_path):
    with pytest.raises(InputError, match="decibels.*SCALING"):
        index_of(write(tmp_path / "a.tif", whole(DECIBELS, 0.01, dtype=np.int16), ["VV", "VH"]), "DpRVIVV", tmp_path)


@pytest.mark.parametrize("text", ["0", "0,0001,2", "tenth", "nan"])
def test_a_bad_scaling_gets_one_message(tmp_path, text):
    with pytest.raises(InputError, match="SCALING is"):
        index_of(write(tmp_path / "a.tif", PAIR, NAMES), "NDVI", tmp_path, scaling=text)


def with_gap(values, fill):
    filled = values.copy()
    filled[:, 10:14, 10:14] = fill
    return filled


@pytest.mark.parametrize(("values", "fill"), [(PAIR, -9999), (PAIR, -999), (whole(PAIR, dtype=np.int16), -32768)])
@pytest.mark.parametrize("ending", ["tif", "vrt"])
def test_unmarked_fill_is_empty(tmp_path, values, fill, ending):
    result = api.fuse(images=write(tmp_path / "a.tif", with_gap(values, fill), NAMES), output=tmp_path / f"f.{ending}")
    assert agree(read(result["output"]), with_gap(values.astype(float), np.nan))
    assert not result["warnings"]


@pytest.mark.parametrize(("values", "fill"), [(whole(PAIR), 65535), (PAIR, -1)])
def test_what_may_be_fill_is_warned_of(tmp_path, values, fill):
    image = write(tmp_path / "a.tif", with_gap(values, fill), NAMES)
    assert f"(NODATA) to {fill}" in index_of(image, "NDVI", tmp_path)[1]


def test_level_2_names_give_the_scaling_where_the_satellite_is_not_known(tmp_path):
    image = write(tmp_path / "a.tif", with_gap(whole(PAIR, 2.75e-5, -0.2), 0), ["SR_B3", "SR_B4"])
    assert agree(index_of(image, "SAVI", tmp_path, bands="red,nir")[0], with_gap(SAVI[None], np.nan)[0])


def test_0_is_fill_in_a_products_own_numbers_and_a_value_in_reflectance(tmp_path):
    for values, expected in ((whole(PAIR).astype(np.float32), np.nan), (PAIR, 0)):
        image = write(tmp_path / "a.tif", [with_gap(values, 0)[0], values[1]], ["B4", "B8A"])
        assert agree(index_of(image, "x=red", tmp_path)[0], with_gap(PAIR, expected)[0])


def test_radar_that_may_not_be_power_is_warned_of(tmp_path):
    numbers = write(tmp_path / "a.tif", whole(np.sqrt([VV, VH])), ["VV", "VH"])
    assert "SCALING to amplitude" in index_of(numbers, "DpRVIVV", tmp_path)[1]
    assert agree(index_of(numbers, "DpRVIVV", tmp_path, scaling="amplitude")[0], RADAR_INDEX)
    decibels = write(tmp_path / "b.tif", DECIBELS, ["VV", "VH"])
    assert "divides by decibels" in index_of(decibels, "x=vh/vv", tmp_path)[1]
    assert not index_of(decibels, "DpRVIVV", tmp_path)[1]
