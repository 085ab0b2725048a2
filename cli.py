"""The `landweave` command. The log goes to standard error, and the result to standard output."""

from __future__ import annotations

import argparse
import contextlib
import io
import json
import os
import re
import signal
import sys
import time
from collections.abc import Sequence
from typing import Any, NoReturn

from . import api
from .jobs.errors import CancelledError, InputError, LandweaveError
from .jobs.events import Event
from .jobs.exiting import exit_at_once
from .jobs.parameters import LAYER_LISTS, LISTS, Kind, Parameter
from .jobs.scene_files import matching
from .jobs.tools import TOOLS
from .jobs.version import VERSION

_PROGRESS_INTERVAL_S = 10
_NOT_PRINTED = ("warnings", "confusion_matrix", "intervals", "card")
_SEVERAL_WORDS = (*LISTS, Kind.TEXT, Kind.EXTENT)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        # So that an extent or a nodata value may begin with a minus sign.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See {self.prog} --help.")


def _parser() -> _Parser:
    parser = _Parser(prog="landweave", description="Land-cover and habitat maps from imagery and a few labels.")
    parser.add_argument("--version", action="version", version=f"landweave {VERSION}")
    commands = parser.add_subparsers(dest="tool", required=True, metavar="TOOL")
    for name, tool in TOOLS.items():
        command = commands.add_parser(name, help=tool.title, description=tool.help())
        for each in tool.parameters():
            command.add_argument(each.flag, help=_help(each).replace("%", "%%"), **_flag_options(each))
        command.add_argument("--json", action="store_true", help="Print the result as one JSON object.")
    return parser


def _help(declared: Parameter) -> str:
    choices = f" One of: {', '.join(declared.choices)}." if declared.choices else ""
    label = f"{declared.label} (required)" if declared.required else declared.label
    return f"{label}. {declared.help}{choices}{declared.default_text}"


def _flag_options(declared: Parameter) -> dict[str, Any]:
    if declared.kind is Kind.SWITCH:
        return {"nargs": "?", "const": "true", "metavar": "true|false"}
    return {"nargs": "+", "action": "extend"} if declared.kind in _SEVERAL_WORDS else {}


class _Console:
    def __init__(self) -> None:
        self._shown_at = time.monotonic()

    def __call__(self, event: Event) -> None:
        if event.kind == "progress":
            if time.monotonic() - self._shown_at > _PROGRESS_INTERVAL_S:
                self._shown_at = time.monotonic()
                print(f"{100 * event.data['fraction']:.0f} % {event.message}", file=sys.stderr, flush=True)
        else:
            print(
                f"Warning: {event.message}" if event.kind == "warning" else event.message, file=sys.stderr, flush=True
            )


def _result_text(result: dict[str, Any]) -> str:
    lines = []
    for name, value in ((name, value) for name, value in result.items() if name not in _NOT_PRINTED):
        if isinstance(value, list) and value and isinstance(value[0], dict):
            lines += [f"{name}:", *(f"  {_words(row)}" for row in value)]
        else:
            lines.append(f"{name}: {_words(value)}")
    return "\n".join(lines)


def _words(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_words(each)}" for key, each in value.items() if key not in _NOT_PRINTED)
    if isinstance(value, list):
        return ", ".join(map(_words, value))
    return f"{value:.4f}".rstrip("0").rstrip(".") if isinstance(value, float) else str(value)


def _with_patterns_expanded(tool: str, values: dict[str, Any]) -> dict[str, Any]:
    """cmd and PowerShell pass a pattern such as *_ortho.tif on as it is."""
    expanded = dict(values)
    for each in TOOLS[tool].parameters():
        if each.kind in LAYER_LISTS and values[each.name]:
            expanded[each.name] = [name for text in values[each.name] for name in _files_matching(text, each.flag)]
    return expanded


def _files_matching(text: str, flag: str) -> list[str]:
    path, bar, options = text.partition("|")
    is_address = "://" in path or path.startswith("/vsi")
    if is_address or not re.search("[*?]", path) or os.path.exists(path):  # noqa: PTH110 - Path raises on Windows
        return [text]
    found = matching(path)
    if not found:
        raise InputError(f"{flag} is {path}, and no file matches that pattern. Check the folder and the name.")
    return [name + bar + options for name in found]


def main(arguments: Sequence[str] | None = None) -> int:
    with contextlib.suppress(ValueError):  # only the main thread may
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console that cannot show a class's name must not fail the job
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        values = vars(_parser().parse_args(arguments))
        tool, as_json = values.pop("tool"), values.pop("json")
        with contextlib.redirect_stdout(sys.stderr):
            result = api.run(tool, _Console(), **_with_patterns_expanded(tool, values))
    except (LandweaveError, KeyboardInterrupt) as error:
        failure = error if isinstance(error, LandweaveError) else CancelledError("Cancelled.")
        print(failure, file=sys.stderr)
        return failure.exit_code
    with contextlib.suppress(BrokenPipeError):  # whoever read it, such as head, has had enough
        print(json.dumps(result) if as_json else _result_text(result), flush=True)
    return 0


def run_and_exit() -> NoReturn:
    exit_at_once(main())
