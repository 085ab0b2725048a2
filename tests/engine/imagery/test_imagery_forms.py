"""Imagery in each form that users have it gives the same map as the clean form."""

import itertools
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from affine import Affine
from hypothesis import given
from hypothesis import strategies as st
from rasterio.enums import ColorInterp

from landweave import api
from landweave.jobs.errors import InputError
from sites import NORTH, RGBN, VALUES, WEST, imagery_of, north_up, patches, profile_of, read, write_model, write_raster

ROLES = ",".join(RGBN)


def mapped(result):
    return read(result["output"])[0]


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "int16", "float32", "float64"])
def test_any_type_is_read_by_value(classify, site, tmp_path, dtype):
    assert (mapped(classify(write_raster(tmp_path / "a.tif", site.values.astype(dtype), RGBN))) == site.truth).all()


def test_scale_and_offset_are_applied(classify, site, tmp_path):
    def tag(dataset):
        dataset.scales, dataset.offsets = [0.1] * 4, [-100] * 4

    assert (
        mapped(classify(write_raster(tmp_path / "a.tif", site.values * np.uint16(10) + 1000, RGBN, edit=tag)))
        == site.truth
    ).all()


@pytest.mark.parametrize(
    ("name", "driver", "options"),
    [
        ("a.tif", "GTiff", {"blockysize": 1}),
        ("a.tif", "GTiff", {"tiled": True, "blockxsize": 16, "blockysize": 16, "bigtiff": "yes", "interleave": "band"}),
        ("a.tif", "COG", {}),
        ("a.vrt", "VRT", {}),
        ("a.jp2", "JP2OpenJPEG", {"reversible": "yes", "quality": 100}),
        ("a.dat", "ENVI", {}),
        ("a.img", "HFA", {}),
        ("a.png", "PNG", {"worldfile": "yes"}),
    ],
)
def test_any_format_gives_the_same_map(classify, site, tmp_path, name, driver, options):
    rasterio.shutil.copy(site.image, tmp_path / name, driver=driver, **options)
    assert (mapped(classify(tmp_path / name, bands=ROLES)) == site.truth).all()


def test_a_jpeg_in_ycbcr_is_read_as_colours(classify, site, tmp_path):
    image = write_raster(tmp_path / "a.tif", site.values[:3], compress="jpeg", photometric="ycbcr")
    assert (mapped(classify(image, model=write_model(tmp_path / "m.onnx", names=RGBN[:3]))) == site.truth).mean() > 0.97


def test_near_infrared_tagged_as_alpha_is_data(classify, site, tmp_path, log):
    image = write_raster(tmp_path / "a.tif", site.values, photometric="rgb", alpha="yes")
    assert (mapped(classify(image)) == site.truth).all()
    assert "tagged as alpha" in log.text


@pytest.mark.parametrize("form", ["tag", "nan", "alpha", "mask", "option"])
def test_nodata_in_any_form_is_nodata_in_the_map(classify, site, tmp_path, form):
    empty = np.add.outer(np.arange(128), np.arange(128)) < 50
    values, path, options = np.where(empty, 0, site.values), tmp_path / "a.tif", {}
    if form == "tag":
        write_raster(path, np.where(empty, -9999, site.values.astype(np.int16)), RGBN, nodata=-9999)
    elif form == "nan":
        write_raster(path, np.where(empty, np.nan, site.values), RGBN)
    elif form == "alpha":
        stack = np.array([*values, 255 * ~empty], np.uint8)
        write_raster(path, stack, (*RGBN, None))
        with rasterio.open(path, "r+") as dataset:
            dataset.colorinterp = [*dataset.colorinterp[:4], ColorInterp.alpha]
    elif form == "mask":
        write_raster(path, values, RGBN, edit=lambda dataset: dataset.write_mask(~empty))
    else:
        write_raster(path, values, RGBN)
        options = {"nodata": 0}
    result = read(classify(path, **options)["output"], masked=True)[0]
    assert (result.mask == empty).all()
    assert (result == site.truth).all()


@pytest.mark.parametrize(
    ("crs", "transform"),
    [
        ("EPSG:4326", Affine(1 / 78847, 0, 15, 0, -1 / 111132, 45)),
        ("EPSG:2264", north_up(3937 / 1200, 2_000_000, 700_000)),
        ("+proj=tmerc +lon_0=14.3 +x_0=500000 +ellps=GRS80", north_up()),
        ("EPSG:32633+5773", north_up()),
        ("EPSG:32633", Affine(1.1, 0, WEST, 0, -1 / 1.1, NORTH)),
        ("EPSG:32633", north_up() @ Affine.rotation(30)),
        ("EPSG:32633", Affine(1, 0, WEST, 0, 1, NORTH)),
        ("EPSG:3857", Affine(1.99496, 0, 0, 0, -1.99832, 8_399_738)),  # true metres at 60 degrees north
    ],
)
def test_the_map_lies_on_its_input_with_true_areas(classify, site, tmp_path, crs, transform):
    image = write_raster(tmp_path / "a.tif", site.values, RGBN, transform, crs)
    result = classify(image)
    assert (mapped(result) == site.truth).all()
    assert profile_of(result["output"])["transform"].almost_equals(transform, 1e-9)
    assert profile_of(result["output"])["crs"] == profile_of(image)["crs"]
    assert sum(each["area_ha"] for each in result["classes"]) == pytest.approx(128**2 / 1e4, rel=2e-3)


