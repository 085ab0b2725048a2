"""Which pixels a product's quality layer rules out, from resources/masks.json."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ....jobs.folders import RESOURCES
from ...geo.grid import Floats


@dataclass(frozen=True)
class Mask:
    title: str
    marks: str  # what it rules out, for the log
    aliases: str = ""
    values: Sequence[int] = ()  # that rule a pixel out
    bits: Sequence[int] = ()  # any of which does
    all_but: Sequence[int] = ()  # or every value does, except these
    usable: Sequence[int] = ()  # whatever their bits
    lowest_bits: int = 32  # how many of them count
    fill: int | None = None  # the value where there is no imagery

    def unusable(self, band: Floats) -> NDArray[np.bool_]:
        codes = np.nan_to_num(band).astype(np.int64) % 2**self.lowest_bits
        if self.bits:
            marked = (codes & sum(2**bit for bit in self.bits) != 0) & ~np.isin(codes, self.usable)
        elif self.all_but:
            marked = ~np.isin(codes, self.all_but)
        else:
            marked = np.isin(codes, self.values)
        return np.asarray(marked & ~np.isnan(band))


MASKS = {name: Mask(**each) for name, each in json.loads((RESOURCES / "masks.json").read_text("utf-8")).items()}
