"""Keeps a live worker, and passes calls to it. Nothing here waits, so QGIS's main thread may use all of it."""

from __future__ import annotations

import collections
import itertools
import queue
import secrets
import subprocess
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..jobs.errors import CancelledError, EngineError, LandweaveError
from ..jobs.events import Event
from ..jobs.folders import worker_command
from ..jobs.live import Live
from ..jobs.live_calls import Call
from ..jobs.request import request_line
from .processes import lines_of, running, send_line
from .worker_client import error_in, not_started


@dataclass(frozen=True)
class _Waiting:
    on_answer: Callable[[dict[str, Any]], None]
    on_error: Callable[[LandweaveError], None]


class LiveClient:
    """Every callback comes on a background thread."""

    def __init__(
        self,
        python: Path,
        live: Live,
        on_event: Callable[[Event], None],
        environment: Mapping[str, str] | None = None,
    ) -> None:
        self.pid: int | None = None  # until the worker has started
        self.python, self.environment, self._on_event = python, environment, on_event
        self._numbers = itertools.count(1)
        self._lock = threading.Lock()
        self._waiting: dict[int, _Waiting] = {}
        self._ended: LandweaveError | None = None
        self._closed = threading.Event()
        self._lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._lines.put(request_line(live, secrets.token_hex(4)))
        threading.Thread(target=self._keep_worker, daemon=True).start()

    @property
    def alive(self) -> bool:
        return self._ended is None and not self._closed.is_set()

    def request(
        self,
        call: str,
        values: Mapping[str, Any],
        on_answer: Callable[[dict[str, Any]], None],
        on_error: Callable[[LandweaveError], None],
    ) -> None:
        """It cancels an older request of the same call, which then gets no callback unless it had just finished."""
        with self._lock:
            if self._ended is None:
                number = next(self._numbers)
                self._waiting[number] = _Waiting(on_answer, on_error)
                self._lines.put(Call(number, call, dict(values)).to_line())
            else:
                threading.Thread(target=on_error, args=(self._ended,), daemon=True).start()

    def close(self) -> None:
        """Ends the worker. Requests that are still waiting get no callback."""
        self._closed.set()

    def _keep_worker(self) -> None:
        ending: LandweaveError = EngineError("The live map's worker has stopped. Your labels are safe.")
        try:
            with running(worker_command(self.python), self.environment) as worker:
                self.pid = worker.pid
                threading.Thread(target=self._write, args=(worker,), daemon=True).start()
                ending = self._listen(worker) or ending
        except OSError as error:
            ending = not_started(self.python, error)
        except CancelledError:
            pass
        finally:
            self._lines.put(b"")
            with self._lock:
                self._ended, left, self._waiting = ending, self._waiting, {}
        for each in left.values():
            if not self._closed.is_set():
                each.on_error(ending)

    def _write(self, worker: subprocess.Popen[bytes]) -> None:
        """A full pipe blocks, and a worker that is starting reads nothing."""
        for line in iter(self._lines.get, b""):
            send_line(worker, line)

    def _listen(self, worker: subprocess.Popen[bytes]) -> LandweaveError | None:
        """Until the worker ends. Gives the error that it ended with."""
        ending = None
        last_words: collections.deque[str] = collections.deque(maxlen=30)
        for is_event, line in lines_of(worker, self._closed.is_set):
            event = Event.from_line(line) if is_event else None
            if event is None:
                last_words.append(line)
            elif "id" in event.data:
                self._answer(event)
            elif event.kind == "error":
                ending = error_in(event)
            else:
                self._on_event(event)
        if last_words and ending is None:
            self._on_event(Event("log", "\n".join(["The worker's last output:", *last_words])))
        return ending

    def _answer(self, event: Event) -> None:
        with self._lock:
            waiting = self._waiting.pop(event.data["id"], None)
        if waiting is None or event.data.get("exit_code") == CancelledError.exit_code:
            return
        if event.kind == "error":
            waiting.on_error(error_in(event))
        else:
            waiting.on_answer(event.data["answer"])
