"""The labels that a model learns from: their layers, their classes, and which features belong together."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ...jobs.colours import colour_for
from ...jobs.errors import InputError, listed
from ...jobs.events import Reporter
from ...jobs.legend import OTHER, MapClass, name_key
from ...jobs.task_specs import ClassesSpec, TaskSpec
from ..geo.dates import ImageDate
from ..geo.grid import Grid
from ..geo.tabular.decoding import Decoder
from .class_map import NO_CLASS
from .classes import Classes, ClassRegister, EarlierClasses
from .layers import ClassVector, LabelGrid, LabelLayer, PlacedLayer, open_label_layers
from .legend_files import LegendRow, read_legend_file
from .rasters.class_raster import ClassRaster
from .rough_maps import border_margin_px

_MOST_COUNTER_EXAMPLES = 40


@dataclass(frozen=True)
class LabelSpec:
    """Each field is the parameter of the same name, but for `earlier` and the last two."""

    labels: tuple[str, ...]
    class_field: str | None = None
    classes: str | None = None
    group_field: str | None = None
    encoding: str | None = None
    earlier: tuple[EarlierClasses, ...] = ()  # the models whose values named classes keep; the first decides
    images: tuple[str, ...] = ()
    complete: str | None = None
    plot_radius: float | None = None
    kept: EarlierClasses | None = None  # of the model that is gone on from
    takes_one_class: bool = False


@dataclass(frozen=True)
class Labels:
    layers: Sequence[LabelLayer]
    classes: Classes
    groups: NDArray[np.int64]  # of each feature; those of one group are never split by validation
    grid: Grid
    # Where one class is sought: the position of the rest, which has too few labels to be learnt from those alone.
    rest: int | None = field(default=None, kw_only=True)

    @property
    def spec(self) -> TaskSpec:
        return ClassesSpec(self.classes.legend, self.classes.aliases)

    @property
    def sources(self) -> Sequence[PlacedLayer]:
        """Every layer that they come from."""
        return self.layers

    @property
    def credits(self) -> list[str]:
        return [credit for each in self.layers if isinstance(each, ClassRaster) for credit in each.source.layer.credits]

    @property
    def are_rough(self) -> bool:
        return any(isinstance(each, ClassRaster) and border_margin_px(each, self.grid) for each in self.layers)

    @property
    def group_words(self) -> str:
        """What the groups are, where they are not the features as drawn."""
        return ""

    def on_date(self, date: ImageDate | None, reporter: Reporter) -> LabelGrid:
        """Without the labels that belong to another date."""
        return LabelGrid(self.layers, self.classes.positions, self.grid, reporter, date, to_learn_from=True)

    def keeping(self, kept: NDArray[np.bool_]) -> Labels:
        """With only those classes. Labels of the others count as unlabelled."""
        classes = self.classes.only(kept.tolist())
        _require_two(classes.legend, "on the imagery hold")
        return dataclasses.replace(self, classes=classes)


def open_labels(spec: LabelSpec, grid: Grid, reporter: Reporter) -> Labels:
    """It reads no imagery, so it is quick enough to call after each edit."""
    legend = read_legend_file(spec.classes, Decoder(spec.encoding, reporter)) if spec.classes else []
    layers = open_label_layers(
        spec.labels, spec.class_field, legend, reporter, encoding=spec.encoding, near=[grid], images=spec.images
    )
    classes = settled_classes(layers, legend, spec.earlier, reporter, spec.kept)
    if len(classes.legend) == 1 and spec.takes_one_class and name_key(classes.legend[0].name) != OTHER:
        classes = _with_the_rest(classes, layers, legend, reporter)
    _require_two(classes.legend, "hold")
    rest = None if spec.kept else _rest_in(classes, layers)
    return Labels(layers, classes, feature_groups(layers, spec.group_field), grid, rest=rest)


def settled_classes(
    layers: Sequence[LabelLayer],
    legend: Sequence[LegendRow],
    earlier: Sequence[EarlierClasses],
    reporter: Reporter,
    kept: EarlierClasses | None = None,
) -> Classes:
    """The classes that are `kept` are among them, also where no label has them."""
    register = ClassRegister(reporter)
    register.add_legend(legend)
    if kept:
        rows = [LegendRow(each.value, each.name, each.color) for each in kept.legend]
        register.add_layer(rows, kept.source, kept.aliases, as_legend=True)
    for layer in layers:
        register.add_layer(layer.labels, layer.reference.label)
    if legend and register.outside_legend():
        reporter.warn(
            f"The legend does not list {listed(register.outside_legend())}, which the labels use. They are kept as "
            "classes; to ignore one, add it to the legend under the name unlabelled."
        )
    classes = register.settle(earlier)
    if not kept:
        return classes
    return dataclasses.replace(classes, positions=classes.positions[1:], implied=tuple(classes.positions[0]))


def _with_the_rest(
    classes: Classes, layers: Sequence[LabelLayer], legend: Sequence[LegendRow], reporter: Reporter
) -> Classes:
    (only,) = classes.legend
    named = (row.value for row in legend if name_key(row.label or row.name or "") == OTHER)
    value = next(named, None)
    if value is None:  # or else the user means it
        fields = [each.class_field for each in layers if isinstance(each, ClassVector) and each.class_field]
        source = f"the class field is {listed(dict.fromkeys(fields))}" if fields else "they have no class field"
        reporter.warn(
            f"The labels hold only the class {only.name}, so the rest of the imagery is mapped as {OTHER}. If there "
            f"should be more classes, check CLASS_FIELD: {source}. The scores show what the model misses, and not "
            "what it finds wrongly."
        )
    rest = MapClass(only.value + 1 if value in (None, only.value) else value or 0, OTHER, colour_for(OTHER, ()))
    return dataclasses.replace(classes, legend=(only, rest), implied=(1,))


def _rest_in(classes: Classes, layers: Sequence[LabelLayer]) -> int | None:
    names = [name_key(each.name) for each in classes.legend]
    if len(names) != 2 or OTHER not in names:
        return None
    rest, examples = names.index(OTHER), 0
    for layer, positions in zip(layers, classes.positions, strict=True):
        if isinstance(layer, ClassVector):
            examples += int((np.append(positions, NO_CLASS)[layer.of_feature] == rest).sum())
        elif rest in positions:
            return None
    return rest if examples <= _MOST_COUNTER_EXAMPLES else None


def _require_two(legend: Sequence[MapClass], verb: str) -> None:
    if len(legend) < 2:
        found = f"only the class {legend[0].name}" if legend else "no class"
        raise InputError(
            f"The labels {verb} {found}, and this model needs at least two to tell apart. Label some of the rest as "
            "another class, or check the class field and the nodata value. Only the quick model learns from one class."
        )


def feature_groups(layers: Sequence[LabelLayer], field: str | None) -> NDArray[np.int64]:
    """A feature with no value in the field is a group of its own."""
    vectors = [layer for layer in layers if isinstance(layer, ClassVector)]
    if field and not vectors:
        raise InputError(f"GROUP_FIELD is {field}, but the labels are rasters, which have no fields. Leave it empty.")
    cells = [
        cell
        for layer in vectors
        for cell in (layer.groups(field) if field and not layer.suggested else [None] * len(layer.of_feature))
    ]
    first: dict[object, int] = {}
    return np.array([at if cell is None else first.setdefault(cell, at) for at, cell in enumerate(cells)], np.int64)
