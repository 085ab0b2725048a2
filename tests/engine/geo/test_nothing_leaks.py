"""Models, maps and reports are passed on, so they hold no folder and no label's place."""

import json

import numpy as np
import pytest
import rasterio
from affine import Affine

from landweave import api
from landweave.engine.geo.provenance.map_tags import provenance_tags
from landweave.engine.geo.provenance.training_area import published
from landweave.jobs.addresses import without_folders
from landweave.jobs.records import TrainingArea
from sites import LEGEND, NORTH, RGBN, WEST, box, point, profile_of, read, write_map, write_raster, write_vector
from stored_models import card_of

FOLDER = "Rare orchids"
PLACES = [(8 + 16 * row, 8 + 16 * col) for row in range(8) for col in range(4)]


def record_of(path):
    return json.loads(profile_of(path)["tags"]["LANDWEAVE_PROVENANCE"])


def corners_of(ground):
    return np.array([Affine(*ground["transform"]) @ each[at : at + 2] for each in ground["boxes"] for at in (0, 2)])


@pytest.fixture
def job(site, tmp_path):
    folder = tmp_path / FOLDER
    folder.mkdir()
    image = write_raster(folder / "ortho.tif", site.values, RGBN)
    labels = write_vector(
        folder / "l.gpkg", [point(*each) for each in PLACES], value=[site.truth[each] for each in PLACES]
    )
    trained = api.train(images=image, labels=labels, architecture="forest", output=folder / "m.onnx")
    mask = write_vector(folder / "mask.gpkg", [box(0, 0, 128, 128)])
    options = {"mask": mask, "checkpoints": folder / "kept", "bands": f"{image}=red,green,blue,nir"}
    mapped = api.classify(
        images=image, model=trained["output"], **options, output=folder / "map.tif", confidence=folder / "c.tif"
    )
    return folder, labels, trained, mapped


def test_no_output_holds_a_folder_or_a_place(job):
    folder, labels, trained, mapped = job
    refined = api.refine(map=mapped["output"], min_area=4, output=folder / "refined.tif")
    api.assess(map=refined["output"], reference=labels, output=folder / "a.html")
    api.describe(model=trained["output"], output=folder / "d.html")
    api.exportmodel(model=trained["output"], format="stac", output=folder / "item.json")
    assert not [each.name for each in folder.iterdir() if each.is_file() and FOLDER.encode() in each.read_bytes()]
    for holder in (
        card_of(trained["output"]),
        *map(record_of, (mapped["output"], mapped["confidence"], refined["output"])),
    ):
        assert corners_of(holder["training"]["ground"]).tolist() == [[WEST, NORTH - 1000], [WEST + 1000, NORTH]]


def test_only_the_machine_that_trained_knows_the_places(job, site, monkeypatch, log):
    folder, labels, _, mapped = job
    elsewhere = write_vector(
        folder / "e.gpkg", [point(row, 120) for row, _ in PLACES], value=[site.truth[row, 120] for row, _ in PLACES]
    )

    def assessed(reference):
        result = api.assess(map=mapped["output"], reference=reference, output=folder / "a.html", on_event=log)
        return [each for each in result["warnings"] if "trained on" in each]

    assert "32 of the 32" in assessed(labels)[0]
    assert not assessed(elsewhere)
    monkeypatch.setenv("LANDWEAVE_HOME", str(folder / "another"))
    assert not assessed(labels)
    assert "another machine" in log.text


