"""Two buttons that make places to review, from the latest map."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qgis import core
from qgis.PyQt.QtWidgets import QHBoxLayout, QInputDialog, QPushButton, QWidget

from ...jobs.errors import InputError
from .. import project_entries as entries
from ..translation import tr
from .map_layers import is_class_map
from .storage.label_files import file_of, free_path
from .tool_runner import ToolRunner
from .workspace import Workspace

_POINTS, _SUGGESTIONS = (500, 2, 10**6), (30, 1, 2000)  # usual, fewest, most


class PlaceMaker(QWidget):
    def __init__(self, workspace: Workspace, on_made: Callable[[core.QgsVectorLayer], None]) -> None:
        super().__init__()
        self._workspace, self._on_made = workspace, on_made
        self.sample, self.suggest = QPushButton(tr("New sample…")), QPushButton(tr("New suggestions…"))
        self.sample.clicked.connect(lambda: self.draw_sample())
        self.suggest.clicked.connect(self._suggest)
        buttons = QWidget()
        self.runner = ToolRunner(workspace, buttons)
        for parent, children in ((buttons, (self.sample, self.suggest)), (self, (self.runner,))):
            row = QHBoxLayout(parent)
            row.setContentsMargins(0, 0, 0, 0)
            for child in children:
                row.addWidget(child)

    def _latest_map(self) -> core.QgsRasterLayer | None:
        """Or else the top one."""
        shown = (each.layer() for each in core.QgsProject.instance().layerTreeRoot().findLayers())
        layers = (entries.read_layer(entries.MAP), *shown)
        return next(
            (each for each in layers if is_class_map(each) and each not in self._workspace.imagery.layers()), None
        )

    def draw_sample(self, layer: core.QgsRasterLayer | None = None) -> None:
        """Of the latest map, unless another is given."""
        with self._workspace.reporting():
            layer = self._latest_map() if layer is None else layer
            if layer is None:
                raise InputError(tr('There is no map to sample. "Map everything", under Label, makes one.'))
            question = tr("How many points of {0} will you check?").format(layer.name())
            self._run(
                "sample", question, _POINTS, {"MAP": layer.id()}, free_path(f"{layer.name()}_sample", ".gpkg", layer)
            )

    def _suggest(self) -> None:
        with self._workspace.reporting():
            layer = self._latest_map()
            beside = file_of(layer).with_suffix(".onnx") if layer is not None and file_of(layer).is_file() else None
            model = entries.read_file(entries.MODEL) or beside
            if model is None or not model.is_file():
                raise InputError(tr('Suggestions need a model. "Map everything", under Label, makes one.'))
            question = tr("How many places should {0} suggest?").format(model.name)
            values = {**self._workspace.imagery.parameters(), "MODEL": str(model)}
            self._run("suggest", question, _SUGGESTIONS, values, free_path(f"{model.stem}_suggestions", ".gpkg", layer))

    def _run(self, tool: str, question: str, counts: tuple[int, int, int], values: dict[str, Any], path: Path) -> None:
        count, accepted = QInputDialog.getInt(self, tr("Places to review"), question, *counts)
        if accepted:
            self.runner.run(tool, tr("Choosing places"), {**values, "COUNT": count, "OUTPUT": str(path)}, self._made)

    def _made(self, results: dict[str, Any]) -> None:
        path, project = Path(results["OUTPUT"]), core.QgsProject.instance()
        layer = project.addMapLayer(core.QgsVectorLayer(str(path), path.stem, "ogr"), False)
        project.layerTreeRoot().insertLayer(0, layer).setExpanded(False)
        self._workspace.announce(tr("Each answer is saved at once, in {0}."), path, self.runner.warnings)
        self._on_made(layer)
