"""Describes tiles of one scene for the quick model. Nothing here depends on any labels."""

from __future__ import annotations

import collections
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from torch import Tensor

from ...jobs.errors import InputError, is_out_of_memory
from ...jobs.events import Reporter
from ...jobs.folders import home
from ...models.devices import Device
from ...models.dinov2 import REPOSITORY, Dinov2
from ...models.published import published_weights, reason_of
from ...models.quick import BROAD_CELLS, TEXTURED_TONES, TOKEN_PX, Texture, Tokens
from ..geo.grid import Floats, Window, WindowIndex, blocks_over
from ..geo.metres import resolution_m
from ..model_inputs.input_bands import sampled_windows
from ..model_inputs.input_reader import InputReader, Mask
from ..model_inputs.layout import colour_channels
from .token_store import TokenStore

TILE_PX, MARGIN_PX = 512, 32
_LEAST_CONTEXT_PX = 256  # a sliver at the imagery's edge is seen with so much around it
_FINE_M = 2.0  # smaller pixels are described two by two
_MOST_TONES = 32
_LEAST_VARIANCE = 1e-3  # of a principal component; whitening the rest would only raise noise
_MOST_BYTES = 3 * 2**28

Place = tuple[int, Window]  # an example, and a whole block of the grid's lattice


@dataclass(frozen=True)
class Description:
    tile: Window  # the part of the block that has imagery
    window: Window  # what the feature maps cover
    texture: list[Tensor]  # in half precision, as are the tokens
    tokens: list[Tensor]
    mappable: Mask  # over the tile

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for each in (*self.texture, *self.tokens)) + self.mappable.nbytes

    def values_at(self, maps: Sequence[Tensor], rows: NDArray[np.intp], cols: NDArray[np.intp]) -> Tensor:
        """(pixels, features) of maps that cover the window, at pixels of the tile, as the head would take them."""
        tile, window = self.tile, self.window
        across = (cols + tile.col - window.col + 0.5) / window.width
        down = (rows + tile.row - window.row + 0.5) / window.height
        spots = torch.from_numpy(2 * np.c_[across, down] - 1).float()[None, None]
        sampled = [F.grid_sample(each.float(), spots, "bilinear", "border", False) for each in maps]
        return torch.cat([each[0, :, 0].T for each in sampled], 1)


class Describer:
    """It keeps the tiles that were used last, within a fixed size."""

    def __init__(
        self, readers: Sequence[InputReader], texture: Texture, tokens: Tokens | None, device: Device, store: TokenStore
    ) -> None:
        self.readers, self.texture, self.tokens = readers, texture, tokens
        self._device, self._store = device, store
        self._footprints = [WindowIndex(dict.fromkeys(each.footprints())) for each in readers]
        self._kept: collections.OrderedDict[Place, Description] = collections.OrderedDict()

    @property
    def stride_px(self) -> int:
        return BROAD_CELLS * self.texture.cell_px

    def places(self, example: int, area: Window) -> list[Place]:
        """Those in an area that may have imagery."""
        footprints = (each & area for each in self._footprints[example].windows)
        return [(example, block) for block in blocks_over(footprints, TILE_PX, area.snapped(TILE_PX))]

    def holds(self, place: Place) -> bool:
        return place in self._kept

    def describe(self, place: Place) -> Description | None:
        """None where there is no imagery."""
        found = self._kept.pop(place, None) or self._described(*place)
        if found:
            self._kept[place] = found
            while len(self._kept) > 1 and sum(each.nbytes for each in self._kept.values()) > _MOST_BYTES:
                self._kept.popitem(last=False)
        return found

    @torch.no_grad()
    def _described(self, example: int, block: Window) -> Description | None:
        reader, footprints = self.readers[example], self._footprints[example]
        touching = footprints.touching(block)
        if not touching or not reader.may_have_data(block):
            return None
        around = footprints.touching(block.grown(MARGIN_PX))
        imagery = Window.union(footprints.windows[at] for at in around) & reader.grid.window
        tile = block & imagery
        up, left = (max(_LEAST_CONTEXT_PX - side, MARGIN_PX) for side in tile.shape)
        wanted = Window(tile.row - up, tile.col - left, tile.height + 2 * up, tile.width + 2 * left)
        window = (wanted & imagery).snapped(self.stride_px)
        raw_input = reader.inputs[0].read(window)
        mappable = reader.mappable(raw_input)[tile.within(window)]
        if not mappable.any():
            return None
        encoded = reader.inputs[0].encode(raw_input)
        maps = self.texture(torch.from_numpy(encoded)[None])
        texture = [each.to(torch.half, memory_format=torch.channels_last) for each in maps]
        return Description(tile, window, texture, self._tokens_of(encoded), mappable.copy())

    def _tokens_of(self, encoded: Floats) -> list[Tensor]:
        tokens = self.tokens
        if tokens is None:
            return []

        def encode(size_px: int) -> Tensor:
            with self._device.autocast():
                found = tokens.of_size(torch.from_numpy(encoded)[None].to(self._device.torch_device), size_px)
            if self._device.fallback and not found.isfinite().all():
                raise RuntimeError("the GPU gives NaN")
            return found.cpu().half().contiguous()

        return [self._store.tokens(encoded[tokens.colours], size_px, encode) for size_px in tokens.sizes_px]


