"""Takes a map through smoothing, the least area and outlining, block by block."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from ..geo.grid import Window
from ..geo.threads import in_background, usable_cores
from ..labels.class_map import NO_CLASS, ClassMapWriter
from ..labels.layers import Positions
from ..labels.rasters.class_raster import ClassRaster
from .outlines import Outlines
from .patches import Patches
from .shaped_outlines import ShapedOutlines
from .smoothing import METHODS, Evidence

Progress = Callable[[float, str], None]
_BLOCK_PX = 512
_MOST_THREADS = 8


def blocks_of(raster: ClassRaster, classes: int) -> list[Window]:
    return raster.blocks(_BLOCK_PX if classes <= 32 else _BLOCK_PX // 2)


def smoothed(
    method: str, evidence: Evidence, blocks: Sequence[Window], scratch: Path, progress: Progress
) -> Callable[[Window], Positions]:
    """A reader of the blocks. They wait on disk, as patches need each of them twice."""
    if evidence.tones is None or method not in METHODS:
        return evidence.positions

    def path(block: Window) -> Path:
        return scratch / f"smoothed_{block.row}_{block.col}.npz"

    smooth = functools.partial(METHODS[method], evidence, evidence.tones)
    with contextlib.closing(in_background(smooth, blocks, min(usable_cores(), _MOST_THREADS))) as results:
        for done, (block, positions) in enumerate(zip(blocks, results, strict=True)):
            np.savez_compressed(path(block), positions=positions)
            progress(0.7 * done / len(blocks), "Smoothing")

    def read(block: Window) -> Positions:
        with np.load(path(block), allow_pickle=False) as arrays:
            return np.asarray(arrays["positions"])

    return read


def announced(blocks: Sequence[Window], stage: str, start: float, progress: Progress) -> Iterator[Window]:
    for done, block in enumerate(blocks):
        progress(start + 0.15 * done / len(blocks), stage)
        yield block


def write_refined(
    read: Callable[[Window], Positions],
    patches: Patches | None,
    evidence: Evidence,
    blocks: Iterator[Window],
    writer: ClassMapWriter,
    outlines: Outlines | ShapedOutlines | None,
) -> float:
    """Gives the share of the map that changed class."""
    changed = 0
    for block in blocks:
        numbers = patches.numbers(block) if patches else None
        positions = patches.classes[numbers] if patches else read(block)
        writer.write(block, positions)
        changed += int(np.count_nonzero((positions != evidence.positions(block)) & (positions != NO_CLASS)))
        if outlines and numbers is not None:
            if evidence.probabilities:
                confidence = np.take_along_axis(evidence.probabilities(block), positions[None].clip(0), 0)[0]
                outlines.layer.add_confidence(numbers, confidence)
            outlines.add(block, numbers)
    return changed / max(writer.mapped_pixels, 1)
