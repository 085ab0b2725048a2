"""Pairs of dates made from one real image each, with known changes. detectchange's settings are chosen on these."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from numpy.typing import NDArray
from rasterio.enums import Resampling
from scipy import ndimage
from scipy.cluster.vq import kmeans2, vq

from flair import SITES

Array = NDArray[Any]
SHARES = (0.003, 0.02, 0.1, 0.25, 0.4)  # of the ground that changes
CONTRASTS = (1.0, 0.5)  # of that change: strong and faint
STRENGTHS = (1.0, 2.0)  # of all that differs between the dates and is no change
SIDE_PX = 280
_LEAST_DIFFERENCE = 1.0  # between a patch and its replacement, in standard deviations of a band


@dataclass(frozen=True)
class Pair:
    kind: str
    before: Array
    after: Array
    changed: Array
    known: Array | None = None  # the pixels that are scored, if not all


def scenes(data: Path) -> dict[str, Array]:
    """Each band is in standard deviations from its darkest. FLAIR's pixels are averaged to about 1.5 m."""

    def read(paths: list[Path], top: int = 0, whole: bool = False) -> Array:
        bands = []
        for path in paths:
            with rasterio.open(path) as dataset:
                window = None if whole else ((top, top + SIDE_PX),) * 2
                shape = (dataset.count, SIDE_PX, SIDE_PX)
                bands.append(dataset.read(window=window, out_shape=shape, resampling=Resampling.average))
        values = np.concatenate(bands).astype(np.float64)
        return (values - values.min(axis=(1, 2), keepdims=True)) / values.std(axis=(1, 2), keepdims=True)

    return {
        "raleigh": read([data / "raleigh" / "landsat_multiband.tif"], top=80),
        "amazon": read(sorted((data / "amazon").glob("*_B[123457].TIF"))),
        "sentinel2": read(sorted((data / "sentinel2").glob("s2_B0[2348].jp2")), top=160),
        **{site: read([data / "flair" / "train" / f"{site}_ortho.tif"], whole=True) for site in SITES},
    }


def pairs(data: Path) -> Iterator[Pair]:
    random = np.random.default_rng(0)
    for ground in scenes(data).values():
        for share, contrast in [(0.0, 1.0), *itertools.product(SHARES, CONTRASTS)]:
            later, changed = _with_changes(ground, share, random)
            later = ground + contrast * (later - ground)
            before = ground + random.normal(0, 0.05, ground.shape)
            for strength in STRENGTHS:
                yield Pair("other light", before, _in_other_light(later, strength, random), changed)
                yield Pair("other season", before, _on_another_day(later, strength, random), changed)
            if share == SHARES[2]:
                for glare in (2, 10, 100):
                    after, cloud = _in_other_light(later, 1, random), _disc(changed.shape, 8)
                    after[:, cloud] = glare * after.max() * random.uniform(0.8, 1, (len(after), cloud.sum()))
                    yield Pair("other light, and a small cloud", before, after, changed, ~_disc(changed.shape, 11))


def variants(real: Pair) -> Iterator[Pair]:
    """A real pair of six 8-bit Landsat bands, made harder. Its pixels with reference are scored."""
    before, after, changed, known = real.before, real.after, real.changed, np.asarray(real.known)
    random, kind = np.random.default_rng(0), f"{real.kind}: fewer bands, a part, noise or a shift"
    for bands in ([0, 1, 2], [0, 1, 2, 3], [2, 3], [3], [3, 4, 5], [4]):
        yield Pair(kind, before[bands], after[bands], changed, known)
    for top, left in itertools.product((0, 100, 200), repeat=2):
        part = np.s_[..., top : top + 200, left : left + 200]
        yield Pair(kind, before[part], after[part], changed[part], known[part])
    for noise in (1.5, 3, 5):
        first, second = random.normal(0, noise, (2, *before.shape))
        yield Pair(kind, before + first, after + second, changed, known)
    yield Pair(kind, before, ndimage.shift(after, (0, 0.7, 0.7), mode="nearest"), changed, known)
    for radius in (10, 20, 50):
        cloud = _disc(changed.shape, radius)
        clouded = np.where(cloud, random.integers(225, 255, after.shape), after)
        yield Pair(f"{real.kind}: a cloud", before, clouded, changed, known & ~cloud)
    water, was_water = after[:, after[3] < np.percentile(after[3], 2)], before[3] < np.percentile(before[3], 4)
    for share in (0.3, 0.5, 0.7, 0.85):
        flood = np.indices(changed.shape)[1] < share * changed.shape[1]
        flooded = np.where(flood, water[:, random.integers(water.shape[1], size=changed.shape)], after)
        yield Pair(f"{real.kind}: a flood", before, flooded, changed | flood, np.where(flood, ~was_water, known))


