"""Hands layers to the worker as QGIS shows them. What only QGIS can see is written to a file first.

A layer is looked at in the main thread. Any writing is put off to the algorithm's own, through thread-safe copies.
"""

from __future__ import annotations

import dataclasses
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from qgis import core
from qgis.core import QgsMapLayer, QgsProcessingContext, QgsProcessingUtils, QgsRasterLayer, QgsVectorLayer

from ..jobs.addresses import without_secrets
from ..jobs.errors import InputError
from ..jobs.layer_reference import ID_FIELD, LayerReference
from ..jobs.scene_files import files_in
from ..jobs.tool import Job
from .web_imagery.service import is_web_layer, stop_if_cancelled
from .web_imagery.web_layers import WebLayers

_ONLY_QGIS_READS = (".ecw", ".sid", ".hdf")
_STYLES_WITH_CLASSES = ("categorizedSymbol", "paletted", "singlebandpseudocolor")


class Handover:
    def __init__(self, context: QgsProcessingContext) -> None:
        self._context, self._transforms = context, context.transformContext()
        self._folder: Path | None = None
        self._files = 0
        self.web = WebLayers(self._transforms)
        self._exports: list[Callable[[core.QgsFeedback], None]] = []

    def reference(
        self, value: Any, title: str, selected_only: bool = False, with_style: bool = False, is_map: bool = False
    ) -> str:
        """`is_map` says that a vector layer may be one of objects, whose file knows more than its features do."""
        if isinstance(value, core.QgsProcessingFeatureSourceDefinition):
            return self._narrowed(value, title)
        if isinstance(value, core.QgsProcessingOutputLayerDefinition):
            value = value.sink
        if isinstance(value, core.QgsProperty):
            value = value.valueAsString(self._context.expressionContext())[0]
        layer = value if isinstance(value, QgsMapLayer) else self._layer_named(str(value or ""), title)
        if layer is None:
            return str(LayerReference.parse(str(value)).absolute())
        if not layer.isValid() or not isinstance(layer, (QgsRasterLayer, QgsVectorLayer)):
            raise InputError(f"{layer.name()}, under {title}, is not a raster or vector layer that QGIS can read.")
        if is_web_layer(layer):
            return self.web.add(layer, self._new_file("web.tif"))
        if isinstance(layer, QgsRasterLayer):
            options = self._raster(layer)
        else:
            options = (is_map and _saved_geopackage(layer)) or self._vector(layer, selected_only)
        if with_style and layer.renderer() and layer.renderer().type() in _STYLES_WITH_CLASSES:
            options["legend"] = str(self._new_file("style.qml"))
            layer.saveNamedStyle(options["legend"])
        return str(LayerReference(name=layer.name(), **options))

    def _layer_named(self, text: str, title: str) -> QgsMapLayer | None:
        """None for a file that is not open in QGIS, which the worker may as well open itself."""
        own = LayerReference.parse(text)
        if own.band or own.nodata or own.field or (own.name and Path(own.path).is_file()):  # which QGIS would drop
            return None
        layer = QgsProcessingUtils.mapLayerFromString(text, self._context, False)
        if layer is None and files_in(text):  # the worker lists them itself
            return None
        reachable = text.startswith(("http://", "https://", "/vsi")) or Path(text).is_file()
        if layer is None and reachable and not text.lower().endswith(_ONLY_QGIS_READS):
            return None
        layer = layer or QgsProcessingUtils.mapLayerFromString(text, self._context, True)
        if layer is None:
            shown = "the address of a web layer" if "url=" in text else f"'{without_secrets(text)}'"
            raise InputError(f"An entry of {title}, {shown}, is not a layer or a file. Choose it again.")
        return layer

    def _narrowed(self, definition: Any, title: str) -> str:
        """A source with its own selection, filter or limit."""
        source = QgsProcessingUtils.variantToSource(definition, self._context)
        if source is None:
            raise InputError(f"An entry of {title} is not a vector layer. Choose it again.")
        return str(LayerReference(**self._features(source.materialize(core.QgsFeatureRequest()), None)))

    def _raster(self, layer: QgsRasterLayer) -> dict[str, str]:
        provider, path = layer.dataProvider(), layer.source()
        options = {"crs": crs_text(layer.crs())} if layer.crs() != provider.crs() and layer.crs().isValid() else {}
        empty = [each.min() for each in provider.userNoDataValues(1) if each.min() == each.max()]
        if empty:
            options["nodata"] = repr(empty[0])
        if layer.providerType() == "gdal" and not (path.lower().endswith(_ONLY_QGIS_READS) or path.startswith("HDF4")):
            return {**options, "path": path.split("|")[0]}
        copy, pipe, name = self._new_file("layer.tif"), core.QgsRasterPipe(), layer.name()
        pipe.set(provider.clone())
        shape = (provider.xSize(), provider.ySize(), provider.extent(), provider.crs())

        def export(feedback: core.QgsFeedback) -> None:
            writer, progress = core.QgsRasterFileWriter(str(copy)), core.QgsRasterBlockFeedback()
            feedback.canceled.connect(progress.cancel)
            if writer.writeRaster(pipe, *shape, self._transforms, progress) and not feedback.isCanceled():
                raise InputError(f"{name} could not be copied for the engine. Save it as a GeoTIFF, and use that.")

        self._exports.append(export)
        return {**options, "path": str(copy)}

    def _vector(self, layer: QgsVectorLayer, selected_only: bool) -> dict[str, str]:
        if selected_only and not layer.selectedFeatureCount():
            raise InputError(f'"Selected features only" is ticked, and nothing is selected in {layer.name()}.')
        return self._features(layer, layer.selectedFeatureIds() if selected_only else None)

    def _features(self, layer: QgsVectorLayer, ids: list[int] | None) -> dict[str, str]:
        """Always a copy, as that is the one way to get every edit, filter, join, virtual field and encoding right."""
        is_as_saved = ids is None and not layer.isModified() and not layer.subsetString()
        if not layer.isSpatial() and is_as_saved and Path(layer.source()).is_file():
            return {"path": layer.source()}  # a table whose coordinates the engine can find
        copy, source, name = self._new_file("layer.gpkg"), core.QgsVectorLayerFeatureSource(layer), layer.name()
        fields, crs = core.QgsFields(layer.fields()), layer.crs()
        # From a layer, as QGIS versions differ in how a field's type is given.
        id_field = core.QgsVectorLayer(f"None?field={ID_FIELD}:long", "", "memory").fields()[0]
        numbered = layer.isSpatial() and fields.append(id_field)
        shape = core.Qgis.WkbType.Unknown if layer.isSpatial() else core.Qgis.WkbType.NoGeometry
        request = core.QgsFeatureRequest() if ids is None else core.QgsFeatureRequest().setFilterFids(ids)

        def export(feedback: core.QgsFeedback) -> None:
            options = core.QgsVectorFileWriter.SaveVectorOptions()
            # A field called fid need not be unique, so the file gets a key of its own.
            options.driverName, options.layerOptions = "GPKG", ["FID=landweave_key", "SPATIAL_INDEX=NO"]
            writer = core.QgsVectorFileWriter.create(str(copy), fields, shape, crs, self._transforms, options)
            for feature in source.getFeatures(request):
                if feedback.isCanceled():
                    break
                if numbered:
                    feature.setAttributes([*feature.attributes(), feature.id()])
                if not writer.addFeature(feature):
                    raise InputError(f"{name} could not be copied for the engine ({writer.errorMessage()}).")
            del writer

        self._exports.append(export)
        return {"path": str(copy)}

    def _new_file(self, name: str) -> Path:
        self._folder = self._folder or Path(tempfile.mkdtemp(dir=QgsProcessingUtils.tempFolder()))
        self._files += 1
        return self._folder / f"{self._files}_{name}"

    def write_files(self, feedback: core.QgsFeedback) -> None:
        while self._exports:
            self._exports.pop()(feedback)
        stop_if_cancelled(feedback)

    def with_web_imagery(self, job: Job, feedback: core.QgsProcessingFeedback) -> Job:
        """After `write_files`, as the other layers say which part of a web layer is needed."""
        return dataclasses.replace(job, **self.web.fetch(vars(job), feedback))

    def remove_files(self) -> None:
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)


def _saved_geopackage(layer: QgsVectorLayer) -> dict[str, str]:
    """Empty unless the layer is just what a GeoPackage holds."""
    parts = core.QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    is_as_saved = not layer.isModified() and not layer.subsetString() and layer.crs() == layer.dataProvider().crs()
    if not (is_as_saved and str(parts.get("path")).lower().endswith(".gpkg")):
        return {}
    return {"path": parts["path"], "layername": parts.get("layerName") or ""}


def crs_text(crs: core.QgsCoordinateReferenceSystem) -> str:
    """A code if the worker can look it up, which it cannot for one of the user's own."""
    return str(crs.authid() if crs.authid().startswith("EPSG:") else crs.toWkt())
