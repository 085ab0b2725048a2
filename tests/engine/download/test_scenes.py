"""What comes of a catalogue's items, where nothing fails."""

import datetime
import warnings

import numpy as np
import pytest
import rasterio
import rasterio.warp

from landweave import api
from landweave.jobs.errors import InputError
from sites import CRS, NORTH, WEST, box, north_up, read, write_vector

RED = 2  # its place among the bands


def used(result):
    return [each["id"] for each in result["scenes"] if each["used"]]


@pytest.mark.parametrize("form", ["c1", "planetary"])
def test_a_composite_is_the_median_of_the_clear_pixels(catalogue, download, scene, form):
    for day, (red, cloudy) in enumerate([(400, np.s_[:16]), (500, np.s_[:0]), (900, np.s_[:0]), (700, np.s_[:])], 1):
        catalogue.sentinel2(f"s{day}", f"2024-06-0{day}", scene(red, cloudy=cloudy), form)
    catalogue.serve()
    result = download()
    values = read(result["output"])
    assert result["bands"] == ["blue", "green", "red", "nir", "swir1"]
    assert np.allclose(values[RED, :32], 0.07) and np.allclose(values[RED, 32:], 0.05)
    assert np.allclose(values[4], 0.15), "no cloud bleeds into a band that is enlarged"
    assert [(each["cloud"], each["used"]) for each in result["scenes"]] == [
        (0.5, True),
        (0, True),
        (0, True),
        (1, False),
    ]
    assert {each for each in catalogue.files_asked() if each.startswith("s4")} == {"s4_SCL.tif"}
    with rasterio.open(result["output"]) as dataset:
        assert (dataset.transform, dataset.crs) == (north_up(10), CRS)
        assert [each.name for each in dataset.colorinterp[:3]] == ["blue", "green", "red"]
        assert dataset.tags()["TIFFTAG_COPYRIGHT"] == "Contains modified Copernicus Sentinel data 2024."
    ndvi = api.indices(images=result["output"], indices="NDVI", output=result["output"].replace("out", "ndvi"))
    assert np.allclose(read(ndvi["output"])[0, 32:], 0.25 / 0.35)
    assert not download()["warnings"], "its own style is replaced"


def test_each_scenes_offset_is_settled_by_its_pixels(catalogue, download, scene):
    flag = "earthsearch:boa_offset_applied"
    cases = [
        ("l2a", 0, {}),
        ("l2a", 0, {flag: False}),
        ("l2a", 1000, {flag: False}),
        ("l2a", 1000, {}),
        ("c1", 1000, {}),
    ]
    cases += [("planetary", 1000, {}), ("planetary", 0, {"s2:processing_baseline": "02.12"}), ("c1", 0, {})]
    for day, (form, offset, stated) in enumerate(cases, 1):
        catalogue.sentinel2(f"s{day}", f"2024-06-0{day}", scene(offset=offset), form, **stated)
    catalogue.serve()
    for day in range(1, len(cases) + 1):
        assert np.allclose(read(download(start=f"2024-06-0{day}", end=f"2024-06-0{day}")["output"])[RED], 0.04), day
    assert np.allclose(read(download(end="2024-06-02", only_bands="nir")["output"]), 0.3)


def test_snow_that_shows_no_offset_goes_with_the_scenes_that_claim_the_same(catalogue, download, scene):
    stated = {"earthsearch:boa_offset_applied": False}
    snow = {role: values if role == "scl" else np.full_like(values, 8000) for role, values in scene().items()}
    catalogue.sentinel2("snow", "2024-01-10", snow, "l2a", **stated)
    catalogue.sentinel2("summer", "2024-06-10", scene(offset=0), "l2a", **stated)
    catalogue.serve()
    assert np.allclose(read(download()["output"])[RED], (0.8 + 0.04) / 2)


