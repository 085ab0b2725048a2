"""The feature maps of one scene's tiles. Nothing here depends on any labels."""

from __future__ import annotations

import collections
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from torch import Tensor

from ...models.devices import Device
from ...models.extractors.extractor import Extractor, Maps
from ...models.extractors.texture import Texture
from ...models.extractors.vit import Tokens
from ..geo.grid import Floats, Window, WindowIndex, blocks_over
from ..imagery.series.kept_blocks import BLOCK_PX as SERIES_BLOCK_PX
from ..mapping.tiling import Tiling
from ..model_inputs.input_reader import InputReader, Mask
from ..postprocessing.snapping import guide_of
from .encoding import token_source

TILE_PX = 512  # unless an extractor asks for another size
_LEAST_CONTEXT_PX = 256  # that an encoder is shown, also around a lone plot
_MIRRORED_TILE_PX, _MIRRORED_CONTEXT_PX = 96, 140
_MOST_BYTES = 3 * 2**28

Place = tuple[int, Window]  # an example, and a window of it


@dataclass(frozen=True)
class FeatureTile:
    example: int
    tile: Window  # the part of its place that has imagery
    window: Window  # what the maps cover
    maps: Maps  # in half precision
    mappable: Mask  # over the tile
    guide: Floats  # for snapping, on the cells of the first map

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for each in self.maps.values()) + self.mappable.nbytes + self.guide.nbytes

    @property
    def widths(self) -> dict[str, int]:
        return {name: each.shape[1] for name, each in self.maps.items()}

    def means(self, rows: NDArray[np.intp], cols: NDArray[np.intp], counts: NDArray[np.intp] | None = None) -> Tensor:
        """(runs, features): the maps, enlarged bilinearly, over each run of so many of these pixels of the tile."""
        counts = np.ones(len(rows), np.intp) if counts is None else counts
        starts, shares = torch.from_numpy(4 * (np.cumsum(counts) - counts)), np.repeat(1 / counts, counts)
        pixels = np.array([rows + self.tile.row - self.window.row, cols + self.tile.col - self.window.col]) + 0.5
        found = []
        for planes in self.maps.values():
            sides = np.c_[list(planes.shape[2:])]
            exact = (pixels * sides / np.c_[list(self.window.shape)] - 0.5).clip(0, sides - 1)
            (down, across), beyond = np.stack([np.floor(exact), np.ceil(exact)], -1).astype(np.int64), exact % 1
            vertical, horizontal = np.stack([1 - beyond, beyond], -1)
            corners = torch.from_numpy(down[:, :, None] * planes.shape[3] + across[:, None]).flatten()
            weights = torch.from_numpy(shares[:, None, None] * vertical[:, :, None] * horizontal[:, None]).flatten()
            cells = planes[0].flatten(1).T.float()
            found.append(F.embedding_bag(corners, cells, starts, mode="sum", per_sample_weights=weights.float()))
        return torch.cat(found, 1).half()


