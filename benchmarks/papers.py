"""Tests the direction of each paper's claims with its own recipe. A run that has finished is never repeated."""

from __future__ import annotations

import argparse
import json
import time
from pathlib import Path
from typing import Any

import numpy as np
from paper_claims import CLAIMS, RUNS, SMALL_ENCODERS, SMALL_NETWORKS, SMALL_RECIPES, Claim, Run
from paper_inputs import task_with

from flair import parser
from landweave import api
from landweave.engine.runtime.model_file import open_model
from landweave.models.encoder import LIGHT_ENCODER

_CLEAR_GAP = 3  # points; a smaller one needs a second seed
_RARE_CLASSES = 4
_SMALL_SCALE = 4
_STEPS = {"small": 200, "full": 5000}
_CLASSICAL_MINUTES = {"small": 1, "full": 10}


class Papers:
    def __init__(self, arguments: argparse.Namespace) -> None:
        self.data, self.work, self.small = arguments.data, arguments.work / "papers", not arguments.full
        self.work.mkdir(parents=True, exist_ok=True)
        scale = "small" if self.small else "full"
        self.steps, self.classical_minutes = arguments.steps or _STEPS[scale], _CLASSICAL_MINUTES[scale]
        self.record: Path = self.work / f"{scale}_{self.steps}.jsonl"

    def scores(self, name: str, seed: int) -> dict[str, Any]:
        lines = self.record.read_text(encoding="utf-8").splitlines() if self.record.exists() else []
        for row in map(json.loads, lines):
            if (row["run"], row["seed"]) == (name, seed):
                return dict(row)
        started = time.monotonic()
        row = {"run": name, "seed": seed, **self._measured(RUNS[name], seed)}
        with self.record.open("a", encoding="utf-8") as file:
            print(json.dumps({**row, "seconds": round(time.monotonic() - started)}), file=file)
        return row

    def _measured(self, run: Run, seed: int) -> dict[str, Any]:
        task = task_with(run.bands, _SMALL_SCALE if self.small else 1, self.data, self.work)
        model, mapped = self.work / "model.onnx", self.work / "map.tif"
        model.unlink(missing_ok=True)
        values = {"images": task.images, "architecture": run.architecture, "seed": seed, **self._budget_and_size(run)}
        if run.pretrained_on_scenery:
            patches = "; ".join([values["settings"], "patch_labels=true", "optimiser=nadam", "learning_rate=0.002"])
            start = api.run("pretrain", **values | {"settings": patches}, output=self.work / "start.onnx")
            values["start_from"] = start["output"]
        api.run("train", **values, labels=task.labels, recipe=run.recipe, features=list(run.features), output=model)
        api.run("classify", images=task.scored_images, model=model, precision="fp32", keep_light=True, output=mapped)
        assessed = api.run("assess", map=mapped, reference=task.reference, output=self.work / "map.html")
        card, rarest = open_model(str(model)).card, np.argsort(np.sum(assessed["confusion_matrix"], axis=1))
        return {
            "mean_iou": 100 * assessed["mean_iou"],
            "mean_class_accuracy": 100 * assessed["mean_class_accuracy"],
            "rare_iou": 100 * np.mean([assessed["classes"][at]["iou"] or 0 for at in rarest[:_RARE_CLASSES]]),
            "parameters": card.network.parameters,
        }

    def _budget_and_size(self, run: Run) -> dict[str, Any]:
        if run.recipe is None:
            return {"minutes": self.classical_minutes}
        values = {"steps": self.steps, "minutes": 100_000, "settings": run.settings}
        if not self.small:
            return values
        smaller = [SMALL_RECIPES[run.recipe], SMALL_NETWORKS.get(run.architecture), run.settings]
        settings = dict(each.split("=") for part in smaller if part for each in part.split("; "))
        return values | {
            "encoder": SMALL_ENCODERS.get(run.recipe, LIGHT_ENCODER),
            "settings": "; ".join(map("=".join, settings.items())),
        }

    def row(self, claim: Claim) -> str:
        pairs = [[self.scores(name, 0)[claim.score] for name in (claim.better, claim.worse)]]
        if abs(pairs[0][0] - pairs[0][1]) < _CLEAR_GAP:
            pairs.append([self.scores(name, 1)[claim.score] for name in (claim.better, claim.worse)])
        ours = "; ".join(f"{better:.1f} against {worse:.1f}" for better, worse in pairs)
        found = verdict([better - worse for better, worse in pairs], claim.level)
        return f"| {claim.paper} | {claim.better}, against {claim.worse} | {claim.score} | {ours} | {found} |"


def verdict(gaps: list[float], level: bool) -> str:
    """A gap counts only if it is larger than the seeds' difference about it."""
    gap = float(np.mean(gaps))
    if level:
        return "agrees" if gap > -_CLEAR_GAP else "disagrees"
    if abs(gap) <= max(np.ptp(gaps), 1):
        return "too short to tell"
    return "agrees" if gap > 0 else "disagrees"


if __name__ == "__main__":
    options, papers = parser(__doc__), list(dict.fromkeys(claim.paper for claim in CLAIMS))
    options.add_argument("--papers", nargs="+", choices=papers, default=papers, help="by the names of their recipes")
    options.add_argument("--full", action="store_true", help="the papers' own networks and crops, for a GPU")
    options.add_argument("--steps", type=int, help="of every network")
    given = options.parse_args()
    measured = Papers(given)
    for paper in given.papers:
        for each in (claim for claim in CLAIMS if claim.paper == paper):
            print(measured.row(each), flush=True)
