import os
import shutil
import sys
from pathlib import Path

import pytest
from qgis import core
from qgis.gui import QgsLayerTreeMapCanvasBridge, QgsLayerTreeView
from qgis.PyQt.QtCore import QEvent, QPointF, Qt
from qgis.PyQt.QtGui import QMouseEvent
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QDockWidget, QGridLayout, QSizePolicy, QWidget

from landweave.plugin import LandweavePlugin

LEFT, PLAIN = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier


class User:
    """Works the panel with the mouse and the keys. Places are (row, column) in the image."""

    def __init__(self, plugin, canvas, image):
        self.plugin, self.dock, self.canvas, self.image = plugin, plugin.dock, canvas, image
        self.page, self.box = self.dock.label_page, self.dock.label_page.box

    @property
    def note(self):
        return self.dock.workspace.notes.text

    def point(self, row, column):
        extent = self.image.extent()
        return core.QgsPointXY(extent.xMinimum() + column + 0.5, extent.yMaximum() - row - 0.5)

    def on_screen(self, place):
        shown = core.QgsCoordinateTransform(
            self.image.crs(), self.canvas.mapSettings().destinationCrs(), core.QgsProject.instance()
        ).transform(self.point(*place))
        return self.canvas.getCoordinateTransform().transform(shown).toQPointF().toPoint()

    def click(self, place, button=LEFT, held=PLAIN):
        QTest.mouseClick(self.canvas.viewport(), button, held, self.on_screen(place))

    def drag(self, first, *more):
        QTest.mousePress(self.canvas.viewport(), LEFT, PLAIN, self.on_screen(first))
        for place in more:  # Qt 5's QTest.mouseMove only moves the pointer, and forgets the button
            at = QPointF(self.on_screen(place))
            moved = QMouseEvent(QEvent.Type.MouseMove, at, Qt.MouseButton.NoButton, LEFT, PLAIN)
            QApplication.sendEvent(self.canvas.viewport(), moved)
        QTest.mouseRelease(self.canvas.viewport(), LEFT, PLAIN, self.on_screen((first, *more)[-1]))

    def rectangle(self, row, column, side):
        self.keys("g")
        for corner in ((row, column), (row, column + side), (row + side, column + side), (row + side, column)):
            self.click(corner)
        self.click((row, column), Qt.MouseButton.RightButton)

    def keys(self, text):
        QTest.keyClicks(self.canvas, text)

    def press(self, button):
        QTest.mouseClick(button, LEFT)

    def add_classes(self, *names):
        for name in names:
            QTest.keyClicks(self.box.table.name, name)
            QTest.keyClick(self.box.table.name, Qt.Key.Key_Return)

    def value_at(self, layer, row, column):
        return layer.dataProvider().sample(self.point(row, column), 1)[0]

    def saved(self, layer=None):
        """(value, name, area) of each label, as the file has them."""
        afresh = core.QgsVectorLayer((layer or self.box.store.layer).source())
        return [(each["value"], each["class"], each.geometry().area()) for each in afresh.getFeatures()]

    def screenshot(self, name):
        """Into the folder that LANDWEAVE_SCREENSHOTS names, if any."""
        if folder := os.environ.get("LANDWEAVE_SCREENSHOTS"):
            QTest.qWait(500)
            self.canvas.waitWhileRendering()
            self.canvas.window().grab().save(str(Path(folder) / f"{name}.png"))


def lay_out_as_qgis(window, canvas, bar, project):
    """With the room that is left on a screen of 1366x768, beside QGIS's menus and toolbars and the system's bars."""
    middle, tree, layers = QWidget(), QgsLayerTreeView(), QDockWidget("Layers")
    grid = QGridLayout(middle)
    grid.setContentsMargins(0, 0, 0, 0)
    grid.addWidget(canvas, 0, 0, 2, 1)
    grid.addWidget(bar, 0, 0, 1, 1, Qt.AlignmentFlag.AlignTop)
    bar.setSizePolicy(QSizePolicy.Policy.Minimum, QSizePolicy.Policy.Fixed)
    tree.setModel(core.QgsLayerTreeModel(project.layerTreeRoot(), tree))
    tree.layerTreeModel().setFlag(core.QgsLayerTreeModel.Flag.AllowNodeChangeVisibility)
    layers.setWidget(tree)
    window.addDockWidget(Qt.DockWidgetArea.LeftDockWidgetArea, layers)
    window.setCorner(Qt.Corner.BottomRightCorner, Qt.DockWidgetArea.RightDockWidgetArea)
    window.setCentralWidget(middle)
    window.setFixedSize(1366, 545)


@pytest.fixture
def with_engine():
    return False


@pytest.fixture
def user(interface, project, site, tmp_path, monkeypatch, with_engine):
    """With the panel open on the site's image. An error in a slot fails the test, where Qt would only print it."""
    escaped = []
    monkeypatch.setattr(sys, "excepthook", lambda kind, error, trace: escaped.append(error))
    if not with_engine:
        monkeypatch.setattr("landweave.processing_provider.labelling.live_worker.LiveWorker.start", lambda *_: None)
    window, canvas = interface.mainWindow(), interface.mapCanvas()
    interface.addTabifiedDockWidget = lambda area, dock, *_: window.addDockWidget(area, dock)
    lay_out_as_qgis(window, canvas, interface.messageBar(), project)
    window.show()
    bridge = QgsLayerTreeMapCanvasBridge(project.layerTreeRoot(), canvas)
    bridge.setAutoSetupOnFirstLayer(False)
    project.setFileName(str(tmp_path / "project.qgs"))
    image = project.addMapLayer(core.QgsRasterLayer(shutil.copy(site.image, tmp_path), "ortho"))
    plugin = LandweavePlugin(interface)
    monkeypatch.setattr(plugin, "initProcessing", lambda: None)  # the provider is already there
    plugin.initGui()
    plugin.button.trigger()
    QTest.qWait(50)
    canvas.setDestinationCrs(image.crs())
    canvas.setExtent(image.extent())
    yield User(plugin, canvas, image)
    plugin.unload()
    QTest.qWait(10)
    canvas.waitWhileRendering()
    window.findChild(QgsLayerTreeView).parent().deleteLater()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    window.close()
    if escaped:
        raise escaped[0]


@pytest.fixture(scope="session")
def squares(site):
    """The middles of the site's squares of 16 px, by class."""
    truth, found = core.QgsRasterLayer(site.labels), {}
    block = truth.dataProvider().block(1, truth.extent(), truth.width(), truth.height())
    for place in ((row, column) for row in range(8, 128, 16) for column in range(8, 128, 16)):
        found.setdefault({3: "water", 10: "forest", 311: "town"}[int(block.value(*place))], []).append(place)
    return found
