"""The plugin as QGIS sees it."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication

from .processing_provider.provider import LandweaveProvider
from .processing_provider.translation import install_translation


class LandweavePlugin:
    def __init__(self, iface: Any = None) -> None:
        self._iface, self._translator = iface, install_translation()
        self._provider: LandweaveProvider | None = None
        self.window: Any = None

    def initProcessing(self) -> None:
        """All that qgis_process calls."""
        if self._provider is None:
            self._provider = LandweaveProvider()
            QgsApplication.processingRegistry().addProvider(self._provider)
            self._provider.refreshAlgorithms()

    def initGui(self) -> None:
        self.initProcessing()
        if self._iface is not None:
            from .processing_provider.window import Window

            self.window = Window(self._iface)

    def unload(self) -> None:
        if self.window is not None:
            self.window.close()
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider(self._provider)
        QgsApplication.removeTranslator(self._translator)
        self._provider = self.window = None
