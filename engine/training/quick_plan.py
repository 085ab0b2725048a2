"""What the quick model has time to learn from."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ...models.devices import Device
from ...models.quick import TOKEN_PX
from .budget import speed_of

# On two cores in fp32. The fixed part is starting, reading the labels and exporting.
_ENCODED_TILES_A_MINUTE, _FIXED_MINUTES_WITH_ENCODER = 120, 0.22
_TEXTURED_TILES_A_MINUTE, _FIXED_MINUTES = 1000, 0.16
_FEWEST_ENCODED, _FEWEST_TEXTURED = 9, 48
# With fewer tiles than these, the encoder maps worse than the texture of many does. Sparse labels are few to a tile.
_TILES_WORTH_ENCODING, _SPARSE_TILES_WORTH_ENCODING = 24, 56

WITHOUT_ENCODER = (
    "There is too little time for the encoder to describe enough of the labelled imagery, so the quick model works "
    "from the bands and their texture alone. One minute gives a better map."
)


@dataclass(frozen=True)
class QuickPlan:
    token_px: tuple[int, ...]  # none, if the encoder is left out
    most_tiles: int


def quick_plan(minutes: float, device: Device, labelled_tiles: float, sparse: bool, most_tiles: int) -> QuickPlan:
    """It follows from MINUTES and not from the clock, so that a run can be repeated."""
    encoded = math.ceil(_ENCODED_TILES_A_MINUTE * speed_of(device) * (minutes - _FIXED_MINUTES_WITH_ENCODER))
    encoded = max(encoded, _FEWEST_ENCODED)
    if encoded >= min(labelled_tiles, _SPARSE_TILES_WORTH_ENCODING if sparse else _TILES_WORTH_ENCODING):
        return QuickPlan((TOKEN_PX,), min(encoded, most_tiles))
    textured = max(math.ceil(_TEXTURED_TILES_A_MINUTE * (minutes - _FIXED_MINUTES)), _FEWEST_TEXTURED)
    return QuickPlan((), min(textured, most_tiles))
