"""The labels that a model learns from: their layers, their classes, and which features belong together."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...jobs.errors import InputError, listed
from ...jobs.events import Reporter
from ...jobs.legend import MapClass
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


@dataclass(frozen=True)
class LabelSpec:
    """Each field is the parameter of the same name, except `earlier`."""

    labels: tuple[str, ...]
    class_field: str | None = None
    classes: str | None = None
    group_field: str | None = None
    encoding: str | None = None
    earlier: tuple[EarlierClasses, ...] = ()  # the models whose values named classes keep; the first decides
    images: tuple[str, ...] = ()
    complete: str | None = None
    plot_radius: float | None = None


@dataclass(frozen=True)
class Labels:
    layers: Sequence[LabelLayer]
    classes: Classes
    groups: NDArray[np.int64]  # of each feature; those of one group are never split by validation
    grid: Grid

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
        legend = tuple(each for each, keep in zip(self.classes.legend, kept, strict=True) if keep)
        _require_two(legend, "on the imagery hold")
        values = {each.value for each in legend}
        aliases = {alias: value for alias, value in self.classes.aliases.items() if value in values}
        moved = np.append(np.where(kept, np.cumsum(kept) - 1, NO_CLASS), NO_CLASS)
        positions = [moved[each].tolist() for each in self.classes.positions]
        return dataclasses.replace(self, classes=Classes(legend, aliases, positions))


def open_labels(spec: LabelSpec, grid: Grid, reporter: Reporter) -> Labels:
    """It reads no imagery, so it is quick enough to call after each edit."""
    legend = read_legend_file(spec.classes, Decoder(spec.encoding, reporter)) if spec.classes else []
    layers = open_label_layers(
        spec.labels, spec.class_field, legend, reporter, encoding=spec.encoding, near=[grid], images=spec.images
    )
    classes = settled_classes(layers, legend, spec.earlier, reporter)
    _require_two(classes.legend, "hold")
    return Labels(layers, classes, feature_groups(layers, spec.group_field), grid)


def settled_classes(
    layers: Sequence[LabelLayer], legend: Sequence[LegendRow], earlier: Sequence[EarlierClasses], reporter: Reporter
) -> Classes:
    register = ClassRegister(reporter)
    register.add_legend(legend)
    for layer in layers:
        register.add_layer(layer.labels, layer.reference.label)
    if legend and register.outside_legend():
        reporter.warn(
            f"The legend does not list {listed(register.outside_legend())}, which the labels use. They are kept as "
            "classes; to ignore one, add it to the legend under the name unlabelled."
        )
    return register.settle(earlier)


def _require_two(legend: Sequence[MapClass], verb: str) -> None:
    if len(legend) < 2:
        found = f"only the class {legend[0].name}" if legend else "no class"
        raise InputError(
            f"The labels {verb} {found}, and a model needs at least two to tell apart. Unlabelled pixels are never "
            "learnt, so label some of the rest as another class; or check the class field and the nodata value."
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
