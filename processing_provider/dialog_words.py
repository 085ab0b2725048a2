"""A tool in the user's window: its dialog opens with the panel's layers, and its messages use the dialog's words."""

from __future__ import annotations

import re
from typing import Any

from qgis import core
from qgis.PyQt.QtCore import QThread

from ..jobs.parameters import DESTINATIONS, LAYER_LISTS
from ..jobs.tool import Job
from . import project_entries as entries
from .news import NEWS
from .translation import tr


def panel_choices(tool: type[Job]) -> dict[str, Any]:
    """By parameter name. Scripts and chains are not affected, as these are only what a dialog first shows."""
    if not NEWS.watched or QThread.currentThread() != core.QgsApplication.instance().thread():
        return {}
    project, model = core.QgsProject.instance(), entries.read_file(entries.MODEL)
    labels, latest = entries.read_layer(entries.LABELS), entries.read_layer(entries.MAP)
    layers = {
        "images": [each for each in entries.read_list(entries.IMAGERY) if project.mapLayer(each)],
        "labels": [labels.id()] if labels is not None else [],
        "map": [latest.id()] if latest is not None else [],
    }
    found: dict[str, Any] = {}
    for each in (each for each in tool.parameters() if each.kind not in DESTINATIONS):
        if ids := layers.get(each.name):
            found[each.name.upper()] = ids if each.kind in LAYER_LISTS else ids[0]
        elif each.name == "model" and model:
            found["MODEL"] = str(model)
    if "LABELS" in found and entries.read_text(entries.CLASS_FIELD):
        found["CLASS_FIELD"] = entries.read_text(entries.CLASS_FIELD)
    if "LABELS" in found and entries.read_text(entries.JOB) in ("objects", "values"):
        found["TASK"] = entries.read_text(entries.JOB)
    return found


def in_dialog_words(message: str, tool: type[Job]) -> str:
    """Each parameter is called, the first time, as its dialog calls it. Without a window, its name says all."""
    for each in tool.parameters() if NEWS.watched else ():
        name = each.name.upper()
        if f"({name})" not in message and name != "CRS":
            alone = rf"(?<![\w/\\.=-]){name}(?![\w/\\=-]|\.\w)"
            message = re.sub(alone, f'"{tr(each.label)}" ({name})', message, count=1)
    return message
