import os

import numpy as np
import pytest

from landweave.engine.runtime.token_store import TokenStore

PICTURE = np.zeros((3, 4, 4), np.float32)


def test_stored_tokens_are_bounded_and_a_file_that_is_cut_short_is_made_again(tmp_path):
    made = []

    def tokens_of(number):
        def encode(picture):
            made.append(number)
            return np.full(2000, picture.max())

        return TokenStore(tmp_path, most_bytes=13_000).tokens("", PICTURE + number, encode)[0]

    for number in range(5):
        assert tokens_of(number) == number
        for file in tmp_path.iterdir():  # some disks keep times too coarsely to tell these apart
            os.utime(file, (file.stat().st_mtime - 10,) * 2)
    assert len(list(tmp_path.iterdir())) == 3
    assert (tokens_of(4), made) == (4, [0, 1, 2, 3, 4])
    for file in tmp_path.iterdir():
        file.write_bytes(file.read_bytes()[:100])
    assert (tokens_of(4), made[5:]) == (4, [4])


def test_one_large_job_keeps_its_first_tokens_and_half_of_the_room(tmp_path):
    store = TokenStore(tmp_path, most_bytes=16_000)
    for number in range(9):
        store.tokens("", PICTURE + number, lambda picture: np.ones(2000))
    kept = [store.tokens("", PICTURE + number, lambda picture: np.zeros(2000))[0] for number in range(9)]
    assert kept == [1, 1, *[0] * 7]


@pytest.mark.parametrize("start", [0, 60, 6000, 12_000])
@pytest.mark.parametrize("damage", [bytes(4096), np.random.default_rng(0).bytes(4096)], ids=["zeros", "noise"])
def test_tokens_that_are_damaged_inside_are_made_again(tmp_path, damage, start):
    true = np.random.default_rng(0).random(8000).astype(np.float16)
    TokenStore(tmp_path).tokens("", PICTURE, lambda picture: true)
    (file,) = tmp_path.iterdir()
    whole = file.read_bytes()
    file.write_bytes(whole[:start] + damage + whole[start + len(damage) :])
    assert (TokenStore(tmp_path).tokens("", PICTURE, lambda picture: true) == true).all()
    assert (TokenStore(tmp_path).tokens("", PICTURE, None) == true).all()


def test_a_full_disk_leaves_no_unfinished_tokens(tmp_path, monkeypatch):
    def half_written(file, **arrays):
        file.write(b"PK")
        raise OSError("No space left on device")

    monkeypatch.setattr(np, "savez", half_written)
    assert TokenStore(tmp_path).tokens("", PICTURE, lambda picture: np.ones(9)).sum() == 9
    assert not list(tmp_path.iterdir())


def test_tokens_that_are_no_numbers_are_not_kept(tmp_path):
    store = TokenStore(tmp_path)
    assert np.isnan(store.tokens("", PICTURE, lambda picture: np.array([1, np.nan]))).any()
    assert store.tokens("", PICTURE, lambda picture: np.ones(2)).sum() == 2
