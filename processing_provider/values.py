"""From the values that Processing passes, in its many forms, to those of a job."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Any

from qgis.core import (
    NULL,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingOutputLayerDefinition,
)

from ..jobs.errors import InputError
from ..jobs.parameters import DESTINATIONS, LAYER_LISTS, Kind, Parameter
from ..jobs.scene_files import files_in
from ..jobs.tool import Job
from .definitions import SELECTED_ONLY
from .handover import Handover, crs_text
from .web_imagery.choices import WebChoices, web_parameters

_NAMED_BY_STYLE = ("map", "before", "after", "edits")  # their classes may be named only in QGIS


class Values:
    def __init__(
        self,
        algorithm: QgsProcessingAlgorithm,
        given: Mapping[str, Any],
        context: QgsProcessingContext,
        handover: Handover,
        may_lack: str = "",
    ) -> None:
        """`may_lack` names a list of layers whose empty entries are meant. In any other they are an error."""
        self._may_lack = may_lack
        self._algorithm, self._given, self._context, self._handover = algorithm, given, context, handover

    def inputs(self, tool: type[Job]) -> dict[str, Any]:
        self._handover.web.choices = WebChoices.of({each.name: self.value(each) for each in web_parameters(tool)})
        return {each.name: self.value(each) for each in tool.parameters() if each.kind not in DESTINATIONS}

    def destinations(self, tool: type[Job]) -> dict[str, Any]:
        """Asking for one also lists it for loading, which lasts only in the context of the algorithm's own thread."""
        return {each.name: self.value(each) for each in tool.parameters() if each.kind in DESTINATIONS}

    def _as(self, kind: str, name: str) -> Any:
        return getattr(self._algorithm, f"parameterAs{kind}")(self._given, name, self._context)

    def layer(self, declared: Parameter) -> Any:
        """The layer itself, for work that QGIS does. None if the parameter is empty."""
        name = declared.name.upper()
        if is_empty(self._given.get(name)):
            return None
        layer = self._as("RasterLayer" if declared.kind is Kind.RASTER else "VectorLayer", name)
        if layer is None:
            raise InputError(f"{declared.title} is not a {declared.kind.value} that QGIS can read. Choose it again.")
        return layer

    def value(self, declared: Parameter) -> Any:
        name, kind = declared.name.upper(), declared.kind
        raw = self._given.get(name)
        if is_empty(raw):
            return None
        if kind in LAYER_LISTS:
            selected = kind is Kind.LAYERS and self._as("Boolean", SELECTED_ONLY)
            with_style, is_map = kind is not Kind.RASTERS, kind is Kind.MAPS
            entries = [each for each in entries_of(raw) if not (name == self._may_lack and is_empty(each))]
            return [self._handover.reference(each, declared.title, selected, with_style, is_map) for each in entries]
        if kind is Kind.MAP:
            return self._handover.reference(raw, declared.title, with_style=True, is_map=True)
        if kind in (Kind.RASTER, Kind.POLYGONS, Kind.VECTOR):
            return self._handover.reference(raw, declared.title, with_style=declared.name in _NAMED_BY_STYLE)
        if kind in DESTINATIONS:
            return self._as("FileOutput" if kind is Kind.NEW_FILE else "OutputLayer", name)
        if kind is Kind.CRS:
            return crs_text(crs) if (crs := self._as("Crs", name)).isValid() else str(raw)
        if kind is Kind.EXTENT:
            return self._extent(raw, name)
        if isinstance(raw, (str, list, bool, int, float)):
            return raw  # the declaration checks these better than Processing, which reads a mistake as a default
        return self._as({Kind.SWITCH: "Boolean", Kind.NUMBER: "Double", Kind.INTEGER: "Int"}.get(kind, "String"), name)

    def _extent(self, raw: Any, name: str) -> str:
        if isinstance(raw, str) and re.fullmatch(r"[-+\d.,eE\s]+", raw):
            return raw
        box, crs = self._as("Extent", name), self._as("ExtentCrs", name)
        corners = ",".join(map(repr, (box.xMinimum(), box.xMaximum(), box.yMinimum(), box.yMaximum())))
        return f"{corners} [{crs_text(crs)}]" if crs.isValid() else corners


def is_empty(raw: Any) -> bool:
    if isinstance(raw, QgsProcessingOutputLayerDefinition):  # as a batch gives for an output that was left empty
        return not raw.sink.asExpression().strip("'")
    return raw is None or (isinstance(raw, type(NULL)) and raw == NULL) or (isinstance(raw, (str, list)) and not raw)


def entries_of(raw: Any) -> list[Any]:
    """In a model, a list of layers may hold lists."""
    return [entry for each in raw for entry in entries_of(each)] if isinstance(raw, (list, tuple)) else [raw]


def checked_with_folders(
    check: Callable[[dict[str, Any]], tuple[bool, str]], algorithm: QgsProcessingAlgorithm, given: Mapping[str, Any]
) -> tuple[bool, str]:
    """Processing's own `check` refuses what is no layer, so it is shown a folder's or a pattern's first file."""

    def first_file(entry: Any) -> Any:
        return ((isinstance(entry, str) and files_in(entry)) or [entry])[0]

    lists = [each.name() for each in algorithm.parameterDefinitions() if each.type() == "multilayer"]
    try:
        shown = {name: [*map(first_file, entries_of(given[name]))] for name in lists if not is_empty(given.get(name))}
    except InputError as error:
        return False, str(error)
    return check({**given, **{name: each for name, each in shown.items() if each != entries_of(given[name])}})
