from __future__ import annotations

from qgis.core import QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from ..jobs.folders import RESOURCES
from ..jobs.tools import TOOLS
from ..jobs.version import VERSION
from .algorithm import ToolAlgorithm
from .band_heading import BandHeadings
from .chains import ToolboxChain, chain_files
from .printing.algorithm import LayoutAlgorithm
from .settings import add_settings, remove_settings

ICON = str(RESOURCES / "icon.svg")


class LandweaveProvider(QgsProcessingProvider):
    def id(self) -> str:
        return "landweave"

    def name(self) -> str:
        return "Landweave"

    def versionInfo(self) -> str:
        return VERSION

    def icon(self) -> QIcon:
        return QIcon(ICON)

    def svgIconPath(self) -> str:
        return ICON

    def load(self) -> bool:
        add_settings(self.name(), self.icon())
        self._headings = BandHeadings()
        return True

    def unload(self) -> None:
        remove_settings()
        self._headings.deleteLater()

    def loadAlgorithms(self) -> None:
        for tool in TOOLS.values():
            self.addAlgorithm(ToolAlgorithm(tool))
        self.addAlgorithm(LayoutAlgorithm())
        # A chain looks up its tools in the registry, to learn its own outputs, so it must wait until they are there.
        if QgsApplication.processingRegistry().providerById(self.id()):
            for file in chain_files():
                self.addAlgorithm(ToolboxChain(file))

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return [ending for _, ending in self.supportedOutputRasterLayerFormatAndExtensions()]

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[tuple[str, str]]:
        """QGIS 4 asks this one, and QGIS 3 the one above."""
        return [("GTiff", "tif"), ("GTiff", "tiff"), ("VRT", "vrt")]

    def supportedOutputVectorLayerExtensions(self) -> list[str]:
        return ["gpkg"]

    def supportsNonFileBasedOutput(self) -> bool:
        return False
