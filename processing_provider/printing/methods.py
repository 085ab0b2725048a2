"""How a map was made, in words for its reader and not for its maker."""

from __future__ import annotations

from typing import Any

from qgis import core

from ...jobs.errors import listed
from ..map_tags import provenance_of


def methods_text(layer: core.QgsMapLayer) -> str:
    """Empty for a map from elsewhere."""
    record = provenance_of(layer)
    training, settings, said = record.get("training", {}), record.get("settings", {}), []
    if record.get("network", {}).get("architecture") == "clusters":
        said.append("The imagery was grouped into clusters that look alike, without labels.")
    elif training.get("labels"):
        said.append(
            f"Each pixel was classified by a model that learnt from labelled examples ({_names(training['labels'])})"
            + (f" on {_names(training['images'])}." if training.get("images") else ".")
        )
    refined, corrected = settings.get("refined"), settings.get("corrected")
    if isinstance(refined, dict) and refined.get("method") != "sieve":
        said.append("Borders were drawn to the edges in the imagery.")
    if isinstance(refined, dict) and isinstance(refined.get("min_area"), (int, float)):
        said.append(f"Patches under {refined['min_area']:g}\N{NO-BREAK SPACE}m² were joined to a neighbour.")
    if isinstance(corrected, dict):
        count = corrected.get("features")
        said.append(f"The map was corrected by hand in {count} {'place' if count == 1 else 'places'}.")
    return " ".join(said)


def _names(files: Any) -> str:
    return listed(map(str, files if isinstance(files, list) else [files]), most=2)
