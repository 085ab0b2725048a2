"""How unlike the training imagery a place is: how far its tone and texture lie from the nearest familiar kind.

Distance is counted in that kind's own radius, or a town, whose every street differs, would always look strange.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from ...jobs.card import Familiar, ModelCard, Prototypes
from ..geo.grid import Floats

CELL_PX = 8
DESCRIBED_CELLS = 5
_AVERAGED_CELLS = 33  # one odd roof is no news; a whole district of them is
_MOST_CHANNELS = 12


def described_channels(card: ModelCard) -> list[int]:
    """The bands of the first source that is mapped by itself, as any other may be missing."""
    source = next(each.name for each in card.sources if each.sufficient)
    channels = enumerate(card.inputs[0].channels)
    measured = [at for at, each in channels if each.kind == "value" and card.planes[each.of].source == source]
    return measured[:: math.ceil(len(measured) / _MOST_CHANNELS) or 1]


def _mean_around(values: Floats, present: Floats, cells: int) -> Any:
    share = cv2.blur(present, (cells, cells), borderType=cv2.BORDER_CONSTANT)
    return cv2.blur(values, (cells, cells), borderType=cv2.BORDER_CONSTANT) / np.where(
        share > 1e-4, share, np.float32(np.nan)
    )


def descriptors(encoded: Floats, channels: Sequence[int]) -> Floats:
    """(rows, columns, 2 x channels): each channel's mean and log spread around each cell. NaN where it has no data."""
    cells = tuple(math.ceil(side / CELL_PX) for side in encoded.shape[:0:-1])
    described = []
    for plane in (np.ascontiguousarray(encoded[at]) for at in channels):
        present, total, squares = (
            np.asarray(cv2.resize(each, cells, interpolation=cv2.INTER_AREA), np.float32)
            for each in ((plane != 0).astype(np.float32), plane, plane * plane)
        )
        mean = np.where(present > 0, _mean_around(total, present, DESCRIBED_CELLS), np.float32(np.nan))
        variance = _mean_around(squares, present, DESCRIBED_CELLS) - mean**2
        described += [mean, 0.5 * np.log(np.maximum(variance, 0) + 1e-3)]
    return np.stack(described, axis=-1)


def described_places(encoded: Floats, channels: Sequence[int]) -> Floats:
    """(places, 2 x channels): the descriptors of every other cell that has data, away from the edges."""
    places = descriptors(encoded, channels)[2:-2:2, 2:-2:2].reshape(-1, 2 * len(channels))
    return np.asarray(places[np.isfinite(places).all(axis=1)])


def log_distances(described: NDArray[Any], familiar: Prototypes) -> NDArray[Any]:
    points = described @ np.array(familiar.whitening, np.float32)
    prototypes, radii = np.array(familiar.prototypes, np.float32), np.array(familiar.radii, np.float32)
    # |p - q|² / r² is linear in (p, |p|², 1), so one product gives it for every pair.
    lengths = (points**2).sum(axis=-1, keepdims=True)
    terms = np.concatenate([points, lengths, np.ones_like(lengths)], axis=-1)
    weights = np.c_[-2 * prototypes, np.ones_like(radii), (prototypes**2).sum(axis=1)] / radii[:, None] ** 2
    nearest = (weights @ terms.reshape(-1, terms.shape[-1]).T).min(axis=0).reshape(points.shape[:-1])
    return np.asarray(0.5 * np.log(np.maximum(nearest, 1e-2)))


def novelty_by_cell(encoded: Floats, familiar: Familiar) -> Floats:
    """Above 1 where the imagery is stranger than the ground next to training's would be."""
    logs = log_distances(descriptors(encoded, familiar.channels), familiar)
    smooth = _mean_around(np.nan_to_num(logs), np.isfinite(logs).astype(np.float32), _AVERAGED_CELLS)
    return np.asarray(np.exp(smooth) / np.float32(familiar.usual * familiar.margin))


def distances_from_labels(tones: NDArray[Any], labelled: Prototypes) -> NDArray[Any]:
    """Of (places, channels). Above 1 where a place is stranger than nearly all that is labelled."""
    return np.asarray(np.exp(log_distances(tones, labelled)) / labelled.usual)
