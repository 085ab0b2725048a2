"""Shows the imagery in near infrared, red and green, in which kinds of vegetation differ most."""

from __future__ import annotations

from qgis import core

from ...jobs.errors import InputError
from ..translation import tr
from .workspace import Workspace

_SAMPLED_PIXELS = 250_000


class FalseColour:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._usual: dict[str, core.QgsRasterRenderer] = {}  # by layer

    def toggle(self) -> None:
        if self._usual:
            self.put_back()
            return
        scene = self._workspace.worker.scene
        for layer in self._workspace.imagery.layers():
            if scene and (bands := scene.false_colours.get(layer.name())):
                self._usual[layer.id()] = layer.renderer().clone()
                layer.setRenderer(core.QgsMultiBandColorRenderer(layer.dataProvider(), *bands))
                stretch = core.QgsContrastEnhancement.ContrastEnhancementAlgorithm.StretchToMinimumMaximum
                limits = core.QgsRasterMinMaxOrigin.Limits.CumulativeCut
                layer.setContrastEnhancement(stretch, limits, layer.extent(), _SAMPLED_PIXELS)
                layer.triggerRepaint()
        if not self._usual:
            raise InputError(tr("False colour needs a layer with near infrared, or with more than three bands."))

    def put_back(self) -> None:
        for layer_id, renderer in self._usual.items():
            if (layer := core.QgsProject.instance().mapLayer(layer_id)) is not None:
                layer.setRenderer(renderer)
                layer.triggerRepaint()
        self._usual = {}
