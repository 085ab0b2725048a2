"""A model gets its bands as it was trained on them, whatever new jobs make of the same files."""

import numpy as np
import pytest
from vendors import COVER, NIR, RED, agree, light, whole, write, write_envi, write_pair

from landweave import api
from landweave.engine.geo.datasets import gdal_session
from landweave.engine.imagery.hints import ImagerySpec
from landweave.engine.imagery.imagery import open_imagery
from landweave.engine.imagery.products import naming
from landweave.engine.imagery.products.sensors import Sensor, presets
from landweave.engine.imagery.scene import Scene
from landweave.engine.imagery.target import finest_grid
from landweave.engine.model_inputs.matching import match_planes
from landweave.engine.model_inputs.reading import open_imagery_for
from landweave.jobs.band import Band
from landweave.jobs.card import Channel, ClassesSpec, ModelCard, NetworkInput, Source
from landweave.jobs.events import Reporter
from landweave.jobs.version import VERSION
from sites import LEGEND, read

RED_AND_NIR = (Band("s", "red", "red"), Band("s", "nir", "nir", position=2))


def fed(images, bands=RED_AND_NIR, version="0.3.0", low=0.01, **values):
    """What a model with these bands is given. `low` is their 1st percentile in training."""
    channels = tuple(Channel("value", band.key, low=low, high=0.5) for band in bands)
    sources, inputs = (Source(bands[0].source, True),), (NetworkInput("image", 1.0, 0, 1, channels),)
    card = ModelCard("pixel", sources, bands, (), inputs, ClassesSpec(LEGEND), versions={"landweave": version})
    with gdal_session():
        imagery = open_imagery_for(card, ImagerySpec(tuple(images), **values), Reporter())
        found = list(match_planes(card, imagery, False, Reporter()).values())
        grid = finest_grid(imagery.layers_of(found))
        return Scene(imagery, found, grid).read(grid.window)


def test_an_old_model_keeps_the_order_of_its_preset(tmp_path):
    values = light("red green blue nir rededge")
    images = [write(tmp_path / "a.tif", values, ["Red", "Green", "Blue", "NIR", "Rededge"])]
    assert agree(fed(images, sensor="rededge"), values[[2, 4]])
    assert agree(fed(images, sensor="rededge", version=VERSION), [RED, NIR])


def test_an_old_model_keeps_unscaled_numbers_and_bad_bands(tmp_path):
    values = whole(light("red nir swir1"))
    fields = {"wavelength": [660, 790, 830], "bbl": [1, 1, 0], "reflectance_scale_factor": 10000}
    assert agree(fed([write_envi(tmp_path / "a.dat", values, **fields)]), values[[0, 2]])


def test_an_old_model_keeps_an_unscaled_landsat_export(tmp_path):
    values = whole(light("red nir"), 2.75e-5, -0.2)
    assert agree(fed([write(tmp_path / "a.tif", values, ["SR_B4", "SR_B5"])], sensor="landsat8"), values)


def test_an_old_model_keeps_fill_and_a_mask_that_was_one_of_its_bands(tmp_path):
    values = np.array([np.where(COVER == 1, -9999, RED), 2 * (COVER == 2)], np.float32)
    bands = (RED_AND_NIR[0], Band("s", "Fmask", position=2))
    assert agree(fed([write(tmp_path / "a.tif", values, ["red", "Fmask"])], bands), values)


@pytest.mark.parametrize(("low", "shift"), [(-0.075, -0.1), (0.01, 0)])
def test_an_old_model_gets_a_wrong_offset_only_if_it_learnt_that(tmp_path, low, shift):
    images = write_pair(tmp_path, "S2A_31UFS_20240611_0_L2A/{}.tif", "B04 B08", whole(RED), whole(NIR))
    assert agree(fed(images, low=low), light("red nir") + shift)


def test_an_old_model_keeps_an_offset_that_was_left_on(tmp_path):
    values = whole(light("red nir"), 1e-4, -0.1)
    assert agree(fed(write_pair(tmp_path, "T31UFS_20180611T104734_{}.tif", "B04 B08", *values)), values / 1e4)


def test_an_old_model_maps_files_that_its_release_could_not_read(tmp_path):
    images = write_pair(tmp_path, "HLS.L30.T31UFS.2022140T103412.v2.0.{}.tif", "B04 B05", whole(RED), whole(NIR))
    assert agree(fed(images), [RED, NIR])


@pytest.mark.parametrize("unit", ["dB", "power"])
def test_radar_is_given_in_the_unit_of_training(tmp_path, unit):
    forms = {"power": RED, "dB": 10 * np.log10(RED)}
    for name, values in forms.items():
        image = write(tmp_path / f"{len(name)}.tif", values, ["VV"])
        assert agree(fed([image], (Band("vv", "vv", "vv", unit=unit),), VERSION)[0], forms[unit])


def test_a_cube_with_other_bad_bands_gives_the_same_wavelengths(tmp_path):
    values, wavelengths = light("red nir swir1"), [660, 790, 830]
    with gdal_session():
        trained_on = write_envi(tmp_path / "a.dat", values, wavelength=wavelengths, bbl=[1, 1, 0])
        bands = open_imagery(ImagerySpec((trained_on,)), Reporter()).bands
    assert agree(fed([write_envi(tmp_path / "b.dat", values, wavelength=wavelengths)], bands, VERSION), values[:2])


def test_a_narrow_near_infrared_band_serves_where_it_is_the_only_one(tmp_path):
    assert agree(fed(write_pair(tmp_path, "{}.tif", "red nir08", RED, NIR), version=VERSION), [RED, NIR])


def test_a_later_reader_gives_a_model_the_bands_that_it_learnt(tmp_path, monkeypatch):
    """The later one knows this camera: its scaling, and that the bands are the other way round."""
    image = write(tmp_path / "acme_0001.tif", whole(light("red nir")), ["red", "nir"])
    labels = write(tmp_path / "labels.tif", np.uint8(COVER + 1))
    model = api.train(images=image, labels=labels, architecture="forest", output=tmp_path / "m.onnx")["output"]
    known = Sensor(
        "Acme", {"1": ("nir", 840), "2": ("red", 660)}, ["1 2"], recognise=["acme_"], scaling=[{"scale": 1e-4}]
    )
    monkeypatch.setitem(presets(), "acme", known)
    monkeypatch.setattr(naming, "role_described", lambda text: None)
    assert agree(read(api.fuse(images=image, output=tmp_path / "f.tif")["output"]), [RED, NIR])
    assert (read(api.classify(images=image, model=model, output=tmp_path / "map.tif")["output"]) == COVER + 1).all()


def test_a_model_of_0_4_keeps_a_scale_that_is_now_a_divisor(tmp_path):
    values, band = whole(NIR, dtype=np.int16), (Band("s", "NDVI"),)
    assert np.allclose(fed([write(tmp_path / "a.tif", values, ["NDVI"], scale=10000)], band, "0.4.0"), values * 1e4)
