"""From the user's list of imagery to layers that know their bands, scaling and masks."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence

from ...jobs.errors import InputError, listed
from ...jobs.events import Reporter
from ...jobs.layer_reference import LayerReference
from ..geo.datasets import opened, with_retries
from .brief_log import BriefLog
from .hints import Hints, ImagerySpec, hints_for, with_nodata
from .layer import Layer
from .products.conventions import tagged_number
from .products.description import Description, layer_of
from .products.embeddings import mark_embeddings
from .products.fills import look_for_fill
from .products.header import Header, read_header, read_headers_by_date
from .products.interpreting import describe_all
from .products.masks import MASKS
from .products.packing import unpack
from .products.pictures import mark_gaps
from .products.radar import find_radar_units, in_one_radar_unit
from .products.reflectance import check_scalings
from .products.release_0_3 import describe_as_then
from .products.scaling import Basis, scale_tag

_MOST_FILL_CHECKS = 40


def open_layers(spec: ImagerySpec, reporter: Reporter, by_date: bool = True) -> list[Layer]:
    reporter = BriefLog(reporter, spec.images)
    descriptions = describe_layers(spec, reporter, by_date)
    for description in descriptions:
        unpack(description, reporter)
        mark_embeddings(description, reporter)
    return layers_of(descriptions, {}, reporter)


def describe_layers(spec: ImagerySpec, reporter: Reporter, by_date: bool) -> list[Description]:
    """With `by_date`, a file whose bands are named by date is a layer for each."""
    descriptions = describe_all(read_headers(spec, reporter, by_date), reporter)
    _require_sensor_used(spec, descriptions)
    check_scalings(descriptions, reporter)
    for done, description in enumerate(descriptions, 1):
        reporter.progress(0, f"Looking at layer {done:,} of {len(descriptions):,}")
        find_radar_units(description, reporter)
    return descriptions


def describe_as_in_0_3(spec: ImagerySpec, reporter: Reporter) -> list[Description]:
    descriptions = [describe_as_then(header, reporter) for header in read_headers(spec, reporter)]
    _require_sensor_used(spec, descriptions)
    return descriptions


def layers_of(descriptions: Sequence[Description], radar_units: Mapping[str, str], reporter: Reporter) -> list[Layer]:
    """`radar_units` gives the unit in which a polarisation is wanted."""
    mark_gaps(descriptions, reporter)
    for description in descriptions[:_MOST_FILL_CHECKS]:
        reporter.progress(0, f"Looking at {description.header.reference.label}")
        look_for_fill(description, reporter)
    for description in descriptions:
        if description.preset:
            reporter.log(f"Using the preset for {description.preset}.")
        for mask in (MASKS[each.band.role] for each in description.bands if each.band.role in MASKS):
            reporter.log(f"The {mask.title} band empties the imagery where it marks {mask.marks}.")
    layers = [layer_of(description, reporter) for description in descriptions]
    require_one_kind_of_crs(layers)
    return in_one_radar_unit([layer for layer in layers if layer.bands], radar_units, reporter)


def read_headers(spec: ImagerySpec, reporter: Reporter, by_date: bool = False) -> list[Header]:
    references = [LayerReference.parse(text) for text in dict.fromkeys(spec.images)]
    counts = [with_retries(each.path, functools.partial(_band_count, each, reporter)) for each in references]

    def headers_of(reference: LayerReference, hints: Hints) -> list[Header]:
        with opened(reference.path) as dataset:
            arguments = (dataset, reference, hints, reporter)
            return read_headers_by_date(*arguments) if by_date else [read_header(*arguments)]

    pairs = zip(references, hints_for(spec, references, counts), strict=True)
    return [each for pair in pairs for each in with_retries(pair[0].path, functools.partial(headers_of, *pair))]


def _band_count(reference: LayerReference, reporter: Reporter) -> int:
    reporter.progress(0, f"Opening {reference.label}")
    with opened(reference.path) as dataset:
        return int(dataset.count)


def _header(reference: LayerReference, hints: Hints, reporter: Reporter) -> Header:
    with opened(reference.path) as dataset:
        return read_header(dataset, reference, hints, reporter)


def _require_sensor_used(spec: ImagerySpec, descriptions: Sequence[Description]) -> None:
    if spec.sensor and not any(each.preset and each.header.hints.sensor for each in descriptions):
        found = listed(f"{each.header.reference.label} has {len(each.header.bands)}" for each in descriptions)
        raise InputError(
            f"SENSOR is {spec.sensor}, but no layer has that sensor's number of bands or its file names ({found}). "
            'Choose another sensor, or say what the bands are under "Band roles" (BANDS).'
        )


def open_layer(text: str, reporter: Reporter, roles: tuple[str, ...] = ()) -> Layer:
    """A layer about which the user says nothing more. Its `roles` follow from the parameter that it was given as."""
    reference = LayerReference.parse(text)
    descriptions = describe_all([_header(reference, with_nodata(Hints(roles), reference.nodata), reporter)], reporter)
    check_scalings(descriptions, reporter)
    return layer_of(descriptions[0], reporter)


def open_as_stored(reference: LayerReference, reporter: Reporter) -> Layer:
    """For a raster that is no imagery. Only its own tags scale it, whatever it is called, and its unit stays."""
    header = _header(reference, with_nodata(Hints(), reference.nodata), Reporter())
    (description,) = describe_all([header], Reporter())  # what this would say is about sensors
    for each in description.bands:
        each.scaling = each.scaling if each.scaling and each.scaling.basis == Basis.TAG else scale_tag(each.header)
        each.nodata = (
            tagged_number("fill", header.tags_of(each.header)) if each.header.nodata is None else each.header.nodata
        )
    unpack(description, reporter)
    return layer_of(description, reporter, in_metres=False)


def open_heights(text: str, role: str, reporter: Reporter) -> Layer:
    """One band of heights: a layer's only one, or in a stack the one that has this role."""
    layer = open_layer(text, Reporter())
    if len(layer.bands) == 1:
        return open_layer(text, reporter, (role,))
    bands = tuple(each for each in layer.bands if each.band.role == role)[:1]
    if not bands:
        names = listed(each.band.name for each in layer.bands)
        raise InputError(f"{layer.reference.label} has {names}, and one band of heights is needed. Choose the {role}.")
    return dataclasses.replace(layer, bands=bands)


def require_one_kind_of_crs(layers: list[Layer]) -> None:
    without = [layer.reference.label for layer in layers if layer.grid.crs is None]
    if 0 < len(without) < len(layers):
        raise InputError(
            f"{listed(without)} {'has' if len(without) == 1 else 'have'} no CRS, and the other layers have one, so "
            "they cannot be laid over each other. Set the CRS in the layer's properties, or georeference it."
        )
