"""What the panel keeps in the project, where the toolbox's dialogs find it too."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis import core

SCOPE = "landweave"
IMAGERY, LABELS, CLASS_FIELD, MAP, MODEL, JOB = "imagery", "labels", "class_field", "map", "model", "job"


def read_text(key: str) -> str:
    return str(core.QgsProject.instance().readEntry(SCOPE, key)[0])


def read_list(key: str) -> list[str]:
    return list(core.QgsProject.instance().readListEntry(SCOPE, key)[0])


def read_layer(key: str) -> Any:
    return core.QgsProject.instance().mapLayer(read_text(key))


def read_file(key: str) -> Path | None:
    """None unless it is still there."""
    path = Path(core.QgsProject.instance().readPath(read_text(key)))
    return path if read_text(key) and path.is_file() else None


def write(key: str, value: str | list[str] | Path | core.QgsMapLayer | None) -> None:
    """Writing what is there already would still mark the project as changed."""
    project = core.QgsProject.instance()
    if isinstance(value, Path):
        value = project.writePath(str(value))
    elif isinstance(value, core.QgsMapLayer):
        value = value.id()
    if (value or "") != ((read_list(key) or "") if isinstance(value, list) else read_text(key)):
        project.writeEntry(SCOPE, key, value or "")
