"""One pass over the labelled pixels: how much there is of each class, where it lies, and what the bands hold there."""

from __future__ import annotations

import collections
import contextlib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ...jobs.events import Reporter
from ..geo.grid import Floats, Window
from ..geo.threads import in_background, usable_cores
from ..labels.layers import CONFLICT, NO_FEATURE, LabelGrid
from ..model_inputs.input_reader import InputReader

BLOCK_PX = 256
_ANCHORS_A_BLOCK = 64
_SAMPLES_A_BAND = 200_000
_MOST_SAMPLES = 2**23  # of all bands together
_FEWEST_CELLS = 24

# A patch is the pixels of one class in one feature and one cell. An anchor is a pixel that stands for `weight` of them.
PATCH = np.dtype(
    [(name, np.int64) for name in ("example", "cls", "feature", "cell", "pixels", "top", "left", "bottom", "right")]
)
ANCHOR = np.dtype([("patch", np.int64), ("row", np.int64), ("col", np.int64), ("weight", np.float64)])


@dataclass(frozen=True)
class Cells:
    """Squares of pixels that are held out whole."""

    side_px: int

    @classmethod
    def to_suit(cls, labelled: Window) -> Cells:
        sides = (BLOCK_PX, 128, 64, 32, 16)
        return cls(next((side for side in sides if labelled.size >= _FEWEST_CELLS * side**2), 8))

    def at(self, rows: NDArray[np.int64], cols: NDArray[np.int64]) -> NDArray[np.int64]:
        return (rows // self.side_px << 32) + cols // self.side_px

    @staticmethod
    def merged(cells: NDArray[np.int64], across: int) -> NDArray[np.int64]:
        """Into squares of so many cells a side."""
        return Cells(across).at(cells >> 32, cells & (2**32 - 1)) if across > 1 else cells


@dataclass(frozen=True)
class LabelIndex:
    cells: Cells
    patches: NDArray[np.void]
    anchors: NDArray[np.void]
    samples: dict[str, Floats]  # valid values of each plane
    conflicts: int  # pixels with labels of two classes
    on_nodata: int  # labelled pixels without imagery
    borders: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))  # pixels on one, of each patch

    def pixels(self, classes: int, among: NDArray[np.bool_] | slice = slice(None)) -> NDArray[np.int64]:
        return np.bincount(self.patches["cls"][among], self.patches["pixels"][among], classes).astype(np.int64)

    def places(self, among: NDArray[np.bool_] | slice = slice(None)) -> tuple[list[tuple[int, Window]], int]:
        """A window around each block's labels, with its example, and how many of the first hold every class.

        The classes take turns, so that any first few are a fair sample.
        """
        by_block: dict[tuple[int, int, int], list[np.void]] = {}
        for patch in self.patches[among]:
            block = (patch["example"], patch["top"] // BLOCK_PX, patch["left"] // BLOCK_PX)
            by_block.setdefault(block, []).append(patch)
        blocks, seen, turns = list(by_block.values()), np.zeros(int(self.patches["cls"].max()) + 1, np.int64), {}
        for at in np.random.default_rng(0).permutation(len(blocks)):
            classes = list({int(patch["cls"]) for patch in blocks[at]})
            turns[at] = int(seen[classes].min())
            seen[classes] += 1
        places = [_place_of(blocks[at]) for at in sorted(turns, key=turns.__getitem__)]
        return places, sum(turn == 0 for turn in turns.values())


def _place_of(patches: list[np.void]) -> tuple[int, Window]:
    cols = [patch[edge] for patch in patches for edge in ("left", "right")]
    rows = [patch[edge] for patch in patches for edge in ("top", "bottom")]
    return int(patches[0]["example"]), Window.around(cols, rows)


def index_labels(examples: Sequence[tuple[InputReader, LabelGrid]], most_blocks: int, reporter: Reporter) -> LabelIndex:
    blocks = [
        (at, block)
        for at, (input_reader, labels) in enumerate(examples)
        for block in labels.blocks(BLOCK_PX, input_reader.grid.window)
    ]
    whole = examples[0][0].grid.window
    cells = Cells.to_suit(Window.union(block for _, block in blocks) & whole if blocks else whole)
    if len(blocks) > most_blocks:
        reporter.log(f"The labels cover {len(blocks):,} blocks; the budget allows for about {most_blocks:,} of them.")
        blocks = thinned_blocks(examples, blocks, most_blocks)
    a_band = min(_SAMPLES_A_BAND, _MOST_SAMPLES // len(examples[0][0].card.channels))
    sample_size = max(a_band // max(len(blocks), 1), 64)

    def look(item: tuple[int, Window]) -> LabelIndex:
        return _index_block(*examples[item[0]], *item, cells, sample_size)

    found: list[LabelIndex] = []
    with contextlib.closing(in_background(look, blocks, min(usable_cores(), 8))) as results:
        for result in results:
            found.append(result)
            reporter.progress(0.02 * len(found) / len(blocks), "Reading the labels")
    samples = collections.defaultdict(list)
    first_patch = 0
    for each in found:
        each.anchors["patch"] += first_patch
        first_patch += len(each.patches)
        for key, values in each.samples.items():
            samples[key].append(values)
    return LabelIndex(
        cells,
        np.concatenate([np.zeros(0, PATCH), *(each.patches for each in found)]),
        np.concatenate([np.zeros(0, ANCHOR), *(each.anchors for each in found)]),
        {key: np.concatenate(values) for key, values in samples.items()},
        sum(each.conflicts for each in found),
        sum(each.on_nodata for each in found),
        np.concatenate([np.zeros(0, np.int64), *(each.borders for each in found)]),
    )


def thinned_blocks(
    examples: Sequence[tuple[InputReader, LabelGrid]], blocks: list[tuple[int, Window]], most: int
) -> list[tuple[int, Window]]:
    """The classes take turns to add one, so that no rare one is lost. Each has its first turn, whatever `most` is."""
    holding = collections.defaultdict(list)
    for at in np.random.default_rng(0).permutation(len(blocks)):
        example, block = blocks[at]
        input_reader, labels = examples[example]
        if input_reader.may_have_data(block):
            positions = labels.read(block).positions
            for cls in np.flatnonzero(np.bincount(positions[positions >= 0])):
                holding[cls].append(at)
    kept: set[int] = set()
    for turn in itertools.zip_longest(*holding.values()):
        if len(kept) >= most:
            break
        fresh = [at for at in dict.fromkeys(turn) if at is not None and at not in kept]
        kept.update(fresh[: most - len(kept)] if kept else fresh)
    return [blocks[at] for at in sorted(kept)]


def _index_block(
    input_reader: InputReader, labels: LabelGrid, example: int, block: Window, cells: Cells, sample_size: int
) -> LabelIndex:
    block &= input_reader.grid.window
    burnt = labels.read(block)
    labelled, conflicts = burnt.positions >= 0, int((burnt.positions == CONFLICT).sum())
    raw_input = input_reader.read(block)[0] if labelled.any() and input_reader.may_have_data(block) else None
    mappable = input_reader.mappable(raw_input) if raw_input else np.zeros(block.shape, bool)
    rows, cols = np.nonzero(labelled & mappable)
    on_nodata = int(labelled.sum()) - len(rows)
    if raw_input is None or not len(rows):
        return LabelIndex(cells, np.zeros(0, PATCH), np.zeros(0, ANCHOR), {}, conflicts, on_nodata)
    classes, features = burnt.positions[rows, cols], burnt.features[rows, cols].astype(np.int64)
    small_cell = rows // cells.side_px * 32 + cols // cells.side_px
    keys = ((features - NO_FEATURE) * 1024 + small_cell) * 1024 + classes
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    rows, cols = rows[order] + block.row, cols[order] + block.col
    patches = np.zeros(len(starts), PATCH)
    patches["example"], patches["cls"], patches["feature"] = example, classes[order[starts]], features[order[starts]]
    patches["cell"], patches["pixels"] = cells.at(rows[starts], cols[starts]), np.diff(starts, append=len(rows))
    patches["top"], patches["left"] = np.minimum.reduceat(rows, starts), np.minimum.reduceat(cols, starts)
    patches["bottom"], patches["right"] = np.maximum.reduceat(rows, starts) + 1, np.maximum.reduceat(cols, starts) + 1

    rng = np.random.default_rng([example, block.row, block.col])
    each = np.minimum(patches["pixels"], max(2, 4 * _ANCHORS_A_BLOCK // len(patches))).clip(max=_ANCHORS_A_BLOCK)
    anchors = np.zeros(each.sum(), ANCHOR)
    anchors["patch"] = np.repeat(np.arange(len(patches)), each)
    chosen = starts[anchors["patch"]] + rng.integers(patches["pixels"][anchors["patch"]])
    anchors["row"], anchors["col"] = rows[chosen], cols[chosen]
    anchors["weight"] = (patches["pixels"] / each)[anchors["patch"]]

    # Labelled pixels are sampled too, so that a band which covers only them is not taken for empty.
    everywhere = rng.choice(np.flatnonzero(mappable), sample_size)
    spots = np.concatenate([everywhere, (anchors["row"] - block.row) * block.width + anchors["col"] - block.col])
    samples = {}
    for key, plane in raw_input.planes.items():
        values = (
            np.unique(plane) if input_reader.card.planes[key].categorical else plane.ravel()[spots[: 2 * sample_size]]
        )
        samples[key] = values[~np.isnan(values)]
    on_border = np.zeros(block.shape, np.int64)
    on_border[1:] |= burnt.positions[1:] != burnt.positions[:-1]
    on_border[:, 1:] |= burnt.positions[:, 1:] != burnt.positions[:, :-1]
    borders = np.add.reduceat(on_border[rows - block.row, cols - block.col], starts)
    return LabelIndex(cells, patches, anchors, samples, conflicts, on_nodata, borders)
