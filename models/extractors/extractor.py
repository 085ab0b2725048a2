"""What every extractor states of itself, and the two that need nothing but the bands."""

from __future__ import annotations

import torch.nn.functional as F
from torch import Tensor, nn

Maps = dict[str, Tensor]  # each is (batch, features, rows, columns), and covers the image at a resolution of its own


class Extractor(nn.Module):
    """From an image whose sides are multiples of `stride_px` to feature maps, the finest first."""

    names: tuple[str, ...]  # of its maps
    title, citation = "", ""
    stride_px, halo_px = 1, 0
    cell_px = 1  # across one cell of its first map
    tile_px: int | None = None  # for one that sees its whole tile, and so must always be shown tiles of one size


def local_means(planes: Tensor, side_px: int = 5) -> Tensor:
    return F.avg_pool2d(planes, side_px, 1, side_px // 2, count_include_pad=False)


class Bands(Extractor):
    names = ("bands",)

    def forward(self, image: Tensor) -> Maps:
        return {"bands": image}


class Means(Extractor):
    names, title, halo_px = ("means",), "5 x 5 means", 3

    def forward(self, image: Tensor) -> Maps:
        return {"means": local_means(image)}
