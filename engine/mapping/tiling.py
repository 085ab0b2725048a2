"""Cuts an area into overlapping tiles, and blends their probabilities so that no seam shows.

Each tile answers for one cell of the map. It also predicts a strip beyond the cell's right and lower edges, over which
it fades into its neighbours, and it sees a margin of context around all that.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...jobs.errors import InputError
from ..geo.grid import Floats, Window, blocks_over, round_up
from ..runtime.model_file import ModelFile
from ..runtime.prediction import Prediction
from ..tasks import task_of

_MOST_BLEND_PX = 64
_CELL_SIDES_PX = (1024, 768, 512, 256, 128, 64)


def bytes_a_pixel(model: ModelFile) -> float:
    """Of one tile on its way through: the network's live tensors, and a few copies of what goes in and comes out."""
    card = model.card
    if card.runs_in_strips:
        return 4 * (2 * len(card.channels) + 2.5 * len(card.task.outputs))
    return 4 * (
        2 * len(card.channels) + (3 * model.values_a_pixel + 2.5 * len(card.task.outputs)) / card.mapping.reduction
    )


@dataclass(frozen=True)
class Tiling:
    cell_px: int
    blend_px: int
    margin_px: int
    stride_px: int
    fixed_px: int | None = None  # for a network that takes only this size
    full: bool = False  # whether tiles at the imagery's edge reach further in, for a model that weighs all that it sees

    @classmethod
    def for_model(cls, model: ModelFile, tile_px: int | None, overlap_px: int | None, most_bytes: float) -> Tiling:
        """It depends on no property of the machine, so that any two give the same map."""
        card, task = model.card, task_of(model.card.task)
        halo, stride = card.inputs[0].halo_px, card.inputs[0].stride_px
        if task.reach_px:
            return cls._unblended(model, task.reach_px, tile_px, overlap_px, most_bytes)
        if card.mapping.fixed and tile_px not in (None, card.mapping.tile_px):
            raise InputError(
                f"TILE_SIZE is {tile_px}, and this model takes only tiles of {card.mapping.tile_px}. Leave it empty."
            )
        if overlap_px is None and (card.mapping.fixed or not tile_px):
            overlap_px = card.mapping.overlap_px
        tile_px = tile_px or card.mapping.tile_px
        if overlap_px is None:
            overlap_px = 2 * halo if tile_px is None else min(2 * halo, tile_px // 2)
        if tile_px and tile_px - overlap_px < 8:
            raise InputError(
                f"OVERLAP is {overlap_px} and TILE_SIZE is {tile_px}, which leaves no step. Lower OVERLAP."
            )
        cell = tile_px - overlap_px if tile_px else _largest_cell_px(model, overlap_px, most_bytes)
        if card.mapping.fixed:
            # Such a network's halo is the rim for which it gives no answer at all.
            if overlap_px < 2 * halo:
                raise InputError(f"OVERLAP is {overlap_px}, and this model needs at least {2 * halo}. Leave it empty.")
            blend = min((overlap_px - 2 * halo) // 3, _MOST_BLEND_PX, cell)
            return cls(cell, blend, (overlap_px - blend) // 2, stride, tile_px)
        return cls.blended(cell, overlap_px, stride, card.mapping.full_tiles)

    @classmethod
    def blended(cls, cell_px: int, overlap_px: int, stride_px: int, full: bool) -> Tiling:
        blend_px = min(overlap_px // 3, _MOST_BLEND_PX, cell_px)
        return cls(cell_px, blend_px, (overlap_px - blend_px) // 2, stride_px, full=full)

    @classmethod
    def _unblended(
        cls, model: ModelFile, reach_px: int, tile_px: int | None, overlap_px: int | None, most_bytes: float
    ) -> Tiling:
        """The margin grows until it shows the largest object whole, whatever is asked for."""
        first = model.card.inputs[0]
        overlap_px = max(overlap_px or 0, 2 * (first.halo_px + reach_px))
        own_px = model.card.mapping.tile_px
        if own_px and model.card.mapping.full_tiles:  # or, with large objects, its tiles would be nearly all margin
            own_px = max(own_px, overlap_px + min(overlap_px, own_px))
        tile_px = tile_px or own_px
        cell = tile_px - overlap_px if tile_px else _largest_cell_px(model, overlap_px, most_bytes)
        return cls(
            max(cell, _CELL_SIDES_PX[-1]), 0, overlap_px // 2, first.stride_px, full=model.card.mapping.full_tiles
        )

    @property
    def largest_px(self) -> int:
        side = self.cell_px + self.blend_px + 2 * self.margin_px
        return self.fixed_px or round_up(side, self.stride_px) + self.stride_px

    def cells(self, footprints: Sequence[Window], area: Window) -> list[Window]:
        """Tiles of a fixed size start at the area's corner, as they do in Deepness, so that both give the same map."""
        back = -self.margin_px % self.cell_px if self.fixed_px else 0
        lattice = Window(area.row - back, area.col - back, area.height + back, area.width + back)
        return [cell & area for cell in blocks_over((each & area for each in footprints), self.cell_px, lattice)]

    def fading_into(self, cell: Window, area: Window) -> list[tuple[int, int]]:
        """The corners of the cells whose tiles have a share in this one."""
        steps = ((1, 1), (1, 0), (0, 1)) if self.blend_px else ()
        return [
            (max(cell.row - up * self.cell_px, area.row), max(cell.col - left * self.cell_px, area.col))
            for up, left in steps
        ]

    def support(self, cell: Window, area: Window) -> Window:
        return Window(cell.row, cell.col, cell.height + self.blend_px, cell.width + self.blend_px) & area

    def tile(self, support: Window, imagery: Window, phase: tuple[int, int]) -> Window:
        """Snapped to a lattice that is fixed on the ground, as a strided network sees a shifted image differently."""
        if self.fixed_px:
            return Window(support.row - self.margin_px, support.col - self.margin_px, self.fixed_px, self.fixed_px)
        wanted = support.grown(self.margin_px).snapped(self.stride_px, phase)
        within = imagery.snapped(self.stride_px, phase)
        if self.full:
            side = self.largest_px
            wanted = Window(min(wanted.row, within.bottom - side), min(wanted.col, within.right - side), side, side)
        # The first tiles are moved inwards, not cut: a runtime that has to enlarge its buffers takes twice the memory.
        return wanted.moved(max(within.row - wanted.row, 0), max(within.col - wanted.col, 0)) & within


def _largest_cell_px(model: ModelFile, overlap_px: int, most_bytes: float) -> int:
    fitting = (side for side in _CELL_SIDES_PX if bytes_a_pixel(model) * (side + overlap_px) ** 2 <= most_bytes)
    return next(fitting, _CELL_SIDES_PX[-1])


def blend_weights(blend_px: int) -> Floats:
    """A tile's share over its first pixels. The neighbour that fades out there has the rest."""
    return (np.arange(blend_px, dtype=np.float32) + 0.5) / max(blend_px, 1)


class Blender:
    """Takes tiles row by row. The strips that wait for the next row are on disk, so width costs no memory."""

    def __init__(self, blend_px: int, folder: Path) -> None:
        self._weights = blend_weights(blend_px)
        self._folder = folder
        self._right: tuple[tuple[int, int], Floats] | None = None

    def blend(self, cell: Window, support: Window, prediction: Prediction) -> None:
        """Fades the earlier neighbours into a tile's prediction, which is then final over its cell."""
        if not self._weights.size:
            return
        if self._right and self._right[0] == (cell.row, cell.col):
            strip = self._right[1]
            _fade_in(prediction, cell, strip, self._weights[: strip.shape[2]])
        beside = Window(cell.row, cell.right, support.height, support.right - cell.right)
        self._right = ((cell.row, cell.right), prediction.over(beside)) if beside else None
        above = self._folder / f"{cell.row}_{cell.col}.npy"
        if above.exists():
            strip = np.load(above, allow_pickle=False)
            _fade_in(prediction, cell, strip, self._weights[: strip.shape[1], None])
            above.unlink()
        if below := Window(cell.bottom, cell.col, support.bottom - cell.bottom, cell.width):
            np.save(self._folder / f"{cell.bottom}_{cell.col}.npy", prediction.over(below))


def _fade_in(prediction: Prediction, cell: Window, strip: Floats, weights: Floats) -> None:
    window = Window(cell.row, cell.col, *strip.shape[1:])
    shared = prediction.over(window)
    shared -= strip
    shared *= weights
    shared += strip
    prediction.replace(window, shared)
