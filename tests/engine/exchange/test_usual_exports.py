"""Other tools' models in the forms that they usually come in, on products that Landweave would scale."""

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper
from vendors import COVER, NIR, RED, light, whole, write, write_pair

from landweave import api
from landweave.api import InputError
from sites import read

CENTRES = np.array([[band[at == COVER].mean() for band in (RED, NIR)] for at in range(4)])


def network(path, centres=CENTRES, ending=(), weights=None, kind=TensorProto.FLOAT, **saving):
    """It gives each pixel the nearest of the centres, unless `weights` are given."""
    sharpness = 20 / centres.var()
    gains, biases = weights or (2 * sharpness * centres, -sharpness * (centres**2).sum(axis=1))
    stored = {"conv.weight": np.float32(gains)[:, :, None, None], "conv.bias": np.float32(biases)}
    steps, last = [helper.make_node("Conv", ["x", *stored], ["y0"])], "y0"
    for at, (operator, options) in enumerate(ending, 1):
        steps, last = [*steps, helper.make_node(operator, [last], [f"y{at}"], **options)], f"y{at}"
    ends = (
        [helper.make_tensor_value_info("x", TensorProto.FLOAT, [1, 2, 32, 32])],
        [helper.make_tensor_value_info(last, kind, None)],
    )
    graph = helper.make_graph(
        steps, "other", *ends, [numpy_helper.from_array(each, name) for name, each in stored.items()]
    )
    onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8), path, **saving)
    return path


@pytest.fixture
def mapped(tmp_path):
    def run(model, images=None, names="lake wood meadow earth", **values):
        (tmp_path / "l.csv").write_text(
            "value,name\n" + "".join(f"{at},{each}\n" for at, each in enumerate(names.split(), 1))
        )
        values = {"bands": "red,nir", "divisor": 1, **values}
        imported = api.importmodel(model=model, classes=tmp_path / "l.csv", output=tmp_path / "i.onnx", **values)
        images = images or write(tmp_path / "a.tif", light("red nir"), ["red", "nir"])
        return read(api.classify(images=images, model=imported["output"], output=tmp_path / "m.tif")["output"])[0]

    return run


@pytest.mark.parametrize(("day", "offset"), [("20210709", 0), ("20230709", -0.1)])
def test_a_model_gets_sentinel2s_stored_numbers_once_and_without_the_offset(mapped, tmp_path, day, offset):
    files = write_pair(tmp_path, f"T33TWN_{day}T100031_{{}}_10m.tif", "B04 B08", *whole(light("red nir"), 1e-4, offset))
    fused = api.fuse(images=files, output=tmp_path / "fused.tif")["output"]
    for images in (files, fused):
        assert (mapped(network(tmp_path / "o.onnx"), images, divisor=10000, bands="B04,B08") == COVER + 1).all()
        standardised = network(tmp_path / "o.onnx", (1e4 * CENTRES - (900, 2700)) / (700, 1500))
        assert (mapped(standardised, images, mean="900,2700", std="700,1500") == COVER + 1).all()


def test_band_numbers_that_differ_between_satellites_need_the_sensor(mapped, tmp_path):
    with pytest.raises(InputError, match="BANDS lists B3 and B4.*SENSOR"):
        mapped(network(tmp_path / "o.onnx"), bands="B3,B4")
    assert (mapped(tmp_path / "o.onnx", bands="B3,B4", sensor="landsat5") == COVER + 1).all()


@pytest.mark.parametrize(
    ("ending", "kind"),
    [
        ([("ArgMax", {"axis": 1})], TensorProto.INT64),
        (
            [("Softmax", {"axis": 1}), ("ArgMax", {"axis": 1, "keepdims": 0}), ("Cast", {"to": TensorProto.FLOAT})],
            TensorProto.FLOAT,
        ),
        ([("ArgMax", {"axis": 1}), ("Abs", {})], TensorProto.INT64),
    ],
)
def test_a_model_may_end_in_each_pixels_class(mapped, tmp_path, ending, kind):
    assert (mapped(network(tmp_path / "o.onnx", ending=ending, kind=kind)) == COVER + 1).all()


def test_where_every_sigmoid_says_no_the_map_has_background(mapped, tmp_path):
    model = network(tmp_path / "o.onnx", ending=[("Sigmoid", {})], weights=([[0, -100], [100, 0]], [10, -15]))
    assert (mapped(model, names="lake earth") == np.array([1, 0, 0, 2])[COVER]).all()


def test_weights_are_taken_from_beside_the_model_and_from_nowhere_else(mapped, tmp_path):
    model = network(tmp_path / "o.onnx", save_as_external_data=True, location="o.onnx.data", size_threshold=0)
    assert (mapped(model) == COVER + 1).all()
    weights, graph = (tmp_path / "o.onnx.data").read_bytes(), onnx.load(model, load_external_data=False)
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner" / "passwords.txt").write_bytes(weights)
    for location in ("../o.onnx.data", str(tmp_path / "o.onnx.data"), "passwords.txt", "lost.data"):
        for tensor in graph.graph.initializer:
            tensor.external_data[0].value = location
        (tmp_path / "inner" / "o.onnx").write_bytes(graph.SerializeToString())
        with pytest.raises(InputError, match="external_data"):
            mapped(tmp_path / "inner" / "o.onnx")


def test_the_paths_that_an_exporter_noted_are_dropped(mapped, tmp_path):
    model = onnx.load(network(tmp_path / "o.onnx"))
    model.graph.node[0].doc_string = "/home/jo/train.py"
    helper.set_metadata_props(model.graph.node[0], {"pkg.torch.onnx.stack_trace": "/home/jo/train.py"})
    onnx.save(model, tmp_path / "o.onnx")
    mapped(tmp_path / "o.onnx")
    assert b"/home/jo" not in (tmp_path / "i.onnx").read_bytes()


def test_plain_numbers_are_the_files_own_bands_unless_a_sensor_is_named(mapped, tmp_path):
    assert (mapped(network(tmp_path / "o.onnx"), bands="1,2") == COVER + 1).all()
    assert (mapped(tmp_path / "o.onnx", bands="4,5", sensor="landsat8") == COVER + 1).all()
    with pytest.raises(InputError, match="BANDS lists 3 and 4.*SENSOR"):
        mapped(tmp_path / "o.onnx", bands="3,4")
