"""What a network is fed: the planes that its card lists, read by window and encoded. Training uses the same."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np
from numpy.typing import NDArray

from ...jobs.card import Channel, ModelCard, NetworkInput
from ...jobs.events import Reporter
from ..features.stack import FeatureStack, layers_behind
from ..geo.grid import Floats, Grid, Window
from ..geo.metres import resolution_m
from ..imagery.imagery import Imagery
from ..imagery.roles import kind_of
from ..imagery.target import grid_near
from .matching import Planes

Mask = NDArray[np.bool_]
_PIXELS_IN_CACHE = 2**17


@dataclass(frozen=True)
class RawInput:
    """One input of the network, over one window of its own grid."""

    planes: dict[str, Floats]
    presence: dict[tuple[str, int], Mask]  # by source and season
    gaps: dict[str, Mask]  # where a plane is empty, for those that are anywhere


class ChannelReader:
    """`grid` is the input's own: for a coarse input, one with larger pixels than the map's."""

    def __init__(self, card: ModelCard, spec: NetworkInput, planes: Planes, imagery: Imagery, grid: Grid) -> None:
        self.spec = spec
        self._card, self._planes, self._imagery = card, planes, imagery
        self.keys = list(dict.fromkeys(each.of for each in spec.channels if each.kind != "presence"))
        self.stack = FeatureStack(imagery, [planes[key] for key in self.keys], grid)
        self._signs: dict[tuple[str, int], set[str]] = {}
        for key in self.keys:
            for origin in card.origins(key) if kind_of(card.planes[key].role) != "quality" else ():
                self._signs.setdefault(origin, set()).add(key)

    def narrowed(self, channels: Sequence[int]) -> ChannelReader:
        """It reads and works out only what these value channels need."""
        spec = replace(self.spec, channels=tuple(self.spec.channels[at] for at in channels))
        return ChannelReader(self._card, spec, self._planes, self._imagery, self.stack.grid)

    def read(self, window: Window) -> RawInput:
        values = self.stack.read(window)
        planes = dict(zip(self.keys, values, strict=True))
        gaps = {key: np.isnan(plane) for key, plane in planes.items() if np.isnan(plane.max(initial=0))}
        presence = {
            origin: ~np.all([gaps[key] for key in keys], axis=0) if gaps.keys() >= keys else np.ones(window.shape, bool)
            for origin, keys in self._signs.items()
        }
        return RawInput(planes, presence, gaps)

    def encode(self, raw_input: RawInput, factor: int = 1) -> Floats:
        """With `factor`, as the means of squares of so many pixels a side."""
        height, width = next(iter(raw_input.planes.values())).shape
        encoded = np.empty((len(self.spec.channels), height // factor, width // factor), np.float32)
        step = factor * max(_PIXELS_IN_CACHE // (factor * width), 1)
        fine = np.empty((step, width), np.float32)
        for plane, channel in zip(encoded, self.spec.channels, strict=True):
            for top in range(0, height, step):
                out = plane[top // factor : (top + step) // factor]
                if factor == 1:
                    _encode(raw_input, channel, slice(top, top + step), out)
                else:
                    _encode(raw_input, channel, slice(top, top + step), fine[: height - top])
                    cv2.resize(fine[: height - top], out.shape[::-1], out, interpolation=cv2.INTER_AREA)
        return encoded


def _encode(raw_input: RawInput, channel: Channel, rows: slice, out: Floats) -> None:
    if channel.kind == "presence":
        present = raw_input.presence.get((channel.of, channel.season))
        out[...] = False if present is None else present[rows]
    elif channel.kind == "category":
        out[...] = raw_input.planes[channel.of][rows] == channel.category
    else:
        np.subtract(raw_input.planes[channel.of][rows], np.float32(channel.mean), out=out)
        out *= np.float32(1 / channel.std)
        out.clip(-channel.limit, channel.limit, out=out)
        if channel.of in raw_input.gaps:
            np.copyto(out, 0, where=raw_input.gaps[channel.of][rows])


class InputReader:
    """All the inputs, by windows of the map's grid. A window's edges, plus `phase`, are multiples of the stride."""

    def __init__(
        self, card: ModelCard, planes: Planes, imagery: Imagery, grid: Grid, phase: tuple[int, int] = (0, 0)
    ) -> None:
        self.card, self.grid = card, grid
        stride = card.inputs[0].stride_px
        self.phase = (phase[0] % stride, phase[1] % stride)
        shifted = grid.part(Window(-self.phase[0], -self.phase[1], grid.height + stride, grid.width + stride))
        self.inputs = [
            ChannelReader(
                card, spec, planes, imagery, grid if spec.scale == 1 else shifted.scaled(spec.scale, spec.scale)
            )
            for spec in card.inputs
        ]
        self._sufficient = {source.name for source in card.sources if source.sufficient}

    def footprints(self) -> list[Window]:
        """Of the layers that can be mapped alone, so that a satellite scene around a drone flight costs nothing."""
        first = self.inputs[0]
        return first.stack.footprints([first.keys.index(key) for key in _mapping_planes(self.card)])

    def may_have_data(self, window: Window) -> bool:
        return self.inputs[0].stack.may_have_data(window)

    def read(self, window: Window) -> list[RawInput]:
        return [each.read(self.window_of(each, window)) for each in self.inputs]

    def window_of(self, input_reader: ChannelReader, window: Window) -> Window:
        scale, moved = input_reader.spec.scale, window.moved(*self.phase)
        return window if scale == 1 else Window(*(part // scale for part in (moved.row, moved.col, *moved.shape)))

    def mappable(self, first: RawInput) -> Mask:
        masks = [mask for (source, _), mask in first.presence.items() if source in self._sufficient]
        return np.asarray(np.any(masks, axis=0))


def _mapping_planes(card: ModelCard) -> list[str]:
    sufficient = {source.name for source in card.sources if source.sufficient}
    keys = dict.fromkeys(each.of for each in card.inputs[0].channels if each.kind != "presence")
    return [key for key in keys if {source for source, _ in card.origins(key)} <= sufficient]


def input_reader_for(card: ModelCard, planes: Planes, imagery: Imagery, reporter: Reporter) -> InputReader:
    """On the imagery's own grid where that has about the model's resolution, and else on one that has."""
    layers, wanted_m = (
        layers_behind(imagery, [planes[key] for key in _mapping_planes(card)]),
        card.inputs[0].resolution_m,
    )
    grid = grid_near(layers, wanted_m)
    finest_m = min(resolution_m(layer.grid) or 0 for layer in layers)
    if wanted_m and not finest_m:
        reporter.warn(f"The imagery has no CRS, so its pixels are taken to be the model's {wanted_m:g} m.")
    elif wanted_m and not any(grid.offset_of(layer.grid) for layer in layers):
        coarser = finest_m > 2 * wanted_m
        message = f"The imagery's {finest_m:.3g} m pixels are resampled to the model's {wanted_m:.3g} m"
        (reporter.warn if coarser else reporter.log)(message + (", and lack detail that it knows." if coarser else "."))
    return InputReader(card, planes, imagery, grid, grid.phase)
