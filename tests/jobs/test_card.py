"""Cards that release 0.3 wrote. Their novelty and int8 records, thousands of numbers, were taken out."""

import json

import pytest

from landweave.jobs.card import ModelCard
from landweave.jobs.recipe import ClassicalOptions, Recipe
from sites import ROOT

STORED = json.loads((ROOT / "tests" / "stored" / "cards_format_1.json").read_text())


def holds(written, stored):
    """Whether all that was stored is there, beside any newer keys."""
    if isinstance(stored, dict):
        return all(key in written and holds(written[key], value) for key, value in stored.items())
    if isinstance(stored, list):
        return len(written) == len(stored) and all(map(holds, written, stored))
    return written == stored


@pytest.mark.parametrize(
    ("name", "recipe"),
    [("network", Recipe), ("ensemble", Recipe), ("checkpoint", Recipe), ("forest", ClassicalOptions)],
)
def test_a_released_card_is_typed_and_written_back_whole(name, recipe):
    card = ModelCard.from_json(json.dumps(STORED[name]), name)
    assert type(card.recipe) is recipe
    written = json.loads(card.to_json())
    assert holds(written, STORED[name])
    # Settings that are newer than the card have the values that were fixed then.
    newer = {"power_epochs": 0, "spread_px": [24, 64], "snapping": False} if recipe is Recipe else {}
    assert (written["network"], written["recipe"]) == (STORED[name]["network"], STORED[name]["recipe"] | newer)
