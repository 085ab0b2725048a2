import cv2
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from landweave.engine.geo.grid import Window
from landweave.engine.samples.sample_reader import SampleReader
from landweave.engine.samples.splits import SplitGroups, folds
from landweave.engine.training.network.changes import Change, ChannelKinds, changed
from landweave.engine.training.network.crops import CropSampler
from landweave.engine.training.network.initial_model import build
from landweave.engine.training.recipes import recipe_config
from landweave.jobs.errors import InputError
from landweave.jobs.events import Reporter
from sites import NORTH, RGBN, SPECTRA, WEST, box, imagery_of, north_up, write_raster, write_vector

WHOLE = Window(0, 0, 128, 128)


def both_sides(dataset, seed=0):
    reader = SampleReader(dataset, dataset.card([(dataset.planes, 1)]), dataset.split(seed, Reporter()))
    return [reader.sample(0, WHOLE, held).labels for held in (False, True)]


def sampler_of(dataset, **settings):
    initial = build(
        recipe_config("landweave", "unet").changed({"pretrained": False, **settings}),
        dataset,
        None,
        Reporter(),
    )
    return initial.card, CropSampler(
        SampleReader(dataset, initial.card, dataset.split(0, Reporter())), initial.recipe, 0
    )


@given(st.integers(0, 1000))
def test_validation_is_whole_blocks_apart_from_training(dataset_of, seed):
    training, held = (each >= 0 for each in both_sides(dataset_of(), seed))
    assert (training != held).all()
    assert set(held.reshape(8, 16, 8, 16).mean(axis=(1, 3)).ravel()) == {0, 1}
    assert 0.1 < held.mean() < 0.3


def test_features_and_groups_are_held_out_whole_and_the_ground_between_is_ignored(dataset_of, site):
    training, held = (each >= 0 for each in both_sides(dataset_of(labels=site.polygons)))
    assert set(held.reshape(8, 16, 8, 16).sum(axis=(1, 3)).ravel()) == {0, 144}
    assert (training | held).sum() == 64 * 144
    held = both_sides(dataset_of(labels=site.polygons, group_field="plot"))[1] >= 0
    assert sorted(held.reshape(4, -1).sum(axis=1)) == [0, 0, 0, 16 * 144]


@given(st.integers(0, 1000))
def test_no_class_is_lost_to_validation_or_to_a_fold(dataset_of, tmp_path, seed):
    layer = write_vector(tmp_path / "a.gpkg", [box(10 * at, 0, 8, 8) for at in range(9)], cover=list("aaaaabbbc"))
    dataset = dataset_of(labels=layer)
    assert set(both_sides(dataset, seed)[0].ravel()) == {-1, 0, 1, 2}
    splits = folds(dataset.label_index, SplitGroups.of(dataset.label_index, dataset.labels.groups), 3, 3, seed)
    assert sorted(np.concatenate([each.held for each in splits])) == list(range(8))
    assert all(dataset.label_index.pixels(3, ~each.held_patches).all() for each in splits)


def test_rare_classes_are_drawn_more_often(dataset_of, tmp_path):
    positions = np.zeros((512, 512), np.uint8)
    positions[:48, :48] = 1
    dataset = dataset_of(
        images=write_raster(tmp_path / "a.tif", imagery_of(positions), RGBN),
        labels=write_raster(tmp_path / "l.tif", positions),
    )
    shares = []
    for balance in (0, 1):
        sampler = sampler_of(dataset, balance=balance)[1]
        shares.append(float(torch.cat([sampler.batch(step, 16).labels for step in range(20)]).eq(1).float().mean()))
    assert shares[0] < 0.04
    assert 0.3 < shares[1] < 0.6


def test_augmented_crops_keep_their_labels_in_place(dataset_of):
    card, sampler = sampler_of(
        dataset_of(), shift_scale_rotate=0.5, median_blur=0.5, mixing=0.5, loss_share=1, colour=0
    )
    batch = sampler.batch(0, 48)
    scales = np.array([(each.mean, each.std) for each in card.channels[:4]])
    values = np.take_along_axis(batch.inputs[0][:, :4].flatten(2).numpy(), batch.pixels[:, None].numpy(), 2).transpose(
        0, 2, 1
    )
    nearest = np.linalg.norm((values * scales[:, 1] + scales[:, 0])[:, :, None] - SPECTRA, axis=3).argmin(axis=2)
    labels = batch.labels[:, 0].numpy()
    assert (nearest == labels)[labels >= 0].mean() > 0.97


