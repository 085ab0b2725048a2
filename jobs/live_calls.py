"""The calls that a live worker is sent after its first line, and the order in which it answers them."""

from __future__ import annotations

import dataclasses
import json
import threading
from dataclasses import dataclass
from typing import Any

from .errors import CancelledError

_URGENT = ("outline", "patch")  # a click must not wait for a map


@dataclass(frozen=True)
class Call:
    """Its answer is a result or an error whose `id` is `number`."""

    number: int
    name: str
    values: dict[str, Any]

    def to_line(self) -> bytes:
        return json.dumps(dataclasses.asdict(self), default=str).encode() + b"\n"

    @classmethod
    def from_line(cls, line: bytes) -> Call:
        return cls(**json.loads(line))


class CallQueue:
    """First come, first served, except for urgent calls. A call is outdated by any later one of its name."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting: list[Call] = []
        self._newest: dict[str, int] = {}

    def put(self, call: Call) -> None:
        with self._changed:
            self._waiting.append(call)
            self._newest[call.name] = call.number
            self._changed.notify()

    def take(self) -> Call:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting)
            return self.take_urgent() or self._waiting.pop(0)

    def take_urgent(self) -> Call | None:
        with self._changed:
            for at, call in enumerate(self._waiting):
                if call.name in _URGENT:
                    return self._waiting.pop(at)
        return None

    def require_newest(self, call: Call) -> None:
        if self._newest[call.name] != call.number:
            raise CancelledError("A newer request has taken its place.")
