from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from landweave.engine.geo import datasets, strips
from landweave.engine.geo.grid import Window
from sites import RGBN, imagery_of, patches, read, write_raster

WHOLE = Window(0, 0, 150, 700)
VALUES = np.random.default_rng(0).integers(2**16, size=(2, *WHOLE.shape)).astype(np.uint16)
WINDOWS = st.builds(Window, st.integers(0, 149), st.integers(0, 699), st.integers(1, 150), st.integers(1, 400))


@given(st.lists(WINDOWS, min_size=1, max_size=12), st.sampled_from([0, 100_000, 250_000, 2**30]))
def test_windows_are_right_whatever_room_there_is(windows, room):
    kept = strips.DecodedStrips()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(strips, "_MOST_BYTES", room)
        for window in [each & WHOLE for each in windows] * 2:
            found = kept.read("file", lambda part: VALUES[part.within(WHOLE)], WHOLE, window)
            assert np.array_equal(found, VALUES[window.within(WHOLE)])
    kept.forget()


def test_threads_decode_each_row_once():
    kept, decoded = strips.DecodedStrips(), np.zeros(WHOLE.height, int)

    def decode(part):
        decoded[part.row : part.bottom] += 1
        return VALUES[part.within(WHOLE)]

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda block: kept.read("file", decode, WHOLE, block.grown(20) & WHOLE), WHOLE.blocks(80)))
    kept.forget()
    assert (decoded == 1).all()


def test_a_wide_file_in_strips_with_a_mask_maps_as_a_tiled_one(classify, tmp_path, monkeypatch):
    values, valid = imagery_of(patches(100, 4200)), np.full((100, 4200), 255, np.uint8)
    valid[30:70, 1000:3000], used, from_strips = 0, set(), datasets._from_strips
    monkeypatch.setattr(datasets, "_from_strips", lambda *asked: used.add(asked[1]) or from_strips(*asked))

    def mapped(name, **form):
        image = write_raster(tmp_path / name, values, RGBN, edit=lambda dataset: dataset.write_mask(valid), **form)
        return read(classify(image)["output"], masked=True)

    tiled, striped = mapped("tiled.tif", tiled=True), mapped("striped.tif", tiled=False, compress="lzw")
    assert used == {(), (1, 2, 3, 4)}
    assert np.array_equal(tiled.data, striped.data) and np.array_equal(striped.mask[0], valid == 0)
