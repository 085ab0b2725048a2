import tracemalloc

import numpy as np
import torch
import torch.nn.functional as F

from landweave.engine.extraction.cache import FeatureTile
from landweave.engine.extraction.pixel_rows import PixelSampler
from landweave.engine.extraction.plot_rows import PlotSampler
from landweave.engine.geo.grid import Window
from landweave.engine.training.learners.features import features_of
from sites import VALUES, patches, point, write_raster, write_vector

BANDS, SIDE_PX, ROWS = 24, 768, 200_000


def test_a_classical_table_has_the_rows_asked_for_and_keeps_no_imagery(dataset_of, run_of, tmp_path):
    values = np.random.default_rng(0).integers(1, 255, (BANDS, SIDE_PX, SIDE_PX), np.uint8)
    labels = write_raster(tmp_path / "labels.tif", VALUES[patches(SIDE_PX, SIDE_PX)].astype(np.uint16))
    dataset = dataset_of(images=write_raster(tmp_path / "cube.tif", values), labels=labels)
    run, sampler = run_of(dataset, architecture="forest"), PixelSampler.of_at_most(ROWS, dataset)
    tracemalloc.start()
    try:
        features = features_of(run, ["bands"], sampler)
        _, most = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert abs(len(features.table) - ROWS) < 0.02 * ROWS
    assert abs(features.table.weights.sum() - SIDE_PX**2) < 0.02 * SIDE_PX**2
    assert not any(map(features.cache.holds, features.places))
    assert most < 4 * values.size  # less than the imagery takes in single precision


def test_rows_are_means_of_the_maps_enlarged_bilinearly():
    window, tile = Window(8, 16, 48, 64), Window(12, 20, 40, 50)
    maps = {"fine": torch.randn(1, 3, 24, 32).half(), "coarse": torch.randn(1, 5, 2, 3).half()}
    features = FeatureTile(0, tile, window, maps, np.ones(tile.shape, bool), np.zeros(0))
    enlarged = torch.cat([F.interpolate(each.float(), window.shape, mode="bilinear") for each in maps.values()], 1)
    rows, cols = np.indices(tile.shape).reshape(2, -1)
    expected = enlarged[0][tile.within(window)].flatten(1).T
    assert torch.allclose(features.means(rows, cols).float(), expected, atol=3e-3)
    runs = torch.stack([each.mean(0) for each in expected.split([7, 1993])])
    assert torch.allclose(features.means(rows, cols, np.array([7, 1993])).float(), runs, atol=3e-3)


def test_each_plot_is_learnt_in_two_placements_and_scored_in_one(dataset_of, run_of, site, tmp_path, online):
    plots = write_vector(tmp_path / "p.gpkg", [point(9 + 9 * at, 10 * at) for at in range(12)], height=np.arange(12.0))
    dataset = dataset_of(labels=plots, task="values")
    table = features_of(run_of(dataset), ["texture", "plot tokens"], PlotSampler.of(dataset)).table
    assert np.bincount(table.label_ids).tolist() == [2] * 12
    assert np.bincount(table.label_ids, table.weights).tolist() == [1] * 12
    assert table.weights[:12].sum() == 6
    first, second = table.values.float().split(12)
    assert torch.allclose(first[:, :4], second[:, :4], atol=0.01)  # the same pixels
    assert (first[:, -384:] - second[:, -384:]).abs().mean() > 0.1
