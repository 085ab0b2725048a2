"""The live map, through the Python API."""

import os

import numpy as np
import pytest
import rasterio
import shapely

from landweave import api
from landweave.engine.extraction import extractors
from landweave.engine.extraction.cache import FeatureCache
from landweave.engine.runtime.encoders import Encoder
from landweave.jobs.errors import InputError
from sites import NORTH, RGBN, VALUES, WEST, box, imagery_of, north_up, patches, read, write_raster, write_vector

SIDE = 64  # of a patch of one class


def extent(row, col, height, width):
    return f"{WEST + col},{WEST + col + width},{NORTH - row - height},{NORTH - row}"


def squares(positions, rows, cols):
    """A label inside each of those patches, and its value."""
    corners = [(SIDE * row, SIDE * col) for row in rows for col in cols]
    return [box(row + 8, col + 8, 48, 48) for row, col in corners], [int(VALUES[positions[each]]) for each in corners]


@pytest.fixture
def offline(monkeypatch):
    def refuse(repository, revision):
        raise OSError("no connection")

    monkeypatch.setattr(extractors, "published_weights", refuse)


@pytest.fixture
def scene(tmp_path):
    """Three tiles side by side, with labels in the first."""
    positions = patches(256, 1280, SIDE)
    image = write_raster(tmp_path / "image.tif", imagery_of(positions), RGBN)
    shapes, values = squares(positions, range(4), range(5))
    return positions, image, write_vector(tmp_path / "labels.gpkg", shapes, value=values)


def test_it_maps_the_extent_from_labels_outside_it(scene, tmp_path, offline, log):
    positions, image, labels = scene
    with api.live(images=[image], on_event=log) as live:
        result = live.update(
            labels=labels, extent=extent(10, 900, 200, 300), output=tmp_path / "view.tif", unsure=tmp_path / "doubt.tif"
        )
    with rasterio.open(result["output"]) as view:
        assert (view.transform, view.shape) == (north_up(1, WEST + 900, NORTH - 10), (200, 300))
    right = read(result["output"])[0] == VALUES[positions[10:210, 900:1200]]
    assert right.mean() > 0.97
    assert read(result["unsure"])[0, right].mean() < 5
    assert (result["score"]["labels"], result["score"]["confusions"]) == (20, [])
    assert "from the bands and their texture alone" in result["warnings"][0]


def test_an_edit_changes_the_map_and_undoing_it_gives_the_first_again(scene, tmp_path, offline):
    positions, image, labels = scene
    shapes, values = squares(positions, range(4), range(5))
    renamed = write_vector(tmp_path / "b.gpkg", shapes[1:], value=[{3: 400}.get(each, each) for each in values[1:]])
    with api.live(images=[image]) as live:
        first, second, third = (
            read(live.update(labels=each, output=tmp_path / "view.tif")["output"])[0]
            for each in (labels, renamed, labels)
        )
    assert (second[first == 3] == 400).mean() > 0.97
    assert (first == third).all()


def test_what_was_kept_gives_the_same_map_as_a_fresh_start(scene, tmp_path, offline):
    positions, image, _ = scene
    shapes, values = squares(positions, range(2), range(4, 12))
    names = [{3: "water", 10: "forest", 311: "town"}[each] for each in values]
    before = write_vector(tmp_path / "a.gpkg", shapes, name=names)
    # One label fewer in the first tile renumbers those of the second, and a new class moves them in the legend.
    after = write_vector(tmp_path / "b.gpkg", [*shapes[1:], box(200, 10, 20, 20)], name=[*names[1:], "bog"])
    with api.live(images=[image]) as kept, api.live(images=[image]) as fresh:
        kept.update(labels=before, output=tmp_path / "view.tif")
        maps = [read(each.update(labels=after, output=tmp_path / "view.tif")["output"]) for each in (kept, fresh)]
    assert (maps[0] == maps[1]).all()


def test_raster_labels_and_imagery_that_change_on_disk_are_read_again(scene, tmp_path, offline):
    positions, image, _ = scene
    labels, view = str(tmp_path / "labels.tif"), {"extent": extent(0, 0, 256, 256), "output": tmp_path / "view.tif"}
    with api.live(images=[image]) as live:
        for step, (seen, named) in enumerate(
            [(positions, positions), (positions, 2 - positions), (positions[::-1],) * 2]
        ):
            if step == 2:
                write_raster(image, imagery_of(seen), RGBN)
            write_raster(labels, VALUES[named].astype(np.uint16))
            os.utime(labels, (step, step))
            assert (read(live.update(labels=labels, **view)["output"])[0] == VALUES[named[:, :256]]).mean() > 0.97