def test_a_reprocessed_twin_counts_once_and_the_halves_of_a_pass_are_joined(catalogue, download, scene):
    catalogue.sentinel2("old", "2024-06-01", scene(900, 0), "planetary", **{"s2:processing_baseline": "02.14"})
    catalogue.sentinel2("new", "2024-06-01", scene(500), "planetary")
    catalogue.sentinel2("north", "2024-06-06", scene(700, empty=np.s_[16:]), "planetary")
    catalogue.sentinel2("south", "2024-06-06", scene(300, empty=np.s_[:16]), "planetary", **{"s2:sequence": "1"})
    catalogue.serve()
    result = download()
    assert used(result) == ["new", "north", "south"]
    assert not [each for each in catalogue.files_asked() if each.startswith("old")]
    values = read(result["output"])[RED]
    assert np.allclose(values[:32], 0.06) and np.allclose(values[32:], 0.04)


def test_tiles_of_two_zones_make_one_picture(catalogue, download, scene):
    (x,), (y,) = rasterio.warp.transform(CRS, "EPSG:32632", [WEST + 200], [NORTH + 200])
    for day in (1, 6):
        catalogue.sentinel2(f"own{day}", f"2024-06-0{day}", scene(500, empty=np.s_[:, 16:]))
    catalogue.sentinel2(
        "next", "2024-06-01", scene(700, side_px=128), corner=(x // 20 * 20, y // 20 * 20), crs="EPSG:32632"
    )
    catalogue.serve()
    values = read(download()["output"])[RED]
    assert np.allclose(values[:, :32], 0.05) and np.allclose(values[:, 32:], 0.07)


def test_cloud_is_judged_over_the_place_and_only_its_clear_blocks_are_fetched(catalogue, download, scene):
    noise = np.random.default_rng(0).integers(300, 900, (512, 512))
    numbers = scene(cloudy=np.s_[:, 64:], side_px=512) | {"red": noise + 1000}
    catalogue.sentinel2("here", "2024-06-01", numbers, **{"eo:cloud_cover": 75})
    catalogue.sentinel2("there", "2024-06-06", scene(cloudy=np.s_[:16, :32], side_px=512), **{"eo:cloud_cover": 1})
    catalogue.serve()
    assert used(download(max_cloud=0.2)) == ["here"]
    catalogue.reset()
    whole = f"{WEST},{WEST + 5120},{NORTH - 5120},{NORTH} [{CRS}]"
    values = read(download(extent=whole, end="2024-06-01", only_bands="red")["output"])[0]
    assert np.allclose(values[:, :128], noise[:, :128] / 1e4) and np.isnan(values[:, 128:]).all()
    assert sum(catalogue.sent) < 0.4 * (catalogue.folder / "here_B04.tif").stat().st_size
    with pytest.raises(InputError, match=r"clearest has a share of 0.50, and MAX_CLOUD is 0.2. Raise"):
        download(max_cloud=0.2, start="2024-06-02")


def test_a_dry_run_reads_only_masks_and_writes_nothing(catalogue, download, scene, tmp_path, log):
    catalogue.sentinel2("s", "2024-06-01", scene(cloudy=np.s_[:8]))
    catalogue.serve()
    result = download(dry_run=True, output=None)
    assert result["scenes"] == [{"id": "s", "date": "2024-06-01", "cloud": 0.25, "used": True, "reason": ""}]
    assert "about 0.1 MB" in log.text and catalogue.files_asked() == {"s_SCL.tif"}
    assert "output" not in download(dry_run=True) and not (tmp_path / "out.tif").exists()


def test_a_mask_a_crs_and_a_resolution_make_the_grid(catalogue, download, scene, tmp_path):
    catalogue.sentinel2("s", "2024-06-01", scene(side_px=512))
    catalogue.serve()
    mask = write_vector(tmp_path / "parcels.gpkg", [box(0, 0, 100, 100), box(200, 200, 100, 100)], name=["a", "b"])
    values = read(download(extent=None, mask=mask)["output"])[RED]
    assert values.shape == (30, 30) and np.isfinite(values).sum() == 200
    with rasterio.open(download(crs="EPSG:3035", resolution=40)["output"]) as dataset:
        assert (dataset.crs, dataset.res) == ("EPSG:3035", pytest.approx((40, 40), rel=0.01))
        assert np.nanmax(np.abs(dataset.read(RED + 1) - 0.04)) < 1e-6


def test_without_dates_it_takes_the_last_twelve_months_and_every_page(catalogue, download, scene):
    first = catalogue.sentinel2("s0", datetime.date.today(), scene())
    for back in range(1, 125):
        day = datetime.date.today() - datetime.timedelta(3 * back)
        catalogue.items.append(
            first | {"id": f"s{back}", "properties": first["properties"] | {"datetime": f"{day}T10:00:00Z"}}
        )
    catalogue.serve()
    assert len(download(start=None, end=None, dry_run=True)["scenes"]) == 122


def test_an_empty_search_says_which_filter_emptied_it(catalogue, download, scene):
    catalogue.sentinel2("s", "2023-06-01", scene())
    catalogue.serve()
    for values, message in (
        ({}, "no scene here from 2024-01-01 to 2024-12-31, but has other dates, such as 2023-06-01. Change START"),
        ({"extent": "3,3.01,50,50.01"}, "no scene of this place on any date: longitude 3.000 to 3.010"),
        ({"collection": "landsat"}, "has no collection landsat-c2-l2. Check COLLECTION"),
        ({"start": "2023-01-01", "only_bands": "vv"}, "ONLY_BANDS names vv, and Sentinel-2 has blue"),
    ):
        with pytest.raises(InputError, match=message):
            download(**values)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"extent": None}, "One of them must say the place"),
        ({"extent": "500000,500100,5e6,5.001e6"}, "no place on the Earth. Add its CRS"),
        ({"extent": "-10,30,35,60"}, "would be about .* GB, and the limit is 50.0 GB"),
        ({"start": "2025-01-01"}, "START is 2025-01-01, which is after END"),
        ({"end": "June"}, "END is 'June'"),
        ({"catalogue": "/etc/catalogue.json"}, "must be an address"),
        ({"output": None}, r"OUTPUT\) is empty"),
    ],
)
def test_bad_values_are_refused_before_any_request(catalogue, download, values, message):
    with pytest.raises(InputError, match=message):
        download(**values)
    assert not catalogue.requests


