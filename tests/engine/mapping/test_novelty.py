"""Novelty is about the training imagery, and suggest about the labels."""

import dataclasses

import numpy as np
import pyogrio
import pytest
import shapely

from landweave import api
from landweave.engine.runtime.model_file import open_model
from landweave.jobs.card import ModelCard
from landweave.jobs.errors import InputError
from sites import RGBN, VALUES, box, imagery_of, north_up, patches, read, write_raster, write_vector

# A forest is sure of both, as they lie beyond the town in every band.
SAND, SALT = np.array([215, 205, 195, 135]), np.array([250, 250, 250, 110])
SAND_SQUARE = (96, 304, 32, 32)


def with_cover(values, where, spectrum):
    values = values.copy()
    noise = np.random.default_rng(1).normal(0, 2, values[:, *where].shape)
    values[:, *where] = (spectrum[:, None, None] + noise).clip(1, 254)
    return values


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """A few polygons in one corner, and far from them a half of the image that looks like none of them."""
    folder, positions = tmp_path_factory.mktemp("survey"), patches(192, 960)
    plain = imagery_of(positions)
    corners = [(row, col) for row in range(0, 64, 16) for col in range(0, 64, 16)]
    shapes = [box(row + 3, col + 3, 10, 10) for row, col in corners]
    labels = write_vector(folder / "few.gpkg", shapes, cover=[int(VALUES[positions[each]]) for each in corners])
    image = write_raster(folder / "a.tif", with_cover(plain, np.s_[:, 480:], SAND), RGBN)
    model = api.train(images=image, labels=labels, architecture="forest", output=folder / "m.onnx")["output"]
    return {"plain": plain, "image": image, "labels": labels, "model": model}


def test_unlabelled_parts_of_the_training_imagery_are_not_novel(survey, classify, tmp_path):
    result = classify(survey["image"], model=survey["model"], novelty=tmp_path / "n.tif")
    assert result["novel_share"] == pytest.approx((read(result["novelty"]) > 1).mean())
    assert result["novel_share"] < 0.1
    assert not result["warnings"]


def test_another_site_is_novel(survey, classify, tmp_path):
    other = write_raster(tmp_path / "b.tif", with_cover(survey["plain"], np.s_[:, :], SALT), RGBN)
    assert classify(other, model=survey["model"])["novel_share"] > 0.9


def test_a_corridor_in_a_sea_of_nodata_is_familiar(survey, classify, tmp_path):
    values = np.zeros((4, 6000, 192), np.uint8)
    values[:, :64, :64] = survey["plain"][:, :64, :64]
    image = write_raster(tmp_path / "c.tif", values, RGBN, north_up(), nodata=0, compress="deflate")
    model = api.train(images=image, labels=survey["labels"], architecture="forest", output=tmp_path / "m.onnx")
    assert classify(image, model=model["output"])["novel_share"] < 0.1


def test_suggest_finds_a_cover_that_has_no_label_though_the_model_is_sure_of_it(survey, tmp_path, log):
    row, col, height, width = SAND_SQUARE
    values = with_cover(survey["plain"][:, :, :384], np.s_[row : row + height, col : col + width], SAND)
    image = write_raster(tmp_path / "b.tif", values, RGBN)
    result = api.suggest(images=image, model=survey["model"], count=5, output=tmp_path / "s.gpkg", on_event=log)
    meta, _, shapes, columns = pyogrio.raw.read(result["output"], layer="suggestions")
    fields = dict(zip(meta["fields"], columns, strict=True))
    assert box(*SAND_SQUARE).covers(shapely.from_wkb(shapes[0]))
    assert fields["uncertainty"][0] < 0.1
    assert fields["unlike_labels"].tolist() == box(*SAND_SQUARE).covers(shapely.from_wkb(shapes)).tolist()
    assert result["unlike_labels"] == fields["unlike_labels"].sum()
    assert "look like none of your labels" in log.text


def test_a_card_needs_no_record_of_the_labels_and_a_broken_one_is_refused(survey):
    card = open_model(survey["model"]).card
    bare = dataclasses.replace(card, familiar=dataclasses.replace(card.familiar, labelled=None))
    assert ModelCard.from_json(bare.to_json().replace(', "labelled": null', ""), "m.onnx").familiar == bare.familiar
    broken = card.to_json().replace('"labelled": {"channels": [0,', '"labelled": {"channels": [99,')
    with pytest.raises(InputError, match="name different channels"):
        ModelCard.from_json(broken, "m.onnx")


def test_the_next_stretch_of_a_changing_landscape_is_not_novel(survey, classify, tmp_path):
    drift = np.linspace(0, 30, 1280) * np.array([1, -0.3, 0.5, 0.2])[:, None, None]
    values = np.float32(imagery_of(patches(192, 1280)) + drift)
    seen, beside = (
        write_raster(tmp_path / f"{at}.tif", each, RGBN) for at, each in enumerate(np.split(values, [960], 2))
    )
    model = api.train(images=seen, labels=survey["labels"], architecture="forest", output=tmp_path / "m.onnx")["output"]
    novelty = read(classify(beside, model=model, novelty=tmp_path / "n.tif")["novelty"])[..., :64]
    assert (novelty > 1).mean() < 0.2 < (novelty * open_model(model).card.familiar.margin > 1).mean()