def test_a_band_beyond_the_visible_counts_and_nodata_stays_empty(tmp_path):
    positions = patches(192, 192, SIDE, seed=1) % 2
    values = imagery_of(np.zeros_like(positions))
    values[3] += np.uint8(60) * positions.astype(np.uint8)
    values[:, :6] = 0
    image = write_raster(tmp_path / "image.tif", values, RGBN, nodata=0)
    shapes, classes = squares(positions, range(2), range(3))
    with api.live(images=image) as live:
        result = live.update(labels=write_vector(tmp_path / "l.gpkg", shapes, value=classes), output=tmp_path / "v.tif")
    mapped = read(result["output"], masked=True)[0]
    assert mapped.mask[:6].all() and not mapped.mask[6:].any()
    assert (mapped[128:] == VALUES[positions[128:]]).mean() > 0.9


def test_tokens_are_kept_on_disk_for_the_next_day(site, tmp_path, monkeypatch, online):
    def mapped():
        with api.live(images=site.image) as live:
            assert live.describe()["encoder"]
            return read(live.update(labels=site.labels, output=tmp_path / "view.tif")["output"])

    first = mapped()
    monkeypatch.setattr(Encoder, "_encoded", None)
    assert (mapped() == first).all()


def test_the_first_map_is_rough_and_whole_and_then_sharpens(scene, tmp_path, online, monkeypatch):
    positions, image, labels = scene
    monkeypatch.setenv("LANDWEAVE_HOME", str(tmp_path))
    job = {"labels": labels, "output": tmp_path / "view.tif"}
    with api.live(images=[image]) as live:
        with monkeypatch.context() as patch:
            patch.setattr(Encoder, "_encoded", None)
            answer = live.update(**job, seconds=60)
        assert (answer["pending"], answer["score"]) == (3, None)
        while answer["pending"]:
            assert (read(answer["output"])[0] == VALUES[positions]).mean() > 0.85
            answer = live.update(**job, seconds=0)
        sharpened = read(answer["output"])
    with api.live(images=[image]) as live:
        assert (read(live.update(**job)["output"]) == sharpened).all()


def test_with_little_time_it_fills_in_from_the_middle(scene, tmp_path, offline):
    _, image, labels = scene
    with api.live(images=[image]) as live:
        first = live.update(labels=labels, seconds=0, output=tmp_path / "view.tif")
        assert first["pending"] == 1
        assert read(first["output"], masked=True).mask[0, 0, [0, 600, 1200]].tolist() == [False, False, True]
        assert live.update(labels=labels, seconds=0, output=tmp_path / "view.tif")["pending"] == 0
    assert not read(first["output"], masked=True).mask.any()


def test_with_little_time_far_labels_are_learnt_later_to_the_same_end(scene, tmp_path, offline):
    positions, image, _ = scene
    shapes, values = squares(positions, range(4), range(20))
    view = {"labels": write_vector(tmp_path / "l.gpkg", shapes, value=values), "extent": extent(0, 1100, 99, 99)}
    with api.live(images=[image]) as hasty, api.live(images=[image]) as patient:
        rounds = [hasty.update(**view, seconds=0, output=tmp_path / "a.tif", unsure=tmp_path / "c.tif") for _ in "abc"]
        patient.update(**view, output=tmp_path / "b.tif", unsure=tmp_path / "d.tif")
    assert [(each["pending"], each["score"]["labels"]) for each in rounds] == [(2, 16), (1, 48), (0, 80)]
    assert (read(tmp_path / "c.tif") == read(tmp_path / "d.tif")).all()


def test_the_score_names_classes_that_look_alike(scene, tmp_path, offline):
    positions, image, _ = scene
    shapes, values = squares(positions, range(4), range(8))
    names = [{3: "water", 311: "town"}.get(each) or ("oak", "ash")[at % 2] for at, each in enumerate(values)]
    with api.live(images=[image]) as live:
        score = live.update(labels=write_vector(tmp_path / "l.gpkg", shapes, name=names), output=tmp_path / "v.tif")[
            "score"
        ]
    assert {frozenset((each["labelled"], each["mapped"])) for each in score["confusions"]} == {
        frozenset(("oak", "ash"))
    }
    assert {each["name"] for each in score["classes"] if each["recall"] > 0.95} == {"water", "town"}


