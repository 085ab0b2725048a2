"""The page of the day's loop: draw a label, see the live map change, and at the end map everything."""

from __future__ import annotations

import html
from pathlib import Path

from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import (
    QAbstractButton,
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QFileDialog,
    QLabel,
    QMenu,
    QProgressBar,
    QPushButton,
    QSizePolicy,
    QSlider,
    QToolButton,
    QWidget,
)

from ...jobs.task_specs import CLASSES
from .. import project_entries as entries
from ..translation import tr
from .advice import first_steps, headline, next_steps, percent, recalls_in
from .cluster_naming import ClusterNaming
from .download_dialog import DownloadDialog
from .drawing_box import DrawingBox
from .false_colour import FalseColour
from .finds_review import FindsReview
from .growing_map import GrowingMap
from .live_map import LiveMap
from .next_place import NextPlace
from .storage.label_files import LABELS
from .teaching import A_VALUE, COVER, JOBS, ONE_THING, SINGLE_OBJECTS, Teaching
from .tool_runner import ToolRunner
from .whole_map import WholeMap
from .widgets import column_of, note, opacity_slider, row_of
from .workspace import Workspace

_SPECK_PX = 40  # a map of one thing is first cleaned of patches smaller than this


class LabelPage(QWidget):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace, self._worker = workspace, workspace.worker
        self.box = DrawingBox(workspace, LABELS, workspace.first_image)
        self.teaching = Teaching(workspace, self.box)
        self.live_map = LiveMap(workspace.canvas, self._worker, self.teaching)
        self._place, self.finds, self._false_colour = (
            NextPlace(workspace),
            FindsReview(workspace),
            FalseColour(workspace),
        )
        self.runner = ToolRunner(workspace, self._buttons())
        self._whole_map = WholeMap(workspace, self.teaching, self.live_map, self.runner)
        self._growing_map = GrowingMap(workspace.canvas, self.runner)
        self.clusters = ClusterNaming(workspace, self.box, self.runner, lambda: self.live_map.set_shown(False))
        self.download: DownloadDialog | None = None
        self._gap = QWidget()
        parts = (self._job_row(), self.teaching.field, self.box, self._gap, *self._live_rows(), self.runner)
        column_of(self, *parts, stretching=(self.box, self._gap))
        for signal in (self.live_map.changed, self._place.changed, self.finds.changed, self.runner.changed):
            signal.connect(self._refresh)
        self.teaching.changed.connect(self._place.leave)
        self.teaching.job_changed.connect(self._job_changed)
        self.box.store_changed.connect(self.finds.end)
        self._worker.changed.connect(self._scene_changed)
        workspace.imagery.download_wanted.connect(self._ask_to_download)
        self._job_changed()

    def _job_row(self) -> QWidget:
        self.job, self.start, menu = QComboBox(), QToolButton(), QMenu(self)
        self.job.addItems([tr(each.title) for each in JOBS])
        self.job.activated.connect(lambda at: self.teaching.choose(JOBS[at]))
        self.find_clusters = menu.addAction(tr("Find clusters in this view, to name"), lambda: self.clusters.find())
        self.add_field_data = menu.addAction(tr("Use field points or lines"), self.teaching.field.show)
        self.open_model = menu.addAction(tr("Open a model…"), self._ask_for_model)
        self.close_model = menu.addAction("", lambda: self.teaching.choose(self.teaching.job))
        self.start.setText(tr("Start"))
        self.start.setToolTip(tr("Start from clusters, from field data, or from a model of another site"))
        self.start.setMenu(menu)
        self.start.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        return row_of(QLabel(tr("Map")), self.job, self.start, stretching=[self.job])

    def _live_rows(self) -> list[QWidget]:
        self.shown, self.unsure = QCheckBox(tr("Live map (H)")), QCheckBox(tr("Unsure (U)"))
        self.shown.clicked.connect(self.live_map.set_shown)
        self.unsure.clicked.connect(self.live_map.set_unsure)
        self.unsure.setToolTip(tr("Shows where the model is unsure: yellow a little, and pink very"))
        opacity = opacity_slider(self.live_map.set_opacity)
        self.score, self.advice, self._busy = note(bold=True), note(quiet=True, lines=3), QProgressBar()
        self.score.setWordWrap(False)
        self.score.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.least_area, self.confidence = QDoubleSpinBox(), QSlider(Qt.Orientation.Horizontal)
        self.least_area.setRange(0, 1e7)
        self.least_area.setDecimals(1)
        self.least_area.setPrefix("≥ ")
        self.least_area.setSuffix(" m²")
        self.least_area.setSpecialValueText(tr("any size"))
        self.least_area.setToolTip(tr("The least area: a smaller patch joins its neighbour"))
        self.least_area.setKeyboardTracking(False)
        self.least_area.setMaximumWidth(11 * self.fontMetrics().averageCharWidth() + 36)
        self.least_area.valueChanged.connect(lambda area: self.live_map.set_least(area or None, None))
        self.confidence.setRange(5, 95)
        self.confidence.setToolTip(tr("The least confidence: to the right, fewer and surer objects"))
        self.confidence.valueChanged.connect(lambda hundredths: self.live_map.set_least(None, hundredths / 100))
        self._busy.setRange(0, 0)
        self._busy.setFixedHeight(4)
        policy = self._busy.sizePolicy()
        policy.setRetainSizeWhenHidden(True)
        self._busy.setSizePolicy(policy)
        figures = row_of(self.score, self.least_area, self.confidence, stretching=[self.score, self.confidence])
        return [self._busy, row_of(self.shown, self.unsure, opacity, stretching=[opacity]), figures, self.advice]

    def _buttons(self) -> QWidget:
        self.next_place, self.check = QPushButton(tr("Next place (N)")), QPushButton(tr("Check finds (N)"))
        self.retry, self.everything, menu = QPushButton(tr("Try again")), QToolButton(), QMenu(self)
        self.next_place.setToolTip(tr("Goes to where a label would help most"))
        self.check.setToolTip(tr("Steps through the finds in view, for you to accept or reject"))
        self.next_place.clicked.connect(self._place.ask)
        self.check.clicked.connect(self._check_finds)
        self.retry.clicked.connect(self._workspace.imagery.announce)
        self.everything.setText(tr("Map everything"))
        self.everything.setToolTip(tr("Maps the whole of the imagery with the live model"))
        self.everything.setStyleSheet("QToolButton { font-weight: bold; }")
        self.everything.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        self.everything.setPopupMode(QToolButton.ToolButtonPopupMode.MenuButtonPopup)
        self.everything.clicked.connect(lambda: self.map_everything("quick"))
        menu.addAction(tr("With the live model"), lambda: self.map_everything("quick"))
        menu.addAction(tr("With the full model (trains for up to ten minutes)"), lambda: self.map_everything("auto"))
        self.everything.setMenu(menu)
        return row_of(self.next_place, self.check, self.retry, self.everything, stretching=[self.everything])

    def enter(self) -> None:
        self.teaching.restore()
        self.box.find_layer()
        if self.teaching.has_field_data:
            self.teaching.field.show()

    def leave(self) -> None:
        self.box.put_down()
        self._place.leave()
        self.finds.end()
        self._false_colour.put_back()

    def forget_project(self) -> None:
        self.runner.cancel()
        self.teaching.restore()
        self._job_changed()

    def dispose(self) -> None:
        self.runner.cancel()
        self.box.dispose()
        self.live_map.close()
        self._growing_map.close()
        self.teaching.field.remove_copies()

    def take_key(self, key: int) -> bool:
        buttons: dict[int, QAbstractButton] = {ord("H"): self.shown, ord("U"): self.unsure}
        buttons[ord("N")] = self.check if self.teaching.job is SINGLE_OBJECTS else self.next_place
        if self.finds.take_key(key):
            return True
        if key == ord("F"):
            with self._workspace.reporting():
                self._false_colour.toggle()
        elif key in buttons and not buttons[key].isHidden():
            buttons[key].click()
        else:
            return self.teaching.job is not A_VALUE and self.box.take_key(key)
        return True

    def map_everything(self, architecture: str) -> None:
        self._whole_map.make(architecture)

    def _ask_for_model(self) -> None:
        last = entries.read_file(entries.MODEL) or ""
        if path := QFileDialog.getOpenFileName(self, tr("Open a model"), str(last), tr("Models (*.onnx)"))[0]:
            self.teaching.choose(self.teaching.job, Path(path))

    def _ask_to_download(self) -> None:
        self.download = self.download or DownloadDialog(self._workspace, self.runner)
        if self.runner.task is None:
            self.download.open()

    def _check_finds(self) -> None:
        with self._workspace.reporting():
            self.finds.begin(self.live_map.layer, self.box.needed_store())

    def _job_changed(self) -> None:
        job, model = self.teaching.job, self.teaching.start_from
        self.job.setCurrentIndex(JOBS.index(job))
        self.close_model.setText(tr("Close the model {0}").format(model.name.replace("&", "&&") if model else ""))
        self.close_model.setVisible(model is not None)
        self.find_clusters.setVisible(job is COVER)
        self.teaching.field.setVisible(job is A_VALUE or self.teaching.has_field_data)
        self.box.setVisible(job is not A_VALUE)
        self._gap.setVisible(job is A_VALUE)
        self.confidence.setVisible(job is SINGLE_OBJECTS)
        for widget in (self.start, self.unsure, self.least_area):
            widget.setVisible(job.task == CLASSES)
        self.least_area.setValue(0)
        self.live_map.set_least(None, None)
        self.live_map.set_unsure(False)
        self.live_map.set_shown(True)

    def _scene_changed(self) -> None:
        self._place.visited.clear()
        scene = self._worker.scene
        if scene and scene.pixel_m and self.teaching.job is ONE_THING and not self.least_area.value():
            self.least_area.setValue(float(f"{_SPECK_PX * scene.pixel_m**2:.1g}"))

    def _refresh(self) -> None:
        live, problem, job = self.live_map, self._worker.problem, self.teaching.job
        self.shown.setChecked(live.is_shown)
        self.unsure.setChecked(live.shows_unsure)
        self._busy.setVisible(live.is_busy or self._worker.is_starting)
        self.retry.setVisible(bool(problem))
        self.next_place.setVisible(not problem and job.task == CLASSES)
        self.check.setVisible(not problem and job is SINGLE_OBJECTS)
        self.next_place.setEnabled(bool(live.answer))
        self.check.setEnabled("objects" in live.answer)
        self.find_clusters.setEnabled(self.runner.task is None)
        self.everything.setEnabled(self.teaching.is_enough and bool(self._workspace.imagery.layers()))
        self.box.table.show_recalls({value: percent(each) for value, each in recalls_in(live.answer).items()})
        self.score.setText(headline(live.answer) or tr("No score yet"))
        self.score.setEnabled(bool(headline(live.answer)) and not live.is_stale)
        self.score.setToolTip(
            tr("How well the map and held-out labels overlap, as a mean over the classes, with its 95 % interval")
            * (job is COVER)
        )
        if live.min_confidence is None and "threshold" in live.answer:
            self.confidence.blockSignals(True)
            self.confidence.setValue(round(100 * live.answer["threshold"]))
            self.confidence.blockSignals(False)
        self.advice.setText(self._advice())
        # Only a problem may take more room, as that moves the tools.
        self.advice.setMaximumHeight(self.height() if problem or live.hint else self.advice.minimumHeight())
        self.advice.setToolTip(self.advice.text() and f"<p>{html.escape(self.advice.text())}</p>")

    def _advice(self) -> str:
        live, problem = self.live_map, self._worker.problem
        if "WEB_" in problem:
            return f"{problem} {tr('Here, set those with the two controls under Imagery.')}"
        if urgent := problem or self.finds.question or live.hint or self._place.reason:
            return urgent
        if not self._workspace.imagery.layers():
            return tr("Add an image and tick it under Imagery. The buttons there also take a folder, or fetch scenes.")
        if not self.teaching.is_enough:
            return first_steps(self.teaching)
        if not live.answer:
            return tr("Opening the imagery…") if self._worker.is_starting else tr("Mapping the view…")
        return (
            tr("The map is faded until it has learnt your last edit.")
            if live.is_stale
            else next_steps(self.teaching, live.answer)
        )
