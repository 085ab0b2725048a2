"""An analyst's polygons, painted over a map block by block."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from ...jobs.errors import InputError, listed
from ...jobs.events import Reporter
from ...jobs.layer_reference import LayerReference
from ...jobs.legend import name_key
from ..geo.grid import Grid, Window
from ..geo.shapes.burning import NO_SHAPE, ShapeIndex
from ..geo.tabular.decoding import Decoder
from ..geo.vectors import VectorLayer, only, read_vector
from ..labels.class_field import cells_of, feature_labels
from ..labels.class_map import NO_CLASS, ClassMapWriter
from ..labels.classes import Classes, Label, means_unlabelled
from ..labels.field_choice import Cell
from ..labels.layers import ClassVector, Positions

BLOCK_PX = 512
_USUAL_FIELD = "class"
_ANY_CLASS, _UNKNOWN_CLASS = -2, -3  # beside positions in the legend and NO_CLASS


@dataclass(frozen=True)
class Edits:
    vector: ClassVector
    replaced: list[Cell]  # the class that each feature is limited to, or None


def open_edits(
    text: str, class_field: str | None, from_field: str | None, mapped: Sequence[Label], decoder: Decoder
) -> Edits:
    """`mapped` are the map's classes."""
    reference = LayerReference.parse(text)
    layer, names = read_vector(reference, decoder), {name_key(each.name) for each in mapped if each.name}
    replaced: list[Cell] = [None] * len(layer.shapes)
    if from_field:
        name = layer.required_field(from_field, "FROM_FIELD")
        if name == layer.field_named(class_field or ""):
            raise InputError(
                f"CLASS_FIELD and FROM_FIELD are both {name}, so nothing would change. The first is for the right "
                "class, and the second for the class that it replaces."
            )
        replaced = cells_of(layer.fields[name], names)
        layer = dataclasses.replace(layer, fields={key: cells for key, cells in layer.fields.items() if key != name})
    labels, _ = feature_labels(layer, class_field, _USUAL_FIELD, mapped, decoder.reporter)
    if _holds_numbers(layer, class_field or _USUAL_FIELD):
        # Beside a number that the map has, a name that it lacks is a remark on that polygon, and no new class.
        values = {each.value for each in mapped}
        remarks = {each for each in labels if each and each.value in values and name_key(each.name or "") not in names}
        labels = [Label(each.value, None) if each and each in remarks else each for each in labels]
    return Edits(ClassVector(reference, layer, labels, decoder), replaced)


def _holds_numbers(layer: VectorLayer, field: str) -> bool:
    name = layer.field_named(field)
    return name is not None and not any(isinstance(cell, str) for cell in cells_of(layer.fields[name]))


class Corrections:
    """`classes` were settled from the map and then the edits. A limit to one class goes by the uncorrected map."""

    def __init__(self, edits: Edits, classes: Classes, grid: Grid, reporter: Reporter) -> None:
        vector, label = edits.vector, edits.vector.layer.label
        self._painted = np.array([*classes.positions[-1], NO_CLASS], np.int16)[vector.of_feature]
        self._replaced = _positions_of(edits.replaced, classes, label, reporter)
        usable = vector.of_feature != NO_CLASS
        if not usable.all():
            reporter.warn(
                f"{(~usable).sum():,} of {len(usable):,} features in {label} have no class or shape, and are skipped."
            )
        shapes = only(vector.layer.in_pixels(grid, reporter), usable)
        self._index = ShapeIndex(shapes)
        off = usable & ~shapely.intersects(shapely.box(0, 0, grid.width, grid.height), shapes)
        if off.sum() == usable.sum():
            raise InputError(
                f"No correction in {label}, at {vector.layer.extent_text()}, lies on the map, at "
                f"{grid.extent_text()}. Check that they show the same place, and that each has its right CRS."
            )
        if off.any():
            reporter.warn(f"{off.sum():,} of the corrections in {label} lie off the map.")
        self.blocks = list(self._index.blocks(BLOCK_PX, grid.window))

    def applied(self, block: Window, positions: Positions) -> Positions:
        if not self._index.touches(block):
            return positions
        order = np.arange(1, len(self._painted) + 1)
        latest = np.full(block.shape, NO_SHAPE, np.int32)
        for replaced in np.intersect1d(self._replaced, [_ANY_CLASS, *np.unique(positions)]):
            features = self._index.burn(block, np.where(self._replaced == replaced, order, 0))
            if replaced != _ANY_CLASS:
                features[positions != replaced] = NO_SHAPE
            latest = np.maximum(latest, features)
        return np.where(latest == NO_SHAPE, positions, self._painted[latest])


def _positions_of(cells: Sequence[Cell], classes: Classes, label: str, reporter: Reporter) -> NDArray[np.int16]:
    of_value = {each.value: at for at, each in enumerate(classes.legend)}
    known = {alias: of_value[value] for alias, value in classes.aliases.items()}
    known |= {key: at for at, each in enumerate(classes.legend) for key in (name_key(each.name), str(each.value))}
    positions: dict[Cell, int] = {None: _ANY_CLASS}
    for cell in set(cells) - {None}:
        positions[cell] = known.get(name_key(str(cell)), NO_CLASS if means_unlabelled(str(cell)) else _UNKNOWN_CLASS)
    if unknown := sorted(repr(cell) for cell, at in positions.items() if at == _UNKNOWN_CLASS):
        reporter.warn(
            f"Some corrections in {label} are to replace {listed(unknown)}, which the map does not have, so they "
            f"change nothing. Its classes are {classes.names(range(len(classes.legend)))}."
        )
    return np.array([positions[cell] for cell in cells], np.int16)


def write_corrected(
    read: Callable[[Window], Positions],
    mapped_blocks: Sequence[Window],
    corrections: Corrections,
    writer: ClassMapWriter,
    reporter: Reporter,
) -> float:
    """Gives the share that changed, of the pixels that have a class before or after."""
    blocks = sorted({*mapped_blocks, *corrections.blocks})
    changed = filled = erased = 0
    for done, block in enumerate(blocks):
        before = read(block)
        after = corrections.applied(block, before)
        writer.write(block, after)
        differs = before != after
        changed += int(differs.sum())
        filled += int((before[differs] == NO_CLASS).sum())
        erased += int((after[differs] == NO_CLASS).sum())
        reporter.progress(done / len(blocks), "Correcting")
    if not changed:
        reporter.warn("The corrections change nothing: the map agrees with them, or lacks what they are to replace.")
    reporter.log(f"The corrections changed {changed:,} pixels.")
    if filled:
        reporter.log(f"{filled:,} of them were empty in the map, and now have a class.")
    return changed / max(writer.mapped_pixels + erased, 1)
