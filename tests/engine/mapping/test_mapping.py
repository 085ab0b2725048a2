import dataclasses
import hashlib
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pytest
import scipy.ndimage
import scipy.special
from hypothesis import given
from hypothesis import strategies as st

from landweave import api
from landweave.engine.geo.grid import Window
from landweave.engine.geo.provenance.map_tags import read_provenance
from landweave.engine.mapping import streaming
from landweave.engine.mapping.tiling import Blender, Tiling
from landweave.engine.runtime import gpu, runtimes
from landweave.engine.runtime.gpu import BatchRunner, batch_for
from landweave.engine.runtime.model_file import open_model
from landweave.engine.runtime.prediction import Prediction
from landweave.engine.runtime.processor import stored_runtime
from landweave.jobs.errors import InputError
from sites import (
    NORTH,
    QUICK,
    RGBN,
    SPECTRA,
    VALUES,
    WEST,
    box,
    imagery_of,
    patches,
    read,
    write_model,
    write_raster,
    write_vector,
)


def expected_probabilities(values, reach):
    smooth = scipy.ndimage.uniform_filter((values - 100.0) / 50, (1, 2 * reach + 1, 2 * reach + 1), mode="constant")
    return scipy.special.softmax(-(((SPECTRA[:, :, None, None] - 100) / 50 - smooth) ** 2).sum(axis=1), axis=0)


@given(st.integers(16, 200), st.integers(0, 8))
def test_a_per_pixel_map_does_not_depend_on_the_tiles(classify, site, tile, overlap):
    assert (read(classify(site.image, tile_size=tile, overlap=overlap)["output"])[0] == site.truth).all()


@pytest.mark.parametrize(("tile", "flips"), [(None, False), (40, False), (57, True)])
def test_tiles_with_enough_context_give_the_untiled_probabilities(classify, site, tmp_path, tile, flips):
    model, outputs = (
        write_model(tmp_path / "m.onnx", reach=3),
        {"probabilities": tmp_path / "p.tif", "confidence": tmp_path / "c.tif"},
    )
    result = classify(site.image, model=model, tile_size=tile, overlap=12, flips=flips, **outputs)
    expected = expected_probabilities(site.values, 3)
    assert np.allclose(read(result["probabilities"]), expected, atol=1e-5)
    assert np.allclose(read(result["confidence"]), expected.max(axis=0), atol=1e-5)


def test_tiles_that_disagree_fade_into_each_other(tmp_path):
    tiling, area = Tiling(cell_px=20, blend_px=8, margin_px=0, stride_px=1), Window(0, 0, 45, 50)
    blender, blended = Blender(8, tmp_path), np.zeros((2, 45, 50), np.float32)
    for at, cell in enumerate(tiling.cells([area], area)):
        support = tiling.support(cell, area)
        answer = np.zeros((2, *support.shape), np.float32)
        answer[at % 2] = 1
        prediction = Prediction(answer, support)
        blender.blend(cell, support, prediction)
        blended[cell.within(area)] = prediction.over(cell)
    assert np.allclose(blended.sum(axis=0), 1)
    assert max(np.abs(np.diff(blended, axis=axis)).max() for axis in (1, 2)) == pytest.approx(1 / 8)


@pytest.mark.parametrize("phase", [(0, 0), (5, 11)])
def test_no_tile_is_larger_than_the_first_and_each_holds_its_support(phase):
    tiling, area = Tiling(cell_px=64, blend_px=10, margin_px=11, stride_px=16), Window(0, 0, 200, 270)
    supports = [tiling.support(cell, area) for cell in tiling.cells([area], area)]
    tiles = [tiling.tile(each, area, phase) for each in supports]
    assert tiles[0].shape == tuple(np.max([each.shape for each in tiles], axis=0))
    assert all(
        tile & each.grown(11) & area == each.grown(11) & area for tile, each in zip(tiles, supports, strict=True)
    )


