"""A model from a stranger is data."""

import contextlib
import json
import pickle
from pathlib import Path

import onnx
import pytest
from hypothesis import given
from hypothesis import strategies as st
from onnx import helper
from seasons import make_farm

from landweave.engine.runtime.model_file import open_model, save_model
from landweave.jobs.card import FORMAT_VERSION, ModelCard
from landweave.jobs.errors import InputError
from sites import ROOT, VALUES, read, write_model


@pytest.mark.parametrize("version", [1, 2])
def test_a_model_of_each_released_format_still_maps(classify, site, version):
    result = classify(site.image, model=ROOT / "tests" / "stored" / f"model_format_{version}.onnx")
    assert (read(result["output"])[0] == site.truth).all()
    assert [each["name"] for each in result["classes"]] == ["water", "forest", "town"]


def test_a_series_model_of_the_latest_format_still_maps(classify, tmp_path):
    positions, images, _ = make_farm(tmp_path)
    result = classify(images, model=ROOT / "tests" / "stored" / f"series_format_{FORMAT_VERSION}.onnx")
    assert (read(result["output"])[0] == VALUES[positions]).mean() > 0.97


def test_a_file_that_is_no_model_gets_one_message(classify, site, pixel_model, tmp_path):
    for content in (
        b"",
        b"hello",
        pickle.dumps({}),
        Path(site.image).read_bytes(),
        Path(pixel_model).read_bytes()[:200],
    ):
        (tmp_path / "x.onnx").write_bytes(content)
        with pytest.raises(InputError, match="x.onnx is not a model"):
            classify(site.image, model=tmp_path / "x.onnx")
    bare = onnx.load(pixel_model)
    del bare.metadata_props[:]
    onnx.save(bare, tmp_path / "x.onnx")
    with pytest.raises(InputError, match="without a Landweave model card"):
        classify(site.image, model=tmp_path / "x.onnx")


def point_at_another_file(model, card):
    weights = model.graph.initializer[0]
    weights.ClearField("raw_data")
    weights.data_location = onnx.TensorProto.EXTERNAL
    weights.external_data.add(key="location", value="legend.csv")


def add_a_loop(model, card):
    model.graph.node.append(helper.make_node("Loop", ["", ""], ["never"], body=helper.make_graph([], "body", [], [])))


def inflate(model, card):
    model.graph.initializer.append(helper.make_tensor("times", onnx.TensorProto.INT64, [4], [1, 1, 10**4, 10**4]))
    model.graph.node.insert(0, helper.make_node("Tile", ["image", "times"], ["huge"]))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda model, card: card.update(format_version=FORMAT_VERSION + 1), "Upgrade Landweave"),
        (lambda model, card: card["classes"].pop(), "does not give the classes"),
        (lambda model, card: card["classes"][0].update(color="red;}"), "not a colour"),
        (lambda model, card: card["inputs"][0].update(halo_px=10**9), "out of range"),
        (lambda model, card: card["inputs"][0]["channels"].pop(), "does not take the inputs"),
        (lambda model, card: card["inputs"][0]["channels"][0].update(std=0), "above 0"),
        (lambda model, card: card["training"].update(padding="x" * 5_000_000), "larger than 4 MB"),
        (lambda model, card: setattr(model.graph.node[1], "domain", "com.example"), "non-standard operator"),
        (point_at_another_file, "weights in other files"),
        (add_a_loop, "loops"),
        (inflate, "memory"),
    ],
)
def test_a_damaged_or_hostile_model_is_refused(classify, site, tmp_path, edit, message):
    with pytest.raises(InputError, match=message):
        classify(site.image, model=write_model(tmp_path / "m.onnx", edit=edit))


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=2),
)


@given(st.data())
def test_any_change_to_a_card_gives_a_card_or_one_message(trained, data):
    card = place = json.loads(open_model(trained["output"]).card.to_json())
    while True:
        key = data.draw(st.sampled_from(list(place) if isinstance(place, dict) else range(len(place))))
        if not (isinstance(place[key], dict | list) and place[key]) or data.draw(st.integers(0, 3)) == 0:
            break
        place = place[key]
    place[key] = data.draw(JSON)
    with contextlib.suppress(InputError):
        assert len(ModelCard.from_json(json.dumps(card), "m.onnx").classes) == 3


def test_a_model_whose_weights_were_damaged_is_refused(classify, site, pixel_model, tmp_path):
    path = tmp_path / "saved.onnx"
    save_model(open_model(pixel_model), path)
    assert (read(classify(site.image, model=path)["output"])[0] == site.truth).all()
    weights = onnx.load(path).graph.initializer[0].raw_data
    path.write_bytes(path.read_bytes().replace(weights, bytes(4) + weights[4:]))
    with pytest.raises(InputError, match="do not match their checksum.*Get a fresh copy"):
        classify(site.image, model=path)
