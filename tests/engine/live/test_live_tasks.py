"""Objects and values on the live map, and the patch under a click."""

import numpy as np
import pyogrio
import pytest
import shapely

from landweave import api
from landweave.jobs.errors import InputError
from sites import NORTH, RGBN, WEST, box, imagery_of, patches, point, read, write_map, write_raster, write_vector

MIDDLES = np.argwhere(np.ones((6, 6))) * 26 + 15
IS_BUSH = np.arange(36) % 6 == 5  # the last column, which is paler


@pytest.fixture
def grove(tmp_path, offline, monkeypatch):
    monkeypatch.setattr("landweave.engine.live.live_objects._FIRST_ROUND", (120, 600))
    monkeypatch.setattr("landweave.engine.live.live_objects._LATER_ROUND", (80, 600))
    rows, cols = np.indices((160, 160))
    inside = np.any([np.hypot(rows - row, cols - col) < 6.5 for row, col in MIDDLES], axis=0)
    values = imagery_of(np.where(inside, 1, 2))
    values[2, inside & (cols > 132)] += 45
    return write_raster(tmp_path / "grove.tif", values, RGBN)


def test_objects_are_counted_and_what_is_rejected_goes(grove, tmp_path):
    boxes = np.array([box(row - 6, col - 6, 13, 13) for row, col in MIDDLES])
    known = [*boxes[MIDDLES[:, 1] < 80], box(0, 0, 160, 80)]
    names = ["tree"] * 18 + ["complete area"]
    files = {"output": tmp_path / "map.tif", "objects": tmp_path / "found.gpkg"}
    with api.live(images=grove, task="objects") as live:
        first = write_vector(tmp_path / "first.gpkg", known, **{"class": names})
        result = live.update(labels=first, **files)
        assert (result["count"], [each["name"] for each in result["classes"]]) == (36, ["tree"])
        assert read(result["output"])[0][tuple(MIDDLES.T)].all()
        assert live.update(labels=first, min_confidence=0.999, **files)["count"] == 0
        assert live.update(labels=first, extent=f"{WEST},{WEST + 54},{NORTH - 54},{NORTH}", **files)["count"] == 4
        second = write_vector(
            tmp_path / "second.gpkg", [*known, *boxes[IS_BUSH][:2]], name=names + ["not an object"] * 2
        )
        found = shapely.from_wkb(pyogrio.raw.read(live.update(labels=second, **files)["objects"], layer="objects")[2])
    assert shapely.intersects(shapely.union_all(found), shapely.centroid(boxes)).tolist() == (~IS_BUSH).tolist()


def test_values_are_mapped_with_a_held_out_score(tmp_path, offline):
    positions, middles = patches(128, 128), 16 * np.argwhere(np.ones((8, 8))) + 8
    image, places = write_raster(tmp_path / "a.tif", imagery_of(positions), RGBN), [point(*each) for each in middles]
    with api.live(images=image, task="values") as live:
        for factor in (10.0, 2.0):
            plots = write_vector(tmp_path / f"{factor}.gpkg", places, height=factor * positions[tuple(middles.T)])
            result = live.update(labels=plots, plot_radius=4, output=tmp_path / "live.tif")
            assert result["score"]["r2"] > 0.95
            assert np.median(np.abs(read(result["output"])[0] - factor * positions)) < factor / 10
        with pytest.raises(InputError, match="TASK is values"):
            live.update(labels=plots, min_area=5, output=tmp_path / "live.tif")


def test_a_patch_is_the_pixels_of_one_class_that_share_sides(site, tmp_path, offline):
    positions = np.zeros((20, 20), np.int16)
    positions[2:8, 2:8], positions[4, 4], positions[8:10, 8:10] = 1, 0, 1
    path = write_map(tmp_path / "map.tif", positions)
    with api.live(images=site.image) as live:
        patch = shapely.geometry.shape(live.patch(path, WEST + 2.5, NORTH - 2.5))
        assert patch.equals(box(2, 2, 6, 6) - box(4, 4, 1, 1))
        with pytest.raises(InputError, match="no class there"):
            live.patch(path, WEST + 50, NORTH - 50)


def test_a_field_point_overrules_a_polygon_and_that_a_raster(site, tmp_path, offline):
    rough = write_raster(tmp_path / "rough.tif", np.where(site.truth == 3, 10, site.truth).astype(np.uint16))
    water, town = (16 * np.argwhere(site.truth[::16, ::16] == each)[:4] for each in (3, 311))
    drawn = write_vector(
        tmp_path / "drawn.gpkg", [box(*each, 16, 16) for each in (*water, *town)], value=[3] * 4 + [311] * 4
    )
    points = write_vector(tmp_path / "points.gpkg", [point(*each + 8) for each in town], code=[7] * 4)
    job = {"images": site.image, "labels": [rough, drawn, f"{points}|field=code"], "class_field": "value"}
    result = api.train(**job, architecture="quick", output=tmp_path / "m.onnx")
    assert not [each for each in result["warnings"] if "two classes" in each]
    assert [each["value"] for each in result["classes"]] == [3, 7, 10, 311]
