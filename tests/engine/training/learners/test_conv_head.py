"""The convolutional head, for classes. tasks/test_objects.py has it find objects."""

import dataclasses

import numpy as np
import pytest

from landweave.engine.runtime.model_file import save_model
from landweave.engine.samples.sample_reader import SampleReader
from landweave.engine.training.budget import Budget
from landweave.engine.training.export.exported_model import export_model
from landweave.engine.training.fit import fit
from landweave.engine.training.plan import HEAD, Entry
from sites import RGBN, VALUES, imagery_of, patches, read, write_raster


def test_it_learns_around_nodata_and_its_file_maps_as_it_was_scored(dataset_of, run_of, classify, tmp_path, online):
    truth = patches(200, 330, 48)
    values = imagery_of(truth)
    values[:, 150:, :90] = 0
    image = write_raster(tmp_path / "a.tif", values, RGBN, nodata=0)
    run = run_of(dataset_of(images=image, labels=write_raster(tmp_path / "l.tif", VALUES[truth].astype(np.uint16))))
    plan = dataclasses.replace(run.plan, entries=(Entry(HEAD),))
    trained = fit(dataclasses.replace(run, plan=plan, budget=Budget(600, steps=30), in_search=True))
    save_model(export_model(trained).file, tmp_path / "m.onnx")
    mapped = read(classify(image, model=tmp_path / "m.onnx")["output"])[0]
    assert not mapped[150:, :90].any()
    assert (mapped == VALUES[truth])[:150].mean() > 0.97
    held = SampleReader(run.dataset, trained.card, run.split).sample(0, run.dataset.grid.window, held=True).labels >= 0
    assert trained.metric.summary()["overall_accuracy"] == pytest.approx(
        (mapped == VALUES[truth])[held].mean(), abs=0.01
    )


def test_with_time_for_one_tile_it_still_learns_a_class_of_one_far_corner(
    dataset_of, run_of, classify, tmp_path, offline
):
    truth = patches(128, 4096, 32) % 2
    truth[32:96, -160:-32] = 2
    image = write_raster(tmp_path / "a.tif", imagery_of(truth), RGBN)
    labels = write_raster(tmp_path / "l.tif", VALUES[truth].astype(np.uint16))
    run = run_of(dataset_of(images=image, labels=labels), most_tiles=1)
    plan = dataclasses.replace(run.plan, entries=(Entry(HEAD),))
    trained = fit(dataclasses.replace(run, plan=plan, budget=Budget(600, steps=40)))
    save_model(export_model(trained).file, tmp_path / "m.onnx")
    mapped = read(classify(image, model=tmp_path / "m.onnx")["output"])[0]
    assert (mapped[truth == 2] == VALUES[2]).mean() > 0.9
    assert trained.metric.summary()["overall_accuracy"] > 0.9
