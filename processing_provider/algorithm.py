"""One Processing algorithm for any tool: it turns its parameters into a job, and has a worker do it."""

from __future__ import annotations

import html
import threading
import time
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterRasterLayer,
)
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtGui import QIcon

from ..environment.engine_record import find_engine
from ..environment.setup import Installer
from ..environment.standby import STANDBY
from ..environment.worker_client import run_in_worker
from ..jobs.errors import EngineError, LandweaveError
from ..jobs.events import Event, Reporter
from ..jobs.folders import RESOURCES
from ..jobs.tool import GROUPS, Job
from ..jobs.tools.assess import Assess
from ..jobs.tools.classify import Classify
from ..jobs.tools.setup import Setup
from .definitions import definitions_of
from .dialog_words import in_dialog_words, panel_choices
from .handover import Handover
from .manual import tool_url
from .news import NEWS
from .results import ReadableOutput, is_printed_as_text, output_of
from .settings import device_setting, engine_setting, proxy_environment, threads_environment
from .styling import follow_written, forget_unasked, load_along_with, style_on_loading
from .translation import tr
from .values import Values, checked_with_folders, is_empty

_PROGRESS_TEXT_INTERVAL_S = 10  # each text is also a line in the log
_WATCHED_TOOLS = ("train", "pretrain")


class MapWatcher(QgsProcessingFeedback):
    """Feedback that is also sent the map so far."""

    previewed = pyqtSignal(object)


class DeclaredAlgorithm(QgsProcessingAlgorithm):
    """What follows from a tool's declaration alone."""

    def __init__(self, tool: type[Job]) -> None:
        super().__init__()
        self._tool, self._optional = tool, ""

    def name(self) -> str:
        return self._tool.name

    def displayName(self) -> str:
        return tr(self._tool.title)

    def group(self) -> str:
        return f"{GROUPS.index(self._tool.group) + 1}. {tr(self._tool.group)}"  # as the toolbox sorts them by name

    def groupId(self) -> str:
        return self._tool.group.lower()

    def tags(self) -> list[str]:
        return tr(self._tool.tags).split(", ")

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return str(RESOURCES / "icon.svg")

    def shortDescription(self) -> str:
        return tr(" ".join(self._tool.help().split("\n\n")[0].split()))

    def shortHelpString(self) -> str:
        paragraphs = [html.escape(tr(" ".join(each.split()))) for each in self._tool.help().split("\n\n")]
        plain = [each for each in self._tool.parameters() if not each.advanced]
        return "\n".join(
            [*paragraphs, *(f"<b>{html.escape(tr(each.label))}.</b> {html.escape(tr(each.help))}" for each in plain)]
        )

    def helpUrl(self) -> str:
        return tool_url(self._tool)

    def initAlgorithm(self, config: Any = None) -> None:
        """A chain may say that one parameter, such as SURFACE, is fed by inputs that its user need not give.

        A step that is then given no raster is skipped, and a list of layers goes without those that are missing.
        """
        self._optional = (config or {}).get("optional", "")
        chosen = panel_choices(self._tool)
        for definition in definitions_of(self._tool):
            if definition.name() in chosen:
                definition.setGuiDefaultValueOverride(chosen[definition.name()])
            if definition.name() == self._optional:
                definition.setFlags(definition.flags() | QgsProcessingParameterDefinition.Flag.FlagOptional)
            self.addParameter(definition)
        for result in self._tool.results:
            self.addOutput(output_of(result))
        self.addOutput(ReadableOutput("WARNINGS", tr("Warnings")))

    def _failure(self, error: LandweaveError) -> QgsProcessingException:
        NEWS.failed.emit(f"{self._tool.name}: {error}")
        return QgsProcessingException(in_dialog_words(str(error), self._tool))

    def _finished(self, results: dict[str, Any]) -> dict[str, Any]:
        named = {name.upper(): value for name, value in results.items()}
        for output in self.outputDefinitions() if is_printed_as_text(self.id()) else ():
            if isinstance(output, ReadableOutput):
                named[output.name()] = output.valueAsString(named.get(output.name()), QgsProcessingContext())[0]
        return named


