"""The pixels and hectares of each class of a map, from its attribute table or else by counting."""

from __future__ import annotations

import array
import collections
from dataclasses import dataclass

from qgis import core
from qgis.core import Qgis, QgsCoordinateReferenceSystem, QgsPointXY, QgsRasterLayer, QgsRectangle

from ...jobs.errors import CancelledError, InputError
from ...jobs.limits import MAX_CLASSES
from ..map_tags import provenance_of

_BLOCK_PX = 512
_TOLERATED_DISTORTION = 0.004  # as in the engine: a survey projection is taken at its word, and Web Mercator is not
_FORMATS = {
    Qgis.DataType.Byte: "B",
    Qgis.DataType.Int8: "b",
    Qgis.DataType.UInt16: "H",
    Qgis.DataType.Int16: "h",
    Qgis.DataType.UInt32: "I",
    Qgis.DataType.Int32: "i",
    Qgis.DataType.Float32: "f",
    Qgis.DataType.Float64: "d",
}


@dataclass(frozen=True)
class ClassArea:
    pixels: int
    area_ha: float | None  # None without a CRS


Areas = dict[float, ClassArea]  # by pixel value


def has_classes(layer: QgsRasterLayer) -> bool:
    return isinstance(layer.renderer(), core.QgsPalettedRasterRenderer)


def changed_values(layer: QgsRasterLayer) -> set[int]:
    """Those that mean change, in a map of change."""
    return set(provenance_of(layer).get("settings", {}).get("change", {}).get("changed_values", ()))


def is_true_to_scale(crs: QgsCoordinateReferenceSystem, place: QgsPointXY) -> bool:
    """Whether a metre in the CRS is a metre on the ground there."""
    if crs.isGeographic():
        return False
    metres = core.QgsUnitTypes.fromUnitToUnitFactor(crs.mapUnits(), Qgis.DistanceUnit.Meters)
    ends = (QgsPointXY(place.x() + 1, place.y()), QgsPointXY(place.x(), place.y() + 1))
    return all(abs(_ellipsoid(crs).measureLine(place, end) / metres - 1) <= _TOLERATED_DISTORTION for end in ends)


def _ellipsoid(crs: QgsCoordinateReferenceSystem) -> core.QgsDistanceArea:
    measure = core.QgsDistanceArea()
    measure.setSourceCrs(crs, core.QgsCoordinateTransformContext())
    measure.setEllipsoid(crs.ellipsoidAcronym())
    return measure


def tabled_areas(layer: QgsRasterLayer) -> Areas | None:
    """From the attribute table that Landweave writes with a map. It does not know of a CRS or nodata set in QGIS."""
    provider, table = layer.dataProvider(), layer.attributeTable(1)
    if table is None or layer.crs() != provider.crs() or provider.userNoDataValues(1):
        return None
    names = [each.name for each in table.fields()]
    if not {"Value", "Count", "Area_ha"} <= set(names):
        return None
    rows = [dict(zip(names, row)) for row in table.data()]
    return {float(row["Value"]): ClassArea(int(row["Count"]), float(row["Area_ha"])) for row in rows if row["Count"]}


class PixelCounter:
    """Made in the main thread, and then safe to use in any."""

    def __init__(self, layer: QgsRasterLayer) -> None:
        self._provider, self._crs, self._name = layer.dataProvider().clone(), layer.crs(), layer.name()
        self._band = layer.renderer().usesBands()[0]

    def areas(self, feedback: core.QgsFeedback) -> Areas:
        provider, blocks = self._provider, core.QgsRasterIterator(self._provider)
        blocks.setMaximumTileWidth(_BLOCK_PX)
        blocks.setMaximumTileHeight(_BLOCK_PX)
        blocks.startRasterRead(self._band, provider.xSize(), provider.ySize(), provider.extent())
        pixels: collections.Counter[float] = collections.Counter()
        square_metres: dict[float, float] = collections.defaultdict(float)
        while True:
            more, width, height, _, top, extent = blocks.next(self._band)
            if not more:
                break
            if feedback.isCanceled():
                raise CancelledError("Cancelled. No output was written.")
            feedback.setProgress(90 * top / provider.ySize())
            pixel_m2 = self._square_metres(extent) / (width * height)
            for value, count in self._counts(provider.block(self._band, extent, width, height)).items():
                pixels[value] += count
                square_metres[value] += count * pixel_m2
            if len(pixels) > MAX_CLASSES:
                raise InputError(
                    f"{self._name} holds more than {MAX_CLASSES} different values, so it is a picture or a "
                    "measurement, and a map of classes is needed. Choose the map."
                )
        return {
            value: ClassArea(count, square_metres[value] / 1e4 if self._crs.isValid() else None)
            for value, count in sorted(pixels.items())
        }

    def _counts(self, block: core.QgsRasterBlock) -> dict[float, int]:
        if not block.isValid() or block.dataType() not in _FORMATS:
            raise InputError(f"The pixels of {self._name} cannot be read as classes. Save it as a GeoTIFF first.")
        values = array.array(_FORMATS[block.dataType()], block.data().data())
        empty = block.noDataValue() if block.hasNoDataValue() else None
        left_out = self._provider.userNoDataValues(self._band)
        return {
            float(value): count
            for value, count in collections.Counter(values).items()
            if value == value and value != empty and not any(each.contains(value) for each in left_out)  # NaN is empty
        }

    def _square_metres(self, extent: QgsRectangle) -> float:
        if not self._crs.isValid():
            return 0.0
        if is_true_to_scale(self._crs, extent.center()):
            metres = core.QgsUnitTypes.fromUnitToUnitFactor(self._crs.mapUnits(), Qgis.DistanceUnit.Meters)
            return float(extent.area() * metres**2)
        return float(_ellipsoid(self._crs).measureArea(core.QgsGeometry.fromRect(extent).densifyByCount(16)))
