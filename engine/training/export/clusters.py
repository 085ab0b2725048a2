"""A model that gives each pixel its cluster."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from ....jobs.colours import distinct_colours
from ....jobs.errors import InputError
from ....jobs.events import Reporter
from ....jobs.legend import MapClass
from ....jobs.records import NetworkRecord, TrainingRecord
from ....jobs.task_specs import ClassesSpec
from ....jobs.version import VERSION
from ....models.ensemble import Ensemble, Member
from ....models.heads.head import LightModel
from ...estimators.clusters import cluster_head
from ...extraction.anywhere import places_at_random, rows_anywhere
from ...extraction.cache import FeatureCache, FeatureTile, Place
from ...geo.grid import Window, round_up
from ...labels.class_map import NO_CLASS
from ...runtime.model_file import ModelFile
from ...samples.sample_reader import Sample
from .light_card import card_of
from .onnx_graph import export

_MOST_TILES, _ROWS, _ROWS_A_CLUSTER = 32, 8000, 100


def cluster_model(
    cache: FeatureCache, area: Window, count: int, seed: int, snaps: bool, reporter: Reporter
) -> ModelFile:
    places = places_at_random(cache, area, _MOST_TILES)
    rows = rows_anywhere(_tiles_at(cache, places, reporter), max(_ROWS, _ROWS_A_CLUSTER * count), area)
    if not len(rows):
        raise InputError("The imagery has no data in the area asked for. Check EXTENT and NODATA.")
    tile = next(filter(None, map(cache.tile, places)))
    head, members = cluster_head(rows, tile.widths, count, seed)
    found, colours = int(members.max()) + 1, distinct_colours(len(head.kernels[0]))
    if found < 2:
        raise InputError("The imagery is the same all over, so it has no clusters. Check that it is the right layer.")
    if found < count:
        reporter.warn(f"The imagery has only {found} kinds of pixel, so there are no more clusters than that.")
    legend = tuple(MapClass(at, f"cluster {at}", colour) for at, colour in enumerate(colours, 1))
    model, reader = LightModel(cache.extractors, head), cache.readers[0]
    citations = dict.fromkeys(["Lloyd 1982", *(each.citation for each in model.used if each.citation)])
    card = dataclasses.replace(
        card_of(model, reader.card, cache.cell_px * snaps),
        task=ClassesSpec(legend),
        network=NetworkRecord("clusters", "k-means clusters", "; ".join(citations)),
        training=TrainingRecord(seed=seed, pretrained=cache.has_encoder),
        versions={"landweave": VERSION},
    )
    side = round_up(96, model.stride_px)
    window = dataclasses.replace(tile.window, height=side, width=side)
    image = reader.inputs[0].encode(reader.inputs[0].read(window))
    return export(Ensemble([Member(model)], None), card, Sample([image], np.full(window.shape, NO_CLASS, np.int16)))[0]


def _tiles_at(cache: FeatureCache, places: Sequence[Place], reporter: Reporter) -> Iterator[FeatureTile | None]:
    for done, place in enumerate(places):
        reporter.progress(0.3 * done / len(places), "Looking over the imagery")
        yield cache.tile(place)
