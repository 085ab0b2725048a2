"""The one algorithm that QGIS does itself: it prints a map."""

from __future__ import annotations

import secrets
from pathlib import Path
from typing import Any

from qgis import core
from qgis.core import QgsLayoutExporter, QgsProcessingContext, QgsProcessingFeedback, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtGui import QColor

from ...jobs.colours import distinct_colours
from ...jobs.errors import EngineError, InputError, LandweaveError, listed
from ...jobs.events import Reporter
from ...jobs.figures import read_figures
from ...jobs.parameters import Kind
from ...jobs.scratch import claim, remove_scratch, scratch_folder
from ...jobs.tools.layout import Layout
from ..algorithm import DeclaredAlgorithm, Relay
from ..handover import Handover
from ..map_tags import credits_text, hide_the_rest
from ..values import Values
from .accuracy import accuracy_text, is_of_map
from .areas import Areas, PixelCounter, has_classes, tabled_areas
from .estimates import estimates_table
from .legend import entries_of
from .lettering import INK, text_format
from .methods import methods_text
from .page import PageSpec, make_layout

_OVER_IMAGERY = 0.6  # the map's opacity
_MOST_DOTS = 2**28  # of a picture; each takes four bytes


class LayoutAlgorithm(DeclaredAlgorithm):
    def __init__(self) -> None:
        super().__init__(Layout)

    def createInstance(self) -> LayoutAlgorithm:
        return LayoutAlgorithm()

    def flags(self) -> Any:
        """A layout is made of graphics items, which belong to the main thread."""
        return super().flags() | core.QgsProcessingAlgorithm.Flag.FlagNoThreading

    def processAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        try:
            return self._print(parameters, context, feedback or QgsProcessingFeedback())
        except LandweaveError as error:
            raise self._failure(error) from None

    def _print(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        values, reporter = Values(self, parameters, context, Handover(context)), Reporter(Relay(feedback, Layout))
        layers = {
            each.name: values.layer(each) for each in Layout.parameters() if each.kind in (Kind.RASTER, Kind.VECTOR)
        }
        given = {each.name: values.value(each) for each in Layout.parameters() if each.name not in layers}
        job = Layout.from_values(
            {**given, **{name: layer.source() for name, layer in layers.items() if layer is not None}}
        )
        figures = read_figures(job.accuracy) if job.accuracy else None
        class_map = _styled_copy(layers["map"])
        areas = _areas(class_map, feedback, reporter)
        if figures and not is_of_map(figures, areas):
            reporter.warn(
                f"{Path(str(job.accuracy)).name} is not known to be an assessment of this map, and the page says so. "
                'Run "Assess a map" on this one for figures of its own.'
            )
        overlays = [_outlined(layers["overlay"], job.overlay_field)] if job.overlay else []
        imagery = [_styled_copy(layers["imagery"])] if job.imagery else []
        class_map.setOpacity(_OVER_IMAGERY if imagery else 1)
        if imagery:
            hide_the_rest(class_map.renderer())
        spec = PageSpec(
            layers=[*overlays, class_map],
            entries=entries_of(class_map, areas),
            title=job.title_ or _name_of(class_map, "Map"),
            accuracy=accuracy_text(figures, areas),
            credits=credits_text(job.credits or "", [class_map, *imagery]),
            page_size=job.page_size,
            orientation=job.orientation,
            more_pages=job.output.lower().endswith(".pdf"),
            imagery=imagery,
            methods=methods_text(class_map),
            estimates=estimates_table(figures) if figures and is_of_map(figures, areas) else (),
        )
        project = core.QgsProject()  # the user's own stays as it is
        project.setTransformContext(context.transformContext())
        project.setEllipsoid(class_map.crs().ellipsoidAcronym())
        project.metadata().setTitle(spec.title)
        project.addMapLayers([*spec.layers, *imagery])
        _export(
            make_layout(project, spec), Path(job.output), job.dpi, [each.source() for each in (*spec.layers, *imagery)]
        )
        classes = [
            {"value": int(each.value), "name": each.name, "pixels": each.pixels, "area_ha": each.area_ha}
            for each in spec.entries
        ]
        results = {"output": job.output, "classes": classes, "accuracy_text": spec.accuracy}
        return self._finished({**results, "warnings": reporter.warnings})


def _name_of(layer: core.QgsMapLayer, otherwise: str) -> str:
    """A chain's temporary file is called after its parameter, and a file that is not open after its whole path."""
    name = Path(layer.name()).stem if layer.name() == layer.source() else layer.name()
    return otherwise if name.startswith("OUTPUT") or not name else str(name)


def _styled_copy(layer: QgsRasterLayer) -> QgsRasterLayer:
    """Processing opens a file without the style that is stored with it."""
    copy = layer.clone()
    if layer.project() is None:
        copy.loadDefaultStyle()
    return copy


def _areas(layer: QgsRasterLayer, feedback: QgsProcessingFeedback, reporter: Reporter) -> Areas:
    """A raster of whole numbers that has no style is given one."""
    provider = layer.dataProvider()
    floats = provider.dataType(1) in (core.Qgis.DataType.Float32, core.Qgis.DataType.Float64)
    unstyled = layer.renderer().type() == "singlebandgray" and not floats
    if not has_classes(layer) and not unstyled:
        reporter.warn(
            f"{_name_of(layer, 'The map')} is not styled as classes, so its legend has no hectares. If it holds "
            'classes, style it with "Paletted/Unique values".'
        )
        return {}
    areas = tabled_areas(layer) or PixelCounter(layer).areas(feedback)
    if not areas:
        raise InputError(f"{_name_of(layer, 'The map')} is empty everywhere. Choose a map with classes in it.")
    if unstyled:
        paletted, colours = core.QgsPalettedRasterRenderer, distinct_colours(len(areas))
        classes = [paletted.Class(value, QColor(colour), f"{value:.0f}") for value, colour in zip(areas, colours)]
        layer.setRenderer(paletted(provider, 1, classes))
    return areas


def _outlined(layer: QgsVectorLayer, field: str | None) -> QgsVectorLayer:
    """A dark line on a light one shows on any colour, and hides no class."""
    copy = layer.clone()
    copy.setName(_name_of(layer, "Units"))
    if layer.geometryType() == core.Qgis.GeometryType.Polygon:
        symbol = core.QgsFillSymbol([core.QgsSimpleLineSymbolLayer(QColor("#ffffff"), 0.8)])
        symbol.appendSymbolLayer(core.QgsSimpleLineSymbolLayer(QColor(INK), 0.35))
        copy.setRenderer(core.QgsSingleSymbolRenderer(symbol))
        copy.renderer().setUsingSymbolLevels(True)
        symbol.symbolLayer(1).setRenderingPass(1)
    if field:
        if layer.fields().lookupField(field) < 0:
            raise InputError(
                f"OVERLAY_FIELD is '{field}', but the fields of {copy.name()} are {listed(layer.fields().names())}."
            )
        style, labels = text_format(8, bold=True), core.QgsPalLayerSettings()
        style.buffer().setEnabled(True)
        style.buffer().setSize(0.7)
        labels.fieldName = field
        labels.setFormat(style)
        if layer.geometryType() != core.Qgis.GeometryType.Point:
            labels.placement = core.Qgis.LabelPlacement.Horizontal
        copy.setLabeling(core.QgsVectorLayerSimpleLabeling(labels))
        copy.setLabelsEnabled(True)
    return copy


def _export(layout: core.QgsPrintLayout, path: Path, dpi: int, inputs: list[str]) -> None:
    if path.exists() and any(Path(each).exists() and path.samefile(each) for each in inputs):
        raise InputError(f"OUTPUT is {path}, which is also an input. Choose another name for it.")
    token = secrets.token_hex(4)
    unfinished = scratch_folder(path, token) / path.name
    try:
        claim(unfinished.parent)
        write = _write_pdf if path.suffix.lower() == ".pdf" else _write_picture
        if not write(layout, unfinished, dpi):
            raise EngineError(f"QGIS could not draw {path.name}. If the disk is full, free some space.")
        unfinished.replace(path)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror}). If it is open in another program, close it there; or "
            "choose another name or folder."
        ) from None
    finally:
        remove_scratch([path], token)


def _write_pdf(layout: core.QgsPrintLayout, path: Path, dpi: int) -> bool:
    settings = QgsLayoutExporter.PdfExportSettings()
    settings.dpi, settings.flags = dpi, layout.renderContext().flags()
    formats = core.Qgis.TextRenderFormat  # text can be searched and edited; a label with a halo is better as outlines
    settings.textRenderFormat = formats.PreferText if core.Qgis.versionInt() >= 34000 else formats.AlwaysText
    return bool(QgsLayoutExporter(layout).exportToPdf(str(path), settings) == QgsLayoutExporter.ExportResult.Success)


def _write_picture(layout: core.QgsPrintLayout, path: Path, dpi: int) -> bool:
    """Not by exportToImage, which tries to georeference a PNG and prints GDAL's error for that."""
    page = layout.pageCollection().page(0).pageSize()
    most_dpi = int(25.4 * (_MOST_DOTS / (page.width() * page.height())) ** 0.5)
    if dpi > most_dpi:
        raise InputError(f"DPI is {dpi}, and a picture of this page can have {most_dpi}. Lower it, or write a .pdf.")
    return bool(QgsLayoutExporter(layout).renderPageToImage(0, dpi=dpi).save(str(path), quality=-1))
