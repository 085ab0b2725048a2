"""The panel's end of the live worker: it answers in the main thread, and starts the worker again if that dies."""

from __future__ import annotations

import dataclasses
import functools
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from qgis import core
from qgis.PyQt.QtCore import QObject, pyqtSignal, pyqtSlot

from ...environment.engine_record import find_engine
from ...environment.live_client import LiveClient
from ...environment.standby import STANDBY
from ...jobs.errors import EngineError, LandweaveError
from ...jobs.events import Event
from ...jobs.live import Live
from ..handover import Handover
from ..news import NEWS
from ..settings import device_setting, engine_setting, proxy_environment, threads_environment
from ..translation import tr
from ..web_imagery.choices import WebChoices

_MOST_RESTARTS = 2  # with no work done in between


@dataclass(frozen=True)
class Scene:
    """Where the imagery is, as the worker reads it."""

    crs: core.QgsCoordinateReferenceSystem
    extent: core.QgsRectangle
    pixel_size: float
    is_series: bool = False
    places: Sequence[str] = ()  # along its curves: the periods, or the bands of a cube
    variables: Sequence[str] = ()
    pixel_m: float | None = None
    classes: Sequence[dict[str, Any]] = ()  # of the model that it starts from
    false_colours: dict[str, list[int]] = field(default_factory=dict)  # bands, by the name of their layer


@dataclass(eq=False)
class _Request:
    values: dict[str, Any]
    on_answer: Callable[[dict[str, Any]], None]
    on_error: Callable[[LandweaveError], None]


def extent_text(box: core.QgsRectangle) -> str:
    return ",".join(map(repr, (box.xMinimum(), box.xMaximum(), box.yMinimum(), box.yMaximum())))


