"""The page of the day's loop: draw a label, see the live map change, and at the end map everything."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis import core
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtWidgets import (
    QCheckBox,
    QGroupBox,
    QHBoxLayout,
    QMenu,
    QProgressBar,
    QPushButton,
    QSizePolicy,
    QSlider,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from ...jobs.errors import InputError, listed
from ..results import mean_iou_text
from ..translation import tr
from .drawing_box import DrawingBox
from .live_map import LiveMap
from .map_layers import show_map
from .map_tools import Sketch
from .storage.label_files import LABELS, free_path
from .storage.label_store import LabelStore
from .tool_runner import ToolRunner
from .workspace import Workspace, moved, note

_MOST_CONFUSIONS = 2
_PLACE_SHOWN_MS = 20_000


class LabelPage(QWidget):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace, self._worker = workspace, workspace.worker
        self._places: list[list[float]] = []
        self._reason = ""  # for going to the last of them
        self._place, self._place_timer = Sketch(workspace.canvas), QTimer(self)
        self._place_timer.setSingleShot(True)
        self._place_timer.timeout.connect(self._leave_place)
        self.box = DrawingBox(workspace, LABELS, self._first_image)
        self.live_map = LiveMap(workspace.canvas, self._worker)
        self.box.store_changed.connect(self._follow)
        self.live_map.changed.connect(self._refresh)
        self.everything = QToolButton()
        self.everything.setText(tr("Map everything"))
        self.everything.setToolTip(tr("Maps the whole of the imagery with the live model"))
        self.everything.setStyleSheet("QToolButton { font-weight: bold; }")
        self.everything.setMinimumHeight(round(2.1 * self.fontMetrics().height()))
        self.everything.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.everything.setPopupMode(QToolButton.ToolButtonPopupMode.MenuButtonPopup)
        self.everything.clicked.connect(lambda: self.map_everything("quick"))
        menu = QMenu(self)
        menu.addAction(tr("With the live model"), lambda: self.map_everything("quick"))
        menu.addAction(tr("With the full model (trains for up to ten minutes)"), lambda: self.map_everything("auto"))
        self.everything.setMenu(menu)
        self.runner = ToolRunner(workspace, self.everything)
        column = QVBoxLayout(self)
        column.addWidget(self.box, 1)
        column.addWidget(self._live_group())
        column.addWidget(self.runner)
        self._refresh()

    def _live_group(self) -> QGroupBox:
        self.shown, self.unsure = QCheckBox(tr("Show (H)")), QCheckBox(tr("Unsure (U)"))
        self.shown.clicked.connect(self.live_map.set_shown)
        self.unsure.clicked.connect(self.live_map.set_unsure)
        self.unsure.setToolTip(tr("Shows where the model is unsure: yellow a little, and pink very"))
        opacity = QSlider(Qt.Orientation.Horizontal)
        opacity.setToolTip(tr("Opacity"))
        opacity.setRange(10, 100)
        opacity.setValue(round(100 * self.live_map.opacity))
        opacity.valueChanged.connect(lambda percent: self.live_map.set_opacity(percent / 100))
        self.score, self.advice, self._busy = note(), note(quiet=True), QProgressBar()
        self.score.setStyleSheet("QLabel { font-weight: bold; }")
        self.score.setToolTip(
            tr("How well the map and held-out labels overlap, as a mean over the classes, with its 95 % interval")
        )
        self.advice.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.advice.setMinimumHeight(2 * self.fontMetrics().lineSpacing())  # so that the buttons stay where they are
        self._busy.setRange(0, 0)
        self._busy.setFixedHeight(4)
        policy = self._busy.sizePolicy()
        policy.setRetainSizeWhenHidden(True)
        self._busy.setSizePolicy(policy)
        self.next_place, self.retry = QPushButton(tr("Next place (N)")), QPushButton(tr("Try again"))
        self.next_place.setToolTip(tr("Goes to where a label would help most"))
        self.next_place.clicked.connect(self._ask_place)
        self.retry.clicked.connect(self._workspace.imagery.announce)
        group, switches = QGroupBox(tr("Live map")), QHBoxLayout()
        column = QVBoxLayout(group)
        column.addLayout(switches)
        for switch in (self.shown, self.unsure, opacity):
            switches.addWidget(switch)
        for widget in (self._busy, self.score, self.advice, self.next_place, self.retry):
            column.addWidget(widget)
        return group

    def enter(self) -> None:
        self.box.find_layer()

    def leave(self) -> None:
        self.box.put_down()
        self._place.hide()

    def dispose(self) -> None:
        self.runner.cancel()
        self.box.dispose()
        self.live_map.close()

    def take_key(self, key: int) -> bool:
        buttons = {ord("H"): self.shown, ord("U"): self.unsure, ord("N"): self.next_place}
        if key in buttons:
            buttons[key].click()
        return key in buttons or self.box.take_key(key)

    def map_everything(self, architecture: str) -> None:
        with self._workspace.reporting():
            store, name = self.box.needed_store(), self._first_image().name()
            shared = self._workspace.imagery.parameters()
            output = free_path(f"{name}_map", ".tif", store.layer)
            training = {
                "LABELS": [store.layer.id()],
                "CLASS_FIELD": store.scheme.value_field,
                "ARCHITECTURE": architecture,
                "OUTPUT": str(output.with_suffix(".onnx")),
            }

            def classify(trained: dict[str, Any]) -> None:
                mapping = {**shared, "MODEL": trained["OUTPUT"], "OUTPUT": str(output)}
                self.runner.run("classify", tr("Mapping"), mapping, self._mapped, self.runner.warnings)

            self.runner.run("train", tr("Training"), {**shared, **training}, classify)

    def _mapped(self, results: dict[str, Any]) -> None:
        self.live_map.set_shown(False)
        self._workspace.mapped.emit(show_map(results["OUTPUT"]))
        done = tr("The map is {0}. Its model and report are beside it.")
        self._workspace.announce(done, Path(results["OUTPUT"]), self.runner.warnings)

    def _first_image(self) -> core.QgsRasterLayer:
        layers = self._workspace.imagery.layers()
        if not layers:
            raise InputError(tr("Pick the imagery first."))
        return layers[0]

    def _follow(self, store: LabelStore | None) -> None:
        self._places.clear()
        self.live_map.follow(store)
        if store:
            store.changed.connect(self._leave_place)

    def _refresh(self) -> None:
        live, score = self.live_map, self.live_map.answer.get("score")
        self.shown.setChecked(live.is_shown)
        self.unsure.setChecked(live.shows_unsure)
        self._busy.setVisible(live.is_busy or self._worker.is_starting)
        self.retry.setVisible(bool(self._worker.problem))
        self.next_place.setVisible(not self._worker.problem)
        self.next_place.setEnabled(bool(live.answer))
        counts = self.box.store.counts() if self.box.store else {}
        has_two = sum(value is not None for value in counts) >= 2
        self.everything.setEnabled(has_two and bool(self._workspace.imagery.layers()))
        scored = [each for each in score["classes"] if each["recall"] is not None] if score else []
        self.box.table.show_recalls({each["value"]: _percent(each["recall"]) for each in scored})
        self.score.setEnabled(len(scored) >= 2)
        self.score.setText(tr("No score yet"))
        if score and len(scored) >= 2:  # one class alone cannot be confused with much
            self.score.setText(tr("Mean IoU {0}").format(mean_iou_text(score)))
        self.advice.setText(self._advice(has_two))

    def _advice(self, has_two: bool) -> str:
        """What to do next, or else what the model gets wrong."""
        live, score = self.live_map, self.live_map.answer.get("score")
        if "WEB_" in self._worker.problem:
            return f"{self._worker.problem} {tr('Here, set those with the two controls under Imagery.')}"
        if urgent := self._worker.problem or live.hint or self._reason:
            return urgent
        if not self._workspace.imagery.layers():
            return tr("Add an image to the project and tick it under Imagery, or choose a folder of scenes there.")
        if len(self.box.table.classes) < 2:
            return tr("Add two or more classes, such as water, forest and town.")
        if not has_two:
            return tr("Label an example of each class. Two are enough for a first map.")
        if not live.answer:
            return tr("Opening the imagery…") if self._worker.is_starting else tr("Mapping the view…")
        scored = {each["value"] for each in score["classes"] if each["recall"] is not None} if score else set()
        if not score or len(scored) < 2:
            return tr("Label where the map is wrong. A score needs a few labels of each class.")
        lines = [
            tr("{0} of {1} is mapped as {2}.").format(_percent(each["share"]), each["labelled"], each["mapped"])
            for each in score["confusions"][:_MOST_CONFUSIONS]
        ]
        if unscored := [each.name for each in self.box.table.classes if each.value not in scored]:
            lines[_MOST_CONFUSIONS - 1 :] = [tr("Too few labels to score {0}.").format(listed(unscored, 3, tr("or")))]
        return "\n".join(lines) or tr("No classes are confused. Look over the rest of the area.")

    def _ask_place(self) -> None:
        if self._worker.scene:
            self._worker.request(
                "next_place", {"skip": list(self._places)}, self._go_to, lambda error: self._workspace.warn(str(error))
            )

    def _go_to(self, place: dict[str, Any]) -> None:
        scene, canvas = self._worker.scene, self._workspace.canvas
        if scene is None:
            return
        self._places.append([place["x"], place["y"]])
        west, east, south, north = place["extent"]
        self._workspace.centre_on(core.QgsRectangle(west, south, east, north), scene.crs, zoom=True)
        point = core.QgsGeometry.fromPointXY(core.QgsPointXY(place["x"], place["y"]))
        centre = moved(point, scene.crs, canvas.mapSettings().destinationCrs())
        self._place.show(centre, "#ffd600", filled=False, size_px=44)
        self._place_timer.start(_PLACE_SHOWN_MS)
        self._reason = place["reason"]
        self._refresh()

    def _leave_place(self) -> None:
        self._place.hide()
        self._reason = ""
        self._refresh()


def _percent(share: float) -> str:
    return f"{100 * share:.0f}\u00a0%"
