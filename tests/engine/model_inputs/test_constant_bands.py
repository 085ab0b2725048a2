import numpy as np
import pytest

from landweave.engine.model_inputs.layout import channels_of
from landweave.jobs.band import Band


@pytest.mark.parametrize("level", [0.04, 0.07, 1234.567])
def test_the_rounding_of_a_constant_band_is_not_taken_for_its_spread(level):
    (channel,) = channels_of(Band("a", "blue"), np.full(100_003, level, np.float32))
    assert channel.std == pytest.approx(level)
