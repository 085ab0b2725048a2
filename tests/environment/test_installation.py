"""Downloading a Python and the libraries."""

import http.server
import os
import subprocess
import sys
import threading
import zipfile
from pathlib import Path

import pytest

from landweave.environment import installation
from landweave.environment.builds import CUDA_LINES, REQUIREMENTS, Builds
from landweave.environment.engine_record import python_in
from landweave.environment.installation import Installation
from landweave.environment.machine import this_machine
from landweave.jobs import events
from landweave.jobs.errors import EngineError
from landweave.jobs.events import Reporter
from sites import ROOT

WHEEL = "large-1-py3-none-any.whl"


def installation_in(folder, builds, log=lambda event: None, **environment):
    return Installation(folder / "Zoë Müller", folder / "downloads", builds, Reporter(log), lambda: False, environment)


@pytest.fixture
def breaking_server(tmp_path):
    """It serves a wheel of 6 MB, and drops each connection after 2.5 MB. Gives its address, and where each began."""
    with zipfile.ZipFile(tmp_path / WHEEL, "w") as wheel:
        wheel.writestr("large.bin", os.urandom(6_000_000))
        wheel.writestr("large-1.dist-info/METADATA", "Metadata-Version: 2.1\nName: large\nVersion: 1\n")
        wheel.writestr("large-1.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        wheel.writestr("large-1.dist-info/RECORD", "")
    content, starts = (tmp_path / WHEEL).read_bytes(), []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            start = int(self.headers.get("Range", "bytes=0-")[6:-1])
            starts.append(start)
            self.send_response(206 if start else 200)
            self.send_header("Content-Length", len(content) - start)
            self.send_header("Content-Range", f"bytes {start}-{len(content) - 1}/{len(content)}")
            self.end_headers()
            self.wfile.write(content[start : start + 2_500_000])

        def log_message(self, *arguments):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/{WHEEL}", starts
        server.shutdown()


def test_the_engine_gets_its_own_python_and_a_broken_download_goes_on(
    online, breaking_server, tmp_path, monkeypatch, log
):
    address, starts = breaking_server
    monkeypatch.setattr(Builds, "requirements", [address])
    monkeypatch.setattr(events, "_PROGRESS_INTERVAL_S", 0)
    made = installation_in(tmp_path, Builds(this_machine().platform, True), log, no_proxy="127.0.0.1")
    made.from_the_network()
    probe = [python_in(made.folder), "-I", "-c", "import sys, sqlite3, ssl, socks; print(sys.base_prefix)"]
    assert Path(subprocess.run(probe, capture_output=True, text=True, check=True).stdout.strip()) == made.folder
    assert list(made.folder.rglob("large.bin"))
    assert len(starts) == 3 and starts == sorted(set(starts))
    assert "Downloaded 6 of about 300 MB" in [event.message.split(";")[0] for event in log]


INSIDE_QGIS = """
import os, sys
from pathlib import Path
from landweave.environment import installation
from landweave.environment.builds import Builds
from landweave.environment.machine import this_machine
from landweave.jobs.events import Reporter

installation.python_with_pip = lambda: None
folder, before = Path(sys.argv[1]), (dict(os.environ), sys.argv[:], sys.path[:])
builds = Builds(this_machine().platform, True)
installation.Installation(folder / "engine", folder, builds, Reporter(), lambda: False, {"MORE": "1"})._fetch_python()
os._exit(0 if "MORE" not in os.environ and (sys.argv, sys.path) == before[1:] else 3)
"""


def test_where_no_python_starts_the_engines_is_fetched_inside_qgis(online, tmp_path):
    subprocess.run([sys.executable, "-P", "-c", INSIDE_QGIS, tmp_path], cwd=ROOT, check=True, timeout=300)
    assert python_in(tmp_path / "engine").is_file()


@pytest.fixture
def commands(monkeypatch):
    """Records them in place of running them. conda-forge and PyTorch's own index cannot be reached."""
    seen = []

    def run(self, command, *more, **options):
        seen.append([str(each) for each in command])
        if "--torch-backend" in seen[-1] or options.get("as_qgis"):
            raise EngineError("no connection")

    monkeypatch.setattr(Installation, "_run", run)
    monkeypatch.setattr(installation, "base_python", lambda: Path(sys.executable))
    return seen


def test_without_torchs_gpu_build_the_plain_onnx_runtime_is_installed(commands, tmp_path, log):
    installation_in(tmp_path, Builds("win-64", False, CUDA_LINES[1]), log).from_the_network()
    assert [each[each.index("--torch-backend") + 1] for each in commands if "--torch-backend" in each] == ["cu126"]
    assert [Path(each[0]).name for each in commands if "--torch-backend" in each] == ["uv.exe"]
    assert "cannot use this GPU" in log.text
    assert not [each for each in commands[-1] if each.startswith("onnxruntime-gpu")]
    assert str(REQUIREMENTS / "tested.txt") in commands[-1]


def test_without_conda_forge_the_machines_python_serves_with_a_warning(commands, tmp_path, log):
    installation_in(tmp_path, Builds("linux-64", True), log).from_the_network()
    assert commands[1][:4] == [sys.executable, "-I", "-m", "venv"]
    assert "No Python could be had from conda-forge" in log.text
