"""Assesses maps: matches their classes with the reference's, counts, and estimates as the design allows."""

from __future__ import annotations

import collections
import contextlib
import filecmp
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...jobs.errors import InputError, listed
from ...jobs.events import Reporter
from ...jobs.legend import UNCERTAIN, Legend, MapClass, name_key
from ..geo.grid import Window
from ..geo.provenance.training_area import warn_of_training_area
from ..geo.tables import number_in
from ..geo.tabular.decoding import Decoder
from ..labels.class_map import NO_CLASS, ClassMapWriter
from ..labels.classes import Classes, ClassRegister
from ..labels.layers import ClassVector, LabelLayer, extent_of, open_label_layers
from ..labels.legend_files import read_legend_file
from ..labels.rasters.class_raster import ClassRaster, required_classes
from ..labels.rasters.finished_map import FinishedMap, with_band
from .estimates import Rows, bootstrapped, stratified
from .mapped_area import MAPS_SHOWN, measure
from .results import Assessment
from .sampling import REFERENCE_FIELD, STRATUM_AREA_FIELD, STRATUM_FIELD
from .scores import Doubles
from .tally import ClassMap, Tally, count_agreement

_AGREEMENT = (MapClass(1, "agrees", "#1d6b54"), MapClass(2, "disagrees", "#e8541e"))
_FEW_POINTS = 10


@dataclass(frozen=True)
class AssessSpec:
    """Each field is the parameter of the same name."""

    map: tuple[str, ...]
    reference: tuple[str, ...]
    class_field: str | None = None
    classes: str | None = None
    design: str = "auto"
    margin: float | None = None
    exclude: str | None = None
    encoding: str | None = None


def add_maps(rasters: Sequence[ClassRaster], register: ClassRegister) -> None:
    for raster in rasters:
        register.add_layer(raster.labels, raster.reference.label, raster.aliases, as_legend=True)


def on_legend(rasters: Sequence[ClassRaster], classes: Classes) -> list[ClassMap]:
    return [
        ClassMap(raster, np.array([*each, NO_CLASS], np.int16))
        for raster, each in zip(rasters, classes.positions, strict=False)
    ]


def open_classes(text: str, decoder: Decoder, content: str = "auto", band: str | None = None) -> ClassRaster:
    return required_classes(FinishedMap(with_band([text], band)[0], decoder), content)


def settled_alone(raster: ClassRaster, reporter: Reporter) -> tuple[ClassMap, Classes]:
    """One map by itself. Raises InputError if it is empty."""
    register = ClassRegister(reporter)
    add_maps([raster], register)
    classes = register.settle()
    if not any(
        at != NO_CLASS and each.value in (None, *raster.pixels)
        for each, at in zip(raster.labels, classes.positions[0], strict=True)
    ):
        raise InputError(f"{raster.reference.label} is empty everywhere. Choose a map with classes in it.")
    return on_legend([raster], classes)[0], classes


