"""The environments that the tasks work in: the engine with the development tools, and a QGIS."""

from __future__ import annotations

import functools
import hashlib
import os
import subprocess
import sys
from pathlib import Path

from .qgis_install import Qgis, find_qgis

ROOT = Path(__file__).resolve().parent.parent
FOLDER = Path(os.environ.get("LANDWEAVE_DEV") or ROOT / ".dev")


def call(*command: object, cwd: Path = ROOT, environment: dict[str, str] | None = None) -> None:
    subprocess.run([str(part) for part in command], cwd=cwd, env=environment, check=True)


class Workshop:
    @functools.cached_property
    def python(self) -> Path:
        """Installed again only when what it is made from has changed."""
        folder = FOLDER / "engine"
        python = folder / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
        files = [ROOT / "pyproject.toml", *sorted((ROOT / "resources" / "requirements").glob("*.txt"))]
        digest, stamp = (
            hashlib.sha256(b"".join([bytes(ROOT), *map(Path.read_bytes, files)])).hexdigest(),
            folder / "stamp",
        )
        if not stamp.exists() or stamp.read_text() != digest:
            print("Installing the engine and the development tools.", flush=True)
            call(sys.executable, "-m", "venv", folder)
            call(python, "-m", "pip", "install", "-qq", "--disable-pip-version-check", "uv>=0.13")
            # uv takes a quarter of pip's time. The system's certificates are those that pip has.
            options = ("--quiet", "--system-certs", "--python", python)
            call(python, "-m", "uv", "pip", "install", *options, "--editable", ".[train,cluster,mlflow,dev]")
            stamp.write_text(digest)
        return python

    def compile_engine(self) -> None:
        """As a user's engine is. Some packages ship files that do not compile, and are never imported."""
        command = [self.python, "-m", "compileall", "-qq", "-j0", FOLDER / "engine"]
        subprocess.run(list(map(str, command)), capture_output=True, check=False)

    def from_conda_forge(self, folder: Path, platform: str, *packages: str) -> None:
        call(self.python, Path(__file__).with_name("conda_forge.py"), folder, platform, *packages)

    @functools.cached_property
    def qgis(self) -> Qgis:
        found = find_qgis(FOLDER / "qgis")
        if found is None:
            print("No QGIS 3.34 or later is installed, so one is fetched from conda-forge.", flush=True)
            self.from_conda_forge(FOLDER / "qgis", "native", f"qgis={os.environ.get('LANDWEAVE_QGIS_VERSION', '3.44')}")
            found = find_qgis(FOLDER / "qgis")
        if found is None:
            sys.exit(f"The QGIS in {FOLDER / 'qgis'} does not start. Delete that folder and try again.")
        return found
