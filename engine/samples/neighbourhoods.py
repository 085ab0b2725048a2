"""Groups labels that lie near each other, so that validation is about as far from training as new ground is."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np
import shapely
from scipy.cluster.vq import kmeans2
from scipy.spatial import KDTree

from ..geo.vectors import Shapes
from ..labels.layers import NO_FEATURE
from .label_index import LabelIndex
from .splits import Ids, Split, SplitGroups, hold_out

_FEWEST_A_CLASS, _MOST_A_CLASS, _FEATURES_EACH = 5, 10, 3
_CELLS_ACROSS, _FEWEST_BLOCKS = (16, 8, 4, 2), 24
_MOST_MEASURED = 20_000


def split_by_distance(index: LabelIndex, plain: Split, shapes: Shapes, classes: int, seed: int) -> Split:
    """With the largest blocks that still leave a score for each class that `plain` scores."""
    groups = _neighbourhoods(index, plain.groups.of_label, shapes)
    scored = index.pixels(classes, plain.held_patches) > 0
    in_cells = (plain.groups.of_patch < 0).any()
    for cells_across in (*_CELLS_ACROSS, 1) if in_cells else (1,):
        units = SplitGroups.of(index, groups, cells_across)
        if cells_across == 1 or len(np.unique(units.of_patch[units.of_patch < 0])) >= _FEWEST_BLOCKS:
            split = hold_out(index, units, classes, seed)
            if index.pixels(classes, split.held_patches)[scored].all():
                return split
    return plain


def _neighbourhoods(index: LabelIndex, groups: Ids, shapes: Shapes) -> Ids:
    """The features of each class, in a few clusters. Groups that the user named stay as they are."""
    if not groups.size or (groups != np.arange(len(groups))).any():
        return groups
    patches = index.patches[index.patches["feature"] != NO_FEATURE]
    patches = patches[np.unique(patches["feature"], return_index=True)[1]]
    clustered = groups.copy()
    for cls in np.unique(patches["cls"]):
        of_class = patches[patches["cls"] == cls]
        places = shapely.bounds(shapes[of_class["feature"]])[:, :2].round()
        count = int(np.clip(len(places) // _FEATURES_EACH, _FEWEST_A_CLASS, _MOST_A_CLASS))
        if len(np.unique(places, axis=0)) > count:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # an empty cluster does no harm
                nearest = kmeans2(places, count, minit="++", seed=0)[1]
            _, first, cluster = np.unique(nearest, return_index=True, return_inverse=True)
            clustered[of_class["feature"]] = of_class["feature"][first][cluster]
    return clustered


def validation_distance_px(index: LabelIndex, splits: Sequence[Split]) -> float | None:
    """The median, from a held-out pixel to the nearest one of its class that trains. None if none is held out."""
    anchors = index.anchors[:: len(index.anchors) // _MOST_MEASURED + 1]
    places, classes = np.c_[anchors["row"], anchors["col"]], index.patches["cls"][anchors["patch"]]
    distances = []
    for split in splits:
        held = split.held_patches[anchors["patch"]]
        for cls in np.intersect1d(classes[held], classes[~held]):
            distances.append(KDTree(places[(classes == cls) & ~held]).query(places[(classes == cls) & held])[0])
    return float(np.median(np.concatenate(distances))) if distances else None
