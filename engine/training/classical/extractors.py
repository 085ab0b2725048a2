"""Learns MICA's filters and the stacked autoencoders from the imagery, without its labels."""

from __future__ import annotations

import math
import time
import warnings
from dataclasses import dataclass

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ....jobs.errors import InputError
from ....jobs.recipe import Recipe
from ....models.devices import Device
from ....models.per_pixel import Beside, pointwise
from ....models.self_taught import AUTOENCODER_WIDTHS, Autoencoder, Mica, Stacked, WithMeans, mean_pool
from ...features.context import CONTEXT_METHODS
from ...model_inputs.layout import band_of
from ...samples.sample_reader import SampleReader
from ..network.crops import CropSampler

_MICA_FILTERS, _MICA_SIDE_PX, _MICA_POOL_PX, _MICA_PATCHES = 64, 25, 13, 30_000
_MOST_BANDS = 8
_AUTOENCODERS = 3
_CROP_PX, _CROPS = 64, 8
_MOST_STEPS = 30_000 * 128**2 // (_CROPS * _CROP_PX**2)  # one pass over the paper's patches
_KEPT_VARIANCE = 0.99


@dataclass(frozen=True)
class ExtractorContext:
    """What an extractor may learn from, and for how long."""

    reader: SampleReader
    device: Device
    seed: int
    seconds: float
    steps: int | None


@dataclass(frozen=True)
class Extractor:
    module: nn.Module
    learnt: int = 0  # so many of its features, the first, were learnt from the imagery


def pixel_itself(context: ExtractorContext) -> Extractor:
    return Extractor(nn.Identity())


def pooled(context: ExtractorContext) -> Extractor:
    return Extractor(mean_pool(5))


class _Imagery:
    """Crops of the measured bands. Of many bands, their first principal components."""

    def __init__(self, context: ExtractorContext) -> None:
        card = context.reader.card
        self._channels = card.inputs[0].channels
        derived = {each.band.key for each in card.features if each.method in CONTEXT_METHODS}
        self._used = [at for at, each in enumerate(self._channels) if each.kind == "value" and each.of not in derived]
        if not self._used:
            raise InputError("This kind of model learns from imagery, and the layers hold only classes. Use forest.")
        # Without the segments, which the crops do not need and which take far longer than the bands to work out.
        dataset = context.reader.dataset
        dataset = dataset.with_planes([each for each in dataset.planes if band_of(each).key not in derived])
        plain = SampleReader(dataset, dataset.card([(dataset.planes, 1)]), context.reader.split)
        self._cropped = [plain.card.inputs[0].channels.index(self._channels[at]) for at in self._used]
        self._sampler = CropSampler(plain, Recipe(batch=_CROPS, colour=0, balance=0.3), context.seed)
        self._reduction: nn.Module = nn.Identity()
        if len(self._used) > _MOST_BANDS:
            self._reduction = _whitening(torch.cat([self.crops(step) for step in range(8)]), _MOST_BANDS)

    def crops(self, step: int) -> Tensor:
        return self._reduction(self._sampler.batch(step, _CROP_PX).inputs[0][:, self._cropped])

    def feeding(self, layers: nn.Module, features: int) -> Extractor:
        of_bands = nn.Sequential(self._reduction, WithMeans(layers))
        return Extractor(Beside(of_bands, self._used, len(self._channels)).eval(), features)


def _whitening(planes: Tensor, components: float) -> nn.Conv2d:
    """So many components, or as many as hold that share of the variance."""
    from sklearn.decomposition import PCA

    rows = planes.permute(0, 2, 3, 1).flatten(0, 2).double().numpy()
    fitted = PCA(components, svd_solver="covariance_eigh").fit(rows[:: len(rows) // 50_000 | 1])
    weights = fitted.components_ / np.sqrt(fitted.explained_variance_[:, None] + 1e-6)
    return pointwise(weights, -weights @ fitted.mean_)


def mica(context: ExtractorContext) -> Extractor:
    from sklearn.decomposition import PCA, FastICA

    imagery, side = _Imagery(context), _MICA_SIDE_PX
    wanted = int(np.clip(1000 * context.seconds, 2000, _MICA_PATCHES))
    a_batch = _CROPS * ((_CROP_PX - side) // 13 + 1) ** 2
    batches = (F.unfold(imagery.crops(step), side, stride=13) for step in range(math.ceil(wanted / a_batch)))
    patches = torch.cat([each.transpose(1, 2).flatten(0, 1) for each in batches]).numpy()
    whitening = PCA(_MICA_FILTERS, whiten=True, svd_solver="randomized", random_state=context.seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # filters that have not quite settled serve as well
        independent = FastICA(whiten=False, max_iter=60, random_state=context.seed)
        responses = independent.fit_transform(whitening.fit_transform(patches))
    filters = independent.components_ @ (whitening.components_ / np.sqrt(whitening.explained_variance_[:, None] + 1e-6))
    filters /= np.abs(responses).mean(axis=0)[:, None] + 1e-6
    layer = pointwise(filters.reshape(_MICA_FILTERS, -1, side, side), -filters @ whitening.mean_)
    return imagery.feeding(Mica(layer, _MICA_POOL_PX), _MICA_FILTERS)


def scae(context: ExtractorContext) -> Extractor:
    imagery, device, trained = _Imagery(context), context.device, nn.Sequential()
    torch.manual_seed(context.seed)
    for channels in (imagery.crops(0).shape[1], *[AUTOENCODER_WIDTHS[0]] * (_AUTOENCODERS - 1)):
        train_step = nn.Sequential(Autoencoder(channels), nn.Conv2d(AUTOENCODER_WIDTHS[0], channels, 1))
        device.place(train_step)
        optimiser, ends = (
            torch.optim.NAdam(train_step.parameters(), 2e-3),
            time.monotonic() + context.seconds / _AUTOENCODERS,
        )
        for step in range(context.steps or _MOST_STEPS):
            with device.autocast():
                target = trained(device.put(imagery.crops(step)))
                loss = F.mse_loss(train_step(target).float(), target.float())
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            if time.monotonic() > ends:
                break
        trained.append(train_step[0].eval().requires_grad_(False))
    features = nn.Sequential(Stacked(list(trained.cpu())), mean_pool(5))
    sample = torch.cat([features(imagery.crops(step)) for step in range(4)])
    whitening = _whitening(sample, _KEPT_VARIANCE)
    return imagery.feeding(nn.Sequential(features, whitening), whitening.out_channels)
