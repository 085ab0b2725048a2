"""The pretrained encoders that ENCODER may name for the quick model."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class EncoderSpec:
    title: str
    repository: str
    revision: str
    megabytes: int
    tile_s: float  # what two slow cores take at most for a tile of 512 pixels, in tokens of 24
    bands: tuple[str, ...] = ("red", "green", "blue")
    spread: float = 1.0  # the deviation that each band is scaled to, around a mean of 0
    citation: str = "Oquab et al. 2024"

    def seconds_a_tile(self, token_px: int) -> float:
        return self.tile_s * (24 / token_px) ** 2


USUAL_ENCODER = "dinov2-small"
ENCODERS = {
    "dinov2-small": EncoderSpec(
        "DINOv2-small", "facebook/dinov2-small",
        "ed25f3a31f01632728cabb09d1542f84ab7b0056",  # pragma: allowlist secret
        88, 0.3,
    ),
    "dinov2-base": EncoderSpec(
        "DINOv2-base", "facebook/dinov2-base",
        "f9e44c814b77203eaa57a6bdbbd535f21ede1415",  # pragma: allowlist secret
        346, 1.1,
    ),
}  # fmt: skip


def encoder_named(name: str | None) -> EncoderSpec | None:
    """Also by its repository, in any case, and with an underscore for the hyphen."""
    return ENCODERS.get((name or "").strip().rpartition("/")[2].lower().replace("_", "-"))
