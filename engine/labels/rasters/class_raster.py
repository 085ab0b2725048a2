"""A raster of classes: whole numbers of any type, a palette, or a picture with one colour a class."""

from __future__ import annotations

import collections
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ....jobs.errors import InputError, listed
from ....jobs.events import Reporter
from ....jobs.legend import UNLABELLED
from ....jobs.limits import MAX_CLASSES
from ....jobs.task_specs import CLASSES, VALUES
from ...geo.grid import Floats, Grid, Window
from ...geo.provenance.map_tags import task_of_map
from ...geo.resampling import blank
from ..classes import Label
from ..field_choice import TO_MAP_VALUES
from ..legend_files import LegendRow
from .finished_map import CONTENT, MOST_COLOURS, FinishedMap, Near

_USUAL_FILLS = (0, 255, 32767, 65535)


class NotClassesError(InputError):
    """The raster is a picture or a measurement."""


class ClassRaster:
    """A surface whose one band is each pixel's position in `labels`. `colours` says what a colour-coded one means.

    With `near`, it may know only the classes of that part, and is empty elsewhere.
    """

    count = 1

    def __init__(self, source: FinishedMap, near: Near | None = None, colours: Sequence[LegendRow] = ()) -> None:
        self.source, self.reference, self.grid, self.aliases = source, source.reference, source.grid, source.aliases
        self._bands = source.layer.bands
        if len(self._bands) > 1 and not source.is_colour_coded:
            raise source.several_maps_error()
        if task_of_map(self.reference.path) == VALUES:
            raise NotClassesError(f"{self.reference.label} is a map of values, and a map of classes is needed here.")
        rows = {row.value: row for row in source.rows}
        # A map of ours keeps its whole legend, also the classes that this area happens to lack.
        ours = [value for value in rows if value is not None and self._bands[0].band.source == "map"]
        self._blocks = source.blocks(near)
        self.pixels = self._scan(source.reporter)  # of each value
        self._codes = np.union1d(list(self.pixels), ours).astype(np.int64)
        if len(self._bands) == 1:
            self.labels = self._with_fills([rows.get(code, Label(code, None)) for code in self._codes.tolist()])
        else:
            by_colour = {row.color: row for row in reversed(colours)}
            names = [f"#{code:06x}" for code in self._codes.tolist()]
            self.labels = [by_colour.get(name, Label(None, name, name)) for name in names]
            source.reporter.log(f"{self.reference.label} is read as colour-coded, with {len(names)} colours.")

    def _with_fills(self, labels: list[Label]) -> list[Label]:
        """Classifiers write 0 where there was no data, and clipping leaves the type's highest number."""
        unnamed = {each.value for each in labels if not each.name}
        is_all_named = unnamed <= {*_USUAL_FILLS} and len(labels) - len(unnamed) > 1
        fills = [each for each in _USUAL_FILLS if each in unnamed and (is_all_named or each > 255)]
        if not fills or self.reference.nodata == "none":
            return labels
        self.source.reporter.warn(
            f"In {self.reference.label}, {listed(fills)} has no name, and is taken as empty. If it is a class, name it "
            "in the layer's style, or add |nodata=none to the file's path."
        )
        return [Label(each.value, UNLABELLED) if each.value in fills else each for each in labels]

    def _read_codes(self, window: Window) -> NDArray[np.float64]:
        values = self.source.stored(window)
        if len(values) == 1:
            return np.asarray(values[0])
        # With nodata 0, pure red has two empty bands and is still a colour.
        nodata = np.array([each.nodata or 0 for each in self._bands])[:, None, None]
        codes = np.tensordot([65536, 256, 1], np.where(np.isnan(values), nodata, values), 1)
        return np.where(np.isnan(values).all(axis=0), np.nan, codes)

    def _scan(self, reporter: Reporter) -> dict[int, int]:
        pixels: collections.Counter[float] = collections.Counter()
        between, example = 0, 0.0
        most = MAX_CLASSES if len(self._bands) == 1 else MOST_COLOURS
        for block in self._blocks:
            codes = self._read_codes(block).ravel()
            starts = np.flatnonzero(np.concatenate([[True], codes[1:] != codes[:-1]]))
            values, lengths = codes[starts], np.diff(starts, append=len(codes))
            whole, broken = values == np.round(values), np.abs(values - np.round(values)) > 0
            found, at = np.unique(values[whole], return_inverse=True)
            pixels.update(dict(zip(found.tolist(), np.bincount(at, lengths[whole]).tolist(), strict=True)))
            between, example = between + int(lengths[broken].sum()), next(iter(values[broken]), example)
            if len(pixels) > most:
                raise self._refusal(f"more than {most} different values")
        if between:
            # A mask that was once resampled has fractions along its edges, and solid classes on both sides of them.
            if len(pixels) < 2 or min(pixels.values()) < between / 2:
                raise self._refusal(f"values such as {example:.6g}")
            reporter.warn(
                f"{between:,} pixels of {self.reference.label} lie between whole numbers, and are left unlabelled."
            )
        return {int(value): int(pixels[value]) for value in sorted(pixels)}

    def _refusal(self, what: str) -> InputError:
        return NotClassesError(
            f"{self.reference.label} holds {what}, so it is a picture or a measurement, and a raster of classes is "
            "needed. Choose the label raster, or reclassify this one into whole numbers. " + TO_MAP_VALUES
        )

    def may_have_data(self, window: Window) -> bool:
        return self.source.may_have_data(window)

    def blocks(self, size_px: int) -> list[Window]:
        """The lattice blocks that may hold data, cut to the raster, row by row. The gaps between sites are free."""
        found = {block & self.grid.window for each in self._blocks for block in each.blocks(size_px)}
        return sorted(filter(self.may_have_data, found))

    def footprints_on(self, grid: Grid) -> list[Window]:
        """Windows of another grid that together cover all its data."""
        if self.source.written is None:
            return [grid.window_of(self.grid)]
        return [grid.window_of(self.grid.part(block)).grown(1) for block in self._blocks]

    def read(self, window: Window) -> Floats:
        values, inside = blank(1, window), window & self.grid.window
        if inside and self._codes.size:
            codes = self._read_codes(inside)
            positions = np.searchsorted(self._codes, codes).clip(max=len(self._codes) - 1)
            values[inside.within(window)] = np.where(self._codes[positions] == codes, positions, np.nan)
        return values


def classes_in(source: FinishedMap, content: str, expected: str | None, near: Near | None = None) -> ClassRaster | None:
    """None for a raster of values. `content` is CONTENT, and `expected` decides where the raster does not."""
    if source.content(content, expected) == VALUES:
        return None
    try:
        return ClassRaster(source, near)
    except NotClassesError:  # which the sample did not show
        if content == CLASSES:
            raise
        return None


def required_classes(source: FinishedMap, content: str, near: Near | None = None) -> ClassRaster:
    """For the tools that take nothing else."""
    raster = ClassRaster(source, near) if content != VALUES else None
    if raster is None or source.content(content, CLASSES) == VALUES:
        raise NotClassesError(
            f"{source.label} is taken to hold values, and a raster of classes is needed here. Reclassify it, or if "
            f"its numbers are classes, set {CONTENT} to classes."
        )
    return raster