def test_without_a_crs_it_works_in_pixels_unless_only_some_lack_one(classify, site, tmp_path):
    image = write_raster(tmp_path / "bare.tif", site.values, RGBN, Affine.identity(), None)
    result = classify(image)
    assert (mapped(result) == site.truth).all()
    assert result["classes"][0]["area_ha"] is None
    with pytest.raises(InputError, match="bare.tif has no CRS"):
        classify([site.image, image])


@pytest.mark.parametrize("shape", [(1, 1), (37, 5000), (1025, 3)])
def test_any_shape_is_mapped_to_its_edges(classify, tmp_path, trained, shape):
    positions = patches(*shape)
    image = write_raster(tmp_path / "a.tif", imagery_of(positions), RGBN)
    assert (mapped(classify(image)) == VALUES[positions]).all()
    assert np.isin(mapped(classify(image, model=trained["output"])), VALUES).all()


def test_a_huge_and_nearly_empty_raster_costs_little(classify, site, tmp_path):
    place = rasterio.windows.Window(390_000, 2000, 128, 128)
    profile = {"crs": "EPSG:32633", "transform": north_up(), "nodata": 0, "tiled": True, "sparse_ok": True}
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 400_000, 4000, 4, dtype="uint8", **profile) as dataset:
        dataset.write(site.values, window=place)
    result = classify(tmp_path / "a.tif", bands=ROLES)
    with rasterio.open(result["output"]) as dataset:
        assert (dataset.read(1, window=place) == site.truth).all()
    assert sum(each["pixels"] for each in result["classes"]) == 128**2
    assert Path(result["output"]).stat().st_size < 2e6


def test_sites_far_apart_make_one_sparse_map(classify, site, tmp_path):
    far = write_raster(tmp_path / "far.tif", site.values, RGBN, north_up(1, WEST + 100_000, NORTH - 100_000))
    result = classify([site.image, far])
    with rasterio.open(result["output"]) as dataset:
        assert dataset.shape == (100_128, 100_128)
        assert (dataset.read(1, window=((100_000, 100_128), (100_000, 100_128))) == site.truth).all()
    assert Path(result["output"]).stat().st_size < 3e6


@given(st.permutations(range(4)), st.booleans())
def test_the_order_of_bands_and_layers_does_not_matter(tmp_path_factory, site, pixel_model, order, separate):
    folder, names = tmp_path_factory.mktemp("order"), [RGBN[at] for at in order]
    if separate:
        images = [
            write_raster(folder / f"flight_{name}.tif", site.values[at]) for at, name in zip(order, names, strict=True)
        ]
    else:
        images = write_raster(folder / "a.tif", site.values[list(order)], names)
    assert (mapped(api.classify(images=images, model=pixel_model, output=folder / "map.tif")) == site.truth).all()


@given(st.integers(30, 100), st.integers(30, 100), st.integers(0, 6), st.randoms(use_true_random=False))
def test_a_mosaic_may_be_given_as_tiles(tmp_path_factory, site, pixel_model, row, col, overlap, random):
    folder, tiles = tmp_path_factory.mktemp("tiles"), []
    for (top, bottom), (left, right) in itertools.product(
        ((0, row + overlap), (row, 128)), ((0, col + overlap), (col, 128))
    ):
        part = site.values[:, top:bottom, left:right]
        tiles.append(write_raster(folder / f"t{len(tiles)}.tif", part, RGBN, north_up(1, WEST + left, NORTH - top)))
    random.shuffle(tiles)
    assert (mapped(api.classify(images=tiles, model=pixel_model, output=folder / "map.tif")) == site.truth).all()


def test_finer_imagery_is_resampled_to_the_model(classify, site, tmp_path, log):
    fine = write_raster(tmp_path / "a.tif", site.values.repeat(3, 1).repeat(3, 2), RGBN, north_up(1 / 3))
    assert (mapped(classify(fine)) == site.truth).all()
    assert "resampled to the model's 1 m" in log.text


@pytest.mark.parametrize("factor", [1 / 255, 100])
def test_values_far_from_training_are_warned_of_with_both_ranges(classify, site, tmp_path, factor):
    assert not classify(site.image)["warnings"]
    warnings = classify(write_raster(tmp_path / "a.tif", site.values * np.float32(factor), RGBN))["warnings"]
    assert "held 20 to 210 in training" in warnings[0]


def test_a_truncated_file_is_named_and_leaves_nothing(classify, tmp_path):
    image = Path(
        write_raster(tmp_path / "cut.tif", imagery_of(patches(1500, 1100)), edit=lambda dataset: None, tiled=True)
    )
    image.write_bytes(image.read_bytes()[: image.stat().st_size * 3 // 4])
    with pytest.raises(InputError, match="cut.tif cannot be read"):
        classify(image, bands=ROLES)
    assert list(tmp_path.iterdir()) == [image]


def test_odd_paths_work(classify, site, tmp_path):
    folder = tmp_path / "été 地图 'a' \"b\" 100% & more"
    folder.mkdir()
    result = classify(write_raster(folder / "ä %s.tif", site.values, RGBN), output=folder / "图 & %d.tif")
    assert (mapped(result) == site.truth).all()


def test_a_size_that_cannot_be_meant_is_refused_with_the_size(tmp_path):
    drone = write_raster(tmp_path / "a.tif", np.ones((8, 8), np.uint8), ["red"], north_up(0.03))
    satellite = write_raster(tmp_path / "b.tif", np.ones((3000, 3000), np.uint8), ["nir"], north_up(10))
    with pytest.raises(InputError, match="1,000,000 x 1,000,000 pixels"):
        api.fuse(images=[drone, satellite], output=tmp_path / "out.tif")
