"""Decides a model's inputs from the layers: which planes, at which resolution, and how each is normalised."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ...jobs.band import Band
from ...jobs.card import Channel, Feature, ModelCard, NetworkInput, Source
from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ...jobs.limits import MAX_CATEGORIES
from ...jobs.task_specs import TaskSpec
from ..features.planning import plan_features
from ..features.reflectance import warn_of_unlike_bands
from ..geo.grid import Floats
from ..imagery.imagery import Imagery
from ..imagery.roles import EMBEDDING, kind_of, role_named

Plane = Band | Feature
_SAME_SCALE = 4.0  # imagery so much coarser than the finest is context, and cannot be mapped alone
_COARSE_SCALES = (2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32)
_COPY_SCALE = 8
_ROUNDING = 1e-7  # of a band's level: one that varies less is constant
_COLOURS = ("red", "green", "blue")


def band_of(plane: Plane) -> Band:
    return plane.band if isinstance(plane, Feature) else plane


def choose_planes(terms: Sequence[str], imagery: Imagery, reporter: Reporter) -> list[Plane]:
    """Every measured band, and the features asked for. A quality layer is an input only if FEATURES names it."""
    quality = {role_named(term): term for term in terms if kind_of(role_named(term)) == "quality"}
    for role in quality.keys() - {band.role for band in imagery.bands}:
        raise InputError(f"FEATURES names {role}, and {imagery.holdings()}. Add the layer that holds it.")
    features = plan_features([term for term in terms if term not in quality.values()], imagery)
    features = [each for each in features if each.band.key not in imagery.band_sources]
    warn_of_unlike_bands(features, imagery, reporter)
    bands = [band for band in imagery.bands if kind_of(band.role) != "quality" or band.role in quality]
    if any(each.method == "ndsm" for each in features):
        bands = [band for band in bands if band.role not in ("dsm", "dtm")]
        reporter.log("Height above ground takes the place of altitude, so that the model serves at other sites too.")
    elif any(band.role == "dsm" for band in bands):
        reporter.log("The surface model is used as altitude. To map other sites, add ndsm to FEATURES instead.")
    if not imagery.measurements:
        raise InputError(f"There is no imagery to learn from: {imagery.holdings()}. Add the layers that it describes.")
    return [*bands, *features]


def channels_of(band: Band, sample: Floats) -> list[Channel]:
    """From a sample of the band's valid values. Outliers do not set the scale."""
    if band.categorical:
        categories = np.unique(sample)
        if len(categories) > MAX_CATEGORIES or (categories != np.round(categories)).any():
            raise InputError(
                f"The band {band.name} is taken as classes, but holds {len(categories)} different values, and up to "
                f"{MAX_CATEGORIES} whole numbers are allowed. If it is a measurement, name it under BANDS."
            )
        return [Channel("category", band.key, category=int(each)) for each in categories]
    least, low, high, most = np.percentile(sample.astype(np.float64), (0.1, 1, 99, 99.9))
    kept = sample.astype(np.float64).clip(least, most)
    spreads = (float(kept.std()), float(sample.std(dtype=np.float64)))
    level = abs(float(kept.mean()))
    std = next((each for each in spreads if each > _ROUNDING * level), level or 1.0)
    return [Channel("value", band.key, mean=float(kept.mean()), std=std, low=float(low), high=float(high))]


def colour_channels(card: ModelCard, colours: Sequence[str] = _COLOURS) -> list[int]:
    """The input's red, green and blue, with other bands for those that it lacks. Empty if it has no picture."""
    channels = () if card.is_of_embeddings else card.inputs[0].channels
    measured = [
        at for at, each in enumerate(channels) if each.kind == "value" and card.planes[each.of].role != EMBEDDING
    ]
    roles = {card.planes[channels[at].of].role: at for at in reversed(measured)}
    chosen = [roles.get(colour) for colour in colours]
    spare = iter([at for at in measured if at not in chosen] + measured * 3)
    return [next(spare) if at is None else at for at in chosen] if measured else []


def coarse_planes(planes: Sequence[Plane], resolution_m: float | None, copy: bool) -> tuple[list[Plane], int]:
    """What a second input holds, and its scale: the sources at least twice as coarse as the map, else a copy of all."""
    scales = {band_of(each).key: (band_of(each).resolution_m or 0) / (resolution_m or np.inf) for each in planes}
    coarse = [each for each in planes if scales[band_of(each).key] >= 1.99]
    if coarse and len(coarse) < len(planes):
        finest = min(scales[band_of(each).key] for each in coarse)
        return coarse, max(each for each in _COARSE_SCALES if each <= finest * 1.02)
    return (list(planes), _COPY_SCALE) if copy else ([], 1)


def card_for(
    groups: Sequence[tuple[Sequence[Plane], int]],
    channels: Mapping[str, Sequence[Channel]],
    imagery: Imagery,
    resolution_m: float | None,
    task: TaskSpec,
) -> ModelCard:
    """A card with an input for each group of planes and its scale. The network's own figures are added later."""
    stride = groups[-1][1]
    inputs, raw = [], []
    for name, (planes, scale) in zip(("image", "coarse"), groups, strict=False):
        keys = [key for each in planes for key in (each.inputs.values() if isinstance(each, Feature) else [each.key])]
        raw.append([imagery.band_sources[key].band for key in dict.fromkeys(keys)])
        origins = dict.fromkeys(band.origin for band in raw[-1] if kind_of(band.role) != "quality")
        listed = [channel for each in planes for channel in channels[band_of(each).key]]
        listed += [Channel("presence", source, season) for source, season in origins]
        inputs.append(NetworkInput(name, resolution_m and resolution_m * scale, 0, stride, tuple(listed), scale))
    bands = tuple(dict.fromkeys(band for each in raw for band in each))
    sufficient = _sufficient(raw[0])
    features = {each.band.key: each for planes, _ in groups for each in planes if isinstance(each, Feature)}
    return ModelCard(
        "dense",
        tuple(Source(name, name in sufficient) for name in dict.fromkeys(band.source for band in bands)),
        bands,
        tuple(features.values()),
        tuple(inputs),
        task,
        imagery.dates,  # type: ignore[arg-type]
        imagery.calendar if any(band.period_days for band in bands) else None,
        tuple(
            dict.fromkeys(each.reading for layer in imagery.layers_of(bands) for each in layer.bands if each.reading)
        ),
    )


def _sufficient(bands: Sequence[Band]) -> set[str]:
    """The finest imagery, and any of about its scale. Heights, classes and indices only where there is nothing else."""
    measured = [band for band in bands if kind_of(band.role) != "quality"]
    imagery = [band for band in measured if not (band.categorical or band.formula or kind_of(band.role) == "height")]
    imagery = imagery or measured
    finest = min(band.resolution_m or 1 for band in imagery)
    return {band.source for band in imagery if (band.resolution_m or 1) <= _SAME_SCALE * finest}
