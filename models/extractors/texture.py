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
_AROUND = [[1 / 9] * 3] * 3
_FROM_AROUND = [[(row == col == 1) - 1 / 9 for col in range(3)] for row in range(3)]  # a pixel, less that mean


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
        components = F.conv2d(image, self.mixing).contiguous(memory_format=torch.channels_last)
        first = components[:, : self._textured]
        parts = [components, first * first, _filtered(_padded(first), _FROM_AROUND).abs()]
        moments = torch.cat([_pooled(each, self.cell_px) for each in parts], 1)
        fine = _blurred(moments)
        broad = _blurred(_pooled(_blurred(_pooled(fine, 2)), BROAD_CELLS // 2))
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
    return _filtered(_padded(planes), _AROUND)


def _padded(planes: Tensor) -> Tensor:
    return F.pad(planes, (1, 1, 1, 1), mode="replicate")


def _pooled(planes: Tensor, side: int) -> Tensor:
    return _filtered(planes, [[1 / side**2] * side] * side, side) if side > 1 else planes


def _filtered(planes: Tensor, kernel: list[list[float]], stride: int = 1) -> Tensor:
    """Each plane alone. Torch and the runtimes convolve faster than they pool."""
    count = int(planes.shape[1])
    return F.conv2d(planes, torch.tensor([[kernel]] * count).to(planes.device), stride=stride, groups=count)
