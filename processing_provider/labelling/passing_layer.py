"""A layer of the worker's latest file. It is in the layer tree and not in the project, so it is never saved."""

from __future__ import annotations

import contextlib
import itertools
import shutil
import tempfile
from pathlib import Path
from typing import Any

from qgis import core


class PassingLayer:
    def __init__(self, canvas: Any) -> None:
        self._canvas, self._numbers = canvas, itertools.count(1)
        self._folder: Path | None = None
        self.layer: Any = None
        core.QgsProject.instance().writeProject.connect(self._leave_out)

    def close(self) -> None:
        core.QgsProject.instance().writeProject.disconnect(self._leave_out)
        self.remove()
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)

    def new_stem(self) -> Path:
        """For files that are yet to be written. Each is a higher number."""
        self._folder = self._folder or Path(tempfile.mkdtemp(dir=core.QgsProcessingUtils.tempFolder()))
        return self._folder / str(next(self._numbers))

    def load(self, path: str, name: str) -> Any:
        """Files with lower numbers are deleted."""
        kind, provider = (core.QgsVectorLayer, "ogr") if path.endswith(".gpkg") else (core.QgsRasterLayer, "gdal")
        if self.layer is None:
            self.layer = kind(path, name, provider)
        else:
            self.layer.setDataSource(path, name, provider, core.QgsDataProvider.ProviderOptions())
        for file in Path(path).parent.glob("[0-9]*.*"):
            if int(file.name.split(".")[0]) < int(Path(path).name.split(".")[0]):
                with contextlib.suppress(OSError):  # still being drawn, on Windows; it goes the next time
                    file.unlink()
        return self.layer

    def node(self) -> core.QgsLayerTreeLayer | None:
        return core.QgsProject.instance().layerTreeRoot().findLayer(self.layer.id()) if self.layer else None

    def remove(self) -> None:
        if node := self.node():
            node.parent().removeChildNode(node)
        if self.layer:
            # The canvas may be drawing it, and hears of the tree's change only later.
            self._canvas.setLayers([each for each in self._canvas.layers() if each is not self.layer])
        self.layer = None

    def _leave_out(self, document: Any) -> None:
        """Of a project that is being saved."""
        entries = document.elementsByTagName("layer-tree-layer")
        for entry in [entries.at(at).toElement() for at in range(entries.count())]:
            if self.layer and entry.attribute("id") == self.layer.id():
                entry.parentNode().removeChild(entry)
