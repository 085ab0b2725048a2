"""Landsat, radar, heights, land cover and embeddings, and what the other tools make of them."""

import json

import arro3.core
import arro3.io
import numpy as np
import pytest
import rasterio
from affine import Affine
from seasons import days_of, greenness

from landweave import api
from landweave.engine.download.collections import COLLECTIONS
from landweave.engine.download.items import read_item
from landweave.jobs.errors import InputError
from sites import CRS, NORTH, WEST, north_up, patches, read, write_raster

DEGREES = Affine(1e-4, 0, 14.99, 0, -1e-4, 45.16)  # 200 pixels a side cover the place


def test_landsat_is_scaled_and_masked_by_its_bits(catalogue, download):
    for day, scaling in ((1, {"raster:bands": [{"scale": 2.75e-05, "offset": -0.2, "nodata": 0}]}), (17, {})):
        quality = np.full((24, 24), 0b1000000, np.uint16)
        quality[:8] |= 8 * (day == 1)
        quality[:, :4] = 1
        place = north_up(30, WEST - 15, NORTH + 15)
        assets = {"qa_pixel": catalogue.asset(f"{day}_qa.tif", quality, place, nodata=1)}
        for key in ("red", "nir08", "coastal"):
            assets[key] = catalogue.asset(
                f"{day}_{key}.tif", np.full((24, 24), 10_000 + 100 * day, np.uint16), place, **scaling
            )
        catalogue.item("landsat-c2-l2", f"LC08_{day}", f"2024-06-{day:02}", assets, platform="landsat-8")
    catalogue.serve()
    result = download(collection="landsat")
    values = read(result["output"])
    assert result["bands"] == ["red", "nir"] and values.shape == (2, 22, 22) and np.isnan(values[:, :, :4]).all()
    assert np.allclose(values[:, :8, 4:], 11_700 * 2.75e-5 - 0.2) and np.allclose(
        values[:, 8:, 4:], 10_900 * 2.75e-5 - 0.2
    )


def test_a_radars_passes_are_two_sources_of_a_series(catalogue, download):
    for month in range(1, 7):
        power = np.full((64, 64), 0.01 * month, np.float32)
        assets = {key: catalogue.asset(f"{month}{key}.tif", power, north_up(10), nodata=-32768) for key in ("vv", "vh")}
        way = {"sat:orbit_state": ("ascending", "descending")[month % 2]}
        catalogue.item("sentinel-1-rtc", f"S1_{month}", f"2024-0{month}-01", assets, **way)
    catalogue.serve()
    assert np.allclose(read(download(collection="sentinel1")["output"]), 0.035)
    with rasterio.open(download(collection="sentinel1", dates="series")["output"]) as dataset:
        tags = [dataset.tags(at) for at in dataset.indexes]
    assert {each["LANDWEAVE_SOURCE"] for each in tags} == {"sentinel1-ascending", "sentinel1-descending"}
    assert {each["LANDWEAVE_UNIT"] for each in tags} == {"power"}


def test_heights_are_mosaicked_in_metres_whatever_the_dates(catalogue, download, tmp_path):
    for half in (0, 1):
        rising = np.float32(np.arange(140) + 140 * half) * np.ones((200, 1), np.float32)
        asset = catalogue.asset(f"{half}.tif", rising, DEGREES @ Affine.translation(140 * half, 0), "EPSG:4326", None)
        catalogue.item("cop-dem-glo-30", f"DEM{half}", "2021-04-22", {"data": asset}, "EPSG:4326")
    catalogue.serve()
    result = download(collection="elevation", dates="series")
    with rasterio.open(result["output"]) as dataset:
        assert (dataset.crs, dataset.res, result["bands"]) == (CRS, (30, 30), ["dsm"])
    slope = read(api.terrain(surface=result["output"], features="slope", output=tmp_path / "slope.tif")["output"])
    assert np.allclose(slope[0, 2:-2, 2:-2], np.degrees(np.arctan(1 / 7.86)), atol=0.5)  # a pixel is 7.86 m wide


def test_a_free_asset_in_a_bucket_is_read_over_the_web(catalogue):
    asset = catalogue.asset("a.tif", np.ones((4, 4), np.float32), DEGREES, href="s3://copernicus-dem-30m/x/x.tif")
    stated = {"storage:requester_pays": False, "storage:region": "eu-central-1"}
    item = catalogue.item("cop-dem-glo-30", "x", "2021-04-22", {"data": asset}, "EPSG:4326", **stated)
    (found,) = read_item(item, COLLECTIONS["elevation"], "cop-dem-glo-30").assets
    assert found.address == "https://s3.eu-central-1.amazonaws.com/copernicus-dem-30m/x/x.tif"


