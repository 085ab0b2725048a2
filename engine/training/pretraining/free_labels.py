"""Writes the layers that pretrain learns from. From there on, it trains as train does."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from sklearn.cluster import MiniBatchKMeans

from ....jobs.band import Band
from ....jobs.colours import colour_for
from ....jobs.errors import InputError, listed
from ....jobs.events import Reporter
from ....jobs.legend import Legend, MapClass
from ...features.context import texture
from ...features.superpixels import means_by_segment, superpixels
from ...features.tones import ToneScene
from ...geo.grid import Floats, Grid, Window, blocks_over
from ...geo.metres import resolution_m
from ...geo.threads import in_background, usable_cores
from ...geo.writing import RasterWriter
from ...imagery.imagery import Imagery
from ...imagery.target import finest_grid
from ...labels.class_map import NO_CLASS, ClassMapWriter
from .materials import wavelength_of
from .rendering import can_render, render
from .scenery import CLASSES, Scenery

_SIDE_PX = 256
_BLOCKS_A_MINUTE, _FEWEST_BLOCKS, _MOST_VALUES = 80, 16, 2**28
_SCENES_A_ROW = 8
_UNKNOWN_PIXEL_M = 0.3
_CLUSTERS, _SEGMENT_PX = 24, 8


@dataclass(frozen=True)
class PretrainingSpec:
    """Each field is the parameter of the same name."""

    minutes: float
    steps: int | None = None
    resolution: float | None = None
    seed: int = 0


def _legend(names: Sequence[str]) -> Legend:
    colours: list[str] = []
    for name in names:
        colours.append(colour_for(name, colours))
    return tuple(map(MapClass, range(1, len(names) + 1), names, colours))


def _blocks_affordable(spec: PretrainingSpec, bands: int) -> int:
    """A job of a few steps needs no more scenes than they will see."""
    wanted = min(_BLOCKS_A_MINUTE * spec.minutes, spec.steps or math.inf, _MOST_VALUES / (bands * _SIDE_PX**2))
    return max(int(wanted), _FEWEST_BLOCKS)


def renderable_bands(imagery: Imagery, reporter: Reporter) -> list[Band]:
    bands = [band for band in imagery.measurements if can_render(band)]
    if not any(map(wavelength_of, bands)):
        raise InputError(
            f"Scenes are rendered in the colours of your bands, and {imagery.holdings()}, whose wavelengths are not "
            'known. Say what they are under "Band roles" (BANDS) or SENSOR, or set METHOD to imagery.'
        )
    others = [band.name for band in imagery.measurements if band not in bands]
    if others:
        reporter.warn(f"{listed(others)} cannot be rendered, so training will start afresh for them.")
    return bands


def synthetic_layers(spec: PretrainingSpec, imagery: Imagery, folder: Path, reporter: Reporter) -> tuple[Path, Path]:
    """Scenes side by side in one raster, at resolutions around that of the user's imagery, and their labels."""
    bands = renderable_bands(imagery, reporter)
    like = finest_grid(imagery.layers_of(bands), spec.resolution)
    pixel_m = resolution_m(like) or _UNKNOWN_PIXEL_M
    if like.crs is None:
        reporter.warn(f"The imagery has no CRS, so scenes are rendered with pixels of about {pixel_m} m.")
    rows = _blocks_affordable(spec, len(bands)) // _SCENES_A_ROW
    grid = Grid(like.crs, like.transform if like.crs else Affine.identity(), rows * _SIDE_PX, _SCENES_A_ROW * _SIDE_PX)
    blocks, images, labels = (
        list(grid.window.blocks(_SIDE_PX)),
        folder / "synthetic.tif",
        folder / "synthetic_labels.tif",
    )

    def scene(block: Window) -> tuple[Floats, NDArray[np.int16]]:
        rng = np.random.default_rng([spec.seed, block.row, block.col])
        scenery = Scenery(_SIDE_PX, pixel_m * 2 ** rng.uniform(-0.6, 1), rng)
        return render(scenery, bands, rng), scenery.classes.astype(np.int16)

    with (
        RasterWriter(images, grid, bands, compressed=False) as scenes_file,
        ClassMapWriter(labels, grid, _legend(CLASSES), {}, {}) as classes,
        contextlib.closing(in_background(scene, blocks, usable_cores())) as scenes,
    ):
        for done, (block, (values, positions)) in enumerate(zip(blocks, scenes, strict=True)):
            scenes_file.write(block, values)
            classes.write(block, positions)
            reporter.progress(0.02 * done / len(blocks), "Rendering scenes")
    reporter.log(f"Rendered {len(blocks):,} scenes of {_SIDE_PX} x {_SIDE_PX} pixels.")
    return images, labels


def cluster_labels(spec: PretrainingSpec, imagery: Imagery, folder: Path, reporter: Reporter) -> Path:
    """Segments are clustered by tone and texture, and the network learns those clusters (after Caron et al. 2018)."""
    example = imagery.examples()[0][1]
    grid = finest_grid(example.layers_of(example.measurements), spec.resolution)
    tones, rng = ToneScene(example, grid), np.random.default_rng(spec.seed)
    blocks = [
        each for each in blocks_over(tones.scene.footprints(), _SIDE_PX, grid.window) if tones.scene.may_have_data(each)
    ]
    blocks = [
        blocks[at] for at in np.sort(rng.permutation(len(blocks))[: _blocks_affordable(spec, len(example.bands))])
    ]

    def describe(block: Window) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
        planes = tones.read(block.snapped(_SEGMENT_PX))
        segments, valid = superpixels(planes, _SEGMENT_PX), ~np.isnan(planes[0])
        spreads = [0.4 * np.log(texture(planes[0], radius_px)[1] + 0.02) for radius_px in (1, 6)]
        surroundings = [0.7 * texture(plane, 6)[0] for plane in planes]
        means = means_by_segment(segments, np.array([*planes, *spreads, *surroundings]), valid).T
        return np.where(valid, segments, -1)[: block.height, : block.width], means

    embeddings = []
    for done, each in enumerate(in_background(describe, blocks, usable_cores())):
        embeddings.append(each)
        reporter.progress(0.02 * done / len(blocks), "Finding segments")
    points = np.vstack([means[np.unique(segments[segments >= 0])] for segments, means in embeddings])
    if len(np.unique(points, axis=0)) < 4 * _CLUSTERS:
        raise InputError(
            f"The imagery holds only {len(points)} small segments, too few to learn from. Give more of it, or set "
            "METHOD to synthetic."
        )
    clusters = MiniBatchKMeans(_CLUSTERS, n_init=3, random_state=spec.seed).fit(points)
    labels, legend = folder / "clusters.tif", _legend([f"cluster {at + 1}" for at in range(_CLUSTERS)])
    with ClassMapWriter(labels, grid, legend, {}, {}) as classes:
        for block, (segments, means) in zip(blocks, embeddings, strict=True):
            classes.write(block, np.append(clusters.predict(means), NO_CLASS).astype(np.int16)[segments])
    return labels
