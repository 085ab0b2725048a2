"""Runs Landweave's tools as background tasks with no dialog, and shows their progress."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from qgis import core
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QProgressBar, QSizePolicy, QStackedLayout, QToolButton, QWidget
from qgis.utils import OverrideCursor

from ..algorithm import MapWatcher
from ..translation import tr
from .widgets import row_of
from .workspace import Workspace

# A task does not own its context and feedback, and may outlast the panel.
_IN_USE: dict[core.QgsTask, tuple[Any, ...]] = {}


class _Feedback(MapWatcher):
    def __init__(self) -> None:
        super().__init__()
        self.errors: list[str] = []
        self.warnings: list[str] = []
        self.time_left = ""

    def setProgressText(self, text: str) -> None:
        self.time_left = text.partition("; ")[2]

    def pushWarning(self, warning: str) -> None:
        self.warnings.append(warning)

    def reportError(self, error: str, fatalError: bool = False) -> None:
        self.errors.append(error)


class ToolRunner(QWidget):
    """It takes the place of `button` while a tool runs."""

    changed, previewed = pyqtSignal(), pyqtSignal(object)

    def __init__(self, workspace: Workspace, button: QWidget) -> None:
        super().__init__()
        self._workspace = workspace
        self.task: core.QgsTask | None = None
        self._feedback = _Feedback()
        self._bar, self.cancel_button = QProgressBar(), QToolButton()
        self.cancel_button.setText(tr("Cancel"))
        self.cancel_button.clicked.connect(self.cancel)
        self._pages = QStackedLayout(self)
        self._pages.addWidget(button)
        self._pages.addWidget(row_of(self._bar, self.cancel_button))
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)

    def run(
        self,
        tool: str,
        doing: str,
        values: dict[str, Any],
        then: Callable[[dict[str, Any]], None],
        earlier_warnings: Sequence[str] = (),
    ) -> None:
        algorithm = core.QgsApplication.processingRegistry().algorithmById(f"landweave:{tool}")
        context, self._feedback, self._then = core.QgsProcessingContext(), _Feedback(), then
        self._feedback.warnings += earlier_warnings
        self._feedback.previewed.connect(self.previewed)
        context.setProject(core.QgsProject.instance())
        self._doing = doing
        self._progressed(0)
        self._workspace.tell("")
        if algorithm.flags() & core.QgsProcessingAlgorithm.Flag.FlagNoThreading:
            with OverrideCursor(Qt.CursorShape.WaitCursor):
                results, succeeded = algorithm.run(values, context, self._feedback)
            self._ended(succeeded, results)
            return
        task = self.task = core.QgsProcessingAlgRunnerTask(algorithm, values, context, self._feedback)
        _IN_USE[task] = (context, self._feedback)
        task.destroyed.connect(lambda: _IN_USE.pop(task, None))
        task.executed.connect(self._ended)
        task.progressChanged.connect(self._progressed)
        self._show()
        core.QgsApplication.taskManager().addTask(task)

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(self._feedback.warnings))

    def forget_warnings(self) -> None:
        self._feedback = _Feedback()

    def cancel(self) -> None:
        if self.task:
            self.task.cancel()

    def _progressed(self, percent: float) -> None:
        self._bar.setValue(round(percent))
        self._bar.setFormat("; ".join(filter(None, [f"{self._doing} %p %", self._feedback.time_left])))

    def _ended(self, succeeded: bool, results: dict[str, Any]) -> None:
        self.task = None
        self._show()
        if self._feedback.isCanceled():
            self._workspace.tell(tr("Cancelled."))
        elif not succeeded:
            self._workspace.warn(" ".join(self._feedback.errors))
        else:
            with self._workspace.reporting():
                self._then(results)

    def _show(self) -> None:
        self._pages.setCurrentIndex(int(self.task is not None))
        self.changed.emit()
