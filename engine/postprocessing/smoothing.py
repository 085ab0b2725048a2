"""Lets the imagery's edges decide a map's borders. Each method has a bounded reach, so blocks leave no seams."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...jobs.errors import InputError, listed
from ...jobs.events import Reporter
from ...jobs.legend import UNCERTAIN, Legend, name_key
from ..features.superpixels import means_by_segment, superpixels_around
from ..geo.grid import Floats, Grid, Window
from ..imagery.mosaic import Patchwork
from ..imagery.opening import open_layer
from ..labels.class_map import NO_CLASS
from ..labels.layers import Positions
from .snapping import REACH_CELLS, snapped

_MAPPED_SHARE = 0.7  # the probability of the mapped class, where none is given
_ROUNDS = 2
_SEGMENT_PX = 8


@dataclass(frozen=True)
class Evidence:
    """A map by window, with what else is known of it."""

    classes: int
    positions: Callable[[Window], Positions]
    probabilities: Callable[[Window], Floats] | None
    tones: Callable[[Window], Floats] | None

    def shares(self, window: Window, positions: Positions) -> Floats:
        """Of each class; 0 where the map is empty."""
        mapped = positions == np.arange(self.classes)[:, None, None]
        shares = np.where(mapped, np.float32(_MAPPED_SHARE), np.float32((1 - _MAPPED_SHARE) / max(self.classes - 1, 1)))
        if self.probabilities:
            given = self.probabilities(window)
            # The class of uncertain pixels has no probability of its own, and they stay as the map has them.
            known = ~np.isnan(np.take_along_axis(given, positions[None].clip(0), 0))
            shares = np.where(known, np.nan_to_num(given), shares)
        return np.asarray(shares * (positions != NO_CLASS))


def probabilities_on(text: str, grid: Grid, legend: Legend) -> Callable[[Window], Floats]:
    """In the legend's order, with NaN for a class that has none. Bands go by name, or else by position."""
    layer = open_layer(text, Reporter())
    names, wanted = [name_key(each.band.name) for each in layer.bands], [name_key(each.name) for each in legend]
    own = [at for at, name in enumerate(wanted) if name != UNCERTAIN or name in names]
    by_name = all(wanted[at] in names for at in own)
    if not by_name and (len(names) != len(own) or layer.bands[0].band.source == "probabilities"):
        raise InputError(
            f"PROBABILITIES has the bands {listed(each.band.name for each in layer.bands)}, and the map has the "
            f"classes {listed(each.name for each in legend)}. Give the probabilities that classify wrote with this map."
        )
    bands = [layer.bands[names.index(wanted[at])] for at in own] if by_name else layer.bands
    patchwork = Patchwork([(layer, bands)], grid, "nearest")

    def read(window: Window) -> Floats:
        values = np.full((len(legend), *window.shape), np.nan, np.float32)
        values[own] = patchwork.read(window)
        if (np.abs(values - 0.5) > 0.501).any():
            raise InputError(f"{layer.reference.label} holds values outside 0 to 1, so it is not PROBABILITIES.")
        return values

    return read


def crf(evidence: Evidence, tones_of: Callable[[Window], Floats], block: Window) -> Positions:
    """Rounds of what mapping does, which act as the mean field of a Potts model (Krähenbühl and Koltun 2011)."""
    window = block.grown(_ROUNDS * REACH_CELLS)
    positions, guide = evidence.positions(window), np.nan_to_num(tones_of(window), nan=100)
    shares = evidence.shares(window, positions)
    for _ in range(_ROUNDS):
        shares = snapped(shares, guide) * (positions != NO_CLASS)
    return np.where(positions != NO_CLASS, shares.argmax(axis=0), NO_CLASS).astype(np.int16)[block.within(window)]


def segment_majority(evidence: Evidence, tones_of: Callable[[Window], Floats], block: Window) -> Positions:
    outer, tones, segments = superpixels_around(tones_of, block, _SEGMENT_PX)
    positions = evidence.positions(outer)
    counted = (positions != NO_CLASS) & ~np.isnan(tones[0])
    winners = means_by_segment(segments, evidence.shares(outer, positions), counted).argmax(axis=0)
    return np.where(counted, winners[segments], positions)[block.within(outer)].astype(np.int16)


METHODS = {"crf": crf, "segments": segment_majority}
