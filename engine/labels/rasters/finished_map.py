"""The one reader for a raster that is no imagery: which band, whether classes or values, names, unit and gaps."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from ....jobs.errors import InputError, listed
from ....jobs.layer_reference import LayerReference
from ....jobs.limits import MAX_OUTPUT_PIXELS
from ....jobs.task_specs import CLASSES, VALUES
from ...geo.band_tags import titles_of
from ...geo.codes import CODES, far_codes
from ...geo.datasets import opened
from ...geo.files.netcdf import step_titles
from ...geo.files.written_tiles import written_tiles
from ...geo.grid import Grid, Window, WindowIndex, blocks_where
from ...geo.provenance.map_tags import task_of_map
from ...geo.tabular.decoding import Decoder
from ...geo.vectors import is_vector
from ...imagery.layer import StoredBand
from ...imagery.opening import open_as_stored
from ...imagery.products.conventions import CONVENTIONS, words_of
from ...imagery.products.sampling import sample_of
from ...imagery.products.spelling import is_meaningless
from ...imagery.roles import role_named
from .raster_legend import legend_of_raster

Near = Callable[[Window], bool]  # whether a job needs any of a window

CONTENT = '"The map holds" (CONTENT)'
MOST_COLOURS = 255
BLOCK_PX = 1024
_READ_WHOLE_PX = 2**24  # a raster up to this size is scanned whole, so that messages can speak of all of it
_FEW_CLASSES, _MANY_CLASSES = 12, 50
_NO_UNITS = ("", "1", "none", "unitless", "dimensionless", "unknown", "n/a", "class", "classes", "categorical", "flag")
_NEAR_MARGIN_PX = 256
_SAMPLED_TILES = 8  # of a sparse file


class FinishedMap:
    """Opening it reads only a sample of its pixels."""

    def __init__(self, text: str, decoder: Decoder) -> None:
        self.reference, self.reporter = LayerReference.parse(text), decoder.reporter
        path, self.label = self.reference.path, self.reference.label
        if path.lower().endswith(".gpkg") and is_vector(self.reference):
            raise InputError(f"{self.label} is a layer of objects or other shapes, and a raster is needed here.")
        layer = open_as_stored(self.reference, self.reporter)
        with opened(path) as dataset:
            descriptions, steps, units, dtypes = (
                dataset.descriptions,
                step_titles(dataset),
                dataset.units,
                dataset.dtypes,
            )
        self._names = [descriptions[each.index - 1] or steps[each.index - 1] for each in layer.bands]
        self._all_bands = layer.bands
        fills = () if self.reference.nodata == "none" else tuple(CONVENTIONS.fills["any"])
        bands = [self._band_asked_for()] if self.reference.band else layer.bands
        self.layer = dataclasses.replace(layer, bands=tuple(dataclasses.replace(each, fills=fills) for each in bands))
        self.grid, self.titles = layer.grid, titles_of(tuple(each.band for each in bands))
        self.dtype, unit = dtypes[bands[0].index - 1], units[bands[0].index - 1] or ""
        self.unit = None if unit.strip().lower() in _NO_UNITS else unit
        self.rows, self.aliases = legend_of_raster(self.reference, decoder)
        self._unscaled = [dataclasses.replace(each, scale=1.0, offset=0.0) for each in self.layer.bands]
        tiles = written_tiles(path, self.grid) if layer.sparse else None
        self.written = None if tiles is None else WindowIndex(tiles)

    def _band_asked_for(self) -> StoredBand:
        """By its name or its number, or by a word that only its name has, such as a year."""
        asked, bands = self.reference.band.strip().lower(), self._all_bands
        for fits in (
            [name.lower() == asked for name in self._names],
            [str(each.index) == asked for each in bands],
            [asked in words_of(name) or (len(asked) > 3 and asked in name.lower()) for name in self._names],
        ):
            if sum(fits) == 1:
                return bands[fits.index(True)]
        raise InputError(f"BAND is '{self.reference.band}', but {self.label} has {self._listed_bands()}. Give one.")

    def _listed_bands(self) -> str:
        titles = (
            f"{each.index} ({name})" if name else each.index
            for each, name in zip(self._all_bands, self._names, strict=True)
        )
        return f"the band{'s' * (len(self._names) > 1)} {listed(titles, most=40)}"

    def several_maps_error(self) -> InputError:
        return InputError(
            f'{self.label} has {self._listed_bands()}, and one map is needed. Choose it as "Band" (BAND), or '
            "add |band=1 to the file's path. If this is imagery, check that you chose the right layer."
        )

    def stored(self, window: Window) -> NDArray[np.float64]:
        """The numbers of a window that lies inside it, before any scale."""
        return self.layer.read(window, self._unscaled, np.float64)

    def values(self, window: Window) -> NDArray[np.float64]:
        """As `stored`, in the raster's own unit, and without codes for no value."""
        numbers = self.stored(window)
        for code in self._codes:
            if (marked := numbers == code).any():
                numbers[marked] = np.nan
                self.reporter.warn(
                    f"In {self.label}, {code:.10g} lies far from the other values, and is taken as empty. If it was "
                    "measured, add |nodata=none to the file's path."
                )
        scales, offsets = np.array([(each.scale, each.offset) for each in self.layer.bands]).T[..., None, None]
        return np.asarray(numbers * scales + offsets)

    @functools.cached_property
    def _sample(self) -> NDArray[np.float32]:
        if not (self.written and self.written.windows):
            return sample_of(self.layer, self._unscaled[:4])
        tiles = self.written.windows[:: math.ceil(len(self.written.windows) / _SAMPLED_TILES)]
        return np.hstack([self.layer.read(each, self._unscaled[:4]).reshape(-1, each.size) for each in tiles])

    @functools.cached_property
    def _codes(self) -> list[float]:
        """Short codes such as 999 would be met by chance among so many pixels."""
        if self.reference.nodata == "none" or self.layer.bands[0].band.source:
            return []
        is_byte = self.dtype == "uint8" and len(self._unscaled) == 1
        likely = [
            each for each in CODES if str(each).strip("-9") == "" or abs(each) in (32767, 65535, 2**31 - 1, 2**32 - 1)
        ]
        return far_codes(self._sample, [255] if is_byte else [each for each in likely if not 0 < each < 9999])

    def may_have_data(self, window: Window) -> bool:
        inside = window & self.grid.window
        if inside and self.written is not None:
            return bool(self.written.touching(inside))
        return bool(inside) and self.layer.may_have_data(inside)

    def near(self, grids: Sequence[Grid]) -> Near:
        windows = WindowIndex(self.grid.window_of(each.part(each.window.grown(_NEAR_MARGIN_PX))) for each in grids)
        return lambda window: bool(windows.touching(window))

    def blocks(self, near: Near | None = None) -> list[Window]:
        """Those that may hold data that the job needs, row by row. Raises InputError if they are too many."""
        whole, most = self.grid.window, MAX_OUTPUT_PIXELS // BLOCK_PX**2
        needed = near if near and whole.size > _READ_WHOLE_PX else lambda window: True
        blocks = blocks_where(lambda window: needed(window) and self.may_have_data(window), BLOCK_PX, whole)
        if self.written:
            blocks = filter(needed, {each & whole for tile in self.written.windows for each in tile.blocks(BLOCK_PX)})
        found = sorted(itertools.islice(blocks, most + 1))
        if len(found) > most:
            raise InputError(
                f"{self.label} has {whole.width:,} x {whole.height:,} pixels, and the limit is {MAX_OUTPUT_PIXELS:,} "
                "in one job. Clip it to the ground that you need."
            )
        return found

    @functools.cached_property
    def is_colour_coded(self) -> bool:
        """Three years of small codes would be nearly black, and the ground that stayed the same would be greys."""
        names = {name.lower() for name in self._names if not is_meaningless(name)}
        if len(self._unscaled) != 3 or not names <= {"red", "green", "blue"}:
            return False
        colours = np.nan_to_num(self._sample)
        is_grey = np.ptp(colours, axis=0) == 0
        has_greys = 0.5 < is_grey.mean() < 1 and len(np.unique(colours[0, is_grey])) > 3
        is_bright = colours.max(initial=0) >= 128 or is_grey.all()
        return bool(is_bright and not has_greys and colours.max(initial=0) <= 255 and (colours % 1 == 0).all())

    def content(self, said: str, expected: str | None) -> str:
        """Classes or values. `said` is CONTENT, and `expected` decides where the raster itself does not."""
        if said != "auto":
            return said
        if self.stated_content:
            return self.stated_content
        numbers = self._sample[0][~np.isnan(self._sample[0])]
        codes, ranks = np.unique(numbers, return_inverse=True)
        found = f"{self.label} has no class names, and {len(codes):,} different whole numbers in a sample"
        shown = _shown_by(ranks, len(codes))
        band = self.layer.bands[0].band
        if shown != VALUES and expected:
            shown = expected
        elif band.role and not band.categorical and len(self._unscaled) == 1:
            shown = VALUES
        if shown is None and not band.categorical:
            raise InputError(f"{found}, which may be classes or measurements. Say which as {CONTENT}.")
        if shown == VALUES:
            self.reporter.warn(f"{found}. It is taken to hold values. If they are classes, set {CONTENT} to classes.")
            return VALUES
        self.reporter.log(f"{found}. It is taken to hold classes. If they are measured, set {CONTENT} to values.")
        return CLASSES

    @functools.cached_property
    def stated_content(self) -> str | None:
        """None for bare whole numbers."""
        stored = self.layer.bands[0]
        if stored.band.source == "map":
            return CLASSES
        if task_of_map(self.reference.path) == VALUES:
            return VALUES
        if self.is_colour_coded:
            return CLASSES if np.unique(np.nan_to_num(self._sample), axis=1).shape[1] <= MOST_COLOURS else VALUES
        numbers = self._sample[0][~np.isnan(self._sample[0])]
        # A mask that was once resampled has fractions along its edges.
        if np.count_nonzero(numbers % 1) > numbers.size / 4:
            return VALUES
        is_named = np.isin(np.unique(numbers[numbers % 1 == 0]), [row.value or 0 for row in self.rows if row.name])
        if is_named.any() and is_named.mean() >= 0.5:
            return CLASSES
        is_imagery = len(self._unscaled) > 1 and role_named(self._names[0])
        is_scaled = (stored.scale, stored.offset) != (1, 0)
        return VALUES if self.unit or is_scaled or stored.band.formula or is_imagery else None


