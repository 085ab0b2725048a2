import pytest

from landweave.engine.training.recipes import classical_options, recipe_config
from landweave.engine.training.settings import parse_settings
from landweave.jobs.errors import InputError


@pytest.mark.parametrize("pixels", ["100000", "100,000", "100 000", "100'000", "1e5", "100000.0"])
def test_a_whole_number_may_have_its_thousands_marked(pixels):
    options = classical_options(parse_settings(f"pixels={pixels}; leaves=2,000"))
    assert (options.pixels, options.leaves) == (100_000, 2000)


@pytest.mark.parametrize("text", ["batch=8.000", "epochs=1,000"])
def test_a_mark_that_may_mean_thousands_or_decimals_is_refused(text):
    with pytest.raises(InputError, match=r"may mean \d000 or \d\."):
        recipe_config("landweave").changed(parse_settings(text))


def test_a_card_says_that_weights_came_from_a_file_and_not_from_which():
    config = recipe_config("landweave").changed({"weights": "private/encoder.safetensors"}).changed({"batch": 4})
    assert (config.weights_file, config.recipe.weights) == ("private/encoder.safetensors", True)
