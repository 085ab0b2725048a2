"""Decides what each pixel became, block by block.

A pixel's pair is `before * classes + after`, in positions of the legend. One more number stands for uncertain.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ..geo.grid import Floats, Grid, Window
from ..geo.metres import pixel_areas_m2
from ..imagery.mosaic import Patchwork
from ..imagery.opening import open_layer
from ..labels.class_map import NO_CLASS
from ..labels.layers import Positions
from ..postprocessing.patches import Patches
from .map_pair import ChangeSpec, MapPair
from .shifted_borders import Mask, Tolerance

USUAL_MIN_CONFIDENCE = 0.7

Pairs = NDArray[np.int32]


class Comparison:
    """The pairs wait on disk, as the legend of the change map is known only once they all are.

    Areas are hectares, or pixels where the maps have no CRS.
    """

    def __init__(self, maps: MapPair, spec: ChangeSpec, scratch: Path, reporter: Reporter) -> None:
        self._maps, self._scratch, self._reporter = maps, scratch, reporter
        self._classes = len(maps.legend)
        self._uncertain = self._classes**2
        self._tolerance = Tolerance(spec.tolerance, maps.grid, reporter)
        given = {"BEFORE_CONFIDENCE": spec.before_confidence, "AFTER_CONFIDENCE": spec.after_confidence}
        self._confidences = [_confidence_on(text, name, maps.grid) for name, text in given.items() if text]
        if spec.min_confidence and not self._confidences:
            raise InputError("MIN_CONFIDENCE needs BEFORE_CONFIDENCE or AFTER_CONFIDENCE, which classify can write.")
        self.min_confidence = USUAL_MIN_CONFIDENCE if spec.min_confidence is None else spec.min_confidence
        self._areas = np.zeros(self._uncertain + 1)
        self.shifted_area = self.small_area = 0.0  # of change that counts as unchanged
        for block in self._announced("Comparing", 0, 0.5):
            self._store(block, self._compared(block))
        if not self._areas.any():
            raise maps.apart_error()
        if spec.min_area:
            self._drop_patches_under(spec.min_area)

    @property
    def matrix(self) -> NDArray[np.float64]:
        """Rows are the classes before, and columns those after."""
        return self._areas[:-1].reshape(self._classes, self._classes)

    @property
    def uncertain_area(self) -> float:
        return float(self._areas[-1])

    def blocks(self) -> Iterator[tuple[Window, Pairs]]:
        return ((block, self._stored(block)) for block in self._announced("Writing", 0.7, 0.2))

    def _announced(self, stage: str, start: float, span: float) -> Iterator[Window]:
        for done, block in enumerate(self._maps.blocks):
            self._reporter.progress(start + span * done / len(self._maps.blocks), stage)
            yield block

    def _compared(self, block: Window) -> Pairs:
        outer = block.grown(self._tolerance.halo_px)
        before, after = self._maps.read(outer)
        pairs = np.where((before >= 0) & (after >= 0), before.astype(np.int32) * self._classes + after, NO_CLASS)
        unsure = np.isin(before, self._maps.uncertain) | np.isin(after, self._maps.uncertain)
        pairs[unsure & (pairs != NO_CLASS)] = self._uncertain
        changed = self._changed(pairs)
        shifted = self._tolerance.shifted(before, after, pairs, changed)[block.within(outer)]
        shifted = shifted | (changed[block.within(outer)] & self._maps.differs_only_in_detail(block))
        pairs = self._unchanged_at(shifted, pairs[block.within(outer)])
        self.shifted_area += float(self._pixel_areas(block)[shifted].sum())
        for confidence in self._confidences:
            pairs[self._changed(pairs) & ~(confidence(block) >= np.float32(self.min_confidence))] = self._uncertain
        return pairs

    def _changed(self, pairs: Pairs) -> Mask:
        """The pairs on the matrix's diagonal are the multiples of one more than the number of classes."""
        return np.asarray((pairs != NO_CLASS) & (pairs != self._uncertain) & (pairs % (self._classes + 1) != 0))

    def _unchanged_at(self, where: Mask, pairs: Pairs) -> Pairs:
        """Those pixels keep their earlier class."""
        return np.where(where, pairs // self._classes * (self._classes + 1), pairs)

    def _drop_patches_under(self, least_m2: float) -> None:
        """A patch is of change of any kind, as one clearing may become two classes."""

        def changes(block: Window) -> Positions:
            return self._changed(self._stored(block)).astype(np.int16)

        patches = Patches(changes, self._announced("Finding patches", 0.5, 0.1), self._maps.grid)
        small = (patches.classes == 1) & (np.round(patches.areas_m2 / least_m2, 9) < 1)
        self._areas[:] = 0
        for block in self._announced("Dropping small patches", 0.6, 0.1):
            dropped = small[patches.numbers(block)]
            self.small_area += float(self._pixel_areas(block)[dropped].sum())
            self._store(block, self._unchanged_at(dropped, self._stored(block)))

    def _pixel_areas(self, block: Window) -> NDArray[np.float64]:
        return pixel_areas_m2(self._maps.grid, block) / (1e4 if self._maps.grid.crs else 1)

    def _store(self, block: Window, pairs: Pairs) -> None:
        self._areas += np.bincount(pairs.ravel() + 1, self._pixel_areas(block).ravel(), len(self._areas) + 1)[1:]
        np.savez_compressed(self._path(block), pairs=pairs.astype(np.min_scalar_type(-self._uncertain - 1)))

    def _stored(self, block: Window) -> Pairs:
        with np.load(self._path(block), allow_pickle=False) as arrays:
            return np.asarray(arrays["pairs"], np.int32)

    def _path(self, block: Window) -> Path:
        return self._scratch / f"pairs_{block.row}_{block.col}.npz"


def _confidence_on(text: str, parameter: str, grid: Grid) -> Callable[[Window], Floats]:
    """Probabilities serve too: the highest is the confidence."""
    layer = open_layer(text, Reporter())
    if not grid.window & grid.window_of(layer.grid):
        raise InputError(f"{parameter}, at {layer.grid.extent_text()}, lies off the maps, at {grid.extent_text()}.")
    patchwork = Patchwork([(layer, layer.bands)], grid, "nearest")

    def read(window: Window) -> Floats:
        values = patchwork.read(window)
        if (np.abs(values - 0.5) > 0.501).any():
            raise InputError(
                f"{layer.reference.label} holds values outside 0 to 1, so it is not {parameter}. Give the confidence "
                "that classify wrote with that map."
            )
        return np.asarray(values.max(axis=0))

    return read
