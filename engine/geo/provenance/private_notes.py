"""What a model or a map must not tell others is kept in the user's Landweave folder, under an id that it carries."""

from __future__ import annotations

import contextlib
import json
import re
from typing import Any

from ....jobs.folders import home

FORMAT_VERSION = 1


def keep_note(key: str, note: dict[str, Any]) -> None:
    """An earlier one stays. Losing a note costs only a warning or a picture, so a failure is no error."""
    folder = home() / "private"
    with contextlib.suppress(OSError):
        if _is_key(key) and not read_note(key):
            folder.mkdir(parents=True, exist_ok=True)
            (folder / f"{key}.json").write_text(json.dumps({"format_version": FORMAT_VERSION, **note}), "utf-8")


def read_note(key: object) -> dict[str, Any]:
    """Empty on another machine."""
    with contextlib.suppress(OSError, ValueError, TypeError):
        if _is_key(key):
            return dict(json.loads((home() / "private" / f"{key}.json").read_bytes()))
    return {}


def _is_key(key: object) -> bool:
    """It may come from a stranger's file."""
    return isinstance(key, str) and bool(re.fullmatch("[0-9a-f]{32}", key))
