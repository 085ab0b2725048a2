"""Takes two dates of imagery to a map of change in three passes: a sample, the magnitudes, and the map."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...jobs.band import Band
from ...jobs.errors import InputError
from ...jobs.events import Reporter
from ...jobs.legend import UNCERTAIN, MapClass
from ..geo.datasets import opened
from ..geo.grid import Floats, Window
from ..geo.writing import RasterWriter
from ..labels.class_map import NO_CLASS, ClassMapWriter
from .alteration import LEAST_SPREAD, Alteration, fit_alteration, fit_difference
from .image_pair import ImagePair
from .thresholds import HALO_PX, Magnitudes, smoothed

LEGEND = (MapClass(0, "unchanged", "#e8e8e8"), MapClass(1, "changed", "#d7301f"))
UNSURE = MapClass(2, UNCERTAIN, "#808080")
_MAGNITUDE = Band("change", "magnitude", formula="IR-MAD")
_SAMPLE_PX, _MOST_SAMPLE_VALUES = 100_000, 2**23
_LEAST_PX_A_BAND = 10
_FILL_SHARE = 0.05  # of the sample; one colour on more of it is a glare, or a collar that was kept
_LEAST_CORRELATION = 0.7
_USUAL_DETAIL = 0.1  # the least that imagery bends from pixel to pixel, as a share of its spread


def learn_alteration(pair: ImagePair, reporter: Reporter) -> Alteration:
    sample, roughness = _sample(pair, reporter)
    pixels = _without_fill(sample)
    if pixels.shape[1] < _LEAST_PX_A_BAND * pair.bands:
        raise pair.apart_error()
    parts = [(both, fit_difference(pixels[both[0]], pixels[both[1]], least)) for both, least in pair.subtracted.items()]
    rest = [at for at in range(pair.bands) if not any(at in both for both in pair.subtracted)]
    dates = {
        "BEFORE": [at for at in rest if at < pair.earlier_bands],
        "AFTER": [at for at in rest if at >= pair.earlier_bands],
    }
    plain = [name for name, own in dates.items() if not np.ptp(pixels[own], axis=1).any()]
    if plain and not parts:
        raise InputError(f"{plain[0]} is of one colour wherever both dates have data. Check that it is the imagery.")
    if not plain:
        # A surface as smooth as a hillside shows changes far smaller than its own range.
        detail = float(np.max(roughness[rest] / np.maximum(pixels[rest].std(axis=1), 1e-30)))
        least = LEAST_SPREAD * min(detail / _USUAL_DETAIL, 1)
        parts.append((tuple(rest), fit_alteration(pixels[dates["BEFORE"]], pixels[dates["AFTER"]], max(least, 1e-6))))
    return Alteration.joined(parts, pair.bands)


def doubt_about(alteration: Alteration) -> str | None:
    """Why no map can be trusted, if none can."""
    if alteration.correlations.max() >= _LEAST_CORRELATION:
        return None
    return (
        f"The two dates have little in common (their best correlation is {alteration.correlations.max():.2f}), so "
        "change cannot be told from the rest. Check that they show the same place and season, and that some of it is "
        'unchanged. For heights or radar, say what they are under "Band roles" (BANDS), as dsm or vv.'
    )


def _announced(pair: ImagePair, stage: str, start: float, span: float, reporter: Reporter) -> Iterator[Window]:
    for done, block in enumerate(pair.blocks):
        reporter.progress(start + span * done / len(pair.blocks), stage)
        yield block


def _sample(pair: ImagePair, reporter: Reporter) -> tuple[Floats, Floats]:
    """(bands, n): the pixels that draw the lowest lots, of those that have every band. And each band's roughness."""
    rng, size = np.random.default_rng(0), min(_SAMPLE_PX, _MOST_SAMPLE_VALUES // pair.bands)
    pixels, lots, highest = np.zeros((pair.bands, 0), np.float32), np.zeros(0), 1.0
    roughness = np.zeros((2, pair.bands))
    for block in _announced(pair, "Comparing the light", 0, 0.35, reporter):
        values, drawn = pair.read(block), rng.random(block.size)
        bends = np.abs(np.diff(values[:, ::8], 2)).reshape(pair.bands, -1)
        roughness += np.nansum(bends, axis=1), np.isfinite(bends).sum(axis=1)
        values = values.reshape(pair.bands, -1)
        new = (drawn < highest) & ~np.isnan(values).any(axis=0)
        pixels, lots = np.hstack([pixels, values[:, new]]), np.append(lots, drawn[new])
        if len(lots) > size:
            highest = np.partition(lots, size)[size]
            pixels, lots = pixels[:, lots < highest], lots[lots < highest]
    return pixels, (roughness[0] / np.maximum(roughness[1], 1)).astype(np.float32)


def _without_fill(pixels: Floats) -> Floats:
    """A fill that both dates share agrees so well that all the ground would be change beside it."""
    _, colours, counts = np.unique(pixels, axis=1, return_inverse=True, return_counts=True)
    if len(counts) < _LEAST_PX_A_BAND * len(pixels):
        return pixels
    return pixels[:, counts[colours.ravel()] <= _FILL_SHARE * pixels.shape[1]]


def write_magnitude(path: Path, pair: ImagePair, alteration: Alteration, reporter: Reporter) -> Magnitudes:
    magnitudes = Magnitudes()
    with RasterWriter(path, pair.grid, [_MAGNITUDE]) as writer:
        for block in _announced(pair, "Measuring change", 0.4, 0.45, reporter):
            outer = block.grown(HALO_PX)
            magnitude = smoothed(alteration.magnitude(pair.read(outer)))[block.within(outer)]
            magnitudes.add(magnitude)
            writer.write(block, magnitude)
    return magnitudes


def write_changed(
    magnitude_path: Path, threshold: float | None, pair: ImagePair, writer: ClassMapWriter, reporter: Reporter
) -> None:
    """Without a threshold, all the ground is uncertain."""
    for block in _announced(pair, "Writing", 0.85, 0.15, reporter):
        with opened(str(magnitude_path)) as dataset:
            magnitude = dataset.read(1, window=block.for_rasterio())
        positions = len(LEGEND) if threshold is None else magnitude > threshold
        writer.write(block, np.where(np.isnan(magnitude), NO_CLASS, positions).astype(np.int16))