def distance_between(first: Window, second: Window) -> float:
    """Between their centres."""
    return math.hypot(
        first.row + first.bottom - second.row - second.bottom, first.col + first.right - second.col - second.right
    )


def open_describer(
    readers: Sequence[InputReader], device: Device, reporter: Reporter, token_px: Sequence[int] = (TOKEN_PX,)
) -> Describer:
    """`readers` are those of each example, with their channels scaled by the imagery."""
    cell_px = 2 if (resolution_m(readers[0].grid) or 0) < _FINE_M else 1
    texture = Texture(_mixing(readers), cell_px)
    tokens = _tokens(readers[0], token_px, device, reporter)
    return Describer(readers, texture, tokens, device, TokenStore(home() / "features"))


def _tokens(reader: InputReader, sizes_px: Sequence[int], device: Device, reporter: Reporter) -> Tokens | None:
    colours = colour_channels(reader.card)
    if not (colours and sizes_px):
        return None
    try:
        encoder = Dinov2(published_weights(REPOSITORY))
    except Exception as error:  # the hub's client, the network and the file each have their own kinds
        if is_out_of_memory(error):
            raise
        reporter.warn(
            f"The encoder's weights ({REPOSITORY}, 88 MB) could not be had ({reason_of(error)}). The quick model "
            "works from the bands and their texture alone, and the map will be poorer. Connect to the internet once to "
            "get them."
        )
        return None
    return Tokens(encoder.to(device.torch_device), colours, sizes_px)


def _mixing(readers: Sequence[InputReader]) -> Tensor:
    """Each channel as it is; or, where there are many, their principal components."""
    reader = readers[0]
    channels, first = reader.card.inputs[0].channels, reader.inputs[0]
    chosen = torch.eye(len(channels))[[at for at, each in enumerate(channels) if each.kind != "presence"]]
    if len(chosen) <= TEXTURED_TONES:
        return chosen
    stacks = [each.inputs[0].stack for each in readers]
    raw_inputs = (readers[at].inputs[0].read(window) for at, window in sampled_windows(stacks, reader.grid))
    pixels = np.hstack([first.encode(each)[:, reader.mappable(each)][:, ::7] for each in raw_inputs])
    if pixels.shape[1] < 2:
        raise InputError("The imagery has no data where it was sampled. Check NODATA.")
    variances, axes = torch.linalg.eigh((chosen @ torch.from_numpy(pixels)).double().cov())
    components = (axes / (variances.clamp(min=0) + _LEAST_VARIANCE).sqrt()).T.flip(0)
    return components[:_MOST_TONES].float() @ chosen
