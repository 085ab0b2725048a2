"""Makes a GeoPackage of labels or adopts one, and keeps its class list and its style inside it."""

from __future__ import annotations

import dataclasses
import itertools
import json
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

from qgis import core
from qgis.PyQt.QtCore import QStandardPaths
from qgis.PyQt.QtGui import QColor

from ....jobs.errors import InputError
from ....jobs.folders import try_writing
from ....jobs.legend import LABELS_STYLE, MapClass, name_key
from ...translation import tr
from .class_list import ClassList, Wanted
from .class_sources import classes_in_style, text_in, whole_number_in

LABELS, CORRECTIONS, EXAMPLES, BOXES = "labels", "corrections", "examples", "boxes"
_PROPERTY, _FORMAT_VERSION = "landweave/classes", 1
_USUAL_HEADING = re.compile(r"(?i)(class|label)?[ _]?(name|value|code|id)?")
_FILL_OPACITY = 0.6


@dataclass(frozen=True)
class Scheme:
    """What a layer's fields mean."""

    purpose: str = LABELS
    classes: ClassList = dataclasses.field(default_factory=ClassList)
    value_field: str = "value"
    name_field: str = "class"  # empty in an adopted layer that has only numbers


def file_of(layer: core.QgsMapLayer) -> Path:
    return Path(core.QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source()).get("path") or "")


def free_path(name: str, ending: str, beside: core.QgsMapLayer | None) -> Path:
    """A new file in the first of these that can be written: the project's folder, the layer's, Documents."""
    file = file_of(beside) if beside else Path()
    is_lasting = file.is_file() and Path(core.QgsProcessingUtils.tempFolder()) not in file.parents
    documents = QStandardPaths.writableLocation(QStandardPaths.StandardLocation.DocumentsLocation)
    folders = (core.QgsProject.instance().homePath(), str(file.parent) if is_lasting else "", documents)
    folder = next((Path(each) for each in folders if each and _is_writable(each)), Path.home())
    stem = re.sub(r"[^\w-]+", "_", name).strip("_")[:80]
    stems = itertools.chain([stem], (f"{stem}_{number}" for number in itertools.count(2)))
    # Any ending counts, as a map's style and a model's report take the same stem.
    return folder / (next(each for each in stems if not any(folder.glob(f"{each}.*"))) + ending)


def _is_writable(folder: str) -> bool:
    try:
        try_writing(Path(folder))
    except OSError:
        return False
    return True


def create(path: Path, crs: core.QgsCoordinateReferenceSystem, purpose: str) -> core.QgsVectorLayer:
    scheme = Scheme(purpose)
    template = _with_fields(f"field={scheme.value_field}:integer&field={scheme.name_field}:string")
    template.setCrs(crs)
    layer = copy(template, path, purpose)
    store_scheme(layer, scheme)
    return layer


def _with_fields(fields: str) -> core.QgsVectorLayer:
    """Qt 5 and Qt 6 name the types of fields differently, and this needs neither's names."""
    return core.QgsVectorLayer(f"MultiPolygon?{fields}", "", "memory")


def copy(layer: core.QgsVectorLayer, path: Path, table: str) -> core.QgsVectorLayer:
    if path.exists():
        raise InputError(tr("{0} exists. Choose a new file, so that no labels are overwritten.").format(path.name))
    options = core.QgsVectorFileWriter.SaveVectorOptions()
    options.driverName, options.layerName, options.forceMulti = "GPKG", table, True
    options.overrideGeometryType = core.Qgis.WkbType.MultiPolygon
    if layer.fields().lookupField("fid") >= 0:  # which need not be unique
        options.layerOptions = ["FID=landweave_key"]
    context = core.QgsProject.instance().transformContext()
    error, message, *_ = core.QgsVectorFileWriter.writeAsVectorFormatV3(layer, str(path), context, options)
    if error != core.QgsVectorFileWriter.WriterError.NoError:
        raise InputError(tr("{0} cannot be written ({1}). Choose another folder.").format(path, message))
    made = core.QgsVectorLayer(f"{path}|layername={table}", path.stem, "ogr")
    made.setRenderer(layer.renderer().clone())
    return made