def test_the_next_place_is_what_no_label_explains(tmp_path, offline):
    positions = patches(256, 512, SIDE) % 2
    values = imagery_of(positions)
    values[:, 160:224, 400:464] = imagery_of(np.array([[0, 1]]), noise=0).mean(2, keepdims=True)
    shapes, classes = squares(positions, range(2), range(6))
    with api.live(images=write_raster(tmp_path / "image.tif", values, RGBN)) as live:
        with pytest.raises(InputError, match="no map yet"):
            live.next_place()
        labels = write_vector(tmp_path / "l.gpkg", shapes, value=classes)
        doubt = read(live.update(labels=labels, output=tmp_path / "v.tif", unsure=tmp_path / "u.tif")["unsure"])[0]
        first = live.next_place()
        second = live.next_place(skip=[(first["x"], first["y"])])
    assert doubt.max() <= 100 and doubt[160:224, 400:464].mean() > 3 * doubt.mean()
    assert shapely.contains_xy(box(160, 400, 64, 64).buffer(4), first["x"], first["y"])
    assert np.hypot(first["x"] - second["x"], first["y"] - second["y"]) > 15


def test_an_outline_needs_no_update(tmp_path, offline):
    positions = np.zeros((128, 128), int)
    positions[40:80, 30:90] = 2
    with api.live(images=write_raster(tmp_path / "image.tif", imagery_of(positions), RGBN, north_up(10))) as live:
        found = shapely.geometry.shape(live.outline(x=WEST + 600, y=NORTH - 600))
    truth = shapely.box(WEST + 300, NORTH - 800, WEST + 900, NORTH - 400)
    assert (found & truth).area / (found | truth).area > 0.85


@pytest.mark.parametrize(
    ("shapes", "values", "message"),
    [
        ([box(8, 8, 9, 9)], ["other"], "only the class other"),
        ([box(8, 8, 9, 9), box(-900, 8, 9, 9)], [3, 10], "only one class lie on the imagery"),
        ([box(-800, 8, 9, 9), box(-900, 8, 9, 9)], [3, 10], "no label, at"),
    ],
)
def test_labels_that_make_no_map_are_refused_and_it_goes_on(scene, tmp_path, offline, shapes, values, message):
    _, image, labels = scene
    with api.live(images=[image]) as live:
        with pytest.raises(InputError, match=message):
            live.update(labels=write_vector(tmp_path / "few.gpkg", shapes, value=values), output=tmp_path / "v.tif")
        assert not (tmp_path / "v.tif").exists()
        with pytest.raises(InputError, match="also an input"):
            live.update(labels=labels, output=image)
        assert live.update(labels=labels, extent=extent(0, 0, 9, 9), output=tmp_path / "v.tif")["pending"] == 0


def test_too_little_memory_is_not_taken_for_a_lost_connection(scene, monkeypatch):
    def no_room(repository, revision):
        raise MemoryError

    monkeypatch.setattr(extractors, "published_weights", no_room)
    with pytest.raises(api.EngineError, match="out of memory"), api.live(images=[scene[1]]):
        pass


def test_imagery_that_changes_during_an_update_gives_no_view(scene, tmp_path, offline, monkeypatch):
    _, image, labels = scene
    described = FeatureCache.tile

    def overwritten_meanwhile(self, place):
        os.utime(image, ns=(1, 1))
        return described(self, place)

    with api.live(images=[image]) as live:
        monkeypatch.setattr(FeatureCache, "tile", overwritten_meanwhile)
        with pytest.raises(api.EngineError, match="image.tif changed"):
            live.update(labels=labels, extent=extent(0, 0, 64, 64), output=tmp_path / "view.tif")
    assert not (tmp_path / "view.tif").exists()


def test_the_score_is_the_one_that_training_gives(scene, tmp_path, offline):
    positions, image, _ = scene
    shapes, values = squares(positions, range(4), range(16))
    names = [{3: "water", 311: "town"}.get(each) or ("oak", "ash")[at % 2] for at, each in enumerate(values)]
    labels = write_vector(tmp_path / "l.gpkg", shapes, name=names)
    with api.live(images=[image]) as live:
        score = live.update(labels=labels, output=tmp_path / "v.tif")["score"]
    trained = api.train(images=image, labels=labels, architecture="quick", output=tmp_path / "m.onnx")
    assert score["mean_iou"] == pytest.approx(trained["mean_iou"], abs=1e-3)
    assert score["mean_iou_interval"] == pytest.approx(trained["mean_iou_interval"], abs=1e-3)
    assert score["mean_iou_interval"][0] < score["mean_iou"] < score["mean_iou_interval"][1] < 0.9


def test_a_view_that_was_read_before_the_labels_is_not_read_again(scene, tmp_path, offline, monkeypatch):
    _, image, labels = scene
    with api.live(images=[image]) as live:
        assert live.warm(seconds=0) == {"pending": 2}
        assert live.warm() == {"pending": 0}
        monkeypatch.setattr(FeatureCache, "extract", lambda *asked: pytest.fail("a tile was read again"))
        assert live.update(labels=labels, output=tmp_path / "v.tif", seconds=0)["pending"] == 0
