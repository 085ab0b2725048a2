"""Cuts the labelled imagery into tiles that fit its own edges, and not a lattice."""

from __future__ import annotations

import itertools
import math

import numpy as np

from ..geo.grid import Window, WindowIndex
from ..samples.dataset import Dataset
from ..samples.splits import Split
from .cache import FeatureCache, Place


def places_around_labels(dataset: Dataset, cache: FeatureCache) -> list[Place]:
    """In random order. A small image is one place, wherever it lies."""
    places, index = [], dataset.label_index
    for example, reader in enumerate(cache.readers):
        boxes = index.patches[index.patches["example"] == example][["top", "left", "bottom", "right"]].tolist()
        labelled = WindowIndex(Window(top, left, bottom - top, right - left) for top, left, bottom, right in boxes)
        footprints = dict.fromkeys(each & reader.grid.window for each in reader.footprints())
        for part in (part for each in footprints for part in _even_parts(each, cache.tile_px)):
            if touching := labelled.touching(part):
                places.append((example, Window.union(labelled.windows[at] for at in touching) & part))
    return [places[at] for at in np.random.default_rng(0).permutation(len(places))]


def every_class_first(places: list[Place], dataset: Dataset, split: Split) -> tuple[list[Place], int]:
    """And how many of the first hold each class on both sides of the split, for a job with no time to read them all."""
    index, windows = dataset.label_index, WindowIndex(window for _, window in places)
    anchors = index.anchors[np.argsort(-index.anchors["weight"], kind="stable")]
    patches = index.patches[anchors["patch"]]
    _, chosen = np.unique(2 * patches["cls"] + split.held_patches[anchors["patch"]], return_index=True)
    first = dict.fromkeys(
        places[at]
        for anchor, patch in zip(anchors[chosen], patches[chosen], strict=True)
        for at in windows.touching(Window(int(anchor["row"]), int(anchor["col"]), 1, 1))
        if places[at][0] == patch["example"]
    )
    return [*first, *(each for each in places if each not in first)], len(first)


def _even_parts(window: Window, most_px: int) -> list[Window]:
    rows, cols = (
        np.linspace(start, start + side, math.ceil(side / most_px) + 1).astype(int).tolist()
        for start, side in ((window.row, window.height), (window.col, window.width))
    )
    spans = itertools.product(itertools.pairwise(rows), itertools.pairwise(cols))
    return [Window(top, left, bottom - top, right - left) for (top, bottom), (left, right) in spans]
