"""Objects as other tools write them."""

import json

import numpy as np
import pytest
import shapely

from landweave import api
from landweave.api import InputError
from sites import WEST, box, north_up, write_raster, write_vector

CORNERS = [(10 + 30 * col, 10 + 30 * row) for row in range(3) for col in range(4)]
TREES = [box(top, left, 12, 12) for left, top in CORNERS]
SITE = box(0, 0, 128, 128)


@pytest.fixture
def count(tmp_path):
    def run(objects):
        result = api.zones(map=objects, zones=write_vector(tmp_path / "site.gpkg", [SITE]), output=tmp_path / "z.gpkg")
        return {row["name"]: row["count"] for row in result["counts"]}

    return run


def write_boxes(path, images):
    """`images` gives the corners of each one's boxes."""
    boxes = [(name, left, top, left + 12, top + 12) for name, corners in images.items() for left, top in corners]
    if path.suffix == ".csv":
        path.write_text(
            "image_path,xmin,ymin,xmax,ymax,label\n" + "".join(",".join(map(str, each)) + ",tree\n" for each in boxes)
        )
    elif path.suffix == ".xml":
        edges = "<xmin>{1}</xmin><ymin>{2}</ymin><xmax>{3}</xmax><ymax>{4}</ymax>"
        objects = "".join(f"<object><name>tree</name><bndbox>{edges.format(*each)}</bndbox></object>" for each in boxes)
        path.write_text(f"<annotation><filename>{boxes[0][0]}</filename>{objects}</annotation>")
    else:
        coco = {
            "images": [{"id": name, "file_name": name} for name in images],
            "annotations": [{"image_id": name, "category_id": 7, "bbox": [x, y, 12, 12]} for name, x, y, *_ in boxes],
            "categories": [{"id": 7, "name": "tree"}],
        }
        path.write_text(json.dumps(coco))
    return path


def test_numbers_in_a_field_label_are_no_classes(count, tmp_path):
    assert count(write_vector(tmp_path / "a.gpkg", TREES, label=list(range(1, 13)))) == {"object": 12}


def test_dissolved_objects_are_counted_by_their_parts(count, tmp_path):
    kinds = [shapely.union_all(TREES[:5]), shapely.union_all(TREES[5:]), box(110, 10, 9, 9) | box(110, 20, 3, 3)]
    layer = write_vector(tmp_path / "a.gpkg", kinds, species=["oak", "pine", "elm"])
    assert count(layer) == {"oak": 5, "pine": 7, "elm": 1}


@pytest.mark.parametrize("dissolved", [False, True])
def test_the_background_of_a_polygonized_mask_is_no_object(count, tmp_path, dissolved):
    ring, pocket = TREES[0] - box(14, 14, 3, 3), box(14, 14, 3, 3)
    trees, background = [ring, *TREES[1:]], [SITE - shapely.union_all(TREES), pocket]
    if dissolved:
        trees, background = [shapely.union_all(trees)], [shapely.union_all(background)]
    layer = write_vector(tmp_path / "a.gpkg", [*background, *trees], DN=[0] * len(background) + [1] * len(trees))
    assert count(layer) == {"object": 12}


@pytest.mark.parametrize("ending", ["csv", "xml", "json"])
def test_boxes_in_pixels_are_assessed_with_and_without_their_image(count, tmp_path, ending):
    reference = write_boxes(tmp_path / f"trees.{ending}", {"plot.tif": CORNERS})
    found = write_boxes(tmp_path / "found.csv", {"plot.tif": [*CORNERS[:6], (300, 300)]})
    result = api.assess(map=found, reference=reference, output=tmp_path / "a.html")
    assert (result["recall"], result["precision"]) == (0.5, 6 / 7)
    on_ground = write_vector(tmp_path / "found.gpkg", TREES[:3], label=["tree"] * 3)
    with pytest.raises(InputError, match="pixels of the images"):
        api.assess(map=on_ground, reference=reference, output=tmp_path / "a.html")
    write_raster(tmp_path / "plot.tif", np.ones((128, 128), np.uint8))
    assert api.assess(map=on_ground, reference=reference, output=tmp_path / "a.html")["recall"] == 0.25
    assert count(reference) == {"tree": 12}


@pytest.mark.parametrize("ending", ["csv", "json"])
def test_a_box_matches_only_in_its_own_image(count, tmp_path, ending):
    reference = write_boxes(tmp_path / f"trees.{ending}", {"east.png": CORNERS[:4], "west.png": CORNERS[4:]})
    found = write_boxes(tmp_path / "found.csv", {"C:\\plots\\east.png": CORNERS})
    result = api.assess(map=found, reference=reference, output=tmp_path / "a.html")
    assert (result["matched_count"], result["mapped_count"], result["reference_count"]) == (4, 12, 12)
    with pytest.raises(InputError, match="2 images, which its column image_path names"):
        count(reference)


def test_one_table_trains_on_many_images(dataset_of, site, tmp_path, log):
    (tmp_path / "elsewhere").mkdir()
    images = [
        write_raster(tmp_path / f"{name}.tif", site.values, transform=north_up(1, WEST + 200 * at))
        for at, name in enumerate("ab")
    ]
    table = write_boxes(
        tmp_path / "elsewhere" / "t.csv", {"a.tif": CORNERS[:6], "b.tif": CORNERS[:6], "c.tif": CORNERS}
    )
    lefts = shapely.bounds(dataset_of(images=images, labels=table, task="objects").label_grids[0].shapes)[:, 0]
    assert lefts.tolist() == [left + shift for shift in (0, 200) for left, _ in CORNERS[:6]]
    assert "12 rows of t.csv are of other images" in log.text
