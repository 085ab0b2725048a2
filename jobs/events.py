"""What a running job tells whoever started it. From the worker, each event is one JSON object on a line."""

from __future__ import annotations

import json
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from .addresses import without_secrets

KINDS = ("progress", "log", "warning", "metric", "result", "error")
_PROGRESS_INTERVAL_S = 0.25


@dataclass(frozen=True)
class Event:
    """`data` holds `fraction` and `seconds_left` for progress, `name` and `value` for a metric, or the result."""

    kind: str
    message: str = ""
    data: dict[str, Any] = field(default_factory=dict)

    def to_line(self) -> str:
        return json.dumps({"event": self.kind, "message": self.message, "data": self.data}) + "\n"

    @classmethod
    def from_line(cls, line: str) -> Event:
        """The event on a line. Anything else becomes a log event, so that it is seen and harms nothing."""
        try:
            raw = json.loads(line)
            if raw["event"] in KINDS and isinstance(raw["message"], str) and isinstance(raw["data"], dict):
                return cls(raw["event"], raw["message"], raw["data"])
        except (ValueError, KeyError, TypeError, RecursionError):
            pass
        return cls("log", line.rstrip())


def spoken_duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


class Reporter:
    """The engine's side of the events. It also holds the job's clock, and its warnings for the result."""

    def __init__(self, send: Callable[[Event], None] = lambda event: None) -> None:
        self._send = send
        self._started = time.monotonic()
        self._last_progress = -_PROGRESS_INTERVAL_S
        self._said: set[str] = set()
        self.warnings: list[str] = []
        self.watched = False  # whether somebody is there to see a preview
        self.asked_to_finish = threading.Event()  # training then ends early, with the best model so far

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self._started

    def log(self, message: str) -> None:
        """Says a thing once, however many tiles or layers it is true of."""
        message = without_secrets(message)
        if message not in self._said:
            self._said.add(message)
            self._send(Event("log", message))

    def warn(self, message: str, first: bool = False) -> None:
        message = without_secrets(message)  # reports store warnings
        if message not in self.warnings:
            self.warnings.insert(0 if first else len(self.warnings), message)
            self._send(Event("warning", message))

    def metric(self, name: str, value: float, message: str, **more: Any) -> None:
        self._send(Event("metric", message, {"name": name, "value": value, **more}))

    def progress(self, fraction: float, stage: str, seconds_left: float | None = None) -> None:
        """Time left is extrapolated from the job's clock unless the caller knows better."""
        now = self.elapsed_s
        if fraction < 1 and now - self._last_progress < _PROGRESS_INTERVAL_S:
            return
        self._last_progress = now
        if seconds_left is None and 0.02 < fraction < 1 and now > 2:
            seconds_left = now * (1 - fraction) / fraction
        message = stage if seconds_left is None else f"{stage}; about {spoken_duration(max(seconds_left, 0))} left"
        self._send(Event("progress", message, {"fraction": min(fraction, 1.0), "seconds_left": seconds_left}))
