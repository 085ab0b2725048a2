"""What a Landweave map says of itself, and how it first shows."""

from __future__ import annotations

import html
import json
import re
from collections.abc import Iterable
from typing import Any

from qgis import core

from ..jobs.credits import CREDITS_TAG, SEPARATOR
from ..jobs.legend import BACKGROUND, OTHER, name_key

MAP_OPACITY = 0.5


def tag_of(layer: core.QgsMapLayer, name: str) -> str:
    """QGIS gives a file's tags only as a page of HTML."""
    is_file = isinstance(layer, core.QgsRasterLayer) and layer.isValid() and layer.providerType() == "gdal"
    found = re.search(rf"{name}=(.*?)</(li|td)>", layer.dataProvider().htmlMetadata() if is_file else "", re.DOTALL)
    return html.unescape(found[1]).strip() if found else ""


def credits_of(layer: core.QgsMapLayer) -> list[str]:
    return [*filter(None, tag_of(layer, CREDITS_TAG).split(SEPARATOR)), *layer.metadata().rights()]


def credits_text(own: str, layers: Iterable[core.QgsMapLayer]) -> str:
    """The maker's own, and then each of the layers' once."""
    return "\n".join(filter(None, dict.fromkeys([own, *(credit for each in layers for credit in credits_of(each))])))


def provenance_of(layer: core.QgsMapLayer) -> dict[str, dict[str, Any]]:
    """Its parts. There are none for a map from elsewhere."""
    try:
        return {
            name: part
            for name, part in json.loads(tag_of(layer, "LANDWEAVE_PROVENANCE")).items()
            if isinstance(part, dict)
        }
    except (ValueError, AttributeError):
        return {}


def hide_the_rest(renderer: core.QgsRasterRenderer) -> None:
    """In a map of one thing or of objects, the imagery shows wherever there are none."""
    classes = renderer.classes() if isinstance(renderer, core.QgsPalettedRasterRenderer) else []
    names = (BACKGROUND, OTHER) if len(classes) == 2 else (BACKGROUND,)
    transparency = core.QgsRasterTransparency()
    pixels = []
    for each in (each for each in classes if name_key(each.label) in names):
        pixel = core.QgsRasterTransparency.TransparentSingleValuePixel()
        pixel.min = pixel.max = each.value
        pixel.percentTransparent = 100
        pixels.append(pixel)
    transparency.setTransparentSingleValuePixelList(pixels)
    renderer.setRasterTransparency(transparency)


def make_see_through(layer: core.QgsRasterLayer) -> None:
    hide_the_rest(layer.renderer())
    layer.setOpacity(MAP_OPACITY)
