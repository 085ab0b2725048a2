from __future__ import annotations

from dataclasses import dataclass

from ..parameters import Kind, parameter
from ..tool import Result
from .imagery import ImageryJob, device_parameter, resolution_parameter, seed_parameter
from .learning import (
    NETWORKS,
    architecture_parameter,
    encoder_parameter,
    minutes_parameter,
    settings_parameter,
    steps_parameter,
)


@dataclass(frozen=True)
class Pretrain(ImageryJob):
    """Gives a network a start in your sensor's bands, without any labels.

    Give the result to "Train a model", under "Start from a model" (START_FROM).
    It beats a start from random weights, but has not been shown to beat the usual pretrained encoder. It is for when
    you have time to spare, or will train many models for one sensor. In a short budget, the same minutes are better
    spent in training itself.
    """

    name = "pretrain"
    title = "Pre-train a network"
    group = "Train"
    tags = "self-supervised, deep learning"
    manual = "training"
    trains = True
    shares_work = True
    results = (
        Result("mean_iou", float, "Mean IoU on held-out parts of its own task"),
        Result("steps", int, "Steps trained"),
        Result("architecture", str, "The kind of model trained"),
        Result("device", str, "The device used"),
    )

    method: str = parameter(
        Kind.CHOICE,
        "Learn from",
        "synthetic renders made-up landscapes in your bands, as in Kemker et al. 2018. imagery learns from your own "
        "layers, by telling what kind of cover is hidden under gaps in them.",
        choices=("synthetic", "imagery"),
        default="synthetic",
    )
    minutes: float = minutes_parameter()
    architecture: str = architecture_parameter("auto is the network that train would choose.", NETWORKS)
    encoder: str | None = encoder_parameter()
    settings: str | None = settings_parameter()
    resolution: float | None = resolution_parameter()
    steps: int | None = steps_parameter()
    seed: int = seed_parameter("Decides every random choice in training.")
    device: str = device_parameter()
    output: str = parameter(Kind.NEW_FILE, "Pre-trained model", "One .onnx file.", required=True, extensions=("onnx",))
