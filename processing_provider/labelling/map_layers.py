"""Maps in the layer tree: where they go, and which are in sight."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from pathlib import Path

from qgis import core

from ..map_tags import make_see_through, tag_of

_MADE_HERE = "landweave/map"
_FEATURES_OPACITY = 0.7


def is_class_map(layer: core.QgsMapLayer) -> bool:
    return isinstance(layer, core.QgsRasterLayer) and isinstance(layer.renderer(), core.QgsPalettedRasterRenderer)


def is_our_map(layer: core.QgsRasterLayer) -> bool:
    """Of classes, values or confidence, as against imagery that Landweave has fused."""
    return is_made_here(layer) or any(tag_of(layer, each) for each in ("LANDWEAVE_LEGEND", "LANDWEAVE_PROVENANCE"))


def place_over_rasters(layer: core.QgsMapLayer, under_maps: bool = False) -> core.QgsLayerTreeLayer:
    """In the layer tree, so that it covers the imagery and leaves the labels in sight."""
    project = core.QgsProject.instance()
    root = project.layerTreeRoot()
    rasters = [each for each in root.findLayers() if isinstance(each.layer(), core.QgsRasterLayer)]
    if under_maps:  # of which the live one is not in the project
        rasters = [each for each in rasters if project.mapLayer(each.layerId()) and not is_our_map(each.layer())]
    top = next(iter(rasters), None)
    parent = top.parent() if top else root
    if parent.isMutuallyExclusive() or not parent.isVisible():
        return root.insertLayer(0, layer)
    return parent.insertLayer(parent.children().index(top) if top else -1, layer)


def show_map(path: str) -> core.QgsRasterLayer:
    layer = core.QgsProject.instance().addMapLayer(core.QgsRasterLayer(path, Path(path).stem), False)
    layer.setCustomProperty(_MADE_HERE, True)
    make_see_through(layer)
    place_over_rasters(layer)
    return layer


def show_features(path: str, is_shown: bool = True) -> core.QgsVectorLayer:
    """The first layer of a GeoPackage that a tool has written, on top."""
    project = core.QgsProject.instance()
    layer = project.addMapLayer(core.QgsVectorLayer(path, Path(path).stem, "ogr"), False)
    layer.setCustomProperty(_MADE_HERE, True)
    layer.setOpacity(1 if is_found_objects(layer) else _FEATURES_OPACITY)
    project.layerTreeRoot().insertLayer(0, layer).setItemVisibilityChecked(is_shown)
    return layer


def is_made_here(layer: core.QgsMapLayer) -> bool:
    return bool(layer.customProperty(_MADE_HERE))


def is_found_objects(layer: core.QgsMapLayer) -> bool:
    is_ours = isinstance(layer, core.QgsVectorLayer) and is_made_here(layer)
    return is_ours and layer.source().split("|")[0].endswith("_objects.gpkg")


def hide_maps(also: Callable[[core.QgsMapLayer], object] = lambda layer: False) -> list[str]:
    """Those that the panel made, which would cover the imagery. Gives the ids of the layers that were in sight."""
    hidden = []
    for node in core.QgsProject.instance().layerTreeRoot().findLayers():
        layer = node.layer()
        if layer is not None and node.itemVisibilityChecked() and (is_made_here(layer) or also(layer)):
            node.setItemVisibilityChecked(False)
            node.setExpanded(False)
            hidden.append(layer.id())
    return hidden


def show_layers(ids: Iterable[str]) -> None:
    for node in map(core.QgsProject.instance().layerTreeRoot().findLayer, ids):
        if node:
            node.setItemVisibilityChecked(True)