class FeatureCache:
    """It keeps the tiles that were used last, within a fixed size, and costly maps on disk too."""

    def __init__(
        self,
        readers: Sequence[InputReader],
        extractors: Sequence[Extractor],
        device: Device,
        reduction: int = 1,
        mirrored: bool = False,
    ) -> None:
        """`readers` are those of each example, and the extractors see their means over `reduction` pixels a side.

        If `mirrored`, its tiles are small, and are seen upside down.
        """
        self.readers, self.extractors, self.reduction, self.device = readers, extractors, reduction, device
        self.cell_px = reduction * extractors[0].cell_px
        self.stride_px = reduction * max(each.stride_px for each in extractors)
        self.has_encoder = any(each.tile_px for each in extractors)
        usual_px = SERIES_BLOCK_PX if readers[0].card.calendar else TILE_PX
        tile_px = _MIRRORED_TILE_PX if mirrored else min(each.tile_px or usual_px for each in extractors)
        context_px = _MIRRORED_CONTEXT_PX if mirrored else _LEAST_CONTEXT_PX * self.has_encoder
        self.tile_px, self._context_px = reduction * tile_px, reduction * context_px
        self._halo_px = reduction * max(each.halo_px for each in extractors)
        self._tiling = Tiling.blended(self.tile_px, 2 * self._halo_px, self.stride_px, full=True)
        self._flips = (-2, -1) if mirrored else ()
        self._footprints = [WindowIndex(dict.fromkeys(each.footprints())) for each in readers]
        self._kept: collections.OrderedDict[Place, FeatureTile] = collections.OrderedDict()
        self._token_source = functools.cache(functools.partial(token_source, device=device))

    def reduced(self, reduction: int) -> FeatureCache:
        """An empty one."""
        return FeatureCache(self.readers, self.extractors, self.device, reduction)

    def without_encoder(self) -> FeatureCache:
        """An empty one."""
        cheap = [each for each in self.extractors if not isinstance(each, Tokens)]
        return FeatureCache(self.readers, cheap, self.device, self.reduction)

    def places(self, example: int, area: Window) -> list[Place]:
        """The blocks of the grid's lattice that may have imagery in an area."""
        footprints = (each & area for each in self._footprints[example].windows)
        return [(example, block) for block in blocks_over(footprints, self.tile_px, area.snapped(self.tile_px))]

    def holds(self, place: Place) -> bool:
        return place in self._kept

    def tile(self, place: Place) -> FeatureTile | None:
        """As `extract`, and kept."""
        found = self._kept.pop(place, None) or self.extract(place)
        if found:
            self._kept[place] = found
            while len(self._kept) > 1 and sum(each.nbytes for each in self._kept.values()) > _MOST_BYTES:
                self._kept.popitem(last=False)
        return found

    @torch.no_grad()
    def extract(self, place: Place) -> FeatureTile | None:
        """None where there is no imagery."""
        example, block = place
        reader, footprints = self.readers[example], self._footprints[example]
        if not footprints.touching(block) or not reader.may_have_data(block):
            return None
        tiling, grid = self._tiling, reader.grid
        # A whole tile of the quick model is cut as mapping will cut it, which then finds its tokens.
        is_whole = (
            self.has_encoder and isinstance(self.extractors[0], Texture) and block.shape == (self.tile_px, self.tile_px)
        )
        support = tiling.support(block, grid.window)
        wanted = support.grown(tiling.margin_px) if is_whole else block.grown(self._halo_px)
        imagery = Window.union(footprints.windows[at] for at in footprints.touching(wanted)) & grid.window
        if is_whole:
            window = tiling.tile(support, imagery, grid.phase)
        else:
            window = _widened(wanted & imagery, self._context_px, imagery).snapped(self.stride_px, grid.phase)
        tile = block & imagery
        raw_input = reader.inputs[0].read(window)
        mappable = reader.mappable(raw_input)[tile.within(window)]
        if not mappable.any():
            return None
        upright, maps = reader.inputs[0].encode(raw_input, self.reduction), Maps()
        image = np.ascontiguousarray(np.flip(upright, self._flips))
        for each in self.extractors:
            if isinstance(each, Tokens):
                tokens = self._token_source(each).tokens(image[each.channels])
                maps |= each.maps_of(torch.from_numpy(tokens)[None].float())
            else:
                maps |= each(torch.from_numpy(image)[None])
        maps = {
            name: each.flip(self._flips).to(torch.half, memory_format=torch.channels_last)
            for name, each in maps.items()
        }
        guide = guide_of(reader.card, upright, tuple(side // self.cell_px for side in window.shape))
        return FeatureTile(example, tile, window, maps, mappable.copy(), guide)


def _widened(window: Window, least_px: int, within: Window) -> Window:
    """Evenly, but for where it would leave `within`."""
    height, width = (max(side, least_px) for side in window.shape)
    row = max(min(window.row - (height - window.height) // 2, within.bottom - height), within.row)
    col = max(min(window.col - (width - window.width) // 2, within.right - width), within.col)
    return Window(row, col, height, width) & within
