"""One short function a tool, which joins the parts of the engine. `run_job` is the way in for all three doors."""

from __future__ import annotations

import contextlib
import gc
import importlib
import os
import secrets
from collections.abc import Iterator
from types import ModuleType
from typing import Any

from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ...jobs.tool import Job
from ..geo.datasets import gdal_session
from ..geo.memory import freed_memory_kept
from ..geo.outputs import Outputs
from ..geo.threads import limit_spinning
from .preparation.failures import errors_explained
from .preparation.folders import with_files_listed
from .preparation.guards import refuse_harmful_outputs, require_unchanged, stamp_inputs


def run_job(job: Job, reporter: Reporter, token: str | None = None) -> dict[str, Any]:
    """The tool's results, with the path of each output and the warnings. Raises LandweaveError."""
    with errors_explained(job.name), load_tool(job.name) as module:
        destinations = _own_destinations(job)
        refuse_harmful_outputs(job)
        with freed_memory_kept(), gdal_session():
            job = with_files_listed(job, reporter)
            stamps = stamp_inputs(job)
            with Outputs(destinations, stamps.files, token or secrets.token_hex(4), reporter) as outputs:
                results = getattr(module, job.name)(job, outputs, reporter)
                require_unchanged(stamps, job, reporter)
    reporter.progress(1, "Done")
    paths = {name: str(path) for name, path in outputs.destinations.items() if name in job.destinations()}
    first = {name: results[name] for name in ("not_learnt",) if name in results}
    return {**first, **paths, **results, "warnings": reporter.warnings}


@contextlib.contextmanager
def load_tool(name: str) -> Iterator[ModuleType]:
    """Only when it runs, so that mapping needs no torch."""
    limit_spinning()
    collecting = gc.isenabled()
    gc.disable()  # it would search torch's many new objects again and again, for a quarter of the time
    try:
        module = importlib.import_module(f".{name}", __name__)
    finally:
        if collecting:
            gc.enable()
    gc.freeze()  # nor are they searched during the job
    try:
        yield module
    finally:
        gc.unfreeze()


def _own_destinations(job: Job) -> dict[str, str]:
    """Of the processes that torchrun starts, only the first publishes."""
    several = os.environ.get("WORLD_SIZE", "1") != "1"
    first = not several or os.environ.get("RANK", "0") == "0"
    # A script that has trained under torchrun may go on to map in its first process.
    if several and not job.shares_work and (job.trains or not first):
        raise InputError(
            f"{job.name} cannot share its work among the {os.environ['WORLD_SIZE']} processes that torchrun started. "
            "Run it without torchrun."
        )
    return job.destinations() if first else {}
