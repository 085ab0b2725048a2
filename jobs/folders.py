"""The folders that Landweave finds by itself."""

from __future__ import annotations

import os
import secrets
import sys
from pathlib import Path

PLUGIN = Path(__file__).resolve().parent.parent
RESOURCES = PLUGIN / "resources"
WORKER_SCRIPT = PLUGIN / "environment" / "start_worker.py"


def home() -> Path:
    """The user's Landweave folder. It outlasts QGIS profiles, plugin updates and temporary folders."""
    if os.environ.get("LANDWEAVE_HOME"):
        return Path(os.environ["LANDWEAVE_HOME"])
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local") / "Landweave"
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Application Support" / "Landweave"
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "landweave"


def try_writing(folder: Path) -> None:
    """Raises OSError if that fails. On Windows, tempfile takes a refusal for a clash of names, and tries for hours."""
    trial = folder / f".landweave-{secrets.token_hex(8)}"
    trial.mkdir()
    trial.rmdir()


def worker_command(python: str | Path) -> list[str]:
    return [str(python), "-I", "-X", "utf8", str(WORKER_SCRIPT)]
