"""Sums up what the training imagery looks like, for classify's novelty, and what the labels look like, for suggest."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.vq import kmeans2

from ....jobs.card import Familiar, Prototypes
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
_PROTOTYPES = 192
_POINTS_A_PROTOTYPE = 30
_USUAL_PERCENTILE = 95  # at 98, most of a site left out of training passes as usual; at 90, a tenth of a seen one fails

Points = NDArray[Any]  # (points, values) that describe one place
Summary = TypeVar("Summary", bound=Prototypes)


def familiar_imagery(reader: SampleReader) -> Familiar | None:
    """From windows all over the imagery, labelled or not. None if there is too little of it."""
    channels = described_channels(reader.card)
    if not channels:
        return None
    # Not the samples' own readers, which would work out every feature, and keep whole blocks of every band.
    tone_readers = [each.inputs[0].narrowed(channels) for each in reader.input_readers]
    rng, places = np.random.default_rng(0), list[Points]()
    for _ in range(_MOST_ROUNDS):
        windows = _windows_over_imagery(reader, rng)
        places += _described(tone_readers, windows)
        if len(places) >= len(windows) / 2:
            break
    if len(places) < _FEWEST_WINDOWS / 2:
        # Random windows miss a narrow corridor, and its labels show where it is.
        places += _described(tone_readers, _windows_at_labels(reader, _WINDOW_PX // 2))
    familiar = _summary(Familiar, places, channels)
    return familiar and dataclasses.replace(familiar, labelled=_labelled_tones(reader, tone_readers, channels))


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


def _windows_over_imagery(reader: SampleReader, rng: np.random.Generator) -> list[tuple[int, Window]]:
    """Each with its example. Every pixel of a layer is as likely to be a centre."""
    footprints = [
        (example, footprint & each.grid.window)
        for example, each in enumerate(reader.input_readers)
        for footprint in dict.fromkeys(each.footprints())
    ]
    sizes = np.array([footprint.size for _, footprint in footprints], float)
    count = int(np.clip(_TIMES_COVERED * sizes.sum() / _WINDOW_PX**2, _FEWEST_WINDOWS, _MOST_WINDOWS))
    windows = []
    for at in rng.choice(len(footprints), count, p=sizes / sizes.sum()):
        example, footprint = footprints[at]
        row, col = rng.integers((footprint.row, footprint.col), (footprint.bottom, footprint.right)).tolist()
        windows.append((example, Window(row, col, 0, 0).grown(_WINDOW_PX // 2)))
    return sorted(windows)


def _windows_at_labels(reader: SampleReader, reach_px: int) -> list[tuple[int, Window]]:
    """Each with its example. Classes have equal odds, so that a rare one is not taken for unlabelled."""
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


def _described(tone_readers: Sequence[ChannelReader], windows: Sequence[tuple[int, Window]]) -> Iterator[Points]:
    """Of the windows that have data."""
    for example, window in windows:
        if not tone_readers[example].stack.may_have_data(window):
            continue
        encoded = _encoded(tone_readers[example], window)
        points = described_places(encoded, range(len(encoded)))
        if len(points):
            yield points


def _summary(kind: type[Summary], places: Sequence[Points], channels: list[int]) -> Summary | None:
    """Prototypes from most of the places, and from the rest how far from those a place usually lies."""
    if len(places) < _FEWEST_PLACES:
        return None
    points = np.concatenate([each for at, each in enumerate(places) if at % _HELD_OUT_EVERY]).astype(np.float64)
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))
    whitening = directions / np.sqrt(np.maximum(variances, 0) + 1e-4)
    prototypes, radii = _clusters(points @ whitening)
    summary = kind(tuple(channels), _rows(whitening), _rows(prototypes), _rows(radii[None].clip(0.05))[0], 1.0)
    distances = [log_distances(each, summary).mean() for each in places[::_HELD_OUT_EVERY]]
    usual = float(np.exp(np.percentile(distances, _USUAL_PERCENTILE)))
    return dataclasses.replace(summary, usual=max(round(usual, 3), 1.0))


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
