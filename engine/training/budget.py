"""How long a run may take, and how it shows its progress."""

from __future__ import annotations

from dataclasses import dataclass

from ...models.devices import Device

_SPEED_WITH_BF16, _SPEED_ON_A_GPU = 2, 10


@dataclass(frozen=True)
class Budget:
    deadline_s: float  # on the job's clock
    steps: int | None = None
    stage: str = "Training"
    shown: tuple[float, float] = (0.02, 0.97)  # the part of the progress bar that this run fills
    job_ends_s: float | None = None  # if other runs follow
    exports: int = 1  # how many models the job must still have time to export
    scored_once: bool = False  # only at the end, where nobody looks at the curve
    share_s: float | None = None  # of a search's time, which is the same for each of its runs

    def latest_s(self, export_s: float) -> float:
        """When fitting must end, if one export takes so long."""
        return min(self.deadline_s, (self.job_ends_s or self.deadline_s) - self.exports * export_s)


def speed_of(device: Device) -> float:
    """Against a processor in fp32."""
    return _SPEED_ON_A_GPU if device.kind != "cpu" else _SPEED_WITH_BF16 if device.reduced else 1