def can_be_drawn_in(layer: core.QgsVectorLayer) -> bool:
    return bool(layer.storageType() == "GPKG" and layer.supportsEditing())


def purpose_of(layer: core.QgsMapLayer) -> str:
    """Empty for a layer that the panel has never had."""
    try:
        return str(json.loads(layer.customProperty(_PROPERTY))["purpose"])
    except (TypeError, ValueError, KeyError):
        return ""


def stored_scheme(layer: core.QgsVectorLayer) -> Scheme | None:
    """The file's own, as the project's copy is older after a crash."""
    text = core.QgsVectorLayer(layer.source(), "", "ogr").customProperty(_PROPERTY) or layer.customProperty(_PROPERTY)
    if not text:
        return None
    try:
        stored = json.loads(text)
        if stored["format_version"] > _FORMAT_VERSION:
            raise InputError(tr("{0} is from a newer Landweave. Update the plugin.").format(layer.name()))
        classes = ClassList(tuple(MapClass(**each) for each in stored["classes"]), int(stored["next_value"]))
        scheme = Scheme(stored["purpose"], classes, stored["value_field"], stored["name_field"])
    except (TypeError, ValueError, KeyError):
        return None  # it is adopted afresh, from its fields and its style
    fields = layer.dataProvider().fields().names()
    return scheme if scheme.value_field in fields and scheme.name_field in ("", *fields) else None


def store_scheme(layer: core.QgsVectorLayer, scheme: Scheme) -> None:
    """In the layer's default style, where QGIS finds the colours and so does train."""
    stored = {**dataclasses.asdict(scheme), **dataclasses.asdict(scheme.classes), "format_version": _FORMAT_VERSION}
    layer.setCustomProperty(_PROPERTY, json.dumps(stored))
    categories = [
        core.QgsRendererCategory(each.value, _symbol(each, scheme.purpose), each.name) for each in scheme.classes
    ]
    layer.setRenderer(core.QgsCategorizedSymbolRenderer(scheme.value_field, categories))
    choices = core.QgsEditorWidgetSetup("ValueMap", {"map": [{each.name: each.value} for each in scheme.classes]})
    layer.setEditorWidgetSetup(layer.fields().indexOf(scheme.value_field), choices)
    if scheme.name_field:
        layer.setEditorWidgetSetup(layer.fields().indexOf(scheme.name_field), core.QgsEditorWidgetSetup("TextEdit", {}))
    form = layer.editFormConfig()
    form.setSuppress(core.Qgis.AttributeFormSuppression.On)
    layer.setEditFormConfig(form)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # its successor came only with QGIS 3.44
        problem = layer.saveStyleToDatabase(LABELS_STYLE, "", True, "")
    if problem:
        raise InputError(tr("The classes could not be saved in {0} ({1}).").format(layer.name(), problem))


def _symbol(of_class: MapClass, purpose: str) -> core.QgsFillSymbol:
    if purpose == BOXES:  # which overlap, and must leave their objects in sight
        line = {"outline_color": "white", "outline_width": "0.9", "style": "no", "color": of_class.color}
        outlined = core.QgsFillSymbol.createSimple(line)
        outlined.appendSymbolLayer(core.QgsSimpleLineSymbolLayer(QColor(of_class.color), 0.45))
        return outlined
    symbol = core.QgsFillSymbol.createSimple({"outline_color": "white", "outline_width": "0.4"})
    colour = QColor(of_class.color)
    colour.setAlphaF(_FILL_OPACITY)
    symbol.setColor(colour)
    return symbol