def test_any_collection_is_read_by_what_its_items_say(catalogue, download):
    named = {"eo:bands": [{"name": each.title(), "common_name": each} for each in ("red", "green", "blue", "nir")]}
    for year in (2018, 2020):
        values = np.uint8([np.full((64, 64), year - 2000 + at) for at in range(4)])
        catalogue.item(
            "naip",
            str(year),
            f"{year}-07-01",
            {"image": catalogue.asset(f"{year}.tif", values, north_up(10), nodata=None, **named)},
        )
    catalogue.serve()
    result = download(collection="naip", start=None, end=None)
    assert result["bands"] == ["red", "green", "blue", "nir"]
    assert read(result["output"])[:, 0, 0].tolist() == [20, 21, 22, 23]


def test_from_a_place_to_a_map_with_worldcover_as_labels(catalogue, download, tmp_path):
    """A sixth of its patches are wrong, and it lies a pixel to one side."""
    truth, rng = patches(64, 64, 8), np.random.default_rng(0)
    wrong = (rng.random((8, 8)) < 1 / 6).repeat(8, 0).repeat(8, 1)
    for year, codes in (
        (2020, np.full((64, 64), 80)),
        (2021, np.array([10, 30, 40])[np.roll((truth + wrong) % 3, 1, 1)]),
    ):
        span = {"start_datetime": f"{year}-01-01T00:00:00Z", "end_datetime": f"{year}-12-31T23:59:59Z"}
        assets = {
            key: catalogue.asset(f"{year}{key}.tif", np.uint8(codes), north_up(10)) for key in ("input_quality", "map")
        }
        catalogue.item("esa-worldcover", f"ESA_{year}", None, assets, **span)
    for day in days_of(2024, every=16):
        green, noise = greenness(truth, day), rng.normal(0, 60, (2, 64, 64))
        numbers = {
            "red": 2500 - 1100 * green + noise[0],
            "nir": 3000 + 2500 * green + noise[1],
            "scl": np.full((32, 32), 4),
        }
        catalogue.sentinel2(f"s{day}", day, numbers)
    catalogue.serve()
    with pytest.raises(InputError, match="nothing here from 2024-01-01 to 2024-12-31, but it has 2020 and 2021"):
        download(collection="worldcover")
    assert (read(download(collection="worldcover", start="2020-01-01", end="2020-12-31")["output"]) == 80).all()
    labels = download(collection="worldcover", start=None, end=None, output=tmp_path / "cover.tif")["output"]
    series = download(dates="series")["output"]
    model = api.train(images=series, labels=labels, architecture="quick", output=tmp_path / "model.onnx")["output"]
    mapped = api.classify(images=series, model=model, output=tmp_path / "map.tif")
    assert [each["name"] for each in mapped["classes"]] == ["trees", "grass", "crops"]
    assert (read(mapped["output"])[0] == np.array([10, 30, 40])[truth]).mean() > 0.97
    refined = api.refine(map=mapped["output"], min_area=200, output=tmp_path / "clean.tif")["output"]
    with rasterio.open(refined) as dataset:
        assert (
            "Sentinel data 2024" in (credits := dataset.tags()["LANDWEAVE_CREDITS"])
            and "WorldCover project 2021" in credits
        )
    compared = api.assess(map=refined, reference=labels, output=tmp_path / "report.html")
    assert 0.6 < compared["overall_accuracy"] < 0.85


def vectors(truth, count, seed=0):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(3, count))[truth] + rng.normal(size=(*truth.shape, count))
    return np.float32(values / np.linalg.norm(values, axis=-1, keepdims=True)).transpose(2, 0, 1)


