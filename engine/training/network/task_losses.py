"""The losses of values and of objects.

Each takes outputs of (crops, outputs, 1, n), labels of (crops, 1, n) and the targets' planes as (crops, planes, n).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ....jobs.recipe import Recipe
from ....jobs.task_specs import OBJECTS, VALUES
from ...labels.object_labels import ACROSS, CENTRE, CLASS, DOWN, HEIGHT, WIDTH
from ...labels.plots import AREA, FEATURE, MEMBER, VALUE
from ...objects.detection import FIRST_CLASS, INSIDE, LARGEST_LOG_SIDE

_TINY = 1e-9
_BOX_WEIGHT, _CENTRE_WEIGHT = 2.0, 4.0
_RIM_WEIGHT = 0.15  # beside a pixel's centrality. An outline needs every pixel to know its box
_OUTLINE_WEIGHT = 3.0  # of the Dice loss on the pixels inside
_MOST_EMPHASIS = 4.0  # of a small object's pixels


def _labelled(outputs: Tensor, labels: Tensor, planes: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """As (outputs, pixels) and (planes, pixels), with each pixel's crop."""
    crops, places = (labels[:, 0] >= 0).nonzero(as_tuple=True)
    return outputs[crops, :, 0, places].float().T, planes[crops, :, places].T, crops


class PlotLoss(nn.Module):
    """The squared error of each plot's mean. The pixels within a plot are free to differ."""

    def __init__(self, pixel_area: float) -> None:
        """`pixel_area` is how many of the map's pixels each one here stands for."""
        super().__init__()
        self._pixel_area = pixel_area

    def forward(self, outputs: Tensor, labels: Tensor, planes: Tensor) -> Tensor:
        predicted, truth, crops = _labelled(outputs, labels, planes)
        keys = (crops << 52) + (truth[FEATURE].long() << 26) + truth[MEMBER].long()
        _, of_pixel, pixels = keys.unique(return_inverse=True, return_counts=True)

        def means(values: Tensor) -> Tensor:
            return values.new_zeros(len(pixels)).index_add(0, of_pixel, values) / pixels

        # The mean of a small part of a plot says little about the whole.
        weights = (pixels * self._pixel_area / means(truth[AREA])).clamp(max=1) ** 2
        return (weights * means(predicted[0] - truth[VALUE]) ** 2).sum() / (weights.sum() + _TINY)


class ObjectLoss(nn.Module):
    """The quality focal loss for centrality (Li et al. 2020), and the distance IoU for boxes (Zheng et al. 2020)."""

    def __init__(self, outlined: bool) -> None:
        super().__init__()
        self._outlined = outlined

    def forward(self, outputs: Tensor, labels: Tensor, planes: Tensor) -> Tensor:
        predicted, truth, _ = _labelled(outputs, labels, planes)
        inside = truth[CENTRE] > 0
        # Small objects count about as much as large ones.
        emphasis = torch.where(inside, 1 / (truth[WIDTH] * truth[HEIGHT]).clamp(min=1 / _MOST_EMPHASIS), 1)
        entropy = F.binary_cross_entropy_with_logits(predicted[CENTRE], truth[CENTRE], reduction="none")
        focus = (predicted[CENTRE].sigmoid() - truth[CENTRE]) ** 2
        weights = (emphasis * (truth[CENTRE] + _RIM_WEIGHT * self._outlined))[inside]
        least_sum = 0.01 * len(inside) + _TINY  # or a batch with hardly an object would make a huge step
        loss = (
            _CENTRE_WEIGHT * (emphasis * focus * entropy).sum() / (emphasis * truth[CENTRE]).sum().clamp(min=least_sum)
        )
        of_pixels = F.binary_cross_entropy_with_logits(predicted[INSIDE], inside.float(), reduction="sum")
        shares = predicted[INSIDE].sigmoid()
        dice = 1 - (2 * shares[inside].sum() + 1) / (shares.sum() + inside.sum() + 1)
        predicted, truth = predicted[:, inside], truth[:, inside]
        of_classes = F.cross_entropy(predicted[FIRST_CLASS:].T, truth[CLASS].long(), reduction="none")
        of_objects = (weights * (_BOX_WEIGHT * _box_loss(predicted, truth) + of_classes)).sum() / (
            weights.sum() + _TINY
        )
        return loss + of_objects + of_pixels / max(len(inside), 1) + _OUTLINE_WEIGHT * self._outlined * dice


def _box_loss(predicted: Tensor, truth: Tensor) -> Tensor:
    middles = torch.stack([predicted[[ACROSS, DOWN]], truth[[ACROSS, DOWN]]])
    log_sides = predicted[[WIDTH, HEIGHT]].clamp(-LARGEST_LOG_SIDE, LARGEST_LOG_SIDE)
    sides = torch.stack([log_sides.exp(), truth[[WIDTH, HEIGHT]]])
    starts, ends = middles - sides / 2, middles + sides / 2
    shared_width, shared_height = (ends.amin(0) - starts.amax(0)).clamp(min=0)
    shared = shared_width * shared_height
    iou = shared / ((sides[:, 0] * sides[:, 1]).sum(0) - shared + _TINY)
    diagonal = (ends.amax(0) - starts.amin(0)).square().sum(0)
    return 1 - iou + (middles[0] - middles[1]).square().sum(0) / (diagonal + _TINY)


# For classes, the recipe names the loss.
OWN_LOSSES: dict[str, Callable[[Any, Recipe], nn.Module]] = {
    VALUES: lambda spec, recipe: PlotLoss(recipe.reduction**2 / recipe.loss_share),
    OBJECTS: lambda spec, recipe: ObjectLoss(spec.outlined),
}