def assess_maps(
    rasters: Sequence[ClassRaster], spec: AssessSpec, agreement: Path | None, reporter: Reporter
) -> Assessment:
    rows = read_legend_file(spec.classes, Decoder(spec.encoding, reporter)) if spec.classes else []
    register = ClassRegister(reporter)
    register.add_legend(rows)
    add_maps(rasters, register)
    colours = [*rows, *(label for raster in rasters for label in raster.labels)]
    layers = open_label_layers(
        spec.reference,
        spec.class_field,
        colours,
        reporter,
        REFERENCE_FIELD,
        spec.encoding,
        [each.grid for each in rasters],
    )
    reference_is_map = _warn_of_own_reference(rasters, layers, spec.class_field, reporter)
    for layer in layers:
        register.add_layer(layer.labels, layer.reference.label)
    classes = register.settle()
    maps, positions = on_legend(rasters, classes), classes.positions[len(rasters) :]
    _check_classes(classes, len(rasters), reporter)
    with _agreement_writer(agreement, rasters) as write:
        tally = count_agreement(maps, layers, positions, len(classes.legend), spec.margin, write, reporter)
    _check_tally(tally, rasters, layers, reporter)
    areas = [measure(each, len(classes.legend), with_picture=at < MAPS_SHOWN) for at, each in enumerate(maps)]
    left_out = _left_out(spec.exclude, classes.legend)
    count, mapped_area = len(classes.legend), np.sum([each.of_class for each in areas], axis=0)
    designed = _designed_rows(spec.design, tally, mapped_area, layers, reporter)
    # A random sample of the whole map rightly has its share of points there.
    is_fair = tally.trained_on <= (0.5 + tally.trained_px / sum(each.pixels.sum() for each in areas)) * tally.points
    if designed and is_fair:
        tally.trained_on = 0
    warn_of_training_area(tally.trained_on, sum(tally.counts.values()), "pixels or points", reporter)
    estimates = stratified(*designed, count, left_out) if designed else bootstrapped(tally.rows, count, left_out)
    return Assessment(classes.legend, maps, areas, mapped_area, tally, estimates, reference_is_map)


def _warn_of_own_reference(
    rasters: Sequence[ClassRaster], layers: Sequence[LabelLayer], field: str | None, reporter: Reporter
) -> bool:
    """Of a reference that is a map, a copy of one, or the field in which sample keeps the map's class."""

    def size_of(path: str) -> int | str:
        return Path(path).stat().st_size if Path(path).is_file() else path

    maps_by_size = collections.defaultdict(list)
    for raster in rasters:
        maps_by_size[size_of(raster.reference.path), raster.reference.band].append(raster.reference.path)
    own = []
    for layer in layers:
        path = layer.reference.path
        if isinstance(layer, ClassVector):
            if name_key(field or "") == STRATUM_FIELD and layer.layer.field_named(STRATUM_AREA_FIELD):
                own.append(f"the field {field} of {layer.reference.label}")
        elif any(
            path == other or filecmp.cmp(path, other, shallow=False)
            for other in maps_by_size[size_of(path), layer.reference.band]
        ):
            own.append(layer.reference.label)
    if own:
        reporter.warn(
            f"The reference ({listed(own)}) is the map itself, so their agreement says nothing of its accuracy. "
            "Assess it against reference data that was made independently."
        )
    return bool(own)


def _check_classes(classes: Classes, maps: int, reporter: Reporter) -> None:
    mapped, reference = (
        {at for each in part for at in each} - {NO_CLASS}
        for part in (classes.positions[:maps], classes.positions[maps:])
    )
    if reference and mapped and not reference & mapped:
        raise InputError(
            f"No class of the reference ({classes.names(sorted(reference))}) is one of the map's "
            f"({classes.names(sorted(mapped))}). Check the class field, or give a legend file (CLASSES) with each "
            "class's value and name, and its other names in a column headed aliases."
        )
    if reference - mapped:
        reporter.warn(
            f"The map has no class for {classes.names(sorted(reference - mapped))}, which the reference has; they "
            "count as errors. If they go by other names in the map, list those in a legend file (CLASSES), in a "
            "column headed aliases."
        )
    if mapped - reference:
        reporter.log(f"The reference has none of {classes.names(sorted(mapped - reference))}.")


def _check_tally(
    tally: Tally, rasters: Sequence[ClassRaster], layers: Sequence[LabelLayer], reporter: Reporter
) -> None:
    count = sum(tally.counts.values())
    if not count:
        raise InputError(
            f"The reference, at {extent_of(layers)}, has no class where the map has one, at {extent_of(rasters)}. "
            "Check that they show the same place, and that each has its right CRS."
        )
    if tally.conflicts:
        reporter.warn(f"{tally.conflicts:,} pixels lie under reference of two classes, and are left out.")
    if tally.unmapped:
        reporter.warn(
            f"{tally.unmapped:,} reference pixels or points lie where the map has no class, and are left out."
        )


