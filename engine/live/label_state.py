"""Tells whether plots or objects have changed since they were learnt from."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable

import shapely

from ..geo.files.sources import files_behind, stamps_of
from ..geo.vectors import Shapes
from ..labels.label_set import Labels
from ..labels.layers import ClassVector


def state_of(labels: Labels, *areas: Shapes) -> Hashable:
    vectors = [each for each in labels.sources if isinstance(each, ClassVector)]
    parts = [
        shapely.to_wkb(shapely.geometrycollections(each)) for each in (*(one.layer.shapes for one in vectors), *areas)
    ]
    parts += [getattr(each, "values", each.of_feature).tobytes() for each in vectors]
    rasters = stamps_of(files_behind(each.reference.path for each in labels.sources if each not in vectors))
    return hashlib.sha256(b"".join(parts)).digest(), repr((labels.spec, labels.classes.positions, rasters))
