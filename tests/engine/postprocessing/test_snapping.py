import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from landweave import api
from landweave.engine.postprocessing.snapping import REACH_CELLS, snapped
from sites import QUICK, read
from stored_models import card_of


def of_two(second):
    return np.float32([1 - second, second])


def guide_of(truth):
    return np.float32(2 * truth + np.random.default_rng(0).normal(0, 0.05, truth.shape))[None]


def test_a_swollen_roof_shrinks_to_its_edges():
    truth, swollen = np.zeros((2, 96, 96))
    truth[32:64, 32:64], swollen[30:66, 30:66] = 1, 1
    before = of_two(gaussian_filter(swollen, 1.5))
    assert (before.argmax(0) != truth).sum() > 250
    assert (snapped(before, guide_of(truth)).argmax(0) != truth).sum() <= 4  # its corners


@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize("slope", [0, 1])
def test_a_thin_line_is_kept(width, slope):
    rows, cols = np.indices((64, 64))
    truth = np.isin(cols - slope * rows - 20, range(width))
    assert (snapped(of_two(np.where(truth, 0.8, 0.05)), guide_of(truth)).argmax(0) == truth).all()


def test_confidence_inside_a_patch_stays_as_it_was_calibrated():
    guide = np.float32(np.random.default_rng(0).normal(0, 0.2, (3, 40, 40)))
    assert snapped(of_two(np.full((40, 40), 0.7)), guide)[1] == pytest.approx(0.7, abs=1e-5)


def test_nothing_beyond_its_reach_has_a_say():
    random = np.random.default_rng(0)
    shares, guide = of_two(random.random((90, 90))), np.float32(random.normal(0, 0.2, (2, 90, 90)))
    part, inner = np.s_[:, 10:70, 20:80], np.s_[:, REACH_CELLS:-REACH_CELLS, REACH_CELLS:-REACH_CELLS]
    assert np.allclose(snapped(shares[part], guide[part])[inner], snapped(shares, guide)[part][inner], atol=1e-6)


def test_a_network_is_snapped_when_it_maps_unless_it_is_set_not_to_be(site, classify, tmp_path):
    def right(snapping):
        settings = f"{QUICK}; detail=false; snapping={snapping}"
        model = api.train(
            images=site.image, labels=site.labels, steps=30, settings=settings, output=tmp_path / "m.onnx"
        )
        assert card_of(model["output"])["mapping"]["snap_px"] == snapping
        return (read(classify(site.image, model=model["output"])["output"])[0] == site.truth).mean()

    assert right(True) > right(False) + 0.01


def test_a_series_keeps_the_corners_of_fields_that_look_alike_and_loses_its_specks():
    truth = np.zeros((64, 64))
    truth[16:40, 16:40] = 1
    before = np.where(truth, 0.999, 0.001)
    before[52, 52] = 0.8
    after = snapped(of_two(before), 0.05 * guide_of(truth), of_a_series=True)
    assert (after.argmax(0) == truth).all()