def test_alphaearth_is_found_by_its_index_and_decoded_before_it_is_resampled(catalogue, download, tmp_path, log):
    truth = patches(64, 64, 16)
    stored = np.int8(np.round(np.sign(unit := vectors(truth, 64)) * np.abs(unit) ** 0.5 * 127.5))
    stored[:, :2, :2] = -128
    decoded = np.where(stored == -128, np.nan, np.sign(stored) * (stored / 127.5) ** 2)
    for year in (2023, 2024):
        (catalogue.folder / f"{year}" / "33N").mkdir(parents=True)
        upside_down = Affine(10, 0, WEST, 0, 10, NORTH - 640)
        catalogue.asset(f"{year}/33N/tile.tiff", stored[:, ::-1] * np.int8(year == 2024), upside_down, nodata=-128)
    edges = {"wgs84_west": 14.9, "wgs84_south": 45.1, "wgs84_east": 15.1, "wgs84_north": 45.2}
    columns = {name: arro3.core.Array.from_numpy(np.array([edge] * 2)) for name, edge in edges.items()}
    paths = [f"s3://bucket/aef/v1/annual/{year}/33N/tile.tiff" for year in (2023, 2024)]
    columns |= {
        "year": arro3.core.Array.from_numpy(np.array([2023, 2024])),
        "path": arro3.core.Array(paths, arro3.core.DataType.string()),
    }
    arro3.io.write_parquet(arro3.core.Table.from_pydict(columns), catalogue.folder / "aef_index.parquet")
    asked = {"collection": "alphaearth", "catalogue": f"{catalogue.root}/files", "start": None, "end": None}
    coarse = read(download(**asked, resolution=20)["output"])
    assert np.allclose(coarse, decoded.reshape(64, 32, 2, 32, 2).mean(axis=(2, 4)), atol=1e-6, equal_nan=True)
    fetched = download(**asked)["output"]
    assert np.allclose(read(fetched), decoded, atol=1e-6, equal_nan=True)

    labels = write_raster(tmp_path / "labels.tif", np.uint8(truth + 1), transform=north_up(10))
    model = api.train(images=fetched, labels=labels, output=tmp_path / "model.onnx", on_event=log)["output"]
    assert "straight on them" in log.text and (tmp_path / "model.onnx").stat().st_size < 10**6
    card = api.describe(model=model, output=tmp_path / "card.html")["card"]
    assert "AlphaEarth 1" in json.dumps(card)
    own = write_raster(tmp_path / "own.tif", stored, [f"A{at:02}" for at in range(64)], north_up(10))
    maps = [
        read(api.classify(images=each, model=model, output=tmp_path / "map.tif")["output"]) for each in (fetched, own)
    ]
    assert (maps[0] == maps[1]).all() and (maps[0][0] == truth + 1).mean() > 0.99


def test_tesseras_versions_are_not_mixed(tmp_path):
    truth = patches(64, 64, 16)
    values, names = vectors(truth, 128), [f"Tessera_Band_{at}" for at in range(128)]

    def written(name, version, planes=values, names=names, **options):
        tagged = {"TESSERA_DATASET_VERSION": version}
        return write_raster(
            tmp_path / name, planes, names, edit=lambda dataset: dataset.update_tags(**tagged), **options
        )

    first, labels = written("a.tif", "v1"), write_raster(tmp_path / "labels.tif", np.uint8(truth + 1))
    model = api.train(images=first, labels=labels, output=tmp_path / "model.onnx")["output"]
    scales = np.abs(values).max(axis=0) / 127
    whole, scales[0, 0] = np.round(values / scales), np.nan
    packed = written("packed.tif", "1.0", np.array([*whole, scales]), [*names, "scales"])
    mapped = read(api.classify(images=packed, model=model, output=tmp_path / "map.tif")["output"])[0]
    assert mapped[0, 0] == 0 and (mapped == truth + 1).mean() > 0.99
    later = written("b.tif", "v1.1", transform=north_up(west=WEST + 64))
    with pytest.raises(InputError, match="trained on embeddings of TESSERA 1, and the layers hold TESSERA 1.1"):
        api.classify(images=later, model=model, output=tmp_path / "map.tif")
    with pytest.raises(InputError, match="TESSERA 1 and TESSERA 1.1, which cannot be mixed"):
        api.fuse(images=[first, later], output=tmp_path / "both.tif")
    with pytest.raises(InputError, match="without the scale of each pixel"):
        api.fuse(images=written("c.tif", "v1", np.int8(whole)), output=tmp_path / "both.tif")


def test_any_layer_can_be_called_embeddings(tmp_path):
    path = write_raster(tmp_path / "own.tif", vectors(patches(32, 32, 8), 12))
    with rasterio.open(api.fuse(images=path, bands="embedding", output=tmp_path / "fused.tif")["output"]) as dataset:
        assert {dataset.tags(at)["LANDWEAVE_ROLE"] for at in dataset.indexes} == {"embedding"}