class LiveWorker(QObject):
    changed = pyqtSignal()  # it is starting, ready, stopped or has failed
    warned = pyqtSignal(str)
    _arrived = pyqtSignal(object)  # something to call in the main thread

    def __init__(self) -> None:
        super().__init__()
        self.scene: Scene | None = None
        self.problem = ""
        self.client: LiveClient | None = None
        self._handover: Handover | None = None
        self._job: Live | None = None
        self._feedback = core.QgsProcessingFeedback()
        self._requests: dict[str, _Request] = {}
        self._restarts, self._warnings = 0, set[str]()
        self._arrived.connect(self._call)

    @property
    def is_starting(self) -> bool:
        return self._handover is not None and self.scene is None and not self.problem

    def start(self, layers: Sequence[core.QgsRasterLayer | str], settings: dict[str, str], web: WebChoices) -> None:
        self.stop()
        self._context = core.QgsProcessingContext()
        self._context.setProject(core.QgsProject.instance())
        self._handover, self._feedback = Handover(self._context), core.QgsProcessingFeedback()
        self._handover.web.choices = web
        try:
            images = [self._handover.reference(each, tr("Imagery")) for each in layers]
            job = Live.from_values({"images": images, "device": device_setting(), **settings})
        except LandweaveError as error:
            self._fail(error)
            return
        threading.Thread(target=self._hand_over, args=(self._handover, self._feedback, job), daemon=True).start()
        self.changed.emit()

    def stop(self) -> None:
        self._feedback.cancel()
        self._close_client()
        STANDBY.dismiss()
        if self._handover:
            self._handover.remove_files()
        self._requests.clear()
        self._warnings.clear()
        self._handover = self._job = self.scene = None
        self.problem, self._restarts = "", 0
        self.changed.emit()

    def request(
        self,
        call: str,
        values: dict[str, Any],
        on_answer: Callable[[dict[str, Any]], None],
        on_error: Callable[[LandweaveError], None],
    ) -> None:
        """Only while there is a `scene`. Only the latest request of each call is answered."""
        self._requests[call] = _Request(values, on_answer, on_error)
        if self.client is not None and self.client.alive:
            self._send(self.client, call)
        else:
            self._restart(EngineError(tr("The live map's worker keeps stopping.")))

    def to_scene(self, crs: core.QgsCoordinateReferenceSystem) -> core.QgsCoordinateTransform:
        return core.QgsCoordinateTransform(crs, self.scene.crs if self.scene else crs, core.QgsProject.instance())

    def view_of(self, canvas: Any) -> str | None:
        """The part of the imagery that is on the canvas, as the worker takes an extent."""
        if self.scene is None:
            return None
        try:
            view = self.to_scene(canvas.mapSettings().destinationCrs()).transformBoundingBox(canvas.extent())
        except core.QgsCsException:
            return None
        box = view.intersect(self.scene.extent)
        return None if box.isEmpty() else extent_text(box)

    @pyqtSlot(object)
    def _call(self, function: Callable[[], None]) -> None:
        function()

    def _in_main_thread(self, function: Callable[..., None], *first: Any) -> Callable[[Any], None]:
        return lambda last: self._arrived.emit(functools.partial(function, *first, last))

    def _hand_over(self, handover: Handover, feedback: core.QgsProcessingFeedback, job: Live) -> None:
        """In a thread of its own, as a layer that only QGIS can read is copied or fetched first."""
        try:
            handover.write_files(feedback)
            fetched = handover.with_web_imagery(job, feedback)
        except LandweaveError as error:
            handover.remove_files()
            self._in_main_thread(self._handed_over, handover)(error)
        else:
            self._in_main_thread(self._handed_over, handover)(fetched)

    def _handed_over(self, handover: Handover, outcome: Live | LandweaveError) -> None:
        if handover is not self._handover:
            return
        if isinstance(outcome, LandweaveError):
            self._fail(outcome)
        else:
            self._job = outcome
            self._launch()

    def _launch(self) -> None:
        try:
            python = find_engine(engine_setting())
        except EngineError as error:
            NEWS.engine_missing.emit()
            self._fail(error)
            return
        if self._job is None:
            return
        environment = {**proxy_environment(), **threads_environment()}
        client = self.client = LiveClient(python, self._job, self._in_main_thread(self._log), environment)
        self._requests = {"open": _Request({}, self._opened, self._fail), **self._requests}
        for call in list(self._requests):
            self._send(client, call)

    def _send(self, client: LiveClient, call: str) -> None:
        request = self._requests[call]
        ended = self._in_main_thread(self._ended, client, call, request)
        client.request(call, request.values, ended, ended)

    def _ended(self, client: LiveClient, call: str, request: _Request, end: dict[str, Any] | LandweaveError) -> None:
        if client is not self.client or self._requests.get(call) is not request:
            return
        if isinstance(end, EngineError) and not client.alive:
            self._restart(end)
            return
        del self._requests[call]
        if isinstance(end, LandweaveError):
            request.on_error(end)
            return
        if not self._requests and call != "open":
            self._restarts = 0
            # Only now, or it would slow the first map down.
            if call == "update":
                STANDBY.prepare(client.python, client.environment)
        request.on_answer(end)

    def _restart(self, cause: LandweaveError) -> None:
        self._restarts += 1
        if self._restarts > _MOST_RESTARTS:
            self._fail(cause)
            return
        self._log(Event("log", tr("The live map's worker has stopped, and is started again.")))
        self._close_client()
        self._launch()

    def _opened(self, answer: dict[str, Any]) -> None:
        if self.scene is None:  # and not after a restart, which nobody need notice
            west, east, south, north = answer["extent"]
            crs = core.QgsCoordinateReferenceSystem.fromWkt(answer["crs"] or "")
            more = (answer[each.name] for each in dataclasses.fields(Scene)[2:])
            self.scene = Scene(crs, core.QgsRectangle(west, south, east, north), *more)
            self.changed.emit()

    def _fail(self, error: LandweaveError) -> None:
        self._close_client()
        self._requests.clear()
        self.scene, self.problem = None, str(error)
        NEWS.failed.emit(f"live map: {error}")
        self.changed.emit()

    def _close_client(self) -> None:
        client, self.client = self.client, None
        if client:
            client.close()

    def _log(self, event: Event) -> None:
        if event.kind == "warning" and event.message not in self._warnings:
            self._warnings.add(event.message)
            self.warned.emit(event.message)
        if event.kind in ("log", "warning"):
            core.QgsMessageLog.logMessage(event.message, "Landweave", core.Qgis.MessageLevel.Info, False)
