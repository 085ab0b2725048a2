"""How long a run may take, and how it shows its progress."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Budget:
    deadline_s: float  # on the job's clock
    steps: int | None = None
    stage: str = "Training"
    shown: tuple[float, float] = (0.02, 0.97)  # the part of the progress bar that this run fills
    job_ends_s: float | None = None  # if other runs follow
    exports: int = 1  # how many models the job must still have time to export
    scored_once: bool = False  # only at the end, where nobody looks at the curve

    def latest_s(self, export_s: float) -> float:
        """When fitting must end, if one export takes so long."""
        return min(self.deadline_s, (self.job_ends_s or self.deadline_s) - self.exports * export_s)