@pytest.mark.parametrize("factor", [1, 2, 3, 4])
@pytest.mark.parametrize("part", [Window(-5, 7, 24, 36), Window(-2, 8, 13, 30), Window(18, 42, 1, 1)])
def test_a_coarse_prediction_is_as_if_it_had_all_been_enlarged(factor, part):
    tile, patch = Window(-5, 7, 24, 36), Window(-2, 10, 4, 9)
    coarse = np.random.default_rng(0).random((3, 24 // factor, 36 // factor), np.float32)
    coarse[1, :3] = 2
    expected = scipy.ndimage.zoom(coarse, (1, factor, factor), order=1, mode="nearest", grid_mode=True)
    expected[patch.within(tile)] = np.array([0, 0, 1])[:, None, None]
    prediction = Prediction(coarse, tile, factor)
    prediction.replace(patch, expected[patch.within(tile)])
    assert np.allclose(prediction.over(part), expected[part.within(tile)], atol=1e-5)
    assert (prediction.classes(part)[0] == expected[part.within(tile)].argmax(axis=0)).all()


def test_an_extent_is_that_part_of_the_whole_map(classify, site, trained):
    whole = read(classify(site.image, model=trained["output"], precision="fp32")["output"])
    part = classify(
        site.image,
        model=trained["output"],
        precision="fp32",
        extent=f"{WEST + 37},{WEST + 101},{NORTH - 90},{NORTH - 21}",
    )
    assert (read(part["output"]) == whole[:, 21:90, 37:101]).mean() > 0.999


def test_a_mask_leaves_the_rest_empty(classify, site, tmp_path):
    result = read(
        classify(site.image, mask=write_vector(tmp_path / "m.gpkg", [box(10, 20, 30, 40)]))["output"], masked=True
    )[0]
    assert result.count() == 1200
    assert (result[10:40, 20:60].filled(0) == site.truth[10:40, 20:60]).all()
    with pytest.raises(InputError, match="No polygon of the mask"):
        classify(site.image, mask=write_vector(tmp_path / "off.gpkg", [box(900, 0, 5, 5)]))


def test_pixels_below_the_least_confidence_are_uncertain(classify, site, tmp_path):
    result = classify(site.image, model=write_model(tmp_path / "m.onnx", reach=3), min_confidence=0.9)
    unsure = expected_probabilities(site.values, 3).max(axis=0) < 0.9
    assert result["classes"][-1]["name"] == "uncertain"
    assert 0 < unsure.sum() == result["classes"][-1]["pixels"]
    assert np.isin(read(result["output"])[0][~unsure], VALUES).all()


def test_ground_unlike_training_is_novel_and_warned_of(classify, site, trained, tmp_path):
    assert classify(site.image, model=trained["output"])["novel_share"] < 0.1
    values = np.tile(site.values, 4)
    values[:, :, 192:] = np.uint8([170, 50, 150, 200])[:, None, None]
    result = classify(
        write_raster(tmp_path / "a.tif", values, RGBN), model=trained["output"], novelty=tmp_path / "n.tif"
    )
    novelty = read(result["novelty"])[0]
    assert np.median(novelty[:, :48]) < 1.2 < novelty[:, 300:].min()
    assert "unlike any that the model was trained on" in result["warnings"][-1]


def test_other_light_is_matched_and_the_indices_follow(classify, site, trained, tmp_path):
    dim = write_raster(
        tmp_path / "a.tif", site.values * np.float32([0.004, 0.003, 0.002, 0.001])[:, None, None] + 0.1, RGBN
    )
    assert (read(classify(dim, model=trained["output"])["output"])[0] == site.truth).mean() < 0.6
    result = classify(dim, model=trained["output"], match_light=True)
    assert (read(result["output"])[0] == site.truth).mean() > 0.98
    assert not result["warnings"]


def test_a_missing_band_is_named(classify, site, tmp_path):
    with pytest.raises(InputError, match="needs a near-infrared band, and a.tif has red, green and blue.*Band roles"):
        classify(write_raster(tmp_path / "a.tif", site.values[:3], RGBN[:3]), allow_missing=True)


def test_unnamed_bands_are_not_taken_for_the_models_roles(classify, site, tmp_path):
    with pytest.raises(InputError, match="Band roles"):
        classify(write_raster(tmp_path / "a.tif", site.values))


def test_a_map_records_what_made_it(classify, site, pixel_model):
    record = read_provenance(classify(site.image, tile_size=64)["output"])
    assert record["model"]["sha256"] == hashlib.sha256(Path(pixel_model).read_bytes()).hexdigest()
    assert (record["settings"]["images"], record["settings"]["tile_size"]) == (["ortho.tif"], 64)


def test_without_openvino_the_fall_back_is_announced_and_agrees(classify, site, trained, monkeypatch, log):
    first = classify(site.image, model=trained["output"], precision="fp32")
    assert ("OpenVINO" in first["runtime"]) == bool(runtimes.import_openvino())
    expected = read(first["output"])
    monkeypatch.setattr(runtimes, "import_openvino", lambda: None)
    assert (read(classify(site.image, model=trained["output"])["output"]) == expected).mean() > 0.9999
    assert "OpenVINO is not available" in log.text


@pytest.mark.filterwarnings("ignore:Specified provider")
def test_a_gpu_that_is_listed_but_does_not_load_is_not_passed_off(classify, site, monkeypatch):
    if "CUDAExecutionProvider" in onnxruntime.get_available_providers():
        pytest.skip("this machine has a CUDA runtime")
    with pytest.raises(InputError, match="DEVICE is cuda, but"):
        classify(site.image, device="cuda")
    monkeypatch.setattr(
        onnxruntime, "get_available_providers", lambda: ["CUDAExecutionProvider", "CPUExecutionProvider"]
    )
    monkeypatch.setattr(onnxruntime, "preload_dlls", lambda: None, raising=False)
    result = classify(site.image)
    assert "processor" in result["runtime"]
    assert "did not load" in result["warnings"][0]
    with pytest.raises(InputError, match="did not load"):
        classify(site.image, device="cuda")


@pytest.mark.parametrize(("agreement", "precision"), [(0.999, "bf16"), (0.99, "fp32")])
def test_a_faster_precision_is_taken_only_if_validation_found_it_harmless(site, tmp_path, agreement, precision):
    model = write_model(
        tmp_path / "m.onnx", reach=1, edit=lambda graph, card: card.update(precisions={"bf16": agreement})
    )
    result = api.classify(images=site.image, model=model, device="cpu", output=tmp_path / "map.tif")
    assert result["runtime"].endswith(precision if runtimes.has_bf16() else "fp32")


def test_int8_is_calibrated_in_training_and_taken_only_if_harmless(classify, site, trained, pixel_model):
    exact = read(classify(site.image, model=trained["output"], precision="fp32")["output"])
    result = classify(site.image, model=trained["output"], precision="int8")
    assert result["runtime"].endswith("int8")
    assert (read(result["output"]) == exact).mean() > 0.99
    assert "did not show int8 to be harmless" in result["warnings"][0]  # the site is too small to tell
    card = open_model(trained["output"]).card
    assert card.int8.means.keys() == card.int8.ranges.keys()
    for loss, agreement, harmless in (
        (0.001, 0.99, True),
        (0.006, 0.99, False),
        (0.001, 0.9, False),
        (-0.023, 0.974, False),
        (0.006, 0.996, True),
    ):
        judged = dataclasses.replace(
            card, int8=dataclasses.replace(card.int8, mean_iou_loss=loss), precisions={"int8": agreement}
        )
        assert ("int8" in runtimes.harmless_precisions(judged)) == harmless
    with pytest.raises(InputError, match="not calibrated"):
        classify(site.image, precision="int8")
    with pytest.raises(InputError, match="needs a GPU"):
        classify(site.image, precision="fp16", device="cpu")


@pytest.mark.parametrize("precision", ["fp32", "fp16"])
def test_the_gpus_batches_and_half_precision_give_the_same_map(classify, site, trained, monkeypatch, precision):
    """All of the GPU's path, with the processor's provider standing in."""
    values = {"model": trained["output"], "tile_size": 48}
    expected = read(classify(site.image, **values, precision="fp32")["output"])
    monkeypatch.setitem(gpu.PROVIDERS, "cuda", "CPUExecutionProvider")
    monkeypatch.setattr(gpu, "free_gpu_bytes", lambda: 2**30)
    monkeypatch.setattr(onnxruntime, "preload_dlls", lambda: None, raising=False)
    sizes, run = [], BatchRunner._run

    def short_of_memory(self, tiles):
        sizes.append(len(tiles))
        if len(tiles) > 1 and sum(size > 1 for size in sizes) > 1:
            raise RuntimeError("CUDA failure 2: out of memory")
        return run(self, tiles)

    monkeypatch.setattr(BatchRunner, "_run", short_of_memory)
    result = classify(site.image, **values, precision=precision, device="cuda")
    assert result["runtime"] == f"ONNX Runtime on the GPU (cuda), in {precision}"
    assert (read(result["output"]) == expected).mean() > 0.998
    assert max(sizes) > 1 and "ran out of memory" in result["warnings"][0]
    assert (batch_for(2**30, 2**24, "fp32"), batch_for(2**30, 2**24, "fp16"), batch_for(0, 1, "fp32")) == (2, 4, 1)


@pytest.fixture
def plans(monkeypatch):
    """The plan of each tile that has been read."""
    seen, real = [], streaming.read_tile
    monkeypatch.setattr(streaming, "read_tile", lambda plan, *more: seen.append(plan) or real(plan, *more))
    return seen


def test_threads_and_memory_cap_the_work(classify, tmp_path, plans):
    image = write_raster(tmp_path / "a.tif", imagery_of(patches(1100, 1100)), RGBN)
    usual = read(classify(image)["output"])
    assert (read(classify(image, threads=1, memory=500)["output"]) == usual).all()
    assert (plans[-1].threads, plans[-1].workers) == (1, 1)
    assert plans[-1].tiling.cell_px < plans[0].tiling.cell_px


def test_a_model_that_fills_memory_by_itself_still_gets_tiles_of_a_useful_size(classify, site, tmp_path, plans):
    def weighed_down(graph, card):
        graph.graph.initializer.append(onnx.numpy_helper.from_array(np.zeros(2**23, np.float32), "ballast"))

    model = write_model(tmp_path / "m.onnx", reach=1, edit=weighed_down)
    assert "It goes over that" in classify(site.image, model=model, memory=500)["warnings"][0]
    assert plans[0].tiling.cell_px >= 256


def test_a_network_at_half_resolution_is_scaled_outside_the_runtime_to_the_same_result(site, classify, tmp_path):
    settings = f"{QUICK}; reduction=2; decoder_stride=2; slim=true; crop=64"
    model = api.train(images=site.image, labels=site.labels, steps=40, settings=settings, output=tmp_path / "m.onnx")[
        "output"
    ]
    file, planes = open_model(model), [np.random.default_rng(0).normal(size=(5, 64, 96)).astype(np.float32)]
    for make in [runtimes.onnx_runtime, *[runtimes.openvino_runtime] * bool(runtimes.import_openvino())]:
        runtime = make(file, "fp32")
        assert (runtime.factor, runtime.cell_px) == (2, 2)
        assert np.abs(runtime.run(planes) - stored_runtime(file).run(planes)).max() < 1e-4
    assert (read(classify(site.image, model=model)["output"])[0] == site.truth).mean() > 0.9
