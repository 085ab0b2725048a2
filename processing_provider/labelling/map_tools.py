"""The tools that draw on the canvas. Each gives shapes in the canvas's CRS, and knows nothing of layers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qgis import core
from qgis.core import QgsGeometry, QgsPointXY
from qgis.gui import QgsMapCanvas, QgsMapMouseEvent, QgsMapTool, QgsRubberBand
from qgis.PyQt.QtCore import QEvent, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor

MARK = "#ffd600"  # of a place that the panel points to
_QUARTER_CIRCLE_SEGMENTS, _LEAST_BOX_PX = 6, 3


class Sketch:
    """A shape on the canvas that is in no layer. The canvas holds nothing of it while it is hidden."""

    def __init__(self, canvas: QgsMapCanvas) -> None:
        self._canvas = canvas
        self._band: QgsRubberBand | None = None

    def show(self, shape: QgsGeometry, colour: str, filled: bool = True, icon: Any = None, size_px: int = 9) -> None:
        self._band = self._band or QgsRubberBand(self._canvas, shape.type())
        fill = QColor(colour)
        fill.setAlpha(130 if filled else 0)
        self._band.setFillColor(fill)
        self._band.setStrokeColor(QColor(colour))
        self._band.setSecondaryStrokeColor(QColor("black" if QColor(colour).lightness() > 170 else "white"))
        self._band.setWidth(2)
        self._band.setIcon(QgsRubberBand.IconType.ICON_CIRCLE if icon is None else icon)
        self._band.setIconSize(size_px)
        self._band.setToGeometry(shape, None)

    def hide(self) -> None:
        if self._band:
            self._canvas.scene().removeItem(self._band)
            self._band = None


class DrawingTool(QgsMapTool):
    drawn = pyqtSignal(QgsGeometry)

    def __init__(self, canvas: QgsMapCanvas, colour: Callable[[], str]) -> None:
        super().__init__(canvas)
        self._colour, self._sketch = colour, Sketch(canvas)
        self.setCursor(Qt.CursorShape.CrossCursor)

    def deactivate(self) -> None:
        self.abandon()
        super().deactivate()

    def abandon(self) -> None:
        self._sketch.hide()

    def take_key(self, key: int) -> bool:
        if key == Qt.Key.Key_Escape:
            self.abandon()
        return key == Qt.Key.Key_Escape


class PolygonTool(DrawingTool):
    def __init__(self, canvas: QgsMapCanvas, colour: Callable[[], str]) -> None:
        super().__init__(canvas, colour)
        self._corners: list[QgsPointXY] = []

    def abandon(self) -> None:
        self._corners = []
        super().abandon()

    def canvasMoveEvent(self, event: QgsMapMouseEvent) -> None:
        if self._corners:
            self._preview([*self._corners, event.snapPoint()])

    def canvasPressEvent(self, event: QgsMapMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            self._corners.append(event.snapPoint())
            self._preview(self._corners)
        elif event.button() == Qt.MouseButton.RightButton:
            self._finish()

    def canvasDoubleClickEvent(self, event: QgsMapMouseEvent) -> None:
        self._finish()

    def take_key(self, key: int) -> bool:
        if key in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self._finish()
        elif key == Qt.Key.Key_Backspace and self._corners:
            self._corners.pop()
            self._preview(self._corners)
        else:
            return super().take_key(key)
        return True

    def _preview(self, corners: list[QgsPointXY]) -> None:
        if corners:
            self._sketch.show(QgsGeometry.fromPolygonXY([corners]), self._colour())
        else:
            self.abandon()

    def _finish(self) -> None:
        corners = self._corners
        if len(corners) >= 3:
            self.abandon()
            self.drawn.emit(QgsGeometry.fromPolygonXY([corners]))


class BrushTool(DrawingTool):
    """Its width is on the screen, so zooming in gives a finer brush."""

    right_clicked = pyqtSignal(QgsGeometry)
    dabbed = pyqtSignal(QgsGeometry)  # in place of `drawn`, for a click with no stroke

    def __init__(self, canvas: QgsMapCanvas, colour: Callable[[], str], width_px: Callable[[], int]) -> None:
        super().__init__(canvas, colour)
        self._width_px, self._tip = width_px, Sketch(canvas)
        self._path: list[QgsPointXY] = []

    def activate(self) -> None:
        super().activate()
        self.canvas().viewport().installEventFilter(self)

    def deactivate(self) -> None:
        self.canvas().viewport().removeEventFilter(self)
        super().deactivate()

    def eventFilter(self, watched: Any, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Leave:
            self._tip.hide()
        return False

    def abandon(self) -> None:
        self._path = []
        self._tip.hide()
        super().abandon()

    def canvasPressEvent(self, event: QgsMapMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            self._path = [event.mapPoint()]
            self._sketch.show(self._stroke(self._path, self._width_px()), self._colour())
        elif event.button() == Qt.MouseButton.RightButton:
            self.right_clicked.emit(self._stroke([event.mapPoint()], 2))

    canvasDoubleClickEvent = canvasPressEvent  # noqa: N815 - the second of two quick dabs

    def canvasMoveEvent(self, event: QgsMapMouseEvent) -> None:
        self._tip.show(self._stroke([event.mapPoint()], self._width_px()), self._colour(), filled=False)
        if self._path:
            self._path.append(event.mapPoint())
            self._sketch.show(self._stroke(self._path, self._width_px()), self._colour())

    def canvasReleaseEvent(self, event: QgsMapMouseEvent) -> None:
        if self._path and event.button() == Qt.MouseButton.LeftButton:
            stroke = self._stroke([*self._path, event.mapPoint()], self._width_px())
            is_dab = all(each == event.mapPoint() for each in self._path)
            self.abandon()
            (self.dabbed if is_dab else self.drawn).emit(stroke)

    def _stroke(self, path: list[QgsPointXY], width_px: int) -> QgsGeometry:
        pixel = self.canvas().mapUnitsPerPixel()
        is_dab = all(each == path[0] for each in path)
        middle = QgsGeometry.fromPointXY(path[0]) if is_dab else QgsGeometry.fromPolylineXY(path).simplify(pixel)
        return middle.buffer(pixel * width_px / 2, _QUARTER_CIRCLE_SEGMENTS)


class BoxTool(DrawingTool):
    def __init__(self, canvas: QgsMapCanvas, colour: Callable[[], str]) -> None:
        super().__init__(canvas, colour)
        self._corner: QgsPointXY | None = None

    def abandon(self) -> None:
        self._corner = None
        super().abandon()

    def canvasPressEvent(self, event: QgsMapMouseEvent) -> None:
        self._corner = event.mapPoint() if event.button() == Qt.MouseButton.LeftButton else None

    def canvasMoveEvent(self, event: QgsMapMouseEvent) -> None:
        if self._corner:
            box = core.QgsRectangle(self._corner, event.mapPoint())
            self._sketch.show(QgsGeometry.fromRect(box), self._colour(), filled=False)

    def canvasReleaseEvent(self, event: QgsMapMouseEvent) -> None:
        box = core.QgsRectangle(self._corner or event.mapPoint(), event.mapPoint())
        self.abandon()
        if min(box.width(), box.height()) >= _LEAST_BOX_PX * self.canvas().mapUnitsPerPixel():
            self.drawn.emit(QgsGeometry.fromRect(box))


class ClickTool(DrawingTool):
    """A plain click begins an object. Shift adds a part to it, and Ctrl takes one away."""

    BEGIN, ADD, REMOVE, RIGHT = "begin", "add", "remove", "right"
    clicked = pyqtSignal(core.QgsPointXY, str)
    abandoned = pyqtSignal()

    def abandon(self) -> None:
        self.abandoned.emit()

    def canvasReleaseEvent(self, event: QgsMapMouseEvent) -> None:
        if event.button() == Qt.MouseButton.RightButton:
            self.clicked.emit(event.mapPoint(), self.RIGHT)
        elif event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            self.clicked.emit(event.mapPoint(), self.REMOVE)
        elif event.button() == Qt.MouseButton.LeftButton:
            adds = event.modifiers() & Qt.KeyboardModifier.ShiftModifier
            self.clicked.emit(event.mapPoint(), self.ADD if adds else self.BEGIN)
