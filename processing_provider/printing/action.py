"""The menu's action: a layout of the selected map, in the project and open in the designer."""

from __future__ import annotations

import itertools
from pathlib import Path
from typing import Any

from qgis import core
from qgis.core import QgsProject, QgsRasterLayer, QgsTask
from qgis.PyQt.QtCore import QObject

from ...jobs.errors import CancelledError
from ..labelling.storage.label_files import purpose_of
from ..labelling.storage.review import can_be_reviewed
from ..map_tags import credits_text, provenance_of
from ..news import NEWS
from ..translation import tr
from .accuracy import accuracy_text, assessments_of
from .areas import Areas, PixelCounter, has_classes, tabled_areas
from .estimates import estimates_table
from .legend import entries_of
from .methods import methods_text
from .page import PageSpec, make_layout

_TITLE = "Landweave"


class LayoutAction(QObject):
    def __init__(self, iface: Any) -> None:
        super().__init__()
        self._iface = iface
        self._figures: list[Path] = []  # of this sitting's assessments, which may lie anywhere
        self._task: QgsTask | None = None
        NEWS.assessed.connect(self._note_figures)

    def close(self) -> None:
        NEWS.assessed.disconnect(self._note_figures)

    def _note_figures(self, path: str) -> None:
        self._figures.append(Path(path))

    def start(self) -> None:
        layer = self._iface.activeLayer()
        if not isinstance(layer, QgsRasterLayer) or not layer.isValid():
            self._iface.messageBar().pushWarning(_TITLE, tr("Select the map to print in the Layers panel first."))
        elif not has_classes(layer):
            self._open(layer, {})
        elif areas := tabled_areas(layer):
            self._open(layer, areas)
        else:
            self._count_and_open(layer)

    def _count_and_open(self, layer: QgsRasterLayer) -> None:
        counter, layer_id = PixelCounter(layer), layer.id()

        def count(task: QgsTask) -> tuple[Areas]:
            return (counter.areas(task),)  # wrapped, as a task hands on no empty result

        def finished(error: Exception | None, counted: tuple[Areas] = ({},)) -> None:
            still_there = QgsProject.instance().mapLayer(layer_id)
            if error and not isinstance(error, CancelledError):
                self._iface.messageBar().pushWarning(_TITLE, str(error))
            elif still_there is not None and not error:
                self._open(still_there, counted[0])

        self._task = QgsTask.fromFunction(tr("Measuring the map's classes"), count, on_finished=finished)
        core.QgsApplication.taskManager().addTask(self._task)

    def _open(self, layer: QgsRasterLayer, areas: Areas) -> None:
        project = QgsProject.instance()
        beside = Path(layer.source()).parent.glob("*.json") if Path(layer.source()).is_file() else ()
        found = assessments_of([*beside, *self._figures], areas)
        figures, tree = found[-1][1] if found else None, project.layerTreeRoot()
        imagery = _imagery_below(layer, tree) if layer.opacity() < 1 else []
        spec = PageSpec(
            layers=[*_shown_above(layer, tree), layer],
            entries=entries_of(layer, areas),
            title=layer.name(),
            accuracy=accuracy_text(figures, areas),
            credits=credits_text(author_credit(project), [layer, *imagery]),
            imagery=imagery,
            methods=methods_text(layer),
            estimates=estimates_table(figures) if figures else (),
        )
        layout, manager = make_layout(project, spec), project.layoutManager()
        names = itertools.chain([layer.name()], (f"{layer.name()} {number}" for number in itertools.count(2)))
        layout.setName(next(name for name in names if manager.layoutByName(name) is None))
        manager.addLayout(layout)
        self._iface.openLayoutDesigner(layout)


def _shown_above(layer: QgsRasterLayer, tree: core.QgsLayerTree) -> list[core.QgsVectorLayer]:
    """But for labels, corrections and samples, which are the maker's and not the reader's."""
    above = itertools.takewhile(lambda each: each is not layer, tree.layerOrder())
    ticked = tree.checkedLayers()
    vectors = (each for each in above if isinstance(each, core.QgsVectorLayer) and each in ticked)
    return [each for each in vectors if not (purpose_of(each) or can_be_reviewed(each))]


def _imagery_below(layer: QgsRasterLayer, tree: core.QgsLayerTree) -> list[QgsRasterLayer]:
    below = itertools.takewhile(lambda each: each is not layer, reversed(tree.layerOrder()))
    rasters = (each for each in below if isinstance(each, QgsRasterLayer) and each in tree.checkedLayers())
    return [each for each in rasters if not (has_classes(each) or provenance_of(each))][::-1]


def author_credit(project: QgsProject) -> str:
    author = project.metadata().author()
    return f"Map by {author}." if author else ""
