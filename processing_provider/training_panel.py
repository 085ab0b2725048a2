"""Shows a training's curves and a preview as they grow, and can end it with the best model so far."""

from __future__ import annotations

import base64
import re
import threading
from typing import Any

from qgis.PyQt.QtCore import QPointF, QRectF, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QPainter, QPen, QPixmap, QPolygonF
from qgis.PyQt.QtWidgets import QLabel, QPushButton, QVBoxLayout, QWidget

from .results import mean_iou_text
from .suspect_list import SuspectList
from .translation import tr

_CURVES = {
    "overall_accuracy": ("Accuracy", "#0072b2"),
    "mean_iou": ("Mean IoU", "#d55e00"),
    "r2": ("R²", "#d55e00"),
    "f1": ("F1", "#d55e00"),
}
_PREVIEW_WIDTH = 300


class Curves(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.points: list[dict[str, Any]] = []
        self.setMinimumSize(240, 130)

    def paintEvent(self, event: Any) -> None:
        painter, text = QPainter(self), self.palette().windowText().color()
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        line = self.fontMetrics().height()
        frame = QRectF(self.rect()).adjusted(2.6 * line, line, -8, -1.5 * line)
        for share in (0, 0.5, 1):
            y = frame.bottom() - share * frame.height()
            painter.setPen(self.palette().mid().color())
            painter.drawLine(QPointF(frame.left(), y), QPointF(frame.right(), y))
            painter.setPen(text)
            painter.drawText(QPointF(0, y + line / 3), f"{100 * share:.0f} %")
        for at, key in enumerate(key for key in _CURVES if self.points and key in self.points[-1]):
            title, colour = _CURVES[key]
            across = frame.width() / self.points[-1]["step"]
            places = [
                QPointF(frame.left() + across * each["step"], frame.bottom() - frame.height() * max(each[key], 0))
                for each in self.points
            ]
            painter.setPen(QPen(QColor(colour), 2))
            painter.drawPolyline(QPolygonF(places))
            painter.drawEllipse(places[-1], 2, 2)
            label = f"{tr(title)} {100 * self.points[-1][key]:.0f} %"
            painter.drawText(QPointF(frame.left() + at * frame.width() / 2, self.height() - line / 4), label)
        painter.end()


class TrainingPanel(QWidget):
    """It follows the training that started last."""

    has_news = pyqtSignal()  # curves, or labels to check

    def __init__(self, parent: QWidget | None = None) -> None:
        super().__init__(parent)
        self._finish: threading.Event | None = None
        self._outcome = ""
        self.status, self.curves, self.preview = QLabel(), Curves(), QLabel()
        self.stop = QPushButton(tr("Stop and keep the best model"))
        self.suspects = SuspectList()
        self.status.setWordWrap(True)
        self.status.setTextFormat(Qt.TextFormat.PlainText)
        self.preview.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.stop.clicked.connect(self._ask_to_finish)
        layout = QVBoxLayout(self)
        for widget in (self.status, self.curves, self.preview, self.suspects, self.stop):
            layout.addWidget(widget, int(widget is self.curves))

    def begin(self, finish: threading.Event) -> None:
        self._finish, self._outcome, self.curves.points = finish, "", []
        self.curves.show()
        self.status.clear()
        self.status.setMinimumHeight(0)
        self.preview.clear()
        self.suspects.fill([])
        self.stop.setEnabled(False)
        self.curves.update()

    def add(self, finish: threading.Event, data: dict[str, Any]) -> None:
        if finish is self._finish and "saved" in data:
            self._show_saved(data["saved"])
        if finish is not self._finish or "preview" not in data:
            return
        if not self.curves.points:
            self.stop.setEnabled(True)
            self.has_news.emit()
        self._show_preview(data["preview"])
        figures = {data["name"]: data["score"], **data} if "score" in data else data
        self.curves.points.append({key: figures[key] for key in ("step", *_CURVES) if key in figures})
        self.status.setText(tr("Step {0}, on labels that are held out:").format(data["step"]))
        self.curves.update()

    def _show_preview(self, address: str) -> None:
        picture = QPixmap()
        picture.loadFromData(base64.b64decode(address.partition(",")[2]))
        self.preview.setPixmap(picture.scaled(_PREVIEW_WIDTH, _PREVIEW_WIDTH // 2, Qt.AspectRatioMode.KeepAspectRatio))

    def _show_saved(self, saved: dict[str, Any]) -> None:
        """auto may set the network aside for another model, and the curves are then of nothing that the user has."""
        title = in_plain_words(saved["title"])
        if "mean_iou" not in saved:
            score = f"{saved['score_title']} {saved['score']:.2f}"
            self._outcome = tr("The saved model is {0}, with {1}.").format(title, score)
        else:
            self._outcome = tr("The saved model is {0}, with a mean IoU of {1}.").format(title, mean_iou_text(saved))
        if not saved["has_network"]:
            if self.curves.points:
                self._outcome += " " + tr("The network was not clearly better, and is not kept.")
            self.curves.points = []
            self.curves.hide()
        elif saved["title"] != "the network":
            self._outcome += " " + tr("The curves are of the network alone.")
        self._show_preview(saved["preview"])
        self.suspects.fill(saved.get("suspect_labels", []))
        if saved.get("suspect_labels"):
            self.has_news.emit()

    def end(self, finish: threading.Event) -> None:
        if finish is self._finish:
            self._finish = None
            self.status.setText(f"{tr('Training has ended.')} {self._outcome}".strip())
            self.status.setMinimumHeight(self.status.heightForWidth(self.status.width()))  # a dock would cut it short
            self.stop.setEnabled(False)

    def _ask_to_finish(self) -> None:
        if self._finish:
            self._finish.set()
            self.stop.setEnabled(False)


def in_plain_words(title: str) -> str:
    """What a model is made of is in the log and in its report."""
    if title.startswith("a blend"):
        return tr("a blend of several models")
    return tr("the quick model") if "head" in title.split() else re.sub(r" \(.*?\)| on .*", "", title)
