"""Learns MICA's filters and the stacked autoencoders from the imagery, without its labels."""

from __future__ import annotations

import math
import time
import warnings

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ....jobs.errors import InputError
from ....jobs.recipe import Recipe
from ....models.extractors.self_taught import (
    AUTOENCODER_STRIDE_PX,
    AUTOENCODER_WIDTHS,
    Autoencoder,
    Mica,
    SelfTaught,
    Stacked,
)
from ....models.heads.per_pixel import pointwise
from ...features.context import CONTEXT_METHODS
from ...model_inputs.layout import band_of
from ...samples.sample_reader import SampleReader
from ..network.crops import CropSampler
from ..run import Run

_MICA_FILTERS, _MICA_SIDE_PX, _MICA_POOL_PX, _MICA_PATCHES = 64, 25, 13, 30_000
_MOST_BANDS = 8
_AUTOENCODERS = 3
_CROP_PX, _CROPS = 64, 8
_MOST_STEPS = 30_000 * 128**2 // (_CROPS * _CROP_PX**2)  # one pass over the paper's patches
_KEPT_VARIANCE = 0.99
_SHARE = 0.4  # of the learner's time


class _Imagery:
    """Crops of the measured bands. Of many bands, their first principal components."""

    def __init__(self, run: Run) -> None:
        card, dataset = run.dataset.card(), run.dataset
        self._channels = card.inputs[0].channels
        derived = {each.band.key for each in card.features if each.method in CONTEXT_METHODS}
        self._used = [at for at, each in enumerate(self._channels) if each.kind == "value" and each.of not in derived]
        if not self._used:
            raise InputError("This kind of model learns from imagery, and the layers hold only classes. Use forest.")
        # Without the segments, which the crops do not need and which take far longer than the bands to work out.
        dataset = dataset.with_planes([each for each in dataset.planes if band_of(each).key not in derived])
        plain = SampleReader(dataset, dataset.card(), run.split)
        self._cropped = [plain.card.inputs[0].channels.index(self._channels[at]) for at in self._used]
        self._sampler = CropSampler(plain, Recipe(batch=_CROPS, colour=0, balance=0.3), run.plan.seed)
        self._reduction: nn.Module = nn.Identity()
        if len(self._used) > _MOST_BANDS:
            self._reduction = _whitening(torch.cat([self.crops(step) for step in range(8)]), _MOST_BANDS)

    def crops(self, step: int) -> Tensor:
        return self._reduction(self._sampler.batch(step, _CROP_PX).inputs[0][:, self._cropped])

    def feeding(self, layers: nn.Module, title: str, halo_px: int, stride_px: int = 1) -> SelfTaught:
        made = SelfTaught(self._reduction, layers, self._used, len(self._channels)).eval()
        made.title, made.halo_px, made.stride_px = title, halo_px, stride_px
        return made


def _whitening(planes: Tensor, components: float) -> nn.Conv2d:
    """So many components, or as many as hold that share of the variance."""
    from sklearn.decomposition import PCA

    rows = planes.permute(0, 2, 3, 1).flatten(0, 2).double().numpy()
    fitted = PCA(components, svd_solver="covariance_eigh").fit(rows[:: len(rows) // 50_000 | 1])
    weights = fitted.components_ / np.sqrt(fitted.explained_variance_[:, None] + 1e-6)
    return pointwise(weights, -weights @ fitted.mean_)


def mica(run: Run) -> SelfTaught:
    from sklearn.decomposition import PCA, FastICA

    imagery, side = _Imagery(run), _MICA_SIDE_PX
    wanted = int(np.clip(1000 * _SHARE * run.left_s, 2000, _MICA_PATCHES))
    a_batch = _CROPS * ((_CROP_PX - side) // 13 + 1) ** 2
    batches = (F.unfold(imagery.crops(step), side, stride=13) for step in range(math.ceil(wanted / a_batch)))
    patches = torch.cat([each.transpose(1, 2).flatten(0, 1) for each in batches]).numpy()
    whitening = PCA(_MICA_FILTERS, whiten=True, svd_solver="randomized", random_state=run.plan.seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # filters that have not quite settled serve as well
        independent = FastICA(whiten=False, max_iter=60, random_state=run.plan.seed)
        responses = independent.fit_transform(whitening.fit_transform(patches))
    filters = independent.components_ @ (whitening.components_ / np.sqrt(whitening.explained_variance_[:, None] + 1e-6))
    filters /= np.abs(responses).mean(axis=0)[:, None] + 1e-6
    layer = pointwise(filters.reshape(_MICA_FILTERS, -1, side, side), -filters @ whitening.mean_)
    return imagery.feeding(Mica(layer, _MICA_POOL_PX), "independent spatial filters", 27)


def scae(run: Run) -> SelfTaught:
    imagery, device, trained = _Imagery(run), run.plan.device, nn.Sequential()
    torch.manual_seed(run.plan.seed)
    each_s = _SHARE * run.left_s / _AUTOENCODERS
    for channels in (imagery.crops(0).shape[1], *[AUTOENCODER_WIDTHS[0]] * (_AUTOENCODERS - 1)):
        train_step = nn.Sequential(Autoencoder(channels), nn.Conv2d(AUTOENCODER_WIDTHS[0], channels, 1))
        device.place(train_step)
        optimiser, ends = torch.optim.NAdam(train_step.parameters(), 2e-3), time.monotonic() + each_s
        for step in range(run.budget.steps or _MOST_STEPS):
            with device.autocast():
                target = trained(device.put(imagery.crops(step)))
                loss = F.mse_loss(train_step(target).float(), target.float())
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            if time.monotonic() > ends:
                break
        trained.append(train_step[0].eval().requires_grad_(False))
    features = Stacked(list(trained.cpu()))
    sample = torch.cat([features(imagery.crops(step)) for step in range(4)])
    whitening = _whitening(sample, _KEPT_VARIANCE)
    return imagery.feeding(nn.Sequential(features, whitening), "stacked autoencoders", 24, AUTOENCODER_STRIDE_PX)
