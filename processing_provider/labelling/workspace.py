"""What the panel's pages share: QGIS's window, the imagery, the worker, and one place for messages."""

from __future__ import annotations

import contextlib
import html
import json
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from qgis import core
from qgis.gui import QgsMapLayerComboBox
from qgis.PyQt.QtCore import QObject, QUrl, pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox

from ...jobs.errors import InputError, LandweaveError
from .. import project_entries as entries
from ..translation import tr
from .imagery_picker import ImageryPicker
from .live_worker import LiveWorker
from .notes import Notes


class Workspace(QObject):
    mapped = pyqtSignal(object)  # the layer of the latest whole map

    def __init__(self, iface: Any) -> None:
        super().__init__()
        self.iface, self.canvas, self.notes = iface, iface.mapCanvas(), Notes(iface.messageBar())
        self.imagery, self.worker = ImageryPicker(self.canvas), LiveWorker()
        self.imagery.refused.connect(self.warn)

    def first_image(self) -> core.QgsRasterLayer:
        if not (layers := self.imagery.layers()):
            raise InputError(tr("Pick the imagery first."))
        return layers[0]

    def take_map(self, layer: core.QgsMapLayer | None) -> None:
        entries.write(entries.MAP, layer)
        self.mapped.emit(layer)

    def tell(self, text: str) -> None:
        self.notes.say(text)

    def warn(self, text: str) -> None:
        self.notes.say(text, is_problem=True)

    def announce(self, text: str, path: Path, warnings: Sequence[str] = (), first: str = "") -> None:
        """`text` has a place for the file's name, which becomes a link to its folder."""
        folder = html.escape(QUrl.fromLocalFile(str(path.parent)).toString())
        link = f'<a href="{folder}">{html.escape(path.name)}</a>'
        self.warn_of(warnings)  # which shows when the news has gone
        self.notes.announce(f"{html.escape(first)} {text.format(link)}".strip())

    def warn_of(self, warnings: Sequence[str]) -> None:
        for each in warnings:
            core.QgsMessageLog.logMessage(each, "Landweave", core.Qgis.MessageLevel.Warning)
        more = [tr("QGIS's log has {0} more.").format(len(warnings) - 1)] if len(warnings) > 1 else []
        self.warn(" ".join([*warnings[:1], *more]))

    @contextlib.contextmanager
    def reporting(self) -> Iterator[None]:
        """An error that escapes a slot would be shown with a traceback."""
        try:
            yield
        except LandweaveError as error:
            self.warn(str(error))

    def centre_on(self, box: core.QgsRectangle, crs: core.QgsCoordinateReferenceSystem, zoom: bool) -> None:
        to_canvas = transform(crs, self.canvas.mapSettings().destinationCrs())
        if zoom:
            self.canvas.setExtent(to_canvas.transformBoundingBox(box))
        else:
            self.canvas.setCenter(to_canvas.transform(box.center()))
        self.canvas.refresh()


def transform(
    source: core.QgsCoordinateReferenceSystem, target: core.QgsCoordinateReferenceSystem
) -> core.QgsCoordinateTransform:
    return core.QgsCoordinateTransform(source, target, core.QgsProject.instance())


def moved(
    shape: core.QgsGeometry, source: core.QgsCoordinateReferenceSystem, target: core.QgsCoordinateReferenceSystem
) -> core.QgsGeometry:
    copy = core.QgsGeometry(shape)
    copy.transform(transform(source, target))
    return copy


def shape_in(answer: dict[str, Any]) -> core.QgsGeometry:
    """The worker's GeoJSON."""
    features = core.QgsJsonUtils.stringToFeatureList(json.dumps({"type": "Feature", **answer}))
    return features[0].geometry() if features else core.QgsGeometry()


class LayerChoice(QgsMapLayerComboBox):
    """The project's layers that pass a test. It chooses none by itself."""

    def __init__(self, accepts: Callable[[core.QgsMapLayer], bool], empty: str) -> None:
        super().__init__()
        self._accepts = accepts
        self.setAllowEmptyLayer(True, empty)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(12)
        self.setLayer(None)

    def offered(self) -> list[core.QgsMapLayer]:
        layers = core.QgsProject.instance().mapLayers().values()
        self.setExceptedLayerList([each for each in layers if not (each.isValid() and self._accepts(each))])
        self.setCurrentIndex(max(self.currentIndex(), 0))
        return [layer for at in range(self.count()) if (layer := self.layer(at))]

    def choose(self, layer: core.QgsMapLayer | None) -> None:
        self.offered()
        self.setLayer(layer)

    def showPopup(self) -> None:
        self.offered()
        super().showPopup()