def class_fields(layer: core.QgsVectorLayer) -> list[str]:
    """The fields that may hold the class: just one, where that is evident."""
    provider, renderer = layer.dataProvider(), layer.renderer()
    fields = [name for at, name in enumerate(provider.fields().names()) if at not in provider.pkAttributeIndexes()]
    if isinstance(renderer, core.QgsCategorizedSymbolRenderer) and renderer.classAttribute() in fields:
        first = [renderer.classAttribute()]
    else:
        first = []
    usual = [name for name in fields if name.lower() in ("class", "label")]
    if len({*first, *usual}) == 1 and usual:
        return usual
    return list(dict.fromkeys([*first, *usual, *fields]))


def adopt(layer: core.QgsVectorLayer, field: str, purpose: str) -> Scheme:
    """Takes the classes from `field` and the style. Names with no numbers beside them get a field of numbers."""
    provider = layer.dataProvider()
    rows = list(provider.getFeatures())
    cells = [text_in(row[field]) for row in rows]
    is_numeric = provider.fields().field(field).isNumeric()
    if is_numeric and any(whole_number_in(cell) is None for cell in cells if cell):
        raise InputError(tr("The field {0} holds fractions, and classes are needed. Choose another.").format(field))
    partner = _partner(provider, rows, field)
    value_field, name_field = (field, partner) if is_numeric else (partner, field)
    styled = classes_in_style(layer)
    styled_by = layer.renderer().classAttribute() if styled else ""
    wanted = []
    for row in {cell: row for cell, row in zip(cells, rows) if cell}.values():
        value = whole_number_in(row[value_field] if value_field else row[field])
        name = text_in(row[name_field]) if name_field else ""
        shown = next((each for each in styled if _is_category(each, row[styled_by])), None) if styled_by else None
        if shown and styled_by in (field, partner):
            wanted.append(Wanted(name or shown.name, value, shown.color))
        else:
            wanted.append(Wanted(name or str(value), value))
    wanted.sort(key=lambda each: (each.value or 0, name_key(each.name)))
    if not name_field and len({name_key(each.name) for each in wanted}) < len(wanted):
        wanted = [dataclasses.replace(each, name=f"{each.name} {each.value}") for each in wanted]
    classes = ClassList().including([*wanted, *(styled if styled_by in (field, partner) else [])])
    scheme = Scheme(purpose, classes, value_field or _add_values(layer, rows, field, classes), name_field)
    store_scheme(layer, scheme)
    return scheme


def _is_category(category: Wanted, cell: object) -> bool:
    return category.name == text_in(cell) if category.value is None else category.value == whole_number_in(cell)


def _partner(provider: core.QgsVectorDataProvider, rows: list[core.QgsFeature], field: str) -> str:
    """The field of numbers that matches a field of names one to one, or the other way round."""
    fields = provider.fields()
    for at, other in enumerate(fields):
        if other.isNumeric() == fields.field(field).isNumeric() or at in provider.pkAttributeIndexes():
            continue
        pairs = {(name_key(text_in(row[field])), name_key(text_in(row[at]))) for row in rows} - {("", "")}
        matches = all(len({pair[side] for pair in pairs} - {""}) == len(pairs) for side in (0, 1))
        is_whole = not other.isNumeric() or all(whole_number_in(cell) is not None for _, cell in pairs)
        if matches and is_whole and _USUAL_HEADING.fullmatch(other.name()):
            return str(other.name())
    return ""


def _add_values(layer: core.QgsVectorLayer, rows: list[core.QgsFeature], field: str, classes: ClassList) -> str:
    provider = layer.dataProvider()
    names = ("value", "class_value", *(f"class_value{number}" for number in range(2, len(provider.fields()) + 2)))
    name = next(each for each in names if provider.fields().lookupField(each) < 0)
    added = provider.addAttributes(_with_fields(f"field={name}:integer").fields().toList())
    layer.updateFields()
    at = provider.fields().indexOf(name)
    values = {row.id(): {at: found.value} for row in rows if (found := classes.named(text_in(row[field])))}
    if not added or not provider.changeAttributeValues(values):
        raise InputError(tr("{0} cannot be written. Close it in other programs.").format(layer.name()))
    return name
