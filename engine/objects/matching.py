"""Pairs found objects with real ones, one to one."""

from __future__ import annotations

import numpy as np
import scipy  # its parts load when used, so a map of classes does not wait for them
from numpy.typing import NDArray

from .found import Objects, Overlaps

NO_MATCH = -1


def matches(found: Objects, real: Objects, least_iou: float) -> NDArray[np.intp]:
    """For each found object, the real one that it is paired with, or NO_MATCH. There are as many pairs as can be."""
    if not len(found) or not len(real):
        return np.full(len(found), NO_MATCH)
    pairs = Overlaps.of(found.shapes, real.shapes)
    allowed = _allowed(pairs, found, real, least_iou)
    ends = (pairs.first[allowed].astype(np.int32), pairs.second[allowed].astype(np.int32))
    graph = scipy.sparse.csr_array((np.ones(allowed.sum()), ends), (len(found), len(real)))
    return np.asarray(scipy.sparse.csgraph.maximum_bipartite_matching(graph, perm_type="column"), np.intp)


def matches_surest_first(found: Objects, real: Objects, least_iou: float) -> NDArray[np.intp]:
    """As `matches`, but a pair never depends on less sure objects, so it holds for any threshold of confidence."""
    pairs = Overlaps.of(found.shapes, real.shapes)
    allowed = _allowed(pairs, found, real, least_iou)
    paired, taken = np.full(len(found), NO_MATCH), set()
    for at in np.lexsort((-pairs.iou, -found.confidence[pairs.first])):
        if allowed[at] and paired[pairs.first[at]] == NO_MATCH and pairs.second[at] not in taken:
            paired[pairs.first[at]] = pairs.second[at]
            taken.add(pairs.second[at])
    return paired


def _allowed(pairs: Overlaps, found: Objects, real: Objects, least_iou: float) -> NDArray[np.bool_]:
    return np.asarray((pairs.iou >= least_iou - 1e-9) & (found.positions[pairs.first] == real.positions[pairs.second]))