def test_an_earlier_map_loses_them_when_it_is_refined_and_is_still_assessed(site, tmp_path):
    old = write_map(tmp_path / "old.tif", np.searchsorted([each.value for each in LEGEND], site.truth))
    ground = {"crs": "EPSG:32633", "transform": [1, 0, WEST, 0, -1, NORTH], "boxes": [[16, 16, 32, 32]]}
    settings = {"images": [f"C:\\{FOLDER}\\a.tif"], "model": f"{FOLDER}/m.onnx", "checkpoints": FOLDER}
    with rasterio.open(old, "r+") as file:
        file.update_tags(LANDWEAVE_PROVENANCE=json.dumps({"training": {"ground": ground}, "settings": settings}))
    new = api.refine(map=old, min_area=2, output=tmp_path / "new.tif")["output"]
    assert FOLDER not in json.dumps(record_of(new))
    assert not (corners_of(record_of(new)["training"]["ground"]) % 1000).any()
    for each in (old, new):
        assert (
            "256 of the 16,384"
            in api.assess(map=each, reference=site.labels, output=tmp_path / "a.html")["warnings"][0]
        )


@pytest.mark.parametrize(
    ("crs", "corner", "pixel", "metres_a_unit"),
    [
        ("EPSG:2264", (2_100_000, 740_000), 3, 0.3048),
        ("EPSG:3857", (2e6, 9e6), 1, np.cos(np.radians(62.6))),
        ("EPSG:4326", (20, 70), 1e-5, 111_320 * np.cos(np.radians(70))),
    ],
)
def test_cells_are_a_kilometre_wide_in_any_crs(crs, corner, pixel, metres_a_unit):
    area = TrainingArea(crs, (pixel, 0, corner[0], 0, -pixel, corner[1]), ((3, 3, 4, 4),))
    side = published(area, "0" * 32).transform[0]
    assert 999 < side * metres_a_unit < 2300


def test_an_id_from_a_strangers_map_names_no_file(tmp_path):
    tags = provenance_tags({"model": {"sha256": "../escape"}, "training": {"ground": {"boxes": []}}})
    assert json.loads(tags["LANDWEAVE_PROVENANCE"])["training"]["ground"]["boxes"] == []
    assert not list(tmp_path.parent.rglob("escape*"))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "a.tif is open, so the result is C:\\Users\\Jo Doe\\maps\\a_2.tif.",
            "a.tif is open, so the result is a_2.tif.",
        ),
        ("/home/jo/my maps/a.tif and \\\\nas\\jo\\b.tif changed.", "a.tif and b.tif changed."),
        ('NETCDF:"/home/jo/a.nc":red|legend=/tmp/x/1.qml', 'NETCDF:"a.nc":red|legend=1.qml'),
        ("/vsizip//home/jo/a.zip/b.tif", "b.tif"),
        (
            "https://example.org/tiles/a.tif has nir/red and/or (a - b) / c",
            "https://example.org/tiles/a.tif has nir/red and/or (a - b) / c",
        ),
    ],
)
def test_text_loses_its_folders_and_nothing_else(text, expected):
    assert without_folders(text) == expected


@pytest.mark.parametrize(
    "folder", ["C:\\Users\\jo\\Rare orchids\\", "/home/jo/Rare orchids/", "\\\\nas\\Rare orchids\\"]
)
def test_a_bands_name_loses_its_folder_and_an_earlier_model_still_finds_the_band(site, tmp_path, folder, monkeypatch):
    image = write_raster(tmp_path / "a.tif", site.values, [f"Layer (Band {at}:{folder}a.dat)" for at in range(1, 5)])
    job = {"images": image, "labels": site.labels, "architecture": "svm"}
    api.train(**job, output=tmp_path / "m.onnx")
    assert card_of(tmp_path / "m.onnx")["bands"][0]["name"] == "Layer (Band 1:a.dat)"
    assert not any(FOLDER.encode() in (tmp_path / name).read_bytes() for name in ("m.onnx", "m.html"))
    with monkeypatch.context() as earlier:
        earlier.setattr("landweave.engine.imagery.products.header.name_without_folders", str)
        api.train(**job, output=tmp_path / "earlier.onnx")
    assert FOLDER in card_of(tmp_path / "earlier.onnx")["bands"][0]["name"]
    mapped = api.classify(images=image, model=tmp_path / "earlier.onnx", output=tmp_path / "map.tif")
    assert (read(mapped["output"])[0] == site.truth).mean() > 0.99
