"""How the live map is drawn. Its classes are as the worker lists them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from qgis import core
from qgis.PyQt.QtGui import QColor

from ..map_tags import hide_the_rest

_UNSURE_RAMP = ((20, (255, 214, 0, 0)), (50, (255, 214, 0, 220)), (85, (230, 0, 126, 255)))
_FOUND = "#ffd600"  # which stands out from imagery and from the labels

Classes = Sequence[Mapping[str, Any]]


def class_renderer(layer: core.QgsRasterLayer, classes: Classes) -> core.QgsRasterRenderer:
    paletted = core.QgsPalettedRasterRenderer
    entries = [paletted.Class(each["value"], QColor(each["colour"]), each["name"]) for each in classes]
    renderer = paletted(layer.dataProvider(), 1, entries)
    hide_the_rest(renderer)
    return renderer


def unsure_renderer(layer: core.QgsRasterLayer) -> core.QgsRasterRenderer:
    ramp, shader = core.QgsColorRampShader(0, 100), core.QgsRasterShader()
    ramp.setColorRampItemList([ramp.ColorRampItem(at, QColor(*colour), str(at)) for at, colour in _UNSURE_RAMP])
    shader.setRasterShaderFunction(ramp)
    return core.QgsSingleBandPseudoColorRenderer(layer.dataProvider(), 1, shader)


def finds_renderer(classes: Classes) -> core.QgsFeatureRenderer:
    categories = []
    for each in classes:
        style = {"style": "no", "outline_color": each["colour"] if len(classes) > 1 else _FOUND, "outline_width": "0.5"}
        categories.append(core.QgsRendererCategory(each["value"], core.QgsFillSymbol.createSimple(style), each["name"]))
    return core.QgsCategorizedSymbolRenderer("value", categories)