class ToolAlgorithm(DeclaredAlgorithm):
    def createInstance(self) -> ToolAlgorithm:
        return ToolAlgorithm(self._tool)

    def checkParameterValues(self, parameters: dict[str, Any], context: QgsProcessingContext) -> tuple[bool, str]:
        check = super().checkParameterValues
        return checked_with_folders(lambda shown: check(shown, context), self, parameters)

    def prepareAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        """In the main thread. An error is kept for later, as one raised here would be shown with a traceback."""
        self._handover, self._setting = Handover(context), engine_setting()
        self._environment = {**proxy_environment(), **threads_environment()}
        self._inputs: dict[str, Any] | LandweaveError
        try:
            self._inputs = Values(self, parameters, context, self._handover, self._optional).inputs(self._tool)
            if self._inputs.get("device", "") in (None, "auto"):
                self._inputs["device"] = device_setting()
        except LandweaveError as error:
            self._inputs = error
        return True

    def processAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        layer = isinstance(self.parameterDefinition(self._optional), QgsProcessingParameterRasterLayer)
        if layer and is_empty(parameters.get(self._optional)):
            return {each.name(): None for each in self.outputDefinitions()}
        try:
            if isinstance(self._inputs, LandweaveError):
                raise self._inputs
            destinations = Values(self, parameters, context, self._handover).destinations(self._tool)
            results = self._run(
                self._tool.from_values({**self._inputs, **destinations}), feedback or QgsProcessingFeedback()
            )
        except LandweaveError as error:
            raise self._failure(error) from None
        finally:
            self._handover.remove_files()
        forget_unasked(context)
        for name, asked in destinations.items():
            follow_written(asked, results.get(name), context)
        if results.get("objects") and not destinations.get("objects"):
            load_along_with(results["output"], results["objects"], tr("Objects"), context)
        top = "objects" if results.get("objects") else "output"
        for each in self._tool.parameters():
            style_on_loading(results.get(each.name), context, on_top=each.name == top)
        if self._tool is Assess:
            NEWS.assessed.emit(results["figures"])
        return self._finished(results)

    def _run(self, job: Job, feedback: QgsProcessingFeedback) -> dict[str, Any]:
        relay = Relay(feedback, self._tool)
        if isinstance(job, Setup):
            STANDBY.dismiss()  # it has the libraries that are about to be replaced
            return Installer(job, Reporter(relay), feedback.isCanceled, self._environment).set_up(self._setting)
        try:
            engine = find_engine(self._setting)
        except EngineError:
            NEWS.engine_missing.emit()
            raise
        self._handover.write_files(feedback)
        job = self._handover.with_web_imagery(job, feedback)
        if isinstance(feedback, MapWatcher) and isinstance(job, Classify):
            return run_in_worker(engine, job, relay, feedback.isCanceled, self._environment, threading.Event())
        if not (job.name in _WATCHED_TOOLS and NEWS.watched):
            return run_in_worker(engine, job, relay, feedback.isCanceled, self._environment)
        finish = threading.Event()

        def show(event: Event) -> None:
            relay(event)
            if event.kind == "metric":
                NEWS.validated.emit(finish, event.data)

        NEWS.training_started.emit(finish)
        try:
            return run_in_worker(engine, job, show, feedback.isCanceled, self._environment, finish)
        finally:
            NEWS.training_ended.emit(finish)


class Relay:
    def __init__(self, feedback: QgsProcessingFeedback, tool: type[Job]) -> None:
        self._tool = tool
        self._feedback, self._text_at = feedback, time.monotonic() - _PROGRESS_TEXT_INTERVAL_S + 1

    def __call__(self, event: Event) -> None:
        if event.kind == "warning":
            self._feedback.pushWarning(in_dialog_words(event.message, self._tool))
        elif isinstance(self._feedback, MapWatcher) and "files" in event.data:
            self._feedback.previewed.emit(event.data["files"])
        elif event.kind != "progress":
            self._feedback.pushInfo(event.message)
        else:
            self._feedback.setProgress(100 * event.data.get("fraction", 0))
            if time.monotonic() - self._text_at > _PROGRESS_TEXT_INTERVAL_S:
                self._text_at = time.monotonic()
                self._feedback.setProgressText(event.message)
