"""Creates or repairs the engine. A new one is built beside the old, and takes over only once it passes its test."""

from __future__ import annotations

import dataclasses
import secrets
import shutil
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..jobs.errors import EngineError, listed
from ..jobs.events import Event, Reporter
from ..jobs.folders import home
from ..jobs.tools.setup import Setup
from .builds import Builds, builds_for
from .engine_record import Record, python_in, read_record, requirements_digest, users_engine, write_record
from .installation import Installation, bytes_in
from .machine import this_machine
from .worker_client import run_in_worker

_ABANDONED_S = 24 * 3600


def _folder_of(record: Record | None) -> Path | None:
    """Of an engine that a set-up built. Its Python lies at the top or one folder down."""
    parents = Path(record.python).parents if record else ()
    return next((each for each in parents if each.parent == home() / "engines"), None)


def _remove_abandoned(current: Record | None) -> None:
    """What a set-up left when QGIS or the machine died during it."""
    for folder in (home() / "engines").glob("*"):
        if folder != _folder_of(current) and time.time() - folder.stat().st_mtime > _ABANDONED_S:
            shutil.rmtree(folder, ignore_errors=True)


@dataclass(frozen=True)
class Installer:
    job: Setup
    reporter: Reporter
    cancelled: Callable[[], bool] = lambda: False
    environment: Mapping[str, str] = field(default_factory=dict)  # such as QGIS's proxy

    def set_up(self, setting: str = "", ready_made: Path | None = None) -> dict[str, Any]:
        """`ready_made` is an environment to adopt, rather than build one, if it passes the test."""
        own, record = users_engine(setting), read_record()
        if own:
            self.reporter.log(f"The engine is set to {own}, which is only tested, never changed.")
            return self._reported(self._test(own, self.job.mapping_only))
        builds = builds_for(this_machine(), self.job.mapping_only)
        current = [record] if record and record.requirements in ("", requirements_digest()) else []
        for each in [] if self.job.rebuild else [*current, *([Record(str(ready_made))] if ready_made else [])]:
            try:
                result = self._test(Path(each.python), builds.mapping_only)
            except EngineError as error:
                self.reporter.log(f"The environment of {each.python} does not serve: {str(error).split('. ')[0]}.")
                continue
            home().mkdir(parents=True, exist_ok=True)
            write_record(each)
            return self._reported(result)
        return self._reported(self._replace(record, builds))

    def _test(self, python: Path, mapping_only: bool) -> dict[str, Any]:
        self.reporter.progress(0.9, "Testing the engine", 20)
        job = dataclasses.replace(self.job, mapping_only=mapping_only)
        return run_in_worker(python, job, self._pass_on, self.cancelled, self.environment)

    def _pass_on(self, event: Event) -> None:
        if event.kind == "warning":
            self.reporter.warn(event.message)
        elif event.kind == "log":
            self.reporter.log(event.message)

    def _reported(self, result: dict[str, Any]) -> dict[str, Any]:
        self.reporter.log(f"The engine is ready. Training device: {result['device']}.")
        self.reporter.log(
            f"Versions: {listed((f'{name} {each}' for name, each in result['versions'].items()), most=20)}."
        )
        return {**result, "warnings": self.reporter.warnings}

    def _replace(self, old: Record | None, builds: Builds) -> dict[str, Any]:
        folder, downloads = home() / "engines" / secrets.token_hex(4), home() / "downloads"
        _remove_abandoned(old)
        if builds.limit:
            self.reporter.warn(builds.limit)
        try:
            folder.mkdir(parents=True)
            _require_room(builds, downloads)
            source = f"from {self.job.wheels}" if self.job.wheels else f"with a download of {builds.download_text}"
            self.reporter.log(f"Installing the engine {source}. It takes up to {builds.disk_gb} GB in {home()}.")
            installation = Installation(folder, downloads, builds, self.reporter, self.cancelled, self.environment)
            if self.job.wheels:
                installation.from_wheels(self.job.wheels)
            else:
                installation.from_the_network()
            result = self._test(python_in(folder), builds.mapping_only)
            write_record(Record(str(python_in(folder)), requirements_digest()))
        except BaseException as error:
            shutil.rmtree(folder, ignore_errors=True)
            if isinstance(error, OSError):
                raise EngineError(
                    f"The engine cannot be written to {folder} ({error}). Set LANDWEAVE_HOME to another folder."
                ) from None
            raise
        for spent in filter(None, (downloads, _folder_of(old))):
            shutil.rmtree(spent, ignore_errors=True)
        return result


def _require_room(builds: Builds, downloads: Path) -> None:
    free_gb = (shutil.disk_usage(home()).free + bytes_in(downloads)) / 1e9
    if free_gb < builds.disk_gb:
        raise EngineError(
            f"The engine needs about {builds.disk_gb} GB in {home()}, which has {free_gb:.1f} GB free. Free some "
            "space, leave out training, or set LANDWEAVE_HOME to a folder on another disk."
        )