def _shown_by(ranks: NDArray[np.intp], count: int) -> str | None:
    """Classes come in patches, and any two may meet. Measurements change from pixel to pixel, by small steps."""
    if count <= _FEW_CLASSES:
        return CLASSES
    steps, usual = np.abs(np.diff(ranks)), np.bincount(ranks).argmax()
    is_speckled = np.mean(steps[(ranks[1:] != usual) & (ranks[:-1] != usual)] > 0) > 0.5
    is_gradual = np.mean(steps[steps > 0] <= max(count / 6, 2)) > 0.7
    if count <= _MANY_CLASSES:
        return VALUES if is_speckled and is_gradual else CLASSES
    return VALUES if is_speckled or is_gradual else None


def with_band(texts: Sequence[str], band: str | None) -> list[str]:
    """BAND is meant for the rasters that have several, or if none has, for them all."""
    if not band:
        return list(texts)
    references = [LayerReference.parse(text) for text in texts]
    rasters = [each for each in references if not is_vector(each) and not each.band]
    if not rasters:
        raise InputError(f"BAND is '{band}', but no raster is left for it to choose from. Leave it empty.")
    meant = [each for each in rasters if _band_count(each) > 1] or rasters
    return [str(dataclasses.replace(each, band=band) if each in meant else each) for each in references]


def _band_count(reference: LayerReference) -> int:
    with opened(reference.path) as dataset:
        return int(dataset.count)
