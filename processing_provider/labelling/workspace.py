"""What the panel's pages share: QGIS's window, the imagery, the worker, and one place for messages."""

from __future__ import annotations

import contextlib
import html
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from qgis import core
from qgis.gui import QgsMapLayerComboBox
from qgis.PyQt.QtCore import QObject, Qt, QUrl, pyqtSignal
from qgis.PyQt.QtGui import QPalette
from qgis.PyQt.QtWidgets import QComboBox, QLabel

from ...jobs.errors import LandweaveError
from ..translation import tr
from .imagery_picker import ImageryPicker
from .live_worker import LiveWorker

_NEWS_S = 10


class Workspace(QObject):
    said = pyqtSignal(str, bool)  # and whether it is a problem
    mapped = pyqtSignal(object)  # the layer of a whole map

    def __init__(self, iface: Any) -> None:
        super().__init__()
        self.iface, self.canvas = iface, iface.mapCanvas()
        self.imagery, self.worker = ImageryPicker(self.canvas), LiveWorker()
        self.imagery.refused.connect(self.warn)

    def tell(self, text: str) -> None:
        self.said.emit(text, False)

    def warn(self, text: str) -> None:
        self.said.emit(text, True)

    def announce(self, text: str, path: Path, warnings: Sequence[str] = ()) -> None:
        """In QGIS's own bar. `text` has a place for the file's name, which becomes a link to its folder."""
        folder = html.escape(QUrl.fromLocalFile(str(path.parent)).toString())
        link = f'<a href="{folder}">{html.escape(path.name)}</a>'
        self.iface.messageBar().pushMessage("Landweave", text.format(link), core.Qgis.MessageLevel.Success, _NEWS_S)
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
        return [layer for at in range(self.count()) if (layer := self.layer(at))]

    def choose(self, layer: core.QgsMapLayer | None) -> None:
        self.offered()
        self.setLayer(layer)

    def showPopup(self) -> None:
        self.offered()
        super().showPopup()


def note(text: str = "", quiet: bool = False) -> QLabel:
    """A label that wraps, and never takes a user's class name for HTML."""
    label = QLabel(text)
    label.setWordWrap(True)
    label.setTextFormat(Qt.TextFormat.PlainText)
    if quiet:
        palette = label.palette()
        colour = palette.color(QPalette.ColorRole.WindowText)
        colour.setAlphaF(0.68)
        palette.setColor(QPalette.ColorRole.WindowText, colour)
        label.setPalette(palette)
    return label
