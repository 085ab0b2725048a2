"""Labels of one class."""

import numpy as np
import pyogrio
import pytest

from landweave import api
from landweave.jobs.errors import InputError
from sites import RGBN, box, imagery_of, patches, read, write_raster, write_vector

POOLS = [(row, col) for row in range(10, 150, 40) for col in range(10, 150, 40)]


@pytest.fixture
def town(tmp_path, offline):
    """Sixteen pools of 12 by 12 pixels, three of which are labelled."""
    positions = 1 + patches(160, 160, 32) % 2
    for row, col in POOLS:
        positions[row : row + 12, col : col + 12] = 0
    image = write_raster(tmp_path / "town.tif", imagery_of(positions), RGBN)
    labels = write_vector(tmp_path / "pools.gpkg", [box(*each, 12, 12) for each in POOLS[:3]], kind=["pool"] * 3)
    return positions == 0, {"images": image, "labels": labels, "class_field": "kind"}


def test_the_rest_is_mapped_as_other_and_the_finds_become_polygons(town, tmp_path):
    is_pool, job = town
    model = api.train(**job, minutes=0.5, output=tmp_path / "model.onnx")
    (warning,) = (each for each in model["warnings"] if "only the class pool" in each)
    assert "the class field is kind" in warning
    assert not model.get("not_learnt")
    mapped = api.classify(images=job["images"], model=model["output"], output=tmp_path / "map.tif")
    assert [(each["value"], each["name"]) for each in mapped["classes"]] == [(1, "pool"), (2, "other")]
    assert ((read(mapped["output"])[0] == 1) == is_pool).mean() > 0.98
    refined = api.refine(map=mapped["output"], min_area=20, output=tmp_path / "r.tif", polygons=tmp_path / "r.gpkg")
    assert refined["classes"][0]["patches"] == 16
    names, areas = pyogrio.raw.read(refined["polygons"], layer="patches", columns=["class", "area_ha"])[3]
    assert (list(names), areas) == (["pool"] * 16, pytest.approx([0.0144] * 16, 0.25))


def test_the_live_map_counts_them(town, tmp_path):
    is_pool, job = town
    with api.live(images=job.pop("images")) as live:
        result = live.update(**job, min_area=20, output=tmp_path / "live.tif")
    assert (result["count"], result["score"]) == (16, None)
    assert result["area_m2"] == (read(result["output"]) == 1).sum() == pytest.approx(is_pool.sum(), 0.15)


def test_counter_examples_take_away_what_only_looks_alike(town, tmp_path):
    is_pool, job = town
    values = read(job["images"])
    values[2, 90:, :] += np.uint8(35 * is_pool[90:])  # tarpaulins, a little bluer
    shapes = [box(*each, 12, 12) for each in (*POOLS[:3], *POOLS[-3:])]
    with api.live(images=write_raster(tmp_path / "with.tif", values, RGBN)) as live:
        counts = []
        for names in (["pool"] * 3, ["pool"] * 3 + ["other"] * 3):
            labels = write_vector(tmp_path / f"{len(names)}.gpkg", shapes[: len(names)], name=names)
            counts.append(live.update(labels=labels, min_area=20, output=tmp_path / "live.tif")["count"])
    assert counts[0] == 16 and counts[1] < 10  # so at least four tarpaulins without a label went too
    assert all(read(tmp_path / "live.tif")[0, row + 6, col + 6] == 2 for row, col in POOLS[:8])  # other is 1


def test_a_raster_that_is_empty_but_for_the_class_serves_too(town, tmp_path):
    is_pool, job = town
    labels = write_raster(tmp_path / "some.tif", np.uint8(7 * is_pool * (np.arange(160) < 70)), nodata=0)
    model = api.train(images=job["images"], labels=labels, minutes=0.5, output=tmp_path / "model.onnx")["output"]
    mapped = read(api.classify(images=job["images"], model=model, output=tmp_path / "map.tif")["output"])[0]
    assert (mapped == np.where(is_pool, 7, 8)).mean() > 0.98


def test_other_models_need_two_classes(town, tmp_path):
    with pytest.raises(InputError, match="Only the quick model learns from one class"):
        api.train(**town[1], architecture="forest", output=tmp_path / "model.onnx")
