"""The quick model: its encoder's speed, its file, and how fast and how well it maps.

`--before` names a folder that holds an earlier checkout as `landweave`, which then trains and maps too.
"""

from __future__ import annotations

import math
import os
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import timm
import torch

from flair import Flair, parser
from landweave.engine.extraction.encoding import token_source
from landweave.engine.geo.memory import freed_memory_kept
from landweave.models.devices import CPU
from landweave.models.extractors.encoders import ENCODERS, USUAL_ENCODER
from landweave.models.extractors.vit import TOKEN_PX, Tokens, Transformer
from landweave.models.published import published_weights
from rasters import read

_TILE_PX, _PATCH_PX = 576, 14


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def with_no_tokens_stored(flair: Flair) -> None:
    os.environ["LANDWEAVE_HOME"] = tempfile.mkdtemp(dir=flair.work)


@torch.no_grad()
def encoder(flair: Flair) -> None:
    """Ours includes resizing the tile, and storing its tokens."""
    spec, image = ENCODERS[USUAL_ENCODER], read(flair.files("train", "ortho")[0])[:3]
    with_no_tokens_stored(flair)
    transformer = Transformer(spec, published_weights(spec.repository, spec.revision))
    ours = token_source(Tokens(transformer, range(3), TOKEN_PX, _TILE_PX), CPU)
    side_px = math.ceil(_TILE_PX / TOKEN_PX) * _PATCH_PX
    peer: Any = timm.create_model("vit_small_patch14_dinov2", img_size=side_px).eval()
    patches, rounds = torch.randn(1, 3, *peer.patch_embed.img_size), []
    for at in range(21):
        tile = np.ascontiguousarray((image[:, :_TILE_PX, at : at + _TILE_PX] - image.mean()) / image.std())
        rounds.append([seconds(lambda: peer.forward_features(patches)), seconds(lambda: ours.tokens(tile))])  # noqa: B023
    theirs_s, ours_s = map(statistics.median, zip(*rounds, strict=True))
    print(f"a tile's tokens: {ours_s:.3f} s, against {theirs_s:.3f} s in torch: {theirs_s / ours_s:.2f} times")


def measure(flair: Flair, name: str, precisions: tuple[str, ...]) -> None:
    polygons = flair.folder / "train" / "sparse_polygons.gpkg"
    model = Path(flair.train(name, labels=polygons, architecture="quick", minutes=3)["output"])
    print(f"{name}: {model.stat().st_size / 1e6:.0f} MB")
    for precision in precisions:
        with_no_tokens_stored(flair)
        started, mapped = time.perf_counter(), flair.classify(model, precision=precision)
        spent_s = time.perf_counter() - started
        print(f"  the test windows, {precision}: {spent_s:.1f} s, mean IoU {flair.mean_iou(mapped):.1f}", flush=True)
    map_twice(flair, model)


def map_twice(flair: Flair, model: Path) -> None:
    """Not a scene of repeated pieces, in which a job would find the tokens that it has just stored."""
    with_no_tokens_stored(flair)
    first_s, again_s = (
        seconds(lambda: flair.classify(model, flair.files("train", "ortho", "height"))) for _ in range(2)
    )
    print(f"  the training windows: {first_s:.1f} s, and {again_s:.1f} s a second time", flush=True)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--before", type=Path)
    given = options.parse_args()
    flair = Flair(given)
    with freed_memory_kept():
        encoder(flair)
    measure(flair, "now", ("auto", "fp32"))
    if given.before:
        os.environ["PYTHONPATH"] = str(given.before)
        measure(flair, "before", ("auto",))


if __name__ == "__main__":
    main()
