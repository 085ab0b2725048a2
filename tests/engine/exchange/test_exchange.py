"""Models to and from other tools. benchmarks/deepness.py checks both directions against the real plugin."""

import json

import numpy as np
import onnx
import onnxruntime
import pytest
from onnx import TensorProto, helper, numpy_helper
from rasterio.warp import transform_bounds
from stac_model.schema import SCHEMA_URI, MLModelProperties

from landweave import api
from landweave.api import InputError
from sites import QUICK, SPECTRA, VALUES, read

NAMES = {"0": "water", "1": "forest", "2": "town"}
MEAN, STD = np.array([0.4, 0.5, 0.3]), np.array([0.2, 0.25, 0.1])
DEEPNESS = {
    "model_type": "Segmentor",
    "class_names": NAMES,
    "resolution": 100,
    "standardization_mean": MEAN.tolist(),
    "standardization_std": STD.tolist(),
}


def foreign(path, metadata=DEEPNESS, last="Softmax", rim=0, stride=1, channels_last=False, opset=17, side=48):
    """The nearest of SPECTRA in standardised red, green and blue. With a Sigmoid, only whether it is the town."""
    centres = (SPECTRA[:, :3] / 255 - MEAN) / STD
    weights, biases = (
        np.pad(2 * centres[:, :, None, None], [(0, 0), (0, 0), (rim, rim), (rim, rim)]),
        -(centres**2).sum(1),
    )
    if last == "Sigmoid":
        weights, biases = weights[2:] - weights[1:2], biases[2:] - biases[1:2]
    turned = helper.make_node("Transpose", ["x"], ["image"], perm=[0, 3, 1, 2] if channels_last else [0, 1, 2, 3])
    nodes = [
        turned,
        helper.make_node("Conv", ["image", "w", "b"], ["z"], strides=[stride] * 2),
        helper.make_node(last, ["z"], ["y"], **({"axis": 1} if last == "Softmax" else {})),
    ]
    graph = helper.make_graph(
        nodes,
        "foreign",
        [
            helper.make_tensor_value_info(
                "x", TensorProto.FLOAT, ["n", side, side, 3] if channels_last else ["n", 3, side, side]
            )
        ],
        [helper.make_tensor_value_info("y", TensorProto.FLOAT, ["n", len(biases), "h", "w"])],
        [numpy_helper.from_array(each.astype(np.float32), name) for name, each in (("w", weights), ("b", biases))],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", opset)], ir_version=7)
    helper.set_model_props(model, {key: each if key == "names" else json.dumps(each) for key, each in metadata.items()})
    onnx.save(model, path)
    return path


@pytest.fixture
def mapped_with(site, classify, tmp_path):
    def run(model, **values):
        result = classify(
            site.image, model=api.importmodel(model=model, output=tmp_path / "in.onnx", **values)["output"]
        )
        return read(result["output"])[0], [each["name"] for each in result["classes"]]

    return run


@pytest.mark.parametrize("form", [{}, {"rim": 6}, {"side": "any"}, {"last": "Identity", "opset": 11}])
def test_a_deepness_model_maps_from_its_metadata(mapped_with, site, tmp_path, form):
    positions, names = mapped_with(foreign(tmp_path / "d.onnx", **form))
    assert names == list(NAMES.values())
    assert (VALUES[positions] == site.truth).all()


def test_one_sigmoid_channel_is_two_classes(mapped_with, site, tmp_path):
    metadata = {**DEEPNESS, "class_names": None, "names": "{0: 'town'}", "seg_thresh": 0.3}
    positions, names = mapped_with(foreign(tmp_path / "d.onnx", metadata, last="Sigmoid"))
    assert names == ["background", "town"]
    api.describe(model=tmp_path / "in.onnx", output=tmp_path / "d.html")
    assert "trained with another tool" in (tmp_path / "d.html").read_text(encoding="utf-8")
    assert (positions == (site.truth == 311)).all()


@pytest.mark.parametrize(("form", "share"), [({"channels_last": True}, 1), ({"stride": 2}, 0.9)])
def test_any_other_segmenter_maps_given_its_bands_scaling_and_classes(mapped_with, site, tmp_path, form, share):
    model = foreign(tmp_path / "o.onnx", {}, last="Identity", **form)
    given = {"bands": "red,green,blue", "divisor": 255, "classes": site.legend}
    assert (mapped_with(model, **given, mean=MEAN, std=STD)[0] == site.truth).mean() >= share
    for name, words in (
        ("bands", "takes 3 bands"),
        ("divisor", "how its input is scaled"),
        ("classes", "gives 3 classes"),
    ):
        with pytest.raises(InputError, match=words):
            mapped_with(model, **given | {name: None})


def test_what_is_no_segmenter_is_refused(mapped_with, pixel_model, tmp_path):
    with pytest.raises(InputError, match="type Detector"):
        mapped_with(foreign(tmp_path / "d.onnx", {"model_type": "Detector"}))
    with pytest.raises(InputError, match="cannot be imported"):
        mapped_with(foreign(tmp_path / "d.onnx", {**DEEPNESS, "class_names": 7}))
    with pytest.raises(InputError, match="Landweave model already"):
        mapped_with(pixel_model)


def test_an_export_gives_the_same_map_fed_as_deepness_feeds_it(site, classify, tmp_path):
    model = api.train(
        images=site.image,
        labels=site.labels,
        steps=3,
        settings=QUICK + "; map_tile=128; snapping=false",
        output=tmp_path / "m.onnx",
    )
    exported = api.exportmodel(model=model["output"], format="deepness", output=tmp_path / "d.onnx")
    session = onnxruntime.InferenceSession(exported["output"])
    metadata = {key: json.loads(text) for key, text in session.get_modelmeta().custom_metadata_map.items()}
    assert (metadata["model_type"], metadata["resolution"], metadata["class_names"]["2"]) == ("Segmentor", 100, "311")
    assert (exported["bands"], session.get_inputs()[0].shape) == (["red", "green", "blue", "nir"], [1, 4, 128, 128])
    ours = classify(
        site.image, model=model["output"], precision="fp32", tile_size=512, probabilities=tmp_path / "p.tif"
    )
    theirs = session.run(None, {"input": (site.values[None] / 255).astype(np.float32)})[0][0]
    assert np.abs(theirs - read(ours["probabilities"])).max() < 1e-3


def test_a_model_with_indices_is_refused_for_deepness_and_described_for_stac(trained, tmp_path):
    with pytest.raises(InputError, match=r"computed inputs \(NDVI\)"):
        api.exportmodel(model=trained["output"], format="deepness", output=tmp_path / "d.onnx")
    api.exportmodel(model=trained["output"], format="stac", output=tmp_path / "item.json")
    item = json.loads((tmp_path / "item.json").read_text())
    properties = MLModelProperties.model_validate(item["properties"])
    assert [each.name for each in properties.output[0].classes] == ["water", "forest", "town"]
    assert item["stac_extensions"][0].rpartition("/v")[0] == SCHEMA_URI.rpartition("/v")[0]
    assert len(properties.input[0].bands) == len(properties.input[0].value_scaling) == 6
    assert (tmp_path / item["assets"]["model"]["href"]).samefile(trained["output"])
    whole_kilometre = transform_bounds("EPSG:32633", "EPSG:4326", 500_000, 4_999_000, 501_000, 5_000_000)
    assert item["bbox"] == pytest.approx(whole_kilometre, abs=1e-4)


@pytest.mark.parametrize("divisor", [1, 255])
def test_light_cannot_be_matched_to_an_imported_model(site, classify, tmp_path, divisor):
    model = api.importmodel(model=foreign(tmp_path / "d.onnx"), divisor=divisor, output=tmp_path / "in.onnx")["output"]
    with pytest.raises(InputError, match="imported model records no such range"):
        classify(site.image, model=model, match_light=True)
