"""Going on from a quick model at a second site, without the first site's imagery."""

import json
from pathlib import Path

import numpy as np
import onnx
import pytest
from seasons import days_of, make_farm, write_scenes

from landweave import api
from landweave.engine.runtime.model_file import EXAMPLES_KEY
from landweave.jobs.errors import InputError
from sites import RGBN, ROOT, VALUES, box, imagery_of, patches, read, write_raster, write_vector

SECOND = patches(128, 128, seed=5)
SECOND_VALUES = np.array([3, 10, 1])[SECOND]


@pytest.fixture
def first(site, tmp_path, offline):
    job = {"images": site.image, "labels": site.labels, "classes": site.legend}
    return api.train(**job, architecture="quick", output=tmp_path / "first.onnx")["output"]


@pytest.fixture
def second(tmp_path):
    """Its water is muddy, and it has sand where the first has town. Its bands are in another order."""
    values = imagery_of(SECOND)
    values[:, SECOND == 0] += np.uint8([[90], [40], [0], [0]])
    values[:, SECOND == 2] += np.uint8([[60], [50], [0], [80]])
    corners = [each for kind in (0, 2) for each in 16 * np.argwhere(SECOND[::16, ::16] == kind)[:3]]
    labels = write_vector(
        tmp_path / "few.gpkg",
        [box(row + 2, col + 2, 12, 12) for row, col in corners],
        name=["water"] * 3 + ["sand"] * 3,
    )
    return {"images": write_raster(tmp_path / "second.tif", values[::-1], RGBN[::-1]), "labels": labels}


def mapped(image, model, folder):
    return read(api.classify(images=image, model=model, output=folder / "map.tif")["output"])[0]


def test_it_learns_the_second_site_and_keeps_the_first(site, first, second, tmp_path):
    assert (mapped(second["images"], first, tmp_path) == SECOND_VALUES).mean() < 0.7
    result = api.train(**second, start_from=first, output=tmp_path / "second.onnx")
    classes = [(each["value"], each["name"]) for each in result["classes"]]
    assert classes == [(1, "sand"), (3, "water"), (10, "forest"), (311, "town")]
    assert (mapped(second["images"], result["output"], tmp_path) == SECOND_VALUES).mean() > 0.9
    assert (mapped(site.image, result["output"], tmp_path) == site.truth).mean() > 0.9

    one = write_vector(
        tmp_path / "one.gpkg", [box(*(16 * np.argwhere(SECOND[::16, ::16] == 1)[0] + 2), 9, 9)], name=["forest"]
    )
    third = api.train(images=second["images"], labels=one, start_from=result["output"], output=tmp_path / "third.onnx")
    assert (mapped(site.image, third["output"], tmp_path) == site.truth).mean() > 0.9


def test_the_live_map_shows_a_model_with_no_labels_and_then_learns(site, first, second, tmp_path):
    with api.live(images=site.image, start_from=first) as live:
        assert [each["value"] for each in live.describe()["classes"]] == VALUES.tolist()
        assert (read(live.update(output=tmp_path / "live.tif")["output"])[0] == site.truth).mean() > 0.95
    with api.live(images=second["images"], start_from=first) as live:
        result = live.update(labels=second["labels"], output=tmp_path / "live.tif")
    assert (read(result["output"])[0] == SECOND_VALUES).mean() > 0.9


def test_a_series_goes_on_in_another_year(tmp_path):
    positions, scenes, labels = make_farm(tmp_path)
    first = api.train(images=scenes, labels=labels, architecture="quick", output=tmp_path / "first.onnx")["output"]
    later = write_scenes(tmp_path / "2022", positions, days_of(2022))
    one = write_vector(tmp_path / "one.gpkg", [box(2, 2, 4, 4)], value=[int(VALUES[positions[2, 2]])])
    model = api.train(images=later, labels=one, start_from=first, output=tmp_path / "second.onnx")["output"]
    assert (mapped(later, model, tmp_path) == VALUES[positions]).mean() > 0.9


def test_other_bands_and_models_without_examples_are_refused_by_name(first, second, site, tmp_path):
    job = {"labels": second["labels"], "architecture": "quick", "output": tmp_path / "m.onnx"}
    with pytest.raises(InputError, match="near-infrared"):
        api.train(images=write_raster(tmp_path / "rgb.tif", site.values[:3], RGBN[:3]), start_from=first, **job)
    with pytest.raises(InputError, match=r"model_format_2\.onnx keeps no examples"):
        api.train(images=second["images"], start_from=ROOT / "tests" / "stored" / "model_format_2.onnx", **job)


@pytest.mark.parametrize("damage", [{"tensors": "AAAA"}, {"cell_px": 7}, {"encoder": "../x"}, {"tokens_px": [0]}])
def test_damaged_examples_are_refused_and_the_model_still_maps(first, site, tmp_path, damage):
    model = onnx.load(first)
    entry = next(each for each in model.metadata_props if each.key == EXAMPLES_KEY)
    entry.value = json.dumps(json.loads(entry.value) | damage)
    Path(first).write_bytes(model.SerializeToString())
    with pytest.raises(InputError, match=r"examples in first\.onnx are damaged"):
        api.live(images=site.image, start_from=first)
    assert (mapped(site.image, first, tmp_path) == site.truth).mean() > 0.95