def _disc(shape: tuple[int, ...], radius_px: float) -> Array:
    rows, cols = np.indices(shape)
    return np.asarray(np.hypot(rows - shape[0] / 2, cols - shape[1] / 2) < radius_px)


def _in_other_light(ground: Array, strength: float, random: np.random.Generator) -> Array:
    uneven = ndimage.gaussian_filter(random.normal(size=ground.shape[1:]), 60)
    values = ground.clip(0) ** (1 + random.uniform(-0.05, 0.05) * strength)
    values *= (1 + 0.005 * strength * uneven / uneven.std()) * random.uniform(0.6, 1.5, (len(ground), 1, 1))
    noise = random.normal(0, random.choice([0.03, 0.06, 0.12]), ground.shape)
    return np.asarray(values + random.uniform(0, 2, (len(ground), 1, 1)) + noise)


def _with_changes(ground: Array, share: float, random: np.random.Generator) -> tuple[Array, Array]:
    """Rectangles of 2 to 40 pixels a side, at any angle, get unlike ground from elsewhere in the image."""
    later, changed = ground.copy(), np.zeros(ground.shape[1:], bool)
    rows, cols = np.indices(changed.shape)
    while changed.mean() < share:
        sides, angle = np.exp(random.uniform(np.log(2), np.log(40), 2)), random.uniform(0, np.pi)
        turned = (cols - random.uniform(0, SIDE_PX) + 1j * (rows - random.uniform(0, SIDE_PX))) * np.exp(1j * angle)
        cover = (sides[0] / 2 + 0.5 - abs(turned.real)).clip(0, 1) * (sides[1] / 2 + 0.5 - abs(turned.imag)).clip(0, 1)
        patch, other = cover >= 0.5, np.roll(ground, random.integers(SIDE_PX, size=2), (1, 2))
        if patch.any() and np.sqrt(((other - ground)[:, patch].mean(axis=1) ** 2).mean()) > _LEAST_DIFFERENCE:
            later += cover * (other - later)
            changed |= patch
    return later, changed


def _on_another_day(ground: Array, strength: float, random: np.random.Generator) -> Array:
    """What differs between dates and is no change: season, haze, registration, the sensor's response, and noise."""
    bands, pixels = len(ground), ground.reshape(len(ground), -1).T

    def field(scale_px: float) -> Array:
        smooth = ndimage.gaussian_filter(random.normal(size=ground.shape[1:]), scale_px)
        return smooth / smooth.std()

    # Each kind of cover moves its own way with the season, and some of its fields further than others.
    kinds = vq(pixels, kmeans2(pixels[::20], 6, minit="++", seed=random)[0])[0].reshape(ground.shape[1:])
    season = ndimage.gaussian_filter(random.normal(0, 0.15, (bands, 6))[:, kinds], (0, 1, 1)) * (1 + field(4))
    haze = 0.1 * field(40) * np.linspace(1, 0.3, bands)[:, None, None]
    values = ground + strength * (season + haze)
    values = ndimage.shift(values, (0, *random.uniform(-0.5, 0.5, 2)), order=3, mode="nearest")
    values = values.clip(0) ** (1 + random.uniform(-0.15, 0.15))
    values += random.normal(0, 0.1 * strength, values.shape)
    mixing = np.diag(random.uniform(0.6, 1.5, bands)) + random.normal(0, 0.05, (bands, bands))
    return np.tensordot(mixing, values, 1) + random.uniform(0, 2, (bands, 1, 1))