def _left_out(text: str | None, legend: Legend) -> tuple[int, ...]:
    known = {key: at for at, each in enumerate(legend) for key in (str(each.value), name_key(each.name))}
    words = [text] if text and name_key(text) in known else (text or "").replace(";", ",").split(",")
    wanted = [name_key(word) for word in words if word.strip()]
    if set(wanted) - set(known):
        raise InputError(
            f"EXCLUDE names {listed(sorted(set(wanted) - set(known)))}, but the classes are "
            f"{listed((each.name for each in legend), most=40)}."
        )
    return tuple(sorted({known[key] for key in (*wanted, UNCERTAIN) if key in known}))


def _designed_rows(
    design: str, tally: Tally, mapped_area: Doubles, layers: Sequence[LabelLayer], reporter: Reporter
) -> tuple[Rows, Doubles] | None:
    """The tally by stratum, and the strata's areas; None where the reference is no probability sample."""
    stored = [_stored_strata(layer) if design != "none" else [] for layer in layers]
    if design != "stratified" and not all(stored):
        return None
    rows, whole = tally.rows, float(mapped_area.sum())
    if tally.points != rows[:, 3].sum():
        raise InputError(
            "A stratified design is for sample points, and this reference has areas too. Set DESIGN to none."
        )
    if all(stored):
        keys = [key for each in stored for key in each]
        strata = list(dict.fromkeys(keys))
        areas, of_row = (
            np.array([area for *_, area in strata]),
            np.array([strata.index(keys[unit]) for unit in rows[:, 0]]),
        )
    else:
        areas, of_row = mapped_area, rows[:, 2]
    sampled, of_row = np.unique(of_row, return_inverse=True)
    if abs(areas[sampled].sum() / whole - 1) > 1e-3:
        reporter.warn(
            f"The checked points stand for {100 * areas[sampled].sum() / whole:.1f} % of the map's area, and so do the "
            "estimates. Check points in every class, and that the sample was drawn from a map of this area."
        )
    if np.bincount(of_row, rows[:, 3]).min() < _FEW_POINTS:
        reporter.warn(
            f"Some classes have under {_FEW_POINTS} checked points, so the intervals of their accuracies are too "
            "narrow. Those of the areas allow for it."
        )
    return np.column_stack([of_row, rows[:, 1:]]), areas[sampled]


def _stored_strata(layer: LabelLayer) -> list[tuple[str, float]]:
    """Each feature's stratum and that stratum's area, if the layer is from sample."""
    if not isinstance(layer, ClassVector):
        return []
    names = [layer.layer.field_named(name) for name in (STRATUM_FIELD, STRATUM_AREA_FIELD)]
    if None in names:
        return []
    strata, areas = (layer.layer.fields[str(name)] for name in names)
    found = [(str(stratum), number_in(str(area)) or 0.0) for stratum, area in zip(strata, areas, strict=True)]
    if not all(area > 0 for _, area in found):
        raise InputError(
            f"{layer.reference.label} has points that sample did not draw, which would bias the estimates. Delete "
            f"those with an empty {STRATUM_AREA_FIELD}, or set DESIGN to none."
        )
    return found


@contextlib.contextmanager
def _agreement_writer(
    path: Path | None, rasters: Sequence[ClassRaster]
) -> Iterator[Callable[[int, Window, NDArray[np.int16]], None] | None]:
    if path is None:
        yield None
        return
    first = rasters[0].grid
    grid = first.part(Window.union(first.window_of(each.grid) for each in rasters))
    offsets = [grid.offset_of(each.grid) for each in rasters]
    if None in offsets:
        raise InputError(
            "AGREEMENT is one raster, and these maps are on different grids. Assess them one at a time for it."
        )
    with ClassMapWriter(path, grid, _AGREEMENT, {}, {}) as writer:
        yield lambda at, window, agreement: writer.write(window.moved(*offsets[at] or (0, 0)), agreement)
