"""Sums up what the training imagery looks like, for classify's novelty, and what the labels look like, for suggest."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.cluster.vq import kmeans2

from ....jobs.card import Familiar, Prototypes
from ...extraction.cache import Place
from ...geo.grid import Floats, Window
from ...mapping.novelty import CELL_PX, described_channels, described_places, log_distances
from ...model_inputs.input_reader import ChannelReader
from ...samples.sample_reader import SampleReader

_WINDOW_PX = 20 * CELL_PX
_FEWEST_WINDOWS, _MOST_WINDOWS = 48, 400
_TIMES_COVERED = 8  # by the windows, of small imagery
_MOST_ROUNDS = 5  # of windows, where most of the layers' extent is nodata
_LABEL_PLACES, _LABEL_REACH_PX, _PIXELS_A_PLACE = 400, 8, 16
_FEWEST_PLACES = 8
_HELD_OUT_EVERY = 3
_PROTOTYPES, _MOST_PROTOTYPES = 192, 1024
_POINTS_A_PROTOTYPE = 30
_USUAL_PERCENTILE, _NEXT_DOOR_PERCENTILE = 95, 85
_MOST_MARGIN = 1.6  # halves that lie further apart are two landscapes

Points = NDArray[Any]  # (points, values) that describe one place
Summary = TypeVar("Summary", bound=Prototypes)


def familiar_imagery(reader: SampleReader) -> Familiar | None:
    """From windows all over the imagery, labelled or not. None if there is too little of it."""
    channels = described_channels(reader.card)
    if not channels:
        return None
    # Not the samples' own readers, which would work out every feature, and keep whole blocks of every band.
    tone_readers = [each.inputs[0].narrowed(channels) for each in reader.input_readers]
    rng, places, quarters = np.random.default_rng(0), dict[Place, Points](), dict[Place, int]()
    for _ in range(_MOST_ROUNDS):
        windows = _windows_over_imagery(reader, rng)
        places, quarters = places | _described(tone_readers, sorted(windows)), quarters | windows
        if len(places) >= len(windows) / 2:
            break
    if len(places) < _FEWEST_WINDOWS / 2:
        # Random windows miss a narrow corridor, and its labels show where it is.
        places |= _described(tone_readers, _windows_at_labels(reader, _WINDOW_PX // 2))
    familiar = _summary(Familiar, [*places.values()], channels)
    if familiar is None:
        return None
    by_quarter = [[points for place, points in places.items() if quarters.get(place) == at] for at in range(4)]
    margin = min(max(_distance_next_door(by_quarter, channels) / familiar.usual, 1), _MOST_MARGIN)
    # With several sites, a strange landscape is seldom far from them all, and a wide margin would hide it.
    margin **= _sites(reader) ** -0.5
    labelled = _labelled_tones(reader, tone_readers, channels)
    return dataclasses.replace(familiar, labelled=labelled, margin=round(margin, 3))


def with_earlier(new: Familiar | None, old: Familiar | None) -> Familiar | None:
    """The old prototypes are moved into the new ones' space."""
    if not (new and old and new.channels == old.channels):
        return None
    move = np.linalg.pinv(np.array(old.whitening)) @ np.array(new.whitening)
    stretch = np.linalg.norm(move) / len(move) ** 0.5 * old.usual / new.usual
    prototypes = (*new.prototypes, *map(tuple, (np.array(old.prototypes) @ move).round(4).tolist()))
    radii = (*new.radii, *(stretch * np.array(old.radii)).tolist())
    return dataclasses.replace(new, prototypes=prototypes[:_MOST_PROTOTYPES], radii=radii[:_MOST_PROTOTYPES])


def _sites(reader: SampleReader) -> int:
    windows = (each.grown(_WINDOW_PX) for each in reader.input_readers[0].footprints())
    boxes = [shapely.box(each.col, each.row, each.right, each.bottom) for each in windows]
    return int(shapely.get_num_geometries(shapely.union_all(boxes)))


def _distance_next_door(by_quarter: Sequence[list[Points]], channels: list[int]) -> float:
    """How far most of one half of each layer lies from the kinds of the other half. 0 if that cannot be told."""
    distances = []
    for half in ((0, 1), (2, 3), (0, 2), (1, 3)):
        known = [points for at in half for points in by_quarter[at]]
        if len(known) >= _FEWEST_PLACES:
            kinds = _kinds(Familiar, known, channels)
            distances += [log_distances(each, kinds).mean() for at in {0, 1, 2, 3} - {*half} for each in by_quarter[at]]
    return float(np.exp(np.percentile(distances, _NEXT_DOOR_PERCENTILE))) if distances else 0


