"""A worker that loads training's libraries ahead of its job, while the analyst labels.

The live map's own worker is not lent, as it must go on answering, and cancelling a job ends its worker.
"""

from __future__ import annotations

import contextlib
import subprocess
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from ..jobs.folders import worker_command
from ..jobs.request import PREPARE_LINE
from .processes import clean_environment, running, send_line


@dataclass(frozen=True)
class _Waiting:
    worker: subprocess.Popen[bytes]
    ending: contextlib.ExitStack
    started_with: object

    def suits(self, python: Path, environment: Mapping[str, str] | None) -> bool:
        return self.worker.poll() is None and self.started_with == _conditions(python, environment)

    def dismiss(self) -> None:
        self.ending.close()
        for stream in (self.worker.stdout, self.worker.stderr):
            if stream:
                stream.close()


def _conditions(python: Path, environment: Mapping[str, str] | None) -> object:
    """All that a new worker would inherit."""
    return python, {**clean_environment(), **(environment or {})}, Path.cwd()


class Standby:
    """It keeps at most one worker. Any thread may use it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._waiting: _Waiting | None = None

    @property
    def pid(self) -> int | None:
        waiting = self._waiting
        return waiting.worker.pid if waiting else None

    def prepare(self, python: Path, environment: Mapping[str, str] | None = None) -> None:
        """If none can be started, the job will find that out for itself, and say so."""
        with self._lock, contextlib.suppress(OSError):
            if self._waiting is None:
                started_with, ending = _conditions(python, environment), contextlib.ExitStack()
                worker = ending.enter_context(running(worker_command(python), environment))
                send_line(worker, PREPARE_LINE)
                self._waiting = _Waiting(worker, ending, started_with)

    def dismiss(self) -> None:
        if waiting := self._take():
            waiting.dismiss()

    @contextlib.contextmanager
    def worker(self, python: Path, environment: Mapping[str, str] | None) -> Iterator[subprocess.Popen[bytes]]:
        """The one that waits, if it is as a new one would be, and else a new one. It does not outlive the block."""
        waiting = self._take()
        if waiting and waiting.suits(python, environment):
            with waiting.ending:
                yield waiting.worker
            return
        if waiting:
            waiting.dismiss()
        with running(worker_command(python), environment) as worker:
            yield worker

    def _take(self) -> _Waiting | None:
        with self._lock:
            waiting, self._waiting = self._waiting, None
        return waiting


STANDBY = Standby()
