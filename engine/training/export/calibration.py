"""Makes confidence mean something (Guo et al. 2017), and scores a model with all that its file will apply."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from scipy.optimize import minimize_scalar
from torch import Tensor, nn

from ....models.devices import Device
from ....models.ensemble import Calibration, Ensemble, Member
from ...extraction.cache import Place
from ...geo.grid import Floats
from ...runtime.rescaling import rescaled
from ...samples.sample_reader import SampleReader
from ...tasks.task import Metric
from ..pseudo_labels.priors import log_shares
from ..validation import Validator

# A few validation polygons, all of them right, would otherwise ask for certainty everywhere.
_TEMPERATURES = (0.8, 8.0)
# Validation labels lie beside the training labels. Further off, a network is right less often and no less sure.
_NETWORK_CAUTION = 1.2


def fit_temperature(logits_and_classes: Sequence[Any] | None) -> float:
    if logits_and_classes is None:
        return 1.0
    logits, classes = map(torch.as_tensor, logits_and_classes)
    if len(classes.unique()) < 2:  # nothing then speaks against being ever surer
        return 1.0

    def loss(log_temperature: float) -> float:
        return float(F.cross_entropy(logits / math.exp(log_temperature), classes))

    bounds = [math.log(each) for each in _TEMPERATURES]
    fitted = minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 0.01})
    return round(math.exp(fitted.x), 3)


def calibrated_network(
    model: nn.Module, scored: nn.Module, metric: Metric, prior: float, reader: SampleReader
) -> list[Member]:
    """Both networks. `scored` is the one that `metric` is of, and `model` may have learnt its labels since."""
    kept = metric.logits
    temperature = _NETWORK_CAUTION * fit_temperature(kept) if kept else 1
    if not (prior and kept):
        return [Member(each, Calibration(temperature)) for each in (model, scored)]
    offsets = {each: prior * log_shares(each, temperature, reader) for each in {model, scored}}
    again = fit_temperature((Calibration(temperature, offsets[scored]).apply(torch.from_numpy(kept[0])), kept[1]))
    return [Member(each, Calibration(temperature * again, offsets[each] / again)) for each in (model, scored)]


@torch.no_grad()
def evaluate_as_saved(members: Sequence[Member], validator: Validator, device: Device, metric: Metric) -> Metric:
    """As classify would map with them in fp32: with the recipe's flips, and snapped."""
    card, task = validator.reader.card, validator.reader.dataset.task
    saved, flips = Ensemble(members, task.limits), [(), (2,), (3,), (2, 3)] if card.mapping.flips else [()]
    for member in (each for each in members if not each.recall):
        member.model.to(device.torch_device)

    def output(place: Place, inputs: Sequence[Tensor]) -> Floats:
        views = [saved.by_cell(place, [each.flip(axes) for each in inputs]) for axes in flips]
        mean = torch.stack([view.flip(axes) for (view, _), axes in zip(views, flips, strict=True)]).mean(0)
        image = inputs[0][0].cpu().contiguous().numpy()
        cells, _ = task.snapped(card, mean[0].cpu().contiguous().numpy(), image, views[0][1])
        found = rescaled(cells, image.shape[1:])
        return found if task.limits else np.log(found + 1e-6)

    return dataclasses.replace(where_recalled(validator, members), as_mapped=True).filled(metric, output, device)


def where_recalled(validator: Validator, members: Sequence[Member]) -> Validator:
    """On the places that there was time to read whole, or else on the nearest to that."""
    missing = [sum(each.recall.missing(place) for each in members if each.recall) for place in validator.places]
    least = min(missing, default=0)
    places = [place for place, share in zip(validator.places, missing, strict=True) if share == least]
    return dataclasses.replace(validator, places=places)
