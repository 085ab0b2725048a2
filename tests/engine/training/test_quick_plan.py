"""What the quick model learns from in a short time, and how it weighs a pixel's surroundings."""

import numpy as np
import pytest
import torch
import torch.nn.functional as F
from scipy.ndimage import uniform_filter

from landweave import api
from landweave.engine.geo.grid import Window
from landweave.engine.quick.head import fit_heads
from landweave.engine.training.config import Choices, DataSummary, resolve_config
from landweave.engine.training.pseudo_labels.teacher import Teacher, open_teacher
from landweave.engine.training.quick_plan import quick_plan
from landweave.jobs.events import Reporter
from landweave.models.devices import CPU
from landweave.models.quick import QuickHead
from sites import LEGEND, RGBN, VALUES, box, imagery_of, patches, read, write_raster, write_vector


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("labelled_tiles", [1, 9, 30, 95, 5000])
def test_more_minutes_never_take_the_encoder_or_tiles_away(sparse, labelled_tiles):
    plans = [quick_plan(minutes, CPU, labelled_tiles, sparse, 128) for minutes in np.arange(0.05, 3, 0.05)]
    ranks = [(len(each.token_px), each.most_tiles) for each in plans]
    assert ranks == sorted(ranks)
    assert bool(plans[0].token_px) == (labelled_tiles <= 9)
    assert quick_plan(1, CPU, labelled_tiles, sparse, 128).token_px


@pytest.mark.parametrize(
    ("sparse", "narrowest_px", "applies"), [(True, 30, True), (True, 6, False), (False, 30, False)]
)
def test_only_broad_polygons_favour_the_classes_nearby(sparse, narrowest_px, applies):
    data = DataSummary(300_000, sparse, narrowest_px, 60)
    assert bool(resolve_config(Choices(minutes=1), data, CPU, {}).nearby) == applies


def test_nearby_shares_are_a_moving_mean_of_the_probabilities():
    fine = torch.randn(1, 3, 120, 200, generator=torch.Generator().manual_seed(0)).cumsum(3)
    unused = (torch.zeros(1, 4), torch.zeros(1))
    head = QuickHead(unused, torch.zeros(3, 1), (torch.eye(3, 4), torch.zeros(3)), [])
    with torch.no_grad():
        found = head.log_shares([fine, torch.zeros(1, 1, 30, 50)], [])[0]
    shares = uniform_filter(fine[0, :, 2::4, 2::4].softmax(0).numpy(), (1, 21, 21), mode="nearest")
    assert np.allclose(found, np.log(shares + 0.03), atol=1e-4)


@pytest.fixture
def wide(tmp_path):
    """Twelve tiles, with a broad polygon in each square of one cover."""
    positions = patches(1024, 3072, side=256)
    corners = [(row, col) for row in range(0, 1024, 256) for col in range(0, 3072, 256)]
    shapes, names = (
        [box(row + 90, col + 90, 64, 64) for row, col in corners],
        [LEGEND[positions[each]].name for each in corners],
    )
    image = write_raster(tmp_path / "wide.tif", imagery_of(positions), RGBN)
    return positions, {"images": image, "labels": write_vector(tmp_path / "wide.gpkg", shapes, cover=names)}


def test_held_out_labels_are_scored_as_the_model_maps_them(wide, dataset_of):
    dataset = dataset_of(**wide[1])
    plain = open_teacher(dataset, (), 12, CPU, Reporter(), 0)
    teacher = Teacher(**vars(plain) | {"nearby": 0.6})
    splits = dataset.folds(dataset.split(0, Reporter()).units, 3, 0)
    added = teacher.held_out_logits(splits, 0)[0] - plain.held_out_logits(splits, 0)[0]
    rows = plain.held_out_logits(splits, 0)[1]

    table, units = plain.table, plain.units(splits[0])
    fitted = fit_heads(table, np.array([~np.isin(units, each.held) for each in splits]), 3, 0)
    for at in range(0, len(rows), 97):
        row = rows[at]
        (fold,) = [number for number, each in enumerate(splits) if units[row] in each.held]
        described = plain.describer.describe(
            (0, Window(table.rows[row] // 512 * 512, table.cols[row] // 512 * 512, 512, 512))
        )
        with torch.no_grad():
            head, window = fitted.head(fold), described.window
            change = head.in_context(described.texture, [], 0.6) - head(described.texture, [])
        mapped = F.interpolate(change, window.shape, mode="bilinear")[0]
        assert torch.allclose(
            added[at], mapped[:, table.rows[row] - window.row, table.cols[row] - window.col], atol=0.02
        )
    assert added.abs().max() > 1


def test_in_seconds_it_learns_all_the_labels_without_the_encoder_and_says_so(wide, site, tmp_path, log, monkeypatch):
    monkeypatch.setattr("landweave.engine.quick.describer.published_weights", lambda name: pytest.fail("asked for"))
    positions, values = wide
    result = api.train(**values, classes=site.legend, minutes=0.1, output=tmp_path / "m.onnx", on_event=log)
    assert (result["architecture"], result["warnings"]) == ("quick", [])
    assert "too little time for the encoder" in log.text
    assert "more slowly" not in log.text
    mapped = api.classify(images=values["images"], model=result["output"], output=tmp_path / "map.tif")
    assert (read(mapped["output"])[0] == VALUES[positions]).mean() > 0.98
