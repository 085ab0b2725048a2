from types import SimpleNamespace

import numpy as np
import pytest

from landweave.engine.geo.grid import Window
from landweave.engine.samples.label_index import thinned_blocks


@pytest.mark.parametrize("most", [5, 10, 39])
def test_thinning_fills_its_allowance_and_keeps_a_rare_class(most):
    positions = np.tile(np.arange(4), (40, 1))  # each row is a block, with the same four classes
    positions[17, 0] = 4
    reader = SimpleNamespace(may_have_data=lambda block: True)
    labels = SimpleNamespace(read=lambda block: SimpleNamespace(positions=positions[block.row]))
    kept = thinned_blocks([(reader, labels)], [(0, Window(row, 0, 1, 4)) for row in range(40)], most)
    assert len(set(kept)) == most
    assert (0, Window(17, 0, 1, 4)) in kept
