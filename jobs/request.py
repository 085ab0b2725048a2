"""How a worker is started, and the lines that it is sent."""

from __future__ import annotations

import json
from pathlib import Path

from .folders import WORKER_SCRIPT
from .tool import Job
from .version import VERSION

FINISH_LINE = b"finish\n"  # end training now, and keep the best model so far


def worker_command(python: str | Path) -> list[str]:
    return [str(python), "-I", "-X", "utf8", str(WORKER_SCRIPT)]


def request_line(job: Job, token: str, watched: bool = False) -> bytes:
    request = {"version": VERSION, "tool": job.name, "values": job.values(), "token": token, "watched": watched}
    return json.dumps(request).encode() + b"\n"
