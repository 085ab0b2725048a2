"""Fills a new engine's folder: first a Python, and then the libraries."""

from __future__ import annotations

import collections
import contextlib
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..jobs.errors import EngineError
from ..jobs.events import Reporter
from . import fetch_python
from .builds import REQUIREMENTS, Builds
from .engine_record import python_in
from .interpreters import base_python, python_with_pip
from .processes import lines_of, running

_PIP_OPTIONS = ("--disable-pip-version-check", "--no-input", "--no-warn-script-location", "--only-binary", ":all:")
_RESUMING = ("--progress-bar", "raw", "--retries", "8", "--resume-retries", "50")
_UV_ENVIRONMENT = {"UV_SYSTEM_CERTS": "1"}  # the system's certificates, as pip has
_DOWNLOADING = (0.05, 0.65)  # its part of the progress bar


@dataclass
class Installation:
    folder: Path
    downloads: Path  # it outlasts a failure, so that the next try need not fetch everything again
    builds: Builds
    reporter: Reporter
    cancelled: Callable[[], bool]
    environment: Mapping[str, str]
    _finished_bytes: int = 0
    _current_bytes: int = 0

    def from_wheels(self, wheels: str) -> None:
        """With no connection, and so on a Python that the machine has."""
        self._run([base_python(), "-I", "-m", "venv", self.folder])
        self._pip("--no-index", "--find-links", wheels, *self.builds.requirements)

    def from_the_network(self) -> None:
        self._make_python()
        builds = self.builds if self._install_torch_build() else self.builds.without_gpu()
        options = (*_RESUMING, "--cache-dir", self.downloads / "pip")
        tested = ("--constraint", REQUIREMENTS / "tested.txt") if builds.has_tested_versions else ()
        try:
            self._pip(*options, *tested, *builds.requirements)
        except EngineError as error:
            if not tested or not re.search("ResolutionImpossible|No matching distribution", str(error)):
                raise
            self._pip(*options, *builds.requirements)
            self.reporter.warn("The tested versions of the libraries do not all install here, so near ones are used.")

    def _make_python(self) -> None:
        self.reporter.progress(0.01, "Downloading Python (about 40 MB)")
        try:
            self._fetch_python()
            self._pip("--help")  # it fails where the folder's name holds an apostrophe, except on Windows
        except EngineError as error:
            try:
                python = base_python()
            except EngineError:
                raise error from None
            self.reporter.log(str(error))
            self.reporter.warn(f"No Python could be had from conda-forge, so the engine is built on {python}.")
            self._run([python, "-I", "-m", "venv", "--clear", self.folder])
            self._pip("--upgrade", "pip>=25.2")

    def _fetch_python(self) -> None:
        arguments = (self.builds.platform, str(self.folder), str(self.downloads))
        if python := python_with_pip():
            # Run by its path, the script would have its neighbours shadow modules of the same name.
            start = "import runpy, sys; runpy.run_path(sys.argv.pop(1), run_name='__main__')"
            self._run([python, "-c", start, fetch_python.__file__, *arguments], as_qgis=True)
            return
        try:  # on macOS, QGIS's Python does not start as a process of its own
            with _variables_set(self.environment):
                fetch_python.fetch_python(*arguments)
        except ImportError as error:
            raise EngineError(
                f"The set-up needs pip to fetch the engine's Python ({error}). Install it (on Debian and Ubuntu, the "
                "package python3-pip), restart QGIS, and run the set-up again."
            ) from None
        except Exception as error:  # the client's errors share no base class
            raise _failure(str(error)[:300]) from None

    def _install_torch_build(self) -> bool:
        """Whether this machine's build could be had, where it is not the usual one. uv knows where each is kept."""
        backend = self.builds.torch_backend
        if not backend:
            return True
        python, cache = python_in(self.folder), self.downloads / "uv"
        # Its own program, as on Windows a cancel would end `python -m uv` and leave that running.
        program = self.folder / ("Scripts/uv.exe" if self.builds.platform.startswith("win") else "bin/uv")
        uv = [program, "pip", "install", "--cache-dir", cache, "--python", python, "--no-deps"]
        wanted = [each for each in self.builds.requirements if each.startswith("torch")]

        def show_progress() -> None:
            self.reporter.progress(_DOWNLOADING[0], f"Downloading PyTorch: {bytes_in(cache) / 1e6:,.0f} MB unpacked")

        try:
            self._pip("uv>=0.13")
            self._run([*uv, "--torch-backend", backend, *wanted], _UV_ENVIRONMENT, meanwhile=show_progress)
        except EngineError:
            loss = "cannot use this GPU" if self.builds.cuda else "is larger"
            self.reporter.warn(f"PyTorch's build for this machine could not be had. Its usual one {loss}.")
            return False
        return True

    def _pip(self, *arguments: object) -> None:
        self._run([python_in(self.folder), "-I", "-m", "pip", "install", *_PIP_OPTIONS, *arguments])

    def _run(
        self,
        command: Sequence[object],
        more: Mapping[str, str] | None = None,
        as_qgis: bool = False,
        meanwhile: Callable[[], None] | None = None,
    ) -> None:
        """`meanwhile` is called about once a second."""
        last_words: collections.deque[str] = collections.deque(maxlen=3)
        called_s = self.reporter.elapsed_s

        def polled() -> bool:
            nonlocal called_s
            if meanwhile and self.reporter.elapsed_s > called_s + 1:
                meanwhile()
                called_s = self.reporter.elapsed_s
            return self.cancelled()

        with running(command, {**self.environment, **(more or {})}, as_qgis) as process:
            for is_output, line in lines_of(process, polled):
                if is_output:
                    self._follow_pip(line.strip())
                elif line.strip():
                    last_words.append(line[:300])
        if process.returncode:
            raise _failure(" ".join(last_words))

    def _follow_pip(self, line: str) -> None:
        if line.startswith("Downloading "):
            self._finished_bytes, self._current_bytes = self._finished_bytes + self._current_bytes, 0
        elif progress := re.fullmatch(r"Progress (\d+) of \d+", line):
            self._current_bytes = int(progress[1])
            done_mb, (low, high) = (self._finished_bytes + self._current_bytes) / 1e6, _DOWNLOADING
            expected_mb = self.builds.download_mb
            of = f" of about {expected_mb:,}" if done_mb <= expected_mb else ""
            self.reporter.progress(
                low + (high - low) * min(done_mb / expected_mb, 1), f"Downloaded {done_mb:,.0f}{of} MB"
            )
        elif line.startswith("Installing collected") and self._finished_bytes:
            self.reporter.log("Unpacking the libraries, which takes a few minutes.")


def _failure(cause: str) -> EngineError:
    return EngineError(
        f"The engine could not be installed: {cause} Check the connection, and the proxy under Settings > Options > "
        "Network. The next set-up keeps what has been downloaded. Any earlier engine is untouched."
    )


def bytes_in(folder: Path) -> int:
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with contextlib.suppress(OSError):  # it has been moved meanwhile
                total += (Path(parent) / name).stat().st_size
    return total


@contextlib.contextmanager
def _variables_set(variables: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update(before)
