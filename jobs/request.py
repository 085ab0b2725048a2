"""The lines that a worker is sent."""

from __future__ import annotations

import json

from .tool import Job
from .version import VERSION

PREPARE_LINE = b"prepare\n"  # before the request: load what training needs
FINISH_LINE = b"finish\n"  # end training now, and keep the best model so far


def request_line(job: Job, token: str, watched: bool = False) -> bytes:
    request = {"version": VERSION, "tool": job.name, "values": job.values(), "token": token, "watched": watched}
    return json.dumps(request).encode() + b"\n"
