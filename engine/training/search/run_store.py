"""What a job of many runs has finished so far, so that running it again goes on from there."""

from __future__ import annotations

import hashlib
import json
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ....jobs.version import VERSION
from ...samples.dataset import Dataset
from ..network.checkpoints import checkpoint_parent


@dataclass(frozen=True)
class RunStore:
    """Each finished run has its scores there, and its network's weights while they may be needed."""

    folder: Path
    kept: bool  # after the job too, in a folder that the user chose

    def weights_of(self, run: str) -> Path:
        return self.folder / f"{run}.safetensors"

    def record(self, run: str, scores: Mapping[str, float]) -> None:
        unfinished = self.folder / f"{run}.unfinished"
        unfinished.write_text(json.dumps(scores), encoding="utf-8")
        unfinished.replace(self.folder / f"{run}.json")

    def scores_of(self, run: str) -> dict[str, Any]:
        """Empty for a run that has not finished, or whose file a power cut has spoilt."""
        try:
            return dict(json.loads((self.folder / f"{run}.json").read_bytes()))
        except (FileNotFoundError, ValueError):
            return {}

    def tidy(self) -> None:
        if not self.kept:
            shutil.rmtree(self.folder, ignore_errors=True)


def open_run_store(tool: str, settings: Mapping[str, Any], dataset: Dataset, chosen_parent: str | None) -> RunStore:
    """In a folder named after the job's data and settings."""
    essence = json.dumps([VERSION, settings, repr(dataset.channels), repr(dataset.labels.spec)]).encode()
    digest = hashlib.sha256(essence + dataset.label_index.patches.tobytes()).hexdigest()[:12]
    folder = checkpoint_parent(chosen_parent) / f"{tool}-{digest}"
    folder.mkdir(exist_ok=True)
    return RunStore(folder, bool(chosen_parent))
