"""Collars and gaps that no tag marks. The expected masks are the shapes that each test paints."""

import numpy as np
import pytest

from landweave import api
from sites import RGBN, imagery_of, patches, read, write_raster

SIDE = 200
ROWS, COLS = np.indices((SIDE, SIDE))
GROUND = imagery_of(patches(SIDE, SIDE))
CORNERS = abs(ROWS - 100) + abs(COLS - 100) > 110
NOTCH = (abs(ROWS - 100) < 12) & (abs(COLS - 60) < 12)  # 1.3 %, touching no edge
SHADOW = (abs(ROWS - 100) < 8) & (abs(COLS - 130) < 8)  # 0.6 %


@pytest.fixture
def emptied(tmp_path, log):
    def run(*images, **values):
        if isinstance(images[0], np.ndarray):
            images = [write_raster(tmp_path / "a.tif", images[0], RGBN)]
        result = api.fuse(images=list(images), on_event=log, **{"output": tmp_path / "f.tif", **values})
        return np.isnan(read(result["output"]))

    return run


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_large_black_areas_are_empty_and_a_shadow_stays(emptied, log, dtype):
    values = np.where(CORNERS | NOTCH | SHADOW, 0, GROUND).astype(dtype)
    assert (emptied(values) == (CORNERS | NOTCH)).all()
    assert "black collar or gaps" in log.text
    assert not emptied(values, nodata="none").any()


def test_white_is_empty_only_as_a_collar(emptied, log):
    roofs = NOTCH | ((ROWS < 14) & (abs(COLS - 100) < 15))
    assert not emptied(np.where(roofs, 255, GROUND)).any()
    assert (emptied(np.where(CORNERS | NOTCH, 255, GROUND)) == CORNERS).all()
    assert "white collar" in log.text


def test_a_gap_is_judged_whole_whatever_is_read(emptied, tmp_path):
    values = imagery_of(patches(700, 1300))
    seam, speck = np.s_[:, 500:530, 100:1000], np.s_[:, 505:520, 1016:1032]  # each lies across blocks
    values[seam] = values[speck] = 0
    expected = np.zeros(values.shape, bool)
    expected[seam] = True
    assert (emptied(values) == expected).all()
    assert emptied(values, extent="500990,501000,4999480,4999490").all()


def test_water_that_is_black_in_one_file_of_a_scene_stays(emptied, tmp_path):
    red, nir = np.where(CORNERS, 0, GROUND[0]), np.where(CORNERS | NOTCH, 0, GROUND[3])
    files = [write_raster(tmp_path / f"{name}.tif", each) for name, each in (("red", red), ("nir", nir))]
    assert (emptied(*files) == CORNERS).all()


@pytest.mark.parametrize("name", ["ndsm.tif", "tree_cover.tif"])
def test_a_measurement_of_0_stays(emptied, tmp_path, name):
    measured = write_raster(tmp_path / name, np.uint8(np.where(CORNERS, 0, ROWS // 2)))
    assert not emptied(write_raster(tmp_path / "a.tif", GROUND, RGBN), measured).any()
    assert not emptied(measured).any()


def test_a_grey_photograph_loses_its_collar(emptied, tmp_path):
    assert (emptied(write_raster(tmp_path / "1956.tif", np.where(CORNERS, 0, GROUND[0]))) == CORNERS).all()


def test_a_vrt_has_the_collar_empty_too(emptied, tmp_path):
    assert (emptied(np.where(CORNERS, 0, GROUND), output=tmp_path / "f.vrt") == CORNERS).all()


def test_an_earlier_model_maps_no_collar(classify, tmp_path):
    mapped = read(classify(write_raster(tmp_path / "a.tif", np.where(NOTCH, 0, GROUND), RGBN))["output"], masked=True)
    assert (mapped.mask[0] == NOTCH).all()
