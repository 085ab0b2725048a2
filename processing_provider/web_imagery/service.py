"""A web layer, apart from the project, so that any thread can ask it for pictures."""

from __future__ import annotations

import math
import time

from qgis import core
from qgis.core import QgsCoordinateReferenceSystem, QgsRectangle
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QImage

from ...jobs.errors import CancelledError, InputError, listed
from .replies import Replies

_PICTURES = (core.Qgis.DataType.ARGB32, core.Qgis.DataType.ARGB32_Premultiplied)
_TOLERATED_DISTORTION = 0.004  # as in the engine: UTM is taken at its word, and Web Mercator is not
_NEAR_ENOUGH = 1.02
_PAUSES_S = (0.25, 1)  # between tries
_LONGEST_WAIT_S = 120  # in all, for one picture from a service that is busy


def is_web_layer(layer: core.QgsMapLayer) -> bool:
    """One that draws any extent at any size, and has no pixels of its own to copy."""
    return isinstance(layer, core.QgsRasterLayer) and layer.isValid() and not layer.dataProvider().xSize()


class WebService:
    """Make it in the main thread, and then use it in one other at a time. Sizes in `units` are those of its CRS."""

    def __init__(self, layer: core.QgsRasterLayer, transforms: core.QgsCoordinateTransformContext) -> None:
        # A layer that was given by its address is named after it, and a key may be anywhere in an address.
        named_by_address = any(sign in layer.name() for sign in ("://", "=", "%", "{")) or not layer.name()
        self.name = "the web layer" if named_by_address else layer.name()
        self._provider, self._transforms = layer.dataProvider().clone(), transforms
        if self._provider.dataType(1) not in _PICTURES:
            raise InputError(
                f"Only a web service's pictures can be used, and {self.name} gives other values. Save the part that "
                "you need as a GeoTIFF first (right-click > Export > Save As)."
            )
        self._provider.setDpi(-1)  # it has the screen's, by which QGIS would take another zoom level
        self.crs, self.extent = layer.crs(), layer.extent()
        self.zoom_levels_units = sorted(self._provider.nativeResolutions())  # empty for a plain WMS
        self._replies = Replies(has_tiles=bool(self.zoom_levels_units))

    def placed(self, box: QgsRectangle, crs: QgsCoordinateReferenceSystem) -> QgsRectangle:
        """In the service's CRS. A box without a CRS is taken at its coordinates."""
        if not crs.isValid() or crs == self.crs:
            return QgsRectangle(box)
        try:
            return core.QgsCoordinateTransform(crs, self.crs, self._transforms).transformBoundingBox(box)
        except core.QgsCsException:
            raise InputError(
                f"The area {box.toString(2)} ({crs.authid()}) cannot be shown in the CRS of {self.name}. Check the "
                "CRSs of the extent and the layers."
            ) from None

    def metres_per_unit(self, place: core.QgsPointXY) -> float:
        return metres_per_unit(self.crs, place, self._transforms)

    def level_for(self, pixel_units: float) -> float:
        """The pixel size to ask for: that of the coarsest zoom level with enough detail."""
        enough = [each for each in self.zoom_levels_units if each <= pixel_units * _NEAR_ENOUGH]
        return max(enough, default=pixel_units)

    def picture(self, box: QgsRectangle, width: int, height: int, feedback: core.QgsFeedback) -> QImage:
        """Transparent where the service has nothing. Raises InputError if it keeps failing."""
        # Left to itself, QGIS takes the nearest level, and drops pixels where they should be averaged.
        finer = box.width() / width / self.level_for(box.width() / width)
        pauses_s: list[float] = []
        while True:
            with self._replies.listening():
                drawn = self._drawn(box, round(width * finer), round(height * finer), feedback)
                # Only a gap makes a failure this picture's: the canvas makes requests too.
                has_gaps = drawn.isNull() or 0 in rgba_of(drawn)[3::4]
                failures = self._replies.failures() if has_gaps else []
            if not failures and not drawn.isNull():
                smooth = Qt.TransformationMode.SmoothTransformation
                return drawn.scaled(width, height, Qt.AspectRatioMode.IgnoreAspectRatio, smooth)
            pause_s = _next_pause_s(pauses_s, self._replies.asked_to_wait_s)
            if pause_s is None:
                break
            pauses_s.append(pause_s)
            _wait(pause_s, feedback)
        raise InputError(
            f"Parts of {self.name} could not be fetched in {len(pauses_s) + 1} tries "
            f"({listed(failures or ['no picture'])}), so nothing was done. Check the connection "
            "and the layer's key or password, or try again later."
        )

    def _drawn(self, box: QgsRectangle, width: int, height: int, feedback: core.QgsFeedback) -> QImage:
        asking = core.QgsRasterBlockFeedback()
        feedback.canceled.connect(asking.cancel, Qt.ConnectionType.DirectConnection)
        try:
            stop_if_cancelled(feedback)
            block = self._provider.block(1, box, width, height, asking)
        finally:
            feedback.canceled.disconnect(asking.cancel)
        stop_if_cancelled(feedback)
        return block.image()


def _next_pause_s(pauses_s: list[float], asked_s: int | None) -> float | None:
    """None where it is time to give up."""
    if asked_s is None:
        return _PAUSES_S[len(pauses_s)] if len(pauses_s) < len(_PAUSES_S) else None
    pause_s = max(asked_s, 2 ** len(pauses_s))
    return pause_s if sum(pauses_s) + pause_s <= _LONGEST_WAIT_S else None


def _wait(seconds: float, feedback: core.QgsFeedback) -> None:
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        stop_if_cancelled(feedback)
        time.sleep(0.05)


def metres_per_unit(
    crs: QgsCoordinateReferenceSystem, place: core.QgsPointXY, transforms: core.QgsCoordinateTransformContext
) -> float:
    """On the ground at that place: the side of a square with the area of one square unit."""
    nominal = core.QgsUnitTypes.fromUnitToUnitFactor(crs.mapUnits(), core.Qgis.DistanceUnit.Meters)
    step, ellipsoid = 10 / nominal, core.QgsDistanceArea()
    ellipsoid.setSourceCrs(crs, transforms)
    ellipsoid.setEllipsoid("EPSG:7030")
    try:
        ends = (core.QgsPointXY(place.x() + x, place.y() + y) for x, y in ((step, 0), (0, step)))
        across, up = (ellipsoid.measureLine(place, end) / step for end in ends)
    except core.QgsCsException:
        across = up = 0
    if not across * up > 0:
        raise InputError(f"The area lies off the earth in {crs.authid()}. Check the extent's CRS.")
    is_true = all(math.isclose(each, nominal, rel_tol=_TOLERATED_DISTORTION) for each in (across, up))
    return nominal if is_true and not crs.isGeographic() else math.sqrt(across * up)


def rgba_of(picture: QImage) -> bytes:
    """Four bytes a pixel, row by row."""
    converted = picture.convertToFormat(QImage.Format.Format_RGBA8888)
    return bytes(converted.constBits().asstring(converted.sizeInBytes()))


def stop_if_cancelled(feedback: core.QgsFeedback) -> None:
    if feedback.isCanceled():
        raise CancelledError("Cancelled. No output was written.")
