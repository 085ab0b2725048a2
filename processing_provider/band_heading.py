"""Takes the line "Band 1: class (Palette)" off the legend of Landweave's rasters, however they are opened."""

from __future__ import annotations

from qgis.core import (
    QgsLayerTree,
    QgsLayerTreeLayer,
    QgsLayerTreeNode,
    QgsMapLayer,
    QgsMapLayerLegendUtils,
    QgsProject,
    QgsRasterLayer,
)
from qgis.PyQt.QtCore import QObject

from .map_tags import tag_of

_ORDER = "legend/node-order"


def drop_band_heading(node: QgsLayerTreeLayer) -> None:
    """With several bands, the heading says which is shown, and stays."""
    layer = node.layer()
    rows = layer.renderer().createLegendNodes(node) if layer.renderer() and layer.bandCount() == 1 else []
    if len(rows) > 1 and rows[0].data(0) == layer.dataProvider().displayBandName(1):
        QgsMapLayerLegendUtils.setLegendNodeOrder(node, list(range(1, len(rows))))
    else:
        node.removeCustomProperty(_ORDER)


class BandHeadings(QObject):
    """QGIS stores which rows to show by their positions, so that is redone whenever a layer is restyled."""

    def __init__(self) -> None:
        super().__init__()
        self._project, self._watched = QgsProject.instance(), set[str]()
        self._project.layerWasAdded.connect(self._watch)
        self._project.layerTreeRoot().addedChildren.connect(self._tidy_added)

    def _watch(self, layer: QgsMapLayer) -> None:
        if tag_of(layer, "LANDWEAVE_SOURCE") and layer.bandCount() == 1:
            self._watched.add(layer.id())
            layer.rendererChanged.connect(self._tidy_restyled)
            self._tidy(self._project.layerTreeRoot(), layer)

    def _tidy_restyled(self) -> None:
        self._tidy(self._project.layerTreeRoot(), self.sender())

    def _tidy_added(self, parent: QgsLayerTreeNode, first: int, last: int) -> None:
        for child in parent.children()[first : last + 1]:
            for node in child.findLayers() if QgsLayerTree.isGroup(child) else [child]:
                if QgsLayerTree.isLayer(node) and node.layerId() in self._watched and node.layer() is not None:
                    self._tidy(parent, node.layer())

    def _tidy(self, group: QgsLayerTreeNode, layer: QgsRasterLayer) -> None:
        for node in (each for each in group.findLayers() if each.layer() is layer):
            drop_band_heading(node)
        layer.legend().itemsChanged.emit()
