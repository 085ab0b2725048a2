"""Learning from few labels: pasted patches, the teacher's pixels, the held-out labels, and suggestions."""

import numpy as np
import pyogrio
import pytest
import shapely
import torch

from landweave import api
from landweave.engine.runtime.model_file import open_model
from landweave.engine.samples.sample_reader import SampleReader
from landweave.engine.training.network.crops import CropSampler
from landweave.engine.training.pseudo_labels.priors import log_shares
from landweave.jobs.events import Reporter
from landweave.jobs.recipe import Recipe
from landweave.models.heads.per_pixel import pointwise
from sites import CRS, NORTH, RGBN, SPECTRA, VALUES, WEST, box, read, write_raster, write_vector


@pytest.fixture
def few(site, tmp_path):
    corners = [(row, col) for row in range(0, 128, 16) for col in range(0, 128, 32)]
    shapes = [box(row + 5, col + 5, 6, 6) for row, col in corners]
    return write_vector(tmp_path / "few.gpkg", shapes, cover=[int(site.truth[each]) for each in corners])


def batch_and_classes(dataset, taught=False, **settings):
    """With the class that each pixel of the student's view looks like, and of the teacher's."""
    card = dataset.card([(dataset.planes, 1)])
    reader = SampleReader(dataset, card, dataset.split(0, Reporter()))
    batch = CropSampler(reader, Recipe(batch=8, colour=0, **settings), 0).batch(0, 48, taught)
    centres = torch.tensor(
        (SPECTRA - [each.mean for each in card.channels[:4]]) / [each.std for each in card.channels[:4]]
    )
    views = [batch.inputs[0], *(batch.unlabelled_batch.inputs if taught else [])]
    return batch, *(torch.cdist(each[:, :4].flatten(2).transpose(1, 2).double(), centres).argmin(2) for each in views)


def test_pasted_patches_bring_their_own_labels(dataset_of, few):
    dataset = dataset_of(labels=few)
    assert dataset.is_sparse and not dataset_of().is_sparse
    (plain, _), (pasted, looks) = (batch_and_classes(dataset, pasting=count, loss_share=1) for count in (0, 6))
    labelled = pasted.labels[:, 0] >= 0
    assert labelled.sum() > 1.5 * (plain.labels >= 0).sum()
    assert (looks.gather(1, pasted.pixels) == pasted.labels[:, 0])[labelled].all()


def test_the_teacher_labels_the_ground_that_the_student_sees(dataset_of, few):
    batch, student, teacher = batch_and_classes(dataset_of(labels=few), taught=True)
    unlabelled_batch = batch.unlabelled_batch
    taught = teacher.gather(1, unlabelled_batch.pixels)
    assert 0.2 < unlabelled_batch.from_next.float().mean() < 0.8
    assert (
        torch.where(unlabelled_batch.from_next, taught.roll(-1, 0), taught)
        == student.gather(1, unlabelled_batch.pixels)
    ).all()


def test_sparse_labels_train_with_a_teacher_and_at_last_on_all_labels(train, classify, site, few):
    result = train("teacher=1; all_labels_from=0.7", labels=few, steps=50)
    card = open_model(result["output"]).card
    assert (card.training.history[-1].step, result["steps"], card.training.all_labels) == (35, 50, True)
    assert (read(classify(site.image, model=result["output"])["output"])[0] == site.truth).mean() > 0.85


@pytest.fixture
def suggested(site, pixel_model, tmp_path):
    """Two squares look half like one class and half like another."""
    values = site.values.copy()
    values[:, 16:32, 32:48], values[:, 80:96, 64:80] = (SPECTRA[[at, 2]].mean(0)[:, None, None] for at in (0, 1))
    image = write_raster(tmp_path / "a.tif", values, RGBN)
    return api.suggest(images=image, model=pixel_model, count=6, output=tmp_path / "s.gpkg")["output"]


def test_the_first_suggestions_are_doubtful_and_unlike_each_other(suggested):
    meta, _, shapes, columns = pyogrio.raw.read(suggested, layer="suggestions")
    fields, shapes = dict(zip(meta["fields"], columns, strict=True)), shapely.from_wkb(shapes)
    doubtful = [box(16, 32, 16, 16), box(80, 64, 16, 16)]
    assert sorted(square.covers(each) * at for each in shapes[:2] for at, square in enumerate(doubtful, 1)) == [
        0,
        0,
        1,
        2,
    ]
    assert len(shapes) == 6 and set(fields["class"]) <= set(VALUES) and not fields["checked"].any()
    assert shapely.box(WEST, NORTH - 128, WEST + 128, NORTH).covers(shapely.union_all(shapes))


def test_only_ticked_or_corrected_suggestions_are_labels(suggested, dataset_of, site, few, tmp_path):
    meta, _, shapes, columns = pyogrio.raw.read(suggested, layer="suggestions")
    fields = dict(zip(meta["fields"], columns, strict=True))
    alone = dataset_of(labels=few).labelled_pixels
    assert dataset_of(labels=[few, suggested], class_field="cover").labelled_pixels == alone
    fields["checked"][0], fields["class"][1] = True, next(each for each in VALUES if each != fields["class"][1])
    shapes = [box(0, 0, 2, 2), box(0, 4, 3, 3), *(box(0, 8 * at, 4, 4) for at in range(1, 5))]
    edited = write_vector(tmp_path / "edited.gpkg", shapes, CRS, **fields)
    dataset = dataset_of(labels=[few, edited], class_field="cover", group_field="cover")
    assert dataset.labelled_pixels == alone + 4 + 9
    assert [each.value for each in dataset.classes.legend] == list(VALUES)


def test_class_shares_are_those_of_the_ground_not_of_the_labels(dataset_of, few, site):
    dataset = dataset_of(labels=few)
    card = dataset.card([(dataset.planes, 1)])
    means, stds = np.array([(each.mean, each.std) for each in card.channels[:4]]).T
    centres = np.pad((SPECTRA - means) / stds, [(0, 0), (0, 1)])
    nearest = pointwise(20 * centres, -10 * (centres**2).sum(axis=1))
    shares = log_shares(nearest, 1, SampleReader(dataset, card, dataset.split(0, Reporter()))).exp()
    assert np.allclose(shares, [(site.truth == each).mean() for each in VALUES], atol=1e-3)
