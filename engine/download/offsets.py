"""Settles whether each Sentinel-2 scene's numbers hold the offset of 1000, as one catalogue states it wrongly."""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Sequence

import numpy as np

from ...jobs.events import Reporter
from ..imagery.products.reflectance import Spectra, has_water_or_canopy
from ..imagery.products.sampling import sample_of
from ..imagery.products.scaling import SENTINEL2_OFFSET, SENTINEL2_SCALE
from .items import STATED, TAKEN_OFF, Item
from .visits import Part

VISIBLE = ("blue", "red", "green")  # the darkest on land, and so the most telling
_JUDGES = (*VISIBLE, "nir", "rededge", "swir2")
_DARK, _DARK_SHARE, _DARK_LAND_SHARE, _IMPOSSIBLE_SHARE = -0.02, 0.02, 0.002, 0.15
_MOST_PIXELS = 2**22  # of a piece that is read whole


def settle_offsets(parts: Sequence[Part], reporter: Reporter) -> dict[Item, float]:
    """Where its pixels cannot tell, a scene goes with those that make the same claim, and else with its claim."""
    shown = {each.item: _has_offset(each) for each in parts if each.item.offset_claim}
    votes = collections.Counter((item.offset_claim, found) for item, found in shown.items())
    offsets = {}
    for item, found in shown.items():
        with_it, without = votes[item.offset_claim, True], votes[item.offset_claim, False]
        usual = with_it > without if with_it != without else item.offset_claim != TAKEN_OFF
        offsets[item] = SENTINEL2_OFFSET if (usual if found is None else found) else 0.0
    if offsets:
        count = sum(map(bool, offsets.values()))
        reporter.log(f"By their pixels, {count:,} of {len(offsets):,} scenes hold Sentinel-2's offset of 1000.")
    return offsets


def _has_offset(part: Part) -> bool | None:
    spectra = Spectra({name: _as_if_it_had(part, name) for name in _JUDGES if name in part.pieces})
    if part.item.offset_claim == STATED:
        return not spectra.bands or spectra.impossible_share() <= _IMPOSSIBLE_SHARE
    if any(spectra.share(name, values < _DARK) > _DARK_SHARE for name, values in spectra.bands.items()):
        return False
    # Haze lifts a scene much as the offset does, but seldom all of its fields.
    if spectra.bands and spectra.negative_land_share() > _DARK_LAND_SHARE:
        return False
    return True if has_water_or_canopy(spectra) else None


def _as_if_it_had(part: Part, name: str) -> np.ndarray:
    layer, at = part.pieces[name]
    bands = [dataclasses.replace(layer.bands[at], scale=SENTINEL2_SCALE, offset=SENTINEL2_OFFSET)]
    if layer.grid.window.size > _MOST_PIXELS:
        return np.asarray(sample_of(layer, bands)[0])
    # A sample of squares could miss the one clearing among the clouds.
    step = max(layer.grid.height // 256, 1)
    return layer.read(layer.grid.window, bands)[0, ::step, ::step].ravel()