def test_real_scenes_give_what_their_files_give(catalogue, download, shared, tmp_path):
    folder = shared / "seasons" / "flanders" / "test"
    catalogue.add_flanders(folder)
    catalogue.serve()
    asked = {"extent": "574680,575320,5621800,5622440 [EPSG:32631]", "start": "2018-11-01", "end": "2019-10-31"}
    result = download(**asked)
    stems = [folder / name for name in used(result)]
    red = np.array([read(f"{each}_10m.tif")[2] for each in stems]) / 1e4
    classes = np.array([read(f"{each}_20m.tif")[6] for each in stems]).repeat(2, 1).repeat(2, 2)
    red[np.isin(classes, (0, 1, 3, 8, 9, 10)) | (red == 0)] = np.nan
    with warnings.catch_warnings(action="ignore"):
        assert np.allclose(read(result["output"])[RED], np.nanmedian(red, axis=0), atol=1e-6)

    series = download(**asked, dates="series", only_bands="blue,red,nir")
    files = [f"{each}_{side}m.tif" for each in stems for side in (10, 20)]
    fused = api.fuse(images=files, dates="series", start=asked["start"], output=tmp_path / "fused.tif")
    theirs = [fused["bands"].index(name) for name in series["bands"]]
    assert np.allclose(read(series["output"]), read(fused["output"])[theirs], atol=1e-6, equal_nan=True)