def _labelled_tones(
    reader: SampleReader, tone_readers: Sequence[ChannelReader], channels: list[int]
) -> Prototypes | None:
    """From the labelled pixels alone. None if there are too few places with labels."""
    dataset, rng, places = reader.dataset, np.random.default_rng(0), []
    for example, window in _windows_at_labels(reader, _LABEL_REACH_PX):
        targets = dataset.task.targets(dataset.label_grids[example], window)
        tones = _encoded(tone_readers[example], window)[:, targets.mask].T
        tones = tones[(tones != 0).all(axis=1)]
        if len(tones):
            places.append(rng.permutation(tones)[:_PIXELS_A_PLACE])
    return _summary(Prototypes, places, channels)


def _windows_over_imagery(reader: SampleReader, rng: np.random.Generator) -> dict[Place, int]:
    """Each with the quarter of its layer that it lies in. Every pixel of a layer is as likely to be a centre."""
    footprints = [
        (example, footprint & each.grid.window)
        for example, each in enumerate(reader.input_readers)
        for footprint in dict.fromkeys(each.footprints())
    ]
    sizes = np.array([footprint.size for _, footprint in footprints], float)
    count = int(np.clip(_TIMES_COVERED * sizes.sum() / _WINDOW_PX**2, _FEWEST_WINDOWS, _MOST_WINDOWS))
    windows = {}
    for at in rng.choice(len(footprints), count, p=sizes / sizes.sum()):
        example, footprint = footprints[at]
        row, col = rng.integers((footprint.row, footprint.col), (footprint.bottom, footprint.right)).tolist()
        lower, right = 2 * (row - footprint.row) // footprint.height, 2 * (col - footprint.col) // footprint.width
        windows[example, Window(row, col, 0, 0).grown(_WINDOW_PX // 2)] = 2 * lower + right
    return windows


def _windows_at_labels(reader: SampleReader, reach_px: int) -> list[Place]:
    """Classes have equal odds, so that a rare one is not taken for unlabelled."""
    index = reader.dataset.label_index
    patches = index.patches[index.anchors["patch"]]
    odds = 1 / np.bincount(patches["cls"])[patches["cls"]]
    windows = set()
    for at in np.random.default_rng(0).choice(len(odds), _LABEL_PLACES, p=odds / odds.sum()):
        centre = Window(int(index.anchors["row"][at]), int(index.anchors["col"][at]), 0, 0)
        windows.add((int(patches["example"][at]), centre.grown(reach_px)))
    return sorted(windows)


def _encoded(tone_reader: ChannelReader, window: Window) -> Floats:
    return tone_reader.encode(tone_reader.read(window))


def _described(tone_readers: Sequence[ChannelReader], windows: Sequence[Place]) -> dict[Place, Points]:
    """Of the windows that have data."""
    found = {}
    for example, window in windows:
        if not tone_readers[example].stack.may_have_data(window):
            continue
        encoded = _encoded(tone_readers[example], window)
        points = described_places(encoded, range(len(encoded)))
        if len(points):
            found[example, window] = points
    return found


def _summary(kind: type[Summary], places: Sequence[Points], channels: list[int]) -> Summary | None:
    """Prototypes from most of the places, and from the rest how far from those a place usually lies."""
    if len(places) < _FEWEST_PLACES:
        return None
    summary = _kinds(kind, [each for at, each in enumerate(places) if at % _HELD_OUT_EVERY], channels)
    distances = [log_distances(each, summary).mean() for each in places[::_HELD_OUT_EVERY]]
    usual = float(np.exp(np.percentile(distances, _USUAL_PERCENTILE)))
    return dataclasses.replace(summary, usual=max(round(usual, 3), 1.0))


def _kinds(kind: type[Summary], places: Sequence[Points], channels: list[int]) -> Summary:
    points = np.concatenate(places).astype(np.float64)
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))
    whitening = directions / np.sqrt(np.maximum(variances, 0) + 1e-4)
    prototypes, radii = _clusters(points @ whitening)
    return kind(tuple(channels), _rows(whitening), _rows(prototypes), _rows(radii[None].clip(0.05))[0], 1.0)


def _clusters(points: Points) -> tuple[Points, NDArray[Any]]:
    """The centres and radii of those that have enough points."""
    count = int(np.clip(len(points) // _POINTS_A_PROTOTYPE, 1, _PROTOTYPES))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # an empty cluster is dropped below
        centres, nearest = kmeans2(points, count, minit="points", seed=0)
    sizes = np.bincount(nearest, minlength=count)
    squares = np.bincount(nearest, ((points - centres[nearest]) ** 2).sum(axis=1), count)
    kept = sizes >= min(_POINTS_A_PROTOTYPE // 2, sizes.max())
    return centres[kept], np.sqrt(squares[kept] / sizes[kept])


def _rows(matrix: NDArray[Any]) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, np.round(matrix, 4).tolist()))
