"""Runs one job in a worker, and passes its events on. However the worker ends, the caller gets a result or an error."""

from __future__ import annotations

import collections
import secrets
import signal
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ..jobs.errors import EngineError, InputError, LandweaveError
from ..jobs.events import Event
from ..jobs.folders import worker_command
from ..jobs.request import FINISH_LINE, request_line
from ..jobs.scratch import remove_scratch
from ..jobs.tool import Job
from .processes import lines_of, running, send_line
from .standby import STANDBY

_KILLED = -getattr(signal, "SIGKILL", 9)


def run_in_worker(
    python: Path,
    job: Job,
    on_event: Callable[[Event], None],
    cancelled: Callable[[], bool] = lambda: False,
    environment: Mapping[str, str] | None = None,
    finish: threading.Event | None = None,
) -> dict[str, Any]:
    """With `finish`, training and mapping send previews. Training ends with the best model so far once it is set."""
    token, ending = secrets.token_hex(4), None
    last_words: collections.deque[str] = collections.deque(maxlen=30)
    try:
        started = STANDBY.worker(python, environment) if job.trains else running(worker_command(python), environment)
        with started as worker:
            send_line(worker, request_line(job, token, watched=finish is not None))

            def polled() -> bool:
                if finish and finish.is_set():
                    finish.clear()
                    send_line(worker, FINISH_LINE)
                return cancelled()

            for is_event, line in lines_of(worker, polled):
                event = Event.from_line(line) if is_event else None
                if event is None:
                    last_words.append(line)
                elif event.kind in ("result", "error"):
                    ending = event
                else:
                    on_event(event)
    except OSError as error:
        raise not_started(python, error) from None
    finally:
        remove_scratch(job.destinations().values(), token)
    if ending is None:
        if last_words:
            on_event(Event("log", "\n".join(["The worker's last output:", *last_words])))
        raise EngineError(_obituary(worker.returncode))
    if ending.kind == "error":
        raise error_in(ending)
    return ending.data


def not_started(python: Path, error: OSError) -> EngineError:
    return EngineError(f'The engine at {python} cannot be started ({error.strerror}). Run "Set up the engine".')


def error_in(event: Event) -> LandweaveError:
    return (InputError if event.data.get("exit_code") == InputError.exit_code else EngineError)(event.message)


def _obituary(code: int) -> str:
    if code == _KILLED:
        return (
            "The worker was killed before it finished, which usually means that the machine ran out of memory. No "
            "output was written. Close other programs, or choose a smaller tile size or a coarser resolution."
        )
    return (
        f"The worker stopped unexpectedly (exit code {code}), and no output was written. "
        'Run "Set up the engine" to test and repair it.'
    )
