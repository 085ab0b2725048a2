"""Each band's local mean, spread and grain, at two scales."""

from __future__ import annotations

import torch
import torch.nn.functional as F
from torch import Tensor

from .extractor import Extractor, Maps

TEXTURED_COMPONENTS = 8
BROAD_CELLS = 4  # cells across one of the broad map's
_REACH_CELLS = 12
_LEAST_SPREAD = 0.02


class Texture(Extractor):
    """Of components, which are mixes of the channels. `mixing` is (components, channels)."""

    names, title = ("components", "fine", "broad"), "each band's texture"
    mixing: Tensor

    def __init__(self, mixing: Tensor, cell_px: int) -> None:
        super().__init__()
        self.register_buffer("mixing", mixing[:, :, None, None])
        self.cell_px, self.stride_px, self.halo_px = cell_px, BROAD_CELLS * cell_px, _REACH_CELLS * cell_px
        self._textured = min(len(mixing), TEXTURED_COMPONENTS)

    def forward(self, image: Tensor) -> Maps:
        components = F.conv2d(image, self.mixing)
        first = components[:, : self._textured]
        parts = [components, first * first, (first - _blurred(first)).abs()]
        moments = torch.cat([F.avg_pool2d(each, self.cell_px) if self.cell_px > 1 else each for each in parts], 1)
        fine = _blurred(moments)
        broad = _blurred(F.avg_pool2d(_blurred(F.avg_pool2d(fine, 2)), BROAD_CELLS // 2))
        own = moments[:, : len(self.mixing)]
        return {"components": own, "fine": self._statistics(fine), "broad": self._statistics(broad)}

    def _statistics(self, moments: Tensor) -> Tensor:
        """The mean, and the logarithms of the spread and of the grain."""
        means, squares, grain = moments.split([len(self.mixing), self._textured, self._textured], 1)
        first = means[:, : self._textured]
        # The floor is inside the root, where it also drowns the rounding of a difference of squares.
        spread = ((squares - first * first).relu() + (2 * _LEAST_SPREAD) ** 2).sqrt()
        return torch.cat([means, spread.log(), (grain + _LEAST_SPREAD / 2).log()], 1)


def _blurred(planes: Tensor) -> Tensor:
    """The mean of three by three, as sums of slices, which torch does far faster than it pools."""
    padded = F.pad(planes, (1, 1, 1, 1), mode="replicate")
    rows = padded[:, :, :-2] + padded[:, :, 1:-1] + padded[:, :, 2:]
    return (rows[:, :, :, :-2] + rows[:, :, :, 1:-1] + rows[:, :, :, 2:]) * (1 / 9)
