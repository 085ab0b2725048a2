"""Two maps on one legend and one grid."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ...jobs.legend import UNCERTAIN, Legend, name_key
from ..assessment.assessment import add_maps, on_legend
from ..assessment.tally import ClassMap
from ..geo.grid import Floats, Grid, Window, blocks_over
from ..geo.metres import pixel_size
from ..geo.resampling import Resampled
from ..geo.tabular.decoding import Decoder
from ..imagery.target import require_sensible_size
from ..labels.class_map import NO_CLASS
from ..labels.classes import Classes, ClassRegister
from ..labels.layers import Positions
from ..labels.legend_files import read_legend_file
from ..labels.rasters.class_raster import required_classes
from ..labels.rasters.finished_map import FinishedMap, with_band
from .shifted_borders import Mask

_BLOCK_PX = 512
_SAME_SIZE = 0.99  # pixels within this ratio are as fine as each other
_COARSER = 1.5


@dataclass(frozen=True)
class ChangeSpec:
    """Each field is the parameter of the same name."""

    before: str
    after: str
    min_area: float = 0.0
    tolerance: float = 0.0
    before_confidence: str | None = None
    after_confidence: str | None = None
    min_confidence: float | None = None
    classes: str | None = None
    content: str = "auto"
    band: str | None = None
    encoding: str | None = None


class _Agreement:
    """A surface on the coarser map's grid."""

    count = 1

    def __init__(self, coarse: ClassMap, fine: ClassMap) -> None:
        self.grid, self.may_have_data = coarse.raster.grid, coarse.raster.may_have_data
        self._coarse, self._fine = coarse, fine
        self._views = [Resampled(fine.raster, self.grid, each) for each in ("mode", "nearest")]

    def read(self, window: Window) -> Floats:
        own = self._coarse.read(window)
        agrees = np.any([self._fine.positions_of(each.read(window)) == own for each in self._views], axis=0)
        return np.asarray(agrees, np.float32)[None]


class MapPair:
    """The grid is the finer map's, cut to the ground that both cover. A class has its value in the earlier map."""

    def __init__(self, spec: ChangeSpec, reporter: Reporter) -> None:
        register, decoder = ClassRegister(reporter), Decoder(spec.encoding, reporter)
        register.add_legend(read_legend_file(spec.classes, decoder) if spec.classes else [])
        sources = [FinishedMap(text, decoder) for text in _with_bands(spec)]
        self.labels = _labels_of(sources)
        self._grids = [each.grid for each in sources]
        self.grid, coarse = self._shared_grid(spec.tolerance, reporter)
        rasters = [required_classes(each, spec.content, each.near([self.grid])) for each in sources]
        add_maps(rasters, register)
        classes = register.settle()
        self.legend: Legend = classes.legend
        self.maps = on_legend(rasters, classes)
        self.uncertain = [at for at, each in enumerate(self.legend) if name_key(each.name) == UNCERTAIN]
        self._check_classes(classes, reporter)
        self._views = [Resampled(each, self.grid, "nearest") for each in rasters]
        self._agreement: Resampled | None = None
        if coarse is not None:
            self._agreement = Resampled(_Agreement(self.maps[coarse], self.maps[1 - coarse]), self.grid, "nearest")
        footprints = [each.footprints_on(self.grid) for each in rasters]
        require_sensible_size(self.grid, self.grid.window, footprints[0])
        earlier, later = (set(blocks_over(each, _BLOCK_PX, self.grid.window)) for each in footprints)
        self.blocks = sorted(earlier & later)

    def read(self, window: Window) -> tuple[Positions, Positions]:
        before, after = (
            each.positions_of(view.read(window)) for each, view in zip(self.maps, self._views, strict=True)
        )
        return before, after

    def differs_only_in_detail(self, window: Window) -> Mask:
        """Where a far coarser map has the class that the finer one has in most of that pixel, or at its middle."""
        if self._agreement is None:
            return np.zeros(window.shape, bool)
        return np.asarray(self._agreement.read(window)[0] == 1)

    def apart_error(self) -> InputError:
        before, after = (each.extent_text() for each in self._grids)
        return InputError(
            f"{self.labels[0]}, at {before}, and {self.labels[1]}, at {after}, have no mapped ground in common. Check "
            "that they show the same place, and that each has its right CRS."
        )

    def _shared_grid(self, tolerance: float, reporter: Reporter) -> tuple[Grid, int | None]:
        """With which map is far coarser than the other, if one is."""
        before, after = self._grids
        if (before.crs is None) != (after.crs is None):
            raise InputError(
                f"Only one of {self.labels[0]} and {self.labels[1]} has a CRS, so they cannot be laid over each other. "
                "Set the missing CRS in the layer's properties."
            )
        later_is_finer = pixel_size(after) < _SAME_SIZE * pixel_size(before)
        grid, other = (after, before) if later_is_finer else (before, after)
        shared = grid.window & grid.window_of(other)
        if not shared:
            raise self.apart_error()
        if grid.offset_of(other) is None and tolerance < _SAME_SIZE * pixel_size(other):
            reporter.warn(
                f"The maps are on different grids, and are compared on that of {self.labels[later_is_finer]}. Their "
                f"borders cannot agree exactly, so set a TOLERANCE of at least {pixel_size(other):.3g}."
            )
        return grid.part(shared), int(not later_is_finer) if pixel_size(other) > _COARSER * pixel_size(grid) else None

    def _check_classes(self, classes: Classes, reporter: Reporter) -> None:
        earlier, later = (set(each) - {NO_CLASS, *self.uncertain} for each in classes.positions)
        for label, found in zip(self.labels, (earlier, later), strict=True):
            if not found:
                raise InputError(f"{label} is empty everywhere. Choose a map with classes in it.")
        if any(each.name == "0" for each in self.legend) and len(self.legend) > 2 and _has_0_at_a_corner(self.maps):
            reporter.warn("The value 0 has no name, and counts as a class. If it marks empty pixels, set it as nodata.")
        alone = [
            f"only {label} has {classes.names(sorted(own))}"
            for label, own in zip(self.labels, (earlier - later, later - earlier), strict=True)
            if own
        ]
        if alone:
            reporter.warn(
                f"The maps' classes differ: {'; '.join(alone)}. All of such a class counts as change. If it has "
                "another name in the other map, list that in a legend file (CLASSES), in a column headed aliases."
            )


def _with_bands(spec: ChangeSpec) -> list[str]:
    bands = (spec.band or "").split(",")
    if len(bands) != 2:
        return with_band([spec.before, spec.after], spec.band)
    return [*with_band([spec.before], bands[0].strip()), *with_band([spec.after], bands[1].strip())]


def _has_0_at_a_corner(maps: list[ClassMap]) -> bool:
    """In only one of them, as where two scenes have different outlines."""
    corners = [
        [
            bool(each.raster.source.stored(Window(row, col, 1, 1))[0] == 0)
            for row in (0, height - 1)
            for col in (0, width - 1)
        ]
        for each in maps
        for height, width in [each.raster.grid.window.shape]
    ]
    return corners[0] != corners[1]


def _labels_of(maps: list[FinishedMap]) -> tuple[str, str]:
    """In a chain, both are called OUTPUT.tif."""
    before, after = (f"{each.label} ({each.reference.band})" if each.reference.band else each.label for each in maps)
    return ("the earlier map", "the later map") if before == after else (before, after)
