"""Creates or repairs the engine. A new one is built beside the old, and takes over only once it passes its test."""

from __future__ import annotations

import collections
import secrets
import shutil
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..jobs.errors import EngineError, listed
from ..jobs.events import Reporter
from ..jobs.folders import home
from ..jobs.tools.setup import Setup
from .builds import REQUIREMENTS, Builds
from .engine_record import Record, python_in, read_record, requirements_digest, users_engine, write_record
from .interpreters import base_python
from .processes import lines_of, running
from .worker_client import run_in_worker

_USUAL_PACKAGES = 75  # for the progress bar
_PIP_OPTIONS = ("--disable-pip-version-check", "--no-input", "--progress-bar", "off", "--only-binary", ":all:")
_UV_ENVIRONMENT = {"UV_NATIVE_TLS": "1"}  # the system's certificates, as pip has
_ABANDONED_S = 24 * 3600


def _remove_abandoned(engines: Path, current: Record | None) -> None:
    """What a set-up left when QGIS or the machine died during it."""
    for folder in engines.glob("*"):
        in_use = current and Path(current.python).parent.parent == folder
        if not in_use and time.time() - folder.stat().st_mtime > _ABANDONED_S:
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
            return self._reported(self._test(own))
        current = [record] if record and record.requirements in ("", requirements_digest()) else []
        for each in [] if self.job.rebuild else [*current, *([Record(str(ready_made))] if ready_made else [])]:
            try:
                result = self._test(Path(each.python))
            except EngineError as error:
                self.reporter.log(f"The environment of {each.python} does not serve: {str(error).split('. ')[0]}.")
                continue
            home().mkdir(parents=True, exist_ok=True)
            write_record(each)
            return self._reported(result)
        return self._reported(self._replace(record))

    def _test(self, python: Path) -> dict[str, Any]:
        self.reporter.progress(0.9, "Testing the engine", 10)
        return run_in_worker(python, self.job, lambda event: None, self.cancelled, self.environment)

    def _reported(self, result: dict[str, Any]) -> dict[str, Any]:
        self.reporter.log(f"The engine is ready. Training device: {result['device']}.")
        self.reporter.log(
            f"Versions: {listed((f'{name} {each}' for name, each in result['versions'].items()), most=20)}."
        )
        return {**result, "warnings": [*self.reporter.warnings, *result["warnings"]]}

    def _replace(self, old: Record | None) -> dict[str, Any]:
        builds = Builds.for_this_machine(self.job.mapping_only)
        folder, needed = home() / "engines" / secrets.token_hex(4), builds.disk_gb
        _remove_abandoned(folder.parent, old)
        try:
            folder.mkdir(parents=True)
            free = shutil.disk_usage(folder).free / 1e9
            if free < needed:
                raise EngineError(
                    f"The engine needs about {needed} GB in {home()}, which has {free:.1f} GB free. Free some space, "
                    "leave out training, or set LANDWEAVE_HOME to a folder on another disk."
                )
            source = f"from {self.job.wheels}" if self.job.wheels else f"with a download of {builds.download_text}"
            self.reporter.log(f"Installing the engine {source}. It takes up to {needed} GB in {folder}.")
            result = self._test(self._install(folder, builds))
            write_record(Record(str(python_in(folder)), requirements_digest()))
        except BaseException as error:
            shutil.rmtree(folder, ignore_errors=True)
            if isinstance(error, OSError):
                raise EngineError(
                    f"The engine cannot be written to {folder} ({error}). Set LANDWEAVE_HOME to another folder."
                ) from None
            raise
        if old and Path(old.python).parent.parent.parent == folder.parent:
            shutil.rmtree(Path(old.python).parent.parent, ignore_errors=True)
        return result

    def _install(self, folder: Path, builds: Builds) -> Path:
        self._run([base_python(), "-I", "-m", "venv", folder])
        python = python_in(folder)
        pip = [python, "-I", "-m", "pip", "install", *_PIP_OPTIONS]
        if self.job.wheels:
            self._run([*pip, "--no-index", "--find-links", self.job.wheels, *builds.requirements])
            return python
        tested = ["--constraint", REQUIREMENTS / "tested.txt"]
        if builds.torch_backend:
            # uv knows where each build of PyTorch is kept.
            uv = [python, "-I", "-m", "uv", "pip", "install", "--no-cache", "--python", python, "--no-deps"]
            wanted = [each for each in builds.requirements if each.startswith("torch")]
            try:
                self._run([*pip, "uv>=0.9"])
                self.reporter.progress(0.05, "Downloading PyTorch")
                self._run([*uv, "--torch-backend", builds.torch_backend, *wanted], _UV_ENVIRONMENT)
            except EngineError:
                loss = "cannot use the GPU" if builds.gpu else "is larger"
                self.reporter.warn(f"PyTorch's build for this machine could not be had. Its usual one {loss}.")
        try:
            self._run([*pip, *tested, *builds.requirements])
        except EngineError:
            self._run([*pip, *builds.requirements])
            self.reporter.warn("The tested versions of the libraries do not all install here, so near ones are used.")
        return python

    def _run(self, command: Sequence[object], more: Mapping[str, str] | None = None) -> None:
        last_words: collections.deque[str] = collections.deque(maxlen=3)
        packages = 0
        with running(command, {**self.environment, **(more or {})}) as process:
            for is_output, line in lines_of(process, self.cancelled):
                if line.startswith("Collecting "):
                    packages += 1
                    self.reporter.progress(0.6 * min(packages / _USUAL_PACKAGES, 1), f"Downloading {line.split()[1]}")
                elif line.startswith("Installing collected"):
                    self.reporter.log("Unpacking the libraries, which takes a few minutes.")
                elif line.strip() and not is_output:
                    last_words.append(line[:300])
        if process.returncode:
            raise EngineError(
                f"The engine could not be installed: {' '.join(last_words)} Check the connection, and the proxy under "
                "Settings > Options > Network. Any earlier engine is untouched."
            )