@pytest.mark.parametrize("seed", range(4))
def test_a_batchs_imagery_is_warped_and_blurred_as_opencv_would(seed):
    rng = np.random.default_rng(seed)
    planes, matrix = rng.random((2, 40, 40), np.float32), cv2.getRotationMatrix2D((19.5, 19.5), 31 * seed, 0.937)
    warp = np.float32(np.c_[np.linalg.inv(matrix[:, :2]), [0, 0]])
    changes, kinds = [Change(warp=warp), Change(blurred=True)], [ChannelKinds(measured=[0], light=[0])]
    ((warped, blurred),) = changed([torch.from_numpy(np.stack([planes] * 2))], changes, kinds)
    assert np.allclose(warped[0], cv2.warpAffine(planes[0], matrix, (40, 40)), atol=0.04)
    assert (warped[1].numpy() == cv2.warpAffine(planes[1], matrix, (40, 40), flags=cv2.INTER_NEAREST)).mean() > 0.99
    assert np.array_equal(blurred, [cv2.medianBlur(planes[0], 3), planes[1]])


def test_sources_are_dropped_whole_with_their_features_but_never_the_last_imagery(dataset_of, site, tmp_path):
    height = write_raster(tmp_path / "a_ndsm.tif", np.float32(site.truth))
    card, sampler = sampler_of(dataset_of(images=[site.image, height], features="tall=ndsm*nir"), source_dropout=0.5)
    inputs = torch.cat([sampler.batch(step, 32).inputs[0] for step in range(4)])
    at = {each.of: position for position, each in enumerate(card.channels)}
    absent = inputs[:, at["ndsm"]] == 0
    assert 0.25 < absent.float().mean() < 0.65
    assert not inputs[:, at["ndsm.ndsm"]][absent].any()
    assert not inputs[:, at["ndsm-indices.tall"]][absent].any()
    assert inputs[:, at["rgbn"]].all()


def test_a_categorical_layer_is_one_channel_a_class(dataset_of, site, tmp_path):
    soil = write_raster(tmp_path / "soil.tif", np.uint8([[2, 90], [90, 7]]), None, north_up(64))
    dataset = dataset_of(images=[site.image, soil], bands="soil=class")
    card = dataset.card([(dataset.planes, 1)])
    assert [each.category for each in card.channels if each.kind == "category"] == [2, 7, 90]
    inputs = SampleReader(dataset, card, dataset.split(0, Reporter())).sample(0, WHOLE).inputs[0]
    assert (inputs[6] == np.array([[0, 1], [1, 0]]).repeat(64, 0).repeat(64, 1)).all()


def test_labels_with_a_date_count_only_for_that_date(dataset_of, site, tmp_path):
    flights = [write_raster(tmp_path / f"f_{date}.tif", site.values, RGBN) for date in ("2024-04-01", "2024-08-01")]
    boxes = [box(0, 0, 4, 4), box(0, 0, 4, 4), box(20, 0, 4, 4)]
    labels = write_vector(
        tmp_path / "l.gpkg", boxes, cover=["bare", "crop", "wood"], date=["2024-04-01", "2024-08-01", None]
    )
    patches = dataset_of(images=flights, labels=labels, dates="samples").label_index.patches
    assert {(int(each["example"]), int(each["cls"])) for each in patches} == {(0, 0), (1, 1), (0, 2), (1, 2)}


def test_labels_off_the_image_give_both_extents(dataset_of, tmp_path):
    labels = write_vector(tmp_path / "l.gpkg", [box(900, 900, 4, 4), box(950, 900, 4, 4)], cover=["a", "b"])
    with pytest.raises(
        InputError, match=f"x {WEST} to {WEST + 128}, y .*x {WEST + 900} to {WEST + 904}, y {NORTH - 954}"
    ):
        dataset_of(labels=labels)


def test_lost_labels_are_counted_and_a_lost_class_is_named(dataset_of, site, tmp_path, log):
    values = site.values.copy()
    values[:, 100:] = 0
    boxes = [box(0, 0, 4, 4), box(2, 2, 4, 4), box(-2, 50, 4, 4), box(900, 0, 4, 4), box(110, 0, 5, 5)]
    labels = write_vector(tmp_path / "l.gpkg", boxes, cover=["b", "d", "b", "a", "c"])
    dataset = dataset_of(images=write_raster(tmp_path / "a.tif", values, RGBN, nodata=0), labels=labels)
    for words in (
        "4 pixels lie under labels of two",
        "25 labelled pixels lie where",
        "1 lie off the imagery and 1 partly",
        "of a and c",
    ):
        assert words in log.text
    assert [(each.name, each.value) for each in dataset.classes.legend] == [("b", 2), ("d", 4)]
    assert dataset.label_index.pixels(2).tolist() == [20, 12]
    assert [dataset.label_grids[0].read(WHOLE).positions[at, at] for at in (0, 5)] == [0, 1]


def test_a_single_class_is_refused(dataset_of, tmp_path):
    with pytest.raises(InputError, match="only the class a"):
        dataset_of(labels=write_vector(tmp_path / "l.gpkg", [box(0, 0, 4, 4), box(9, 9, 4, 4)], cover=["a", "A"]))
