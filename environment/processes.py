"""Starts another Python from inside QGIS, free of what QGIS has put in the environment."""

from __future__ import annotations

import contextlib
import os
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO

from ..jobs.errors import CancelledError

_QGIS_OWN = (
    *("PYTHONHOME", "PYTHONPATH", "PYTHONEXECUTABLE", "PYTHONSTARTUP", "__PYVENV_LAUNCHER__", "VIRTUAL_ENV"),
    *("QGIS_PREFIX_PATH", "QGIS_PLUGINPATH", "QT_PLUGIN_PATH", "PROJ_LIB", "PROJ_DATA", "PROJ_NETWORK"),
    *("GDAL_DATA", "GDAL_DRIVER_PATH", "GDAL_PAM_ENABLED", "GDAL_PAM_PROXY_DIR", "GDAL_FILENAME_IS_UTF8"),
)
_SEARCH_PATHS = ("PATH", "LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH")
_CERTIFICATES = ("SSL_CERT_FILE", "SSL_CERT_DIR", "CURL_CA_BUNDLE", "REQUESTS_CA_BUNDLE")
_SHARED_PREFIXES = ("/", "/usr", "/usr/local", "/opt/homebrew")
_POLL_S = 0.05
_LAST_WORDS_S = 3
_LONGEST_LINE = 2**26


def _is_in_qgis(path: str, environment: Mapping[str, str]) -> bool:
    roots = [environment.get(name, "") for name in ("OSGEO4W_ROOT", "QGIS_PREFIX_PATH")]
    folders = [Path(root) for root in roots if root and Path(root).as_posix() not in _SHARED_PREFIXES]
    # In a macOS bundle the prefix is one folder among several of QGIS's.
    folders += [parent for folder in folders for parent in folder.parents if parent.suffix == ".app"]
    return any(map(Path(path).is_relative_to, folders))


def _without_qgis_certificates(environment: Mapping[str, str]) -> dict[str, str]:
    """They would hide the system's, among which is that of an employer who inspects traffic."""
    own = [name for name in _CERTIFICATES if _is_in_qgis(environment.get(name, ""), environment)]
    return {name: value for name, value in environment.items() if name not in own}


def clean_environment(inherited: Mapping[str, str] | None = None) -> dict[str, str]:
    environment = _without_qgis_certificates(os.environ if inherited is None else inherited)
    for name in _SEARCH_PATHS:
        if name in environment:
            entries = environment[name].split(os.pathsep)
            environment[name] = os.pathsep.join(each for each in entries if not _is_in_qgis(each, environment))
    return {**{name: value for name, value in environment.items() if name not in _QGIS_OWN}, "PYTHONUTF8": "1"}


@contextlib.contextmanager
def running(
    command: Sequence[object], more_environment: Mapping[str, str] | None = None, as_qgis: bool = False
) -> Iterator[subprocess.Popen[bytes]]:
    """Neither the process nor any that it started outlives the block. QGIS's own Python must run `as_qgis`."""
    process = subprocess.Popen(  # nosec B603
        [str(part) for part in command],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env={
            **(_without_qgis_certificates(os.environ) if as_qgis else clean_environment()),
            **(more_environment or {}),
        },
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        start_new_session=sys.platform != "win32",
    )
    try:
        yield process
    finally:
        with contextlib.suppress(OSError):
            if sys.platform != "win32" and process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
            process.kill()
        process.wait()
        with contextlib.suppress(OSError):
            if process.stdin:
                process.stdin.close()


def send_line(worker: subprocess.Popen[bytes], line: bytes) -> None:
    with contextlib.suppress(OSError, ValueError):  # it has already ended, and its last words will say why
        if worker.stdin:
            worker.stdin.write(line)
            worker.stdin.flush()


def output_of(command: Sequence[object], as_qgis: bool = False) -> str:
    """Empty if the program does not start, fails or hangs."""
    try:
        with running(command, as_qgis=as_qgis) as process:
            printed = process.communicate(timeout=30)[0]
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return "" if process.returncode else printed.decode(errors="replace").strip()


def lines_of(process: subprocess.Popen[bytes], cancelled: Callable[[], bool]) -> Iterator[tuple[bool, str]]:
    """Each line, with whether it is from standard output, until the process ends. Raises CancelledError.

    Both streams are drained all the time, so that a flood on one cannot stall the process.
    """
    lines: queue.Queue[tuple[bool, bytes]] = queue.Queue()

    def drain(stream: IO[bytes], is_output: bool) -> None:
        with stream:
            for line in iter(lambda: stream.readline(_LONGEST_LINE if is_output else 4096), b""):
                if is_output or lines.qsize() < 1000:
                    lines.put((is_output, line))
        lines.put((is_output, b""))

    for stream, is_output in ((process.stdout, True), (process.stderr, False)):
        threading.Thread(target=drain, args=(stream, is_output), daemon=True).start()
    open_streams, silent_s = 2, 0.0
    while open_streams:
        if cancelled():
            raise CancelledError("Cancelled. No output was written.")
        try:
            is_output, line = lines.get(timeout=_POLL_S)
        except queue.Empty:
            # A program that it started may hold its streams open long after it has ended.
            silent_s = silent_s + _POLL_S if process.poll() is not None else 0
            if silent_s > _LAST_WORDS_S:
                break
            continue
        if line:
            yield is_output, line.decode("utf-8", errors="replace").rstrip()
        else:
            open_streams -= 1
    process.wait()
