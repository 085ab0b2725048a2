"""Processing loads its results without the style that is stored with them. This puts it on."""

from __future__ import annotations

from pathlib import Path
from typing import ClassVar

from qgis import core
from qgis.core import (
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsRasterLayer,
)
from qgis.PyQt.QtGui import QColor

from .map_tags import make_see_through, tag_of

_VIRIDIS = ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725")
_SAMPLED_PIXELS = 250_000


class _StoredStyle(QgsProcessingLayerPostProcessorInterface):
    # QGIS holds only the C++ half, and the Python half is silently lost without a reference.
    waiting: ClassVar[dict[str, _StoredStyle]] = {}

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        _, has_style = layer.loadDefaultStyle()
        if not has_style and isinstance(layer, QgsRasterLayer) and layer.renderer().type() == "singlebandgray":
            _colour_by_value(layer)
        if isinstance(layer, QgsRasterLayer) and tag_of(layer, "LANDWEAVE_LEGEND"):
            make_see_through(layer)
        layer.triggerRepaint()


def _colour_by_value(layer: QgsRasterLayer) -> None:
    """For one band of values that has no style, such as an index. Outliers do not set the ends of the ramp."""
    low, high = layer.dataProvider().cumulativeCut(1, 0.02, 0.98, layer.extent(), _SAMPLED_PIXELS)
    if low < high:
        renderer = core.QgsSingleBandPseudoColorRenderer(layer.dataProvider(), 1)
        renderer.setClassificationMin(low)
        renderer.setClassificationMax(high)
        stops = [core.QgsGradientStop(at / 4, QColor(colour)) for at, colour in enumerate(_VIRIDIS)]
        renderer.createShader(core.QgsGradientColorRamp(stops[0].color, stops[-1].color, False, stops[1:-1]))
        layer.setRenderer(renderer)


def style_on_loading(path: object, context: QgsProcessingContext, on_top: bool = False) -> None:
    if isinstance(path, str) and context.willLoadLayerOnCompletion(path):
        _StoredStyle.waiting[path] = _StoredStyle()
        details = context.layerToLoadOnCompletionDetails(path)
        details.setPostProcessor(_StoredStyle.waiting[path])
        details.layerSortKey = int(on_top)


def forget_unasked(context: QgsProcessingContext) -> None:
    """A batch lists for loading even the outputs that were left empty, and then reports them as failed."""
    layers = context.layersToLoadOnCompletion()
    if layers.pop("", None):
        context.setLayersToLoadOnCompletion(layers)


def follow_written(asked: str | None, written: str | None, context: QgsProcessingContext) -> None:
    """An output whose name was in use is written under another, and that is the one to load. A dry run writes none."""
    layers = context.layersToLoadOnCompletion()
    if asked and asked in layers and not (written and Path(asked).name == Path(written).name):
        details = layers.pop(asked)
        context.setLayersToLoadOnCompletion({**layers, **({written: details} if written else {})})


def load_along_with(loaded: str, path: str, name: str, context: QgsProcessingContext) -> None:
    """For a layer that was written beside an output without being asked for."""
    if context.willLoadLayerOnCompletion(loaded):
        project = context.layerToLoadOnCompletionDetails(loaded).project
        context.addLayerToLoadOnCompletion(path, QgsProcessingContext.LayerDetails(name, project, name.upper()))
