from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from landweave.engine.geo import datasets, decoded
from landweave.engine.geo.grid import Window
from sites import RGBN, imagery_of, patches, read, write_raster

WHOLE = Window(0, 0, 150, 700)
VALUES = np.random.default_rng(0).integers(2**16, size=(2, *WHOLE.shape)).astype(np.uint16)
WINDOWS = st.builds(Window, st.integers(0, 149), st.integers(0, 699), st.integers(1, 150), st.integers(1, 400))


def strips_under(window):
    return [each & WHOLE for each in window.blocks(32, WHOLE.width)]


def squares_under(window):
    return [each & WHOLE for each in window.blocks(64)]


class Counting:
    def __init__(self):
        self.times = np.zeros(WHOLE.shape, int)

    def __call__(self, part):
        self.times[part.within(WHOLE)] += 1
        return VALUES[part.within(WHOLE)]


@pytest.fixture
def kept():
    blocks = decoded.DecodedBlocks()
    yield blocks
    blocks.forget()


@given(
    st.lists(st.tuples(WINDOWS, st.sampled_from([strips_under, squares_under])), min_size=1, max_size=12),
    st.sampled_from([0, 140_000, 400_000]),
    st.sampled_from([0, 300_000, 700_000, 2**30]),
)
def test_windows_are_right_whatever_room_there_is(asked, first_room, most_room):
    kept = decoded.DecodedBlocks()
    with mock.patch.multiple(decoded, _FIRST_BYTES=first_room, _MOST_BYTES=most_room):
        for window, under in asked * 2:
            found = kept.read("file", Counting(), under(window & WHOLE), window & WHOLE)
            assert np.array_equal(found, VALUES[(window & WHOLE).within(WHOLE)])
    kept.forget()


@pytest.mark.parametrize("under", [strips_under, squares_under])
def test_threads_decode_each_block_once(kept, under):
    decode, windows = Counting(), [each.grown(20) & WHOLE for each in WHOLE.blocks(80)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda window: kept.read("file", decode, under(window), window), windows))
    assert (decode.times == 1).all()


def test_the_file_grows_to_hold_what_is_asked_for_again(kept, monkeypatch):
    monkeypatch.setattr(decoded, "_FIRST_BYTES", 300_000)
    decode = Counting()
    for _ in range(5):
        kept.read("file", decode, strips_under(WHOLE), WHOLE)
    assert decode.times.max() == 2


@pytest.mark.parametrize(
    "form",
    [
        {"tiled": False, "compress": "lzw"},
        {"tiled": False, "interleave": "band"},
        {"tiled": True, "compress": "deflate", "blockxsize": 256, "blockysize": 256},
        {"tiled": True, "compress": "lzw", "blockxsize": 400, "blockysize": 48},
    ],
    ids=str,
)
def test_a_wide_file_with_a_mask_maps_alike_however_it_is_stored(classify, tmp_path, monkeypatch, form):
    values, valid = imagery_of(patches(100, 4200)), np.full((100, 4200), 255, np.uint8)
    valid[30:70, 1000:3000] = 0
    monkeypatch.setattr(datasets, "DECODED_BLOCKS", blocks := mock.Mock(wraps=datasets.DECODED_BLOCKS))

    def mapped(name, **form):
        image = write_raster(tmp_path / name, values, RGBN, edit=lambda dataset: dataset.write_mask(valid), **form)
        return read(classify(image, tile_size=300)["output"], masked=True)

    plain = mapped("plain.tif", tiled=True, compress="none")
    assert not blocks.read.called
    other = mapped("other.tif", **form)
    assert len({each.args[0] for each in blocks.read.call_args_list}) == 2  # the bands, and the mask
    assert np.array_equal(plain.data, other.data) and np.array_equal(other.mask[0], valid == 0)
