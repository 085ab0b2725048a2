"""Draws each class's band of curves, and one pixel's curve over them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from qgis.PyQt.QtCore import QPointF, QRectF, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QPainter, QPen, QPolygonF
from qgis.PyQt.QtWidgets import QWidget

Row = Sequence[float]
_BAND_OPACITY = 0.22


class CurvePlot(QWidget):
    picked = pyqtSignal(int)  # a place along it

    def __init__(self) -> None:
        super().__init__()
        self.places: Sequence[str] = ()
        self.classes: list[tuple[str, Sequence[Row]]] = []  # each one's colour and quartiles
        self.pixel: Row = ()
        self.marked: int | None = None
        self.setMinimumSize(200, 7 * self.fontMetrics().height())

    @property
    def _frame(self) -> QRectF:
        line = self.fontMetrics().height()
        return QRectF(self.rect()).adjusted(3 * line, line / 2, -2.5 * line, -1.3 * line)

    def _left(self, place: int) -> float:
        return float(self._frame.left() + self._frame.width() * place / max(len(self.places) - 1, 1))

    def mousePressEvent(self, event: Any) -> None:
        self.picked.emit(min(range(len(self.places)), key=lambda at: abs(self._left(at) - event.pos().x()), default=0))

    def mouseMoveEvent(self, event: Any) -> None:
        self.mousePressEvent(event)

    def paintEvent(self, event: Any) -> None:
        painter, frame, text = QPainter(self), self._frame, self.palette().windowText().color()
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.fillRect(frame, self.palette().base())
        values = [*self.pixel, *(value for _, rows in self.classes for row in rows for value in row)]
        low, high = min(values, default=0), max(values, default=1)

        def points(row: Row) -> list[QPointF]:
            shares = ((value - low) / ((high - low) or 1) for value in row)
            return [QPointF(self._left(at), frame.bottom() - frame.height() * each) for at, each in enumerate(shares)]

        self._draw_axes(painter, (low, high) if values else ())
        for colour, (first, middle, third) in self.classes:
            faint = QColor(colour)
            faint.setAlphaF(_BAND_OPACITY)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(faint)
            painter.drawPolygon(QPolygonF(points(first) + points(third)[::-1]))
            painter.setPen(QPen(QColor(colour), 1.5))
            painter.drawPolyline(QPolygonF(points(middle)))
        painter.setPen(QPen(text, 2.5))
        painter.drawPolyline(QPolygonF(points(self.pixel)))
        painter.end()

    def _draw_axes(self, painter: QPainter, ends: Row) -> None:
        frame, metrics = self._frame, self.fontMetrics()
        painter.setPen(self.palette().windowText().color())
        for value, y in zip(ends, (frame.bottom(), frame.top())):
            painter.drawText(QPointF(2, y + metrics.height() / 3), f"{value:.3g}")
        widest = max(map(metrics.horizontalAdvance, self.places), default=1)
        for at in range(0, len(self.places), math.ceil(1.4 * widest * len(self.places) / max(frame.width(), 1)) or 1):
            left = self._left(at) - metrics.horizontalAdvance(self.places[at]) / 2
            painter.drawText(QPointF(left, self.height() - metrics.descent()), self.places[at])
        if self.marked is not None:
            painter.setPen(QPen(self.palette().highlight().color(), 1.5, Qt.PenStyle.DashLine))
            painter.drawLine(
                QPointF(self._left(self.marked), frame.top()), QPointF(self._left(self.marked), frame.bottom())
            )
