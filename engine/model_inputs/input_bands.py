"""The bands that a model will learn from, on one grid. They are opened once, and know nothing of any labels."""

from __future__ import annotations

import collections
import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...jobs.card import Channel, ModelCard
from ...jobs.errors import InputError, listed
from ...jobs.events import Reporter
from ..alignment.correlation import spread_windows
from ..alignment.misregistration import warn_if_out_of_register
from ..features.stack import FeatureStack, layers_behind
from ..geo.grid import Floats, Grid, Window
from ..imagery.hints import ImagerySpec
from ..imagery.imagery import Imagery
from ..imagery.series.kept_blocks import KeptBlocks
from ..imagery.target import finest_grid
from .input_reader import input_reader_for
from .layout import Plane, band_of, channels_of, choose_planes
from .matching import match_planes
from .reading import open_imagery_for
from .series_coverage import report_gaps

_SAMPLED_WINDOWS, _FEWEST_WINDOWS, _WINDOW_PX = 256, 16, 32
_MOST_READS = 4096
_SERIES_WINDOWS = 9  # each is read from every scene
_PAIRS, _LEAST_CORRELATION = (slice(1, None), slice(-1)), 0.5

Channels = dict[str, list[Channel]]  # of each band, by its key


@dataclass(frozen=True)
class InputBands:
    imagery: Imagery
    planes: list[Plane]
    grid: Grid
    channels: Channels | None = None  # None until they are scaled
    neighbours_help: bool = True

    def footprints(self) -> list[Window]:
        """Of the layers of the finest source, on the grid."""
        finest = min(self.imagery.measurements, key=lambda band: band.resolution_m or 1)
        stacks = (FeatureStack(example, [finest], self.grid) for _, example in self.imagery.examples())
        windows = (each & self.grid.window for stack in stacks for each in stack.footprints())
        return [each for each in dict.fromkeys(windows) if each]


def open_input_bands(
    imagery: Imagery, features: Sequence[str], resolution_m: float | None, reporter: Reporter
) -> InputBands:
    planes = choose_planes(features, imagery, reporter)
    grid = finest_grid(layers_behind(imagery, planes), resolution_m)
    return _opened(imagery, planes, grid, reporter)


def input_bands_for(card: ModelCard, spec: ImagerySpec, reporter: Reporter) -> InputBands:
    """New imagery as a model's own bands: in its order, at its resolution, and scaled as it scales them."""
    imagery = open_imagery_for(card, spec, reporter)
    matched = match_planes(card, imagery, False, reporter)
    if lacking := [card.planes[key].name for key, plane in matched.items() if plane is None]:
        raise InputError(f"The model has learnt from {listed(lacking)} too, and {imagery.holdings()}. Add that layer.")
    planes = {key: plane for key, plane in matched.items() if plane}
    grid = input_reader_for(card, matched, imagery, reporter).grid
    bands = scaled_by_imagery(_opened(imagery, [*planes.values()], grid, reporter))
    channels = collections.defaultdict(list)
    for old in (each for each in card.channels if each.kind != "presence"):
        new = (bands.channels or {})[band_of(planes[old.of]).key][0]
        channels[new.of].append(
            dataclasses.replace(old, of=new.of, low=min(old.low, new.low), high=max(old.high, new.high))
        )
    return dataclasses.replace(bands, channels=dict(channels))


def _opened(imagery: Imagery, planes: list[Plane], grid: Grid, reporter: Reporter) -> InputBands:
    warn_if_out_of_register(imagery, reporter)
    if not imagery.calendar:
        return InputBands(imagery, planes, grid)
    bands = InputBands(dataclasses.replace(imagery, kept_blocks=KeptBlocks()), planes, grid)
    windows = windows_over(bands.footprints(), grid, _WINDOW_PX, _SERIES_WINDOWS)
    report_gaps(bands.imagery, imagery.measurements, grid, windows, reporter)
    return dataclasses.replace(
        bands, neighbours_help=_neighbours_are_alike(FeatureStack(bands.imagery, planes, grid), windows)
    )


def _neighbours_are_alike(stack: FeatureStack, windows: Sequence[Window]) -> bool:
    """Not where pixels are larger than the fields, or where samples have been laid side by side."""
    squares = [stack.read(each) for each in windows]
    left, right = (np.hstack([each[..., part].reshape(len(each), -1) for each in squares]) for part in _PAIRS)
    steps, spreads = np.ma.masked_invalid(left - right).var(axis=1), np.ma.masked_invalid(left).var(axis=1)
    return bool(np.ma.median(1 - steps / (2 * spreads)) > _LEAST_CORRELATION)


def scaled_by_imagery(bands: InputBands, under_labels: Mapping[str, Floats] | None = None) -> InputBands:
    """Its channels then stay the same whatever the labels, and so do the tokens that are made from them.

    Values from `under_labels` are added only where the sample may miss them: for categories, or a band that it lacks.
    """
    stacks = [FeatureStack(example, bands.planes, bands.grid) for _, example in bands.imagery.examples()]
    windows = sampled_windows(stacks, bands.grid)
    values = np.hstack([stacks[at].read(window).reshape(len(bands.planes), -1) for at, window in windows])
    samples = {}
    for band, row in zip(map(band_of, bands.planes), values, strict=True):
        samples[band.key] = row[~np.isnan(row)]
        if under_labels and (band.categorical or not samples[band.key].size):
            samples[band.key] = np.concatenate([samples[band.key], under_labels[band.key]])
    return dataclasses.replace(bands, channels=scaled_channels(bands.planes, samples, "where it was sampled"))


def sampled_windows(stacks: Sequence[FeatureStack], grid: Grid) -> list[tuple[int, Window]]:
    """Small windows all over the imagery of every example, each with its example's number."""
    # Each window is a read from every file, so a deep stack gets fewer.
    most = max(min(_SAMPLED_WINDOWS, _MOST_READS // stacks[0].reads_a_window) // len(stacks), _FEWEST_WINDOWS)
    most = _SERIES_WINDOWS if stacks[0].is_series else most
    return [
        (at, each)
        for at, stack in enumerate(stacks)
        for each in windows_over(stack.footprints(), grid, _WINDOW_PX, most)
    ]


def windows_over(footprints: Sequence[Window], grid: Grid, side_px: int, most: int) -> list[Window]:
    """Spread evenly over the parts of the footprints that lie on the grid."""
    parts = [part for each in dict.fromkeys(footprints) if (part := each & grid.window)]
    parts = parts[:: math.ceil(len(parts) / most) or 1]
    return [window for each in parts for window in spread_windows(each, side_px, math.isqrt(most // len(parts)))]


def scaled_channels(planes: Sequence[Plane], samples: Mapping[str, Floats], place: str) -> Channels:
    """From valid values of each band. `place` says where they were taken, for the message if a band has none."""
    bands = [band_of(each) for each in planes]
    empty = [band.name for band in bands if not samples[band.key].size]
    if empty:
        raise InputError(
            f"There is no data in {listed(empty)} {place}, so nothing can be learnt from it. Leave that out, or "
            "label an area that it covers."
        )
    # The periods of a series share one scaling, so that the shape of a season is kept.
    alike = collections.defaultdict(list)
    for band in bands:
        alike[band.origin, band.name].append(samples[band.key])
    scaled = {(band.origin, band.name): band for band in bands}
    shared = {kind: channels_of(band, np.concatenate(alike[kind])) for kind, band in scaled.items()}
    return {
        band.key: [dataclasses.replace(each, of=band.key) for each in shared[band.origin, band.name]] for band in bands
    }
