"""A tool's declaration as Processing's parameters."""

from __future__ import annotations

import html
from typing import Any

from qgis import core
from qgis.core import QgsProcessing, QgsProcessingParameterDefinition

from ..jobs.parameters import DESTINATIONS, LAYER_LISTS, Kind, Parameter
from ..jobs.tool import Job
from .translation import tr
from .web_imagery.choices import web_parameters

SELECTED_ONLY = "SELECTED_ONLY"
FIELD_WIDGET_TYPE = "landweave_field"
_FIELD_PICKER = f"{__package__}.field_picker.FieldWidget"
FACTORIES_FROM = 40400  # the QGIS that builds no widget by its class's name, and keeps those of a Python factory whole
WIDGET_FACTORIES: dict[str, Any] = {}  # those that are registered, by type
_PLAIN = {
    Kind.RASTER: core.QgsProcessingParameterRasterLayer,
    Kind.VECTOR: core.QgsProcessingParameterVectorLayer,
    Kind.TEXT: core.QgsProcessingParameterString,
    Kind.TERMS: core.QgsProcessingParameterString,
    Kind.FIELD: core.QgsProcessingParameterString,
    Kind.SWITCH: core.QgsProcessingParameterBoolean,
    Kind.CRS: core.QgsProcessingParameterCrs,
    Kind.EXTENT: core.QgsProcessingParameterExtent,
    Kind.NEW_VECTOR: core.QgsProcessingParameterVectorDestination,
}


def definitions_of(tool: type[Job]) -> list[QgsProcessingParameterDefinition]:
    definitions = []
    imagery = [each.name.upper() for each in tool.parameters() if each.kind is Kind.RASTERS]
    for declared in (*tool.parameters(), *web_parameters(tool)):
        definition = _definition(declared)
        definition.setHelp(html.escape(tr(declared.help)))
        if declared.advanced:
            definition.setFlags(definition.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)
        if declared.kind is Kind.FIELD:
            definition.setMetadata({"widget_wrapper": _own_widget(), "layers": declared.parent.upper()})
        if declared.picker:
            definition.setMetadata(picker_metadata(declared.picker, imagery))
        if declared.kind is Kind.NUMBER and declared.default:
            definition.setMetadata({"widget_wrapper": {"decimals": 2}})
        if declared.kind in DESTINATIONS:
            definition.setCreateByDefault(declared.required or declared.usual)
        definitions.append(definition)
        if declared.kind is Kind.LAYERS:
            # A list of layers has no such box of its own.
            definitions.append(
                core.QgsProcessingParameterBoolean(SELECTED_ONLY, tr("Selected features only"), False, True)
            )
    return definitions


def picker_metadata(picker: str, imagery: list[str]) -> dict[str, Any]:
    """`imagery` names the parameters whose layers decide what is on offer."""
    return {"widget_wrapper": _own_widget(), "picker": picker, "imagery": imagery}


def _own_widget() -> dict[str, str]:
    """Empty for a plain text box."""
    if WIDGET_FACTORIES:
        return {"widget_type": FIELD_WIDGET_TYPE}
    return {"class": _FIELD_PICKER} if core.Qgis.versionInt() < FACTORIES_FROM else {}


def _definition(declared: Parameter) -> Any:
    name, label, kind = declared.name.upper(), tr(declared.label), declared.kind
    default = ", ".join(declared.default) or None if isinstance(declared.default, tuple) else declared.default
    options = {"defaultValue": default, "optional": not declared.required and default is None}
    endings = " ".join(f"*.{each}" for each in declared.extensions)
    files = ";;".join(f"{each.upper()} (*.{each})" for each in declared.extensions)
    if kind in LAYER_LISTS:
        wanted = QgsProcessing.SourceType.TypeRaster if kind is Kind.RASTERS else QgsProcessing.SourceType.TypeMapLayer
        return core.QgsProcessingParameterMultipleLayers(name, label, wanted, **options)
    if kind is Kind.MAP:
        kinds = [QgsProcessing.SourceType.TypeRaster, QgsProcessing.SourceType.TypeVectorPolygon]
        return core.QgsProcessingParameterMapLayer(name, label, types=kinds, **options)
    if kind is Kind.POLYGONS:
        return core.QgsProcessingParameterFeatureSource(
            name, label, [QgsProcessing.SourceType.TypeVectorPolygon], **options
        )
    if kind is Kind.FILE:
        return core.QgsProcessingParameterFile(
            name, label, fileFilter=f"{label} ({endings});;{tr('All files')} (*.*)", **options
        )
    if kind is Kind.FOLDER:
        return core.QgsProcessingParameterFile(name, label, core.QgsProcessingParameterFile.Behavior.Folder, **options)
    if kind in (Kind.NUMBER, Kind.INTEGER):
        types = core.QgsProcessingParameterNumber.Type
        low, high = declared.limits
        return core.QgsProcessingParameterNumber(
            name, label, types.Integer if kind is Kind.INTEGER else types.Double, minValue=low, maxValue=high, **options
        )
    if kind is Kind.CHOICE:
        return core.QgsProcessingParameterEnum(name, label, list(declared.choices), usesStaticStrings=True, **options)
    if kind is Kind.NEW_RASTER:
        return core.QgsProcessingParameterRasterDestination(name, label, **options)
    if kind is Kind.NEW_FILE:
        return core.QgsProcessingParameterFileDestination(name, label, files, **options)
    return _PLAIN[kind](name, label, **options)
