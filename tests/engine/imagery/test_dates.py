"""Which layer stands for which date, and whose clouds and labels it gets."""

import numpy as np
import pytest
import rasterio

from landweave import api
from landweave.engine.geo.datasets import gdal_session
from landweave.engine.imagery.hints import ImagerySpec
from landweave.engine.imagery.imagery import open_imagery
from landweave.engine.imagery.scene import Scene
from landweave.engine.imagery.target import finest_grid
from landweave.engine.model_inputs.input_bands import open_input_bands, scaled_by_imagery
from landweave.jobs.events import Reporter
from sites import RGBN, WEST, north_up, point, read, write_raster, write_vector


def flat(folder, name, value, band="red", west=WEST):
    return write_raster(folder / f"{name}.tif", np.full((20, 20), value, np.float32), [band], north_up(1, west))


def test_tiles_of_a_stack_are_paired_by_date(tmp_path):
    tiles = [
        flat(tmp_path, f"{name}_2023-{month:02}-15", month, west=west)
        for name, west, months in (("a", WEST, (3, 6, 9)), ("b", WEST + 20, (6, 9, 12)))
        for month in months
    ]
    result = api.fuse(images=tiles, dates="stack", output=tmp_path / "f.tif")
    assert read(result["output"])[:, 0, [0, 30]].tolist() == [[3, 12], [6, 6], [9, 9]]
    (warning,) = result["warnings"]
    assert "b_2023-12-15.tif" in warning


def test_two_scenes_of_one_day_keep_their_dates(tmp_path):
    names = ("z_20180705T105031", "a_20180802T105031", "a_20180802T105938")
    result = api.fuse(
        images=[flat(tmp_path, each, at + 1) for at, each in enumerate(names)], dates="stack", output=tmp_path / "f.tif"
    )
    assert read(result["output"])[:, 0, 0].tolist() == [1, 2, 3]
    assert not result["warnings"]


@pytest.mark.parametrize("together", [True, False])
def test_a_second_source_keeps_the_clouds_of_its_nearest_date(tmp_path, together):
    files = [flat(tmp_path, f"drone_2023-{month:02}-01", 0.2, "green") for month in (4, 6, 8)]
    for day, code in (("2023-04-03", 9), ("2023-08-03", 4)):  # cloud, then vegetation
        if together:
            files.append(
                write_raster(tmp_path / f"s_{day}.tif", np.full((20, 20, 2), (0.9, code), "f4").T, ["red", "SCL"])
            )
        else:
            files += [flat(tmp_path, f"s_{day}", 0.9), flat(tmp_path, f"mask_{day}", code, "SCL")]
    with gdal_session():
        examples = [each for _, each in open_imagery(ImagerySpec(tuple(files), dates="samples"), Reporter()).examples()]
        red = [band for band in examples[0].bands if band.role == "red"]
        grid = finest_grid(examples[0].layers_of(red))
        first, _, last = (Scene(each, red, grid).read(grid.window) for each in examples)
    assert np.isnan(first).all()
    assert last == pytest.approx(0.9)


def test_every_date_has_a_say_in_the_scaling(tmp_path):
    files = (flat(tmp_path, "a_2023-04-01", 10), flat(tmp_path, "a_2023-08-01", 30))
    with gdal_session():
        imagery = open_imagery(ImagerySpec(files, dates="samples"), Reporter())
        ((channel,),) = scaled_by_imagery(open_input_bands(imagery, [], None, Reporter())).channels.values()
    assert (channel.mean, channel.std) == pytest.approx((20, 10))


def test_labels_go_with_the_image_nearest_their_date(dataset_of, site, tmp_path, log):
    images = [write_raster(tmp_path / f"a_2023-{month:02}-01.tif", site.values, RGBN) for month in (4, 8)]
    days = ["2023-04-01", "2023-04-09", "2023-07-20", "2023-08-02", "2023-08-05", "2023-03-28"]
    labels = write_vector(tmp_path / "l.gpkg", [point(5, 20 * at) for at in range(6)], cover=["a", "b"] * 3, date=days)
    patches = dataset_of(images=images, labels=labels, dates="samples").label_index.patches
    assert patches["example"][np.argsort(patches["feature"])].tolist() == [0, 0, 1, 1, 1, 0]
    assert "5 labels in l.gpkg have a date that no image has" in log.text


def test_a_deep_stack_opens_no_file_again_for_each_window(tmp_path, monkeypatch):
    days = np.datetime64("2023-01-01") + np.arange(70)
    files = [write_raster(tmp_path / f"s_{day}.tif", np.full((96, 96), 5, np.uint8), ["red"]) for day in days]
    opened, open_file = [], rasterio.open
    monkeypatch.setattr(
        rasterio, "open", lambda path, *more, **options: opened.append(path) or open_file(path, *more, **options)
    )
    with gdal_session():
        imagery = open_imagery(ImagerySpec(tuple(files), dates="stack"), Reporter())
        scaled_by_imagery(open_input_bands(imagery, [], None, Reporter()))
    assert len(opened) == len(files)
