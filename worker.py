"""The worker: one job as a line of JSON on standard input, and events as lines of JSON on standard output.

It ends as soon as its input closes, which is how it is cancelled, and how it learns that QGIS has gone. A live job goes
on until then, and answers each further line.
"""

from __future__ import annotations

import contextlib
import faulthandler
import json
import os
import threading
import traceback
from collections.abc import Callable, Iterable
from typing import Any, BinaryIO

from .jobs.errors import CancelledError, EngineError, LandweaveError
from .jobs.events import Event, Reporter
from .jobs.exiting import exit_at_once
from .jobs.live import Live
from .jobs.live_calls import Call, CallQueue
from .jobs.request import FINISH_LINE, PREPARE_LINE
from .jobs.scratch import remove_scratch
from .jobs.tool import Job
from .jobs.tools import TOOLS
from .jobs.tools.inspect import Inspect
from .jobs.version import VERSION

Send = Callable[[Event], None]
_JOBS: dict[str, type[Job]] = {**TOOLS, Inspect.name: Inspect}


def _take_channels() -> tuple[BinaryIO, Send]:
    """Private copies of both streams. Whatever a library prints, from Python or from C, then goes to standard error."""
    requests, events, lock = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb"), threading.Lock()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)

    def send(event: Event) -> None:
        with lock:
            events.write(event.to_line().encode())
            events.flush()

    return requests, send


def _end_with(requests: BinaryIO, destinations: Iterable[str], token: str, reporter: Reporter) -> None:
    for line in requests:
        if line == FINISH_LINE:
            reporter.asked_to_finish.set()
    remove_scratch(destinations, token)
    os._exit(CancelledError.exit_code)


def _run_once(request: dict[str, Any], requests: BinaryIO, send: Send) -> None:
    job, token, reporter = _JOBS[request["tool"]].from_values(request["values"]), request["token"], Reporter(send)
    reporter.watched = bool(request.get("watched"))
    arguments = (requests, job.destinations().values(), token, reporter)
    threading.Thread(target=_end_with, args=arguments, daemon=True).start()
    from .engine.tools import run_job

    send(Event("result", data=run_job(job, reporter, token)))


def _load_training() -> None:
    from .engine.tools import load_tool

    # The job will meet any failure again, and explain it.
    with contextlib.suppress(Exception), load_tool("train"):
        pass


def _queue_calls(requests: BinaryIO, calls: CallQueue) -> None:
    for line in requests:
        calls.put(Call.from_line(line))
    os._exit(0)


def _stay_live(request: dict[str, Any], requests: BinaryIO, send: Send) -> None:
    job, calls = Live.from_values(request["values"]), CallQueue()
    threading.Thread(target=_queue_calls, args=(requests, calls), daemon=True).start()
    from .engine.tools.preparation.failures import errors_explained

    with errors_explained(job.name):
        from .engine.tools.live import LiveMap

    def answer(call: Call) -> None:
        def between_tiles() -> None:
            while urgent := calls.take_urgent():
                answer(urgent)
            calls.require_newest(call)

        try:
            calls.require_newest(call)
            found = live.answer(call.name, call.values, between_tiles)
            send(Event("result", data={"id": call.number, "answer": found}))
        except Exception as error:
            _send_failure(error, send, id=call.number)

    with LiveMap(job, send) as live:
        while True:
            answer(calls.take())


def _send_failure(error: Exception, send: Send, **more: Any) -> int:
    """Gives the exit code."""
    if isinstance(error, LandweaveError):
        failure = error
    elif isinstance(error, ImportError):
        failure = EngineError(f'The engine is broken or out of date ({error}). Run "Set up the engine" to repair it.')
    else:
        send(Event("log", "".join(traceback.format_exception(error))))
        failure = EngineError(
            f"Landweave failed unexpectedly ({type(error).__name__}: {error}). Please report it, with the log."
        )
    send(Event("error", str(failure), {"exit_code": failure.exit_code, **more}))
    return failure.exit_code


def serve(requests: BinaryIO, send: Send) -> int:
    try:
        line = requests.readline()
        if line == PREPARE_LINE:
            _load_training()
            line = requests.readline()
        request = json.loads(line)
        if request["version"] != VERSION:
            raise EngineError(
                f"The plugin in QGIS is version {request['version']}, and its files are version {VERSION}. "
                "Restart QGIS."
            )
        if request["values"].get("device") == "cpu":  # or torch would still start the GPU, and fail with it
            os.environ["CUDA_VISIBLE_DEVICES"] = "-1"
        (_stay_live if request["tool"] == Live.name else _run_once)(request, requests, send)
        return 0
    except Exception as error:
        return _send_failure(error, send)


if __name__ == "__main__":
    faulthandler.enable()
    exit_at_once(serve(*_take_channels()))
