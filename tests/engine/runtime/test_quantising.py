import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper

from landweave.engine.runtime.quantising import quantise
from landweave.engine.runtime.sessions import onnx_session
from landweave.engine.training.export.precisions import kept_range
from landweave.jobs.card import Quantisation
from landweave.jobs.errors import InputError

PLANES = 128
LEVELS = np.random.default_rng(0).integers(256, size=PLANES).astype(np.float32)  # which uint8 holds exactly
RANGES = {"kept": (0.0, 255.0)}


def network(weights, groups=1, bias=False):
    """A convolution with those weights, after one that changes nothing, as the first is never quantised."""
    stored = {"same": np.eye(PLANES)[..., None, None], "weights": weights, "bias": np.arange(len(weights))}
    graph = helper.make_graph(
        [
            helper.make_node("Conv", ["image", "same"], ["kept"]),
            helper.make_node("Conv", ["kept", "weights", *["bias"] * bias], ["out"], group=groups),
        ],
        "two",
        [helper.make_tensor_value_info("image", TensorProto.FLOAT, (1, PLANES, 3, 3))],
        [helper.make_tensor_value_info("out", TensorProto.FLOAT, None)],
        [numpy_helper.from_array(each.astype(np.float32), name) for name, each in stored.items()],
    )
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8).SerializeToString()


def quantised(content, calibration):
    model = onnx.load_model_from_string(content)
    quantise(model.graph, calibration)
    return model.SerializeToString()


def on_even_ground(content, levels=LEVELS):
    return onnx_session(content).run(None, {"image": np.tile(levels[None, :, None, None], (1, 1, 3, 3))})[0].ravel()


@pytest.mark.parametrize(("size", "groups", "bias"), [(1, 1, False), (3, 1, True), (3, 4, False)])
def test_on_average_ground_rounded_weights_give_the_exact_answer(size, groups, bias):
    content = network(np.random.default_rng(1).normal(size=(64, PLANES // groups, size, size)), groups, bias)
    exact = on_even_ground(content)
    corrected = quantised(content, Quantisation(RANGES, means={"kept": tuple(LEVELS.tolist())}))
    assert np.abs(on_even_ground(corrected) - exact).max() < 0.05
    assert 5 < np.abs(on_even_ground(quantised(content, Quantisation(RANGES))) - exact).max() < 150


def test_a_kernels_sum_is_kept_to_half_a_step():
    weights = np.random.default_rng(1).normal(size=(64, PLANES, 3, 3))
    found = on_even_ground(quantised(network(weights), Quantisation(RANGES)), np.eye(PLANES, dtype=np.float32)[5])
    steps = np.abs(weights).max(axis=(1, 2, 3)) / 63
    assert (np.abs(found - weights[:, 5].sum(axis=(1, 2))) <= 0.501 * steps).all()


def test_means_that_do_not_fit_the_network_are_refused():
    with pytest.raises(InputError, match=r"\(int8\) is damaged"):
        quantised(network(np.ones((64, PLANES, 1, 1))), Quantisation(RANGES, means={"kept": (1.0, 2.0)}))


def test_a_few_glaring_values_do_not_set_the_range():
    usual = np.linspace(0, 1, 100_000)
    assert kept_range(usual) == pytest.approx((0, 1), abs=0.001)
    assert kept_range(np.append(usual, [500] * 20)) == pytest.approx((0, 3), abs=0.01)
    assert kept_range(np.append(0 * usual, [500] * 20)) == (0, 500)  # they are all that the tensor says
