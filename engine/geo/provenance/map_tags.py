"""The record, in a map's own tags, of the model, inputs and settings that made it."""

from __future__ import annotations

import dataclasses
import json
import secrets
from collections.abc import Callable, Iterable
from pathlib import PureWindowsPath
from typing import Any

from ....jobs.addresses import is_address, without_folders, without_secrets
from ....jobs.events import Reporter
from ....jobs.layer_reference import LayerReference
from ..datasets import opened
from ..grid import Grid
from ..vectors import Shapes
from .credits import credit_tags, credits_in
from .private_notes import keep_note, read_note
from .training_area import area_in, boxes_on, exact_area, published

_TAG = "LANDWEAVE_PROVENANCE"
FORMAT_VERSION = 1


def provenance_tags(record: dict[str, Any]) -> dict[str, str]:
    """A map is made to be published, so its folders and its labels' places stay on this machine."""
    record = json.loads(json.dumps(record))  # a copy, in the form that it is read in
    training, settings = record.get("training", {}), record.get("settings", {})
    if "ground" in training:
        ground = published(
            area_in(training["ground"]), str(record.get("model", {}).get("sha256", ""))[:32] or secrets.token_hex(16)
        )
        record["training"] = {**training, "ground": dataclasses.asdict(ground) if ground else None}
    if isinstance(settings.get("images"), list) and "id" not in settings:
        key = secrets.token_hex(16)
        keep_note(key, _cleaned(settings, without_secrets))
        files = {name: _cleaned(settings[name], _file_name) for name in ("images", "model", "mask") if name in settings}
        kept = {name: value for name, value in settings.items() if name not in ("checkpoints", "scheduler")}
        record["settings"] = {**kept, **files, "id": key}
    credits = [*settings.get("credits", ()), *training.get("credits", ())]
    stored = {"format_version": FORMAT_VERSION, **_cleaned(record, without_folders)}
    return {_TAG: json.dumps(stored), **credit_tags(map(str, credits))}


def _file_name(text: str) -> str:
    """An address has no folder of the user's, and tells readers where the imagery is."""
    path = LayerReference.parse(text).public_path
    return path if is_address(path) else PureWindowsPath(path).name


def _cleaned(value: Any, clean: Callable[[str], str]) -> Any:
    """All through the record, as parts of it come from models and maps of earlier releases."""
    if isinstance(value, dict):
        return {key: each if key in ("crs", "credits") else _cleaned(each, clean) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_cleaned(each, clean) for each in value]
    return clean(value) if isinstance(value, str) else value


def read_provenance(path: str) -> dict[str, dict[str, Any]]:
    """Its parts `model`, `network`, `training` and `settings`; each is empty for a map from elsewhere."""
    with opened(path) as dataset:
        tags = dataset.tags()
    try:
        record = _cleaned(dict(json.loads(tags.get(_TAG, "{}"))), without_secrets)
    except (ValueError, TypeError, RecursionError):
        record = {}
    parts = ("model", "network", "training", "settings")
    found: dict[str, dict[str, Any]] = {
        name: record[name] if isinstance(record.get(name), dict) else {} for name in parts
    }
    if credits := credits_in(tags):
        found["settings"]["credits"] = list(credits)
    return found


def own_settings_of(path: str) -> dict[str, Any]:
    """With the inputs' whole paths, on the machine that made the map."""
    settings = read_provenance(path)["settings"]
    return read_note(settings["id"]) if "id" in settings else settings


def training_area_of(path: str, grid: Grid, reporter: Reporter) -> Shapes:
    """In the grid's pixels. Pictures with no CRS all lie in one place, so they have none."""
    area = exact_area(area_in(read_provenance(path)["training"].get("ground")), reporter)
    return boxes_on(area if area and area.crs else None, grid)


def task_of_map(path: str) -> str | None:
    """That of the model which made it. None for a raster from elsewhere, and for classes before release 0.5."""
    task = read_provenance(path)["model"].get("task")
    return task if isinstance(task, str) else None


def change_record(changed: Iterable[int], **settings: Any) -> dict[str, Any]:
    """The record of a map of change. `changed` are the values that mean change."""
    return {"settings": {"change": {"changed_values": list(changed), **settings}}}


def changed_values(path: str) -> list[int] | None:
    """None unless it is a map of change."""
    change = read_provenance(path)["settings"].get("change")
    values = change.get("changed_values") if isinstance(change, dict) else None
    return [each for each in values if isinstance(each, int)] if isinstance(values, list) else None
