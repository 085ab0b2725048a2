"""A cloud-free picture of one period of a series, to draw labels on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from ...jobs.band import Band
from ...jobs.card import Channel, ModelCard
from ..geo.grid import Window
from ..geo.writing import RasterWriter
from ..model_inputs.curves import series_channels
from ..model_inputs.input_reader import InputReader

_NATURAL = ("red", "green", "blue")
# As red, green and blue. In the false colours too, plants are green.
_COLOURS = (
    _NATURAL,
    *((swir, nir, dark) for nir in ("nir", "nir2") for swir in ("swir1", "swir2") for dark in ("red", "rededge")),
    ("red", "nir", "green"),
    ("vv", "vh", "vv"),
)


def shown_channels(card: ModelCard, period: int) -> list[Channel]:
    channels = [card.inputs[0].channels[each[period]] for each in series_channels(card)]
    by_role = {card.planes[each.of].role: each for each in reversed(channels)}
    roles = next((each for each in _COLOURS if {*each} <= by_role.keys()), None)
    return [by_role[role] for role in roles] if roles else (channels * 3)[:3]


def write_picture(
    reader: InputReader, period: int, tiles: Sequence[Window], path: Path, pause: Callable[[], None]
) -> None:
    """Every period has the same stretch, so that they can be compared."""
    channels, area = shown_channels(reader.card, period), Window.union(tiles)
    lows, highs = np.array([(each.low, max(each.high, each.low + each.std)) for each in channels]).T[:, :, None, None]
    if tuple(reader.card.planes[each.of].role for each in channels) == _NATURAL:
        lows, highs = lows.min(), highs.max()
    with RasterWriter(
        path, reader.grid.part(area), [Band("picture", each, each) for each in _NATURAL], "uint8", 0
    ) as writer:
        for tile in tiles:
            pause()
            planes = reader.inputs[0].read(tile).planes
            shares = ((np.array([planes[each.of] for each in channels]) - lows) / (highs - lows)).clip(0, 1)
            writer.write(tile.moved(-area.row, -area.col), np.nan_to_num(1 + 254 * shares**0.8).astype(np.uint8))
