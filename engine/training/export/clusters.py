"""A model that gives each pixel its cluster."""

from __future__ import annotations

import dataclasses

import numpy as np

from ....jobs.colours import colour_for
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
    places, read = places_at_random(cache, area, _MOST_TILES), list[FeatureTile]()

    def tile_at(done: int, place: Place) -> FeatureTile | None:
        reporter.progress(0.3 * done / len(places), "Looking over the imagery")
        tile = cache.tile(place)
        read[:] = [tile] if tile else read
        return tile

    tiles = (tile_at(*each) for each in enumerate(places))
    rows = rows_anywhere(tiles, max(_ROWS, _ROWS_A_CLUSTER * count), area)
    if not len(rows):
        raise InputError("The imagery has no data in the area asked for. Check EXTENT and NODATA.")
    head, members = cluster_head(rows, read[0].widths, count, seed)
    found, colours = int(members.max()) + 1, list[str]()
    if found < 2:
        raise InputError("The imagery is the same all over, so it has no clusters. Check that it is the right layer.")
    if found < count:
        reporter.warn(f"The imagery has only {found} kinds of pixel, so there are no more clusters than that.")
    for _ in range(len(head.kernels[0])):
        colours.append(colour_for("", colours))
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
    window = dataclasses.replace(read[0].window, height=side, width=side)
    image = reader.inputs[0].encode(reader.inputs[0].read(window))
    return export(Ensemble([Member(model)], None), card, Sample([image], np.full(window.shape, NO_CLASS, np.int16)))[0]
