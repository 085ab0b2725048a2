"""What lies around a pixel, for models that see only the pixel: texture, and the size of the segment that it is in.

They are computed on the model's own grid, so their settings are in pixels.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import cv2
import numpy as np

from ...jobs.band import Band
from ...jobs.card import Feature
from ...jobs.errors import InputError
from ..geo.grid import Floats, Grid, Window
from ..geo.resampling import Surface
from ..imagery.imagery import Imagery
from ..imagery.scene import Scene
from .blockwise import Blockwise
from .regions import regions
from .tones import TONES, Tones, few_measured, sampled_values

TEXTURES = ("local_mean", "local_spread")
SEGMENT_SIZES = ("segment_area", "segment_height", "segment_width")
CONTEXT_METHODS = (*TEXTURES, *SEGMENT_SIZES)
_TEXTURE_RADII_PX = (1, 4, 12)
_SEGMENT_SCALES = ((2, 0.15), (3, 0.3), (4, 0.5))  # mean shift's radius in pixels, and in tone
_MOST_RADIUS_PX = 32
_LARGE_PX = 48  # a segment this long is only "large", so that it need not be followed to its end
_LEVELS_A_TONE = 32
_BLOCK_PX = 256


def _feature(of: Band, name: str, method: str, inputs: Sequence[Band], settings: dict[str, float]) -> Feature:
    band = Band(
        f"{of.source}-context",
        name,
        None,
        of.season,
        of.date,
        formula=name,
        resolution_m=of.resolution_m,
        period_days=of.period_days,
    )
    return Feature(band, method, {str(at): each.key for at, each in enumerate(inputs)}, settings)


def texture_features(bands: Sequence[Band]) -> list[Feature]:
    return [
        _feature(band, f"{method}({band.name}, {radius} px)", method, [band], {"radius_px": radius})
        for band in few_measured(bands)
        for radius in _TEXTURE_RADII_PX
        for method in TEXTURES
    ]


def segment_features(bands: Sequence[Band], imagery: Imagery) -> list[Feature]:
    """The sizes of mean-shift segments of these bands, at several scales (Kemker et al. 2018)."""
    bands = few_measured(bands)
    if not bands:
        return []
    tones = Tones.fitted(sampled_values(imagery, bands, 64))
    stored = {f"mean{at}": float(each) for at, each in enumerate(tones.means)}
    stored |= {f"weight{tone}_{at}": float(each) for (tone, at), each in np.ndenumerate(tones.weights)}
    return [
        _feature(bands[0], f"{method}({radius} px)", method, bands, {"radius_px": radius, "range": span, **stored})
        for radius, span in _SEGMENT_SCALES
        for method in SEGMENT_SIZES
    ]


def context_surface(imagery: Imagery, features: Sequence[Feature], grid: Grid) -> Surface:
    keys = list(dict.fromkeys(key for each in features for key in each.inputs.values()))
    scene = Scene(imagery, [imagery.band_sources[key].band for key in keys], grid)
    radii = [int(each.settings.get("radius_px", 0)) for each in features]
    if not all(0 < radius <= _MOST_RADIUS_PX for radius in radii):
        raise InputError("The model asks for a texture or a segment of no possible size. Get a fresh copy of it.")
    margin = max(
        4 * radius + _LARGE_PX if each.method in SEGMENT_SIZES else radius
        for each, radius in zip(features, radii, strict=True)
    )

    def compute(block: Window) -> Floats:
        outer = block.grown(margin)
        raw, made, planes = scene.read(outer), dict[tuple[str, str], Floats](), []
        for each, radius in zip(features, radii, strict=True):
            kind, shared = each.method in TEXTURES, repr((each.inputs, each.settings))
            if (shared, each.method) not in made:
                values = raw[[keys.index(key) for key in each.inputs.values()]]
                results = texture(values[0], radius) if kind else segment_sizes(values, radius, each.settings)
                names = TEXTURES if kind else SEGMENT_SIZES
                made |= {(shared, name): plane for name, plane in zip(names, results, strict=True)}
            planes.append(made[shared, each.method][block.within(outer)])
        return np.array(planes, np.float32)

    # Mean shift is slow, so a small window around a label does not pay for whole blocks.
    alone_px = _BLOCK_PX if any(each.method in SEGMENT_SIZES for each in features) else 0
    return Blockwise(scene, grid, len(features), _BLOCK_PX, compute, alone_px)


def texture(plane: Floats, radius_px: int) -> Sequence[Floats]:
    """The mean and the standard deviation of the valid pixels in a square."""
    valid, size = ~np.isnan(plane), (2 * radius_px + 1,) * 2
    values = np.where(valid, plane, 0).astype(np.float64)
    count, total, squares = (
        cv2.boxFilter(each, -1, size, normalize=False) for each in (valid.astype(np.float64), values, values**2)
    )
    count = np.where(valid, count, np.nan)
    mean = total / count
    return mean.astype(np.float32), np.sqrt(np.maximum(squares / count - mean**2, 0)).astype(np.float32)


def segment_sizes(values: Floats, radius_px: int, settings: Mapping[str, float]) -> Sequence[Floats]:
    """The logarithms of the area, height and width, in pixels, of each pixel's segment."""
    places = range(len(values))
    weights = np.array([[settings.get(f"weight{tone}_{at}", 0) for at in places] for tone in range(TONES)])
    tones = Tones(np.array([settings.get(f"mean{at}", 0) for at in places]), weights).of(values)
    picture = np.nan_to_num(128 + _LEVELS_A_TONE * tones).clip(0, 255).astype(np.uint8).transpose(1, 2, 0).copy()
    span = min(abs(settings.get("range", 0)), 8) * _LEVELS_A_TONE
    modes = cv2.pyrMeanShiftFiltering(picture, radius_px, span, maxLevel=0, termcrit=(cv2.TERM_CRITERIA_COUNT, 3, 0))
    joined = (np.abs(np.diff(modes.astype(np.int16), axis=axis)).max(axis=2) <= span / 4 for axis in (0, 1))
    count, numbers = regions(*joined)
    sizes = [np.bincount(numbers.ravel(), minlength=count)]
    for along in np.indices(numbers.shape):
        first, last = np.full(count, along.max()), np.zeros(count, int)
        np.minimum.at(first, numbers.ravel(), along.ravel())
        np.maximum.at(last, numbers.ravel(), along.ravel())
        sizes.append(last - first + 1)
    large = np.maximum(sizes[1], sizes[2]) >= _LARGE_PX
    capped = np.log(np.where(large, np.array([[_LARGE_PX**2], [_LARGE_PX], [_LARGE_PX]]), sizes)).astype(np.float32)
    return list(np.where(np.isnan(tones[0]), np.float32(np.nan), capped[:, numbers]))
