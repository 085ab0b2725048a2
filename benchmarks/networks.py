"""Each network at one equal budget: on FLAIR with a light encoder, and on two plain covers with its usual one.

The part "sizes" gives the size, the arithmetic and the mapping speed of the models that "covers" has left.
"""

from __future__ import annotations

import argparse
import time

import numpy as np
import rasterio
import shapely
import torch
from suite_tasks import write_labels
from torch.utils.flop_counter import FlopCounterMode

from flair import Flair, landweave, parser
from landweave.engine.runtime.model_file import open_model
from landweave.engine.runtime.runtimes import Hardware, choose_runtime
from landweave.jobs.events import Reporter
from landweave.models.encoder import LIGHT_ENCODER
from landweave.models.network import NetworkSpec
from landweave.models.registry import ARCHITECTURES, Segmenter
from rasters import read

SIDE_PX = 512
_COVER_COLOURS = np.array([[60, 120, 50], [170, 150, 130]])


def on_flair(flair: Flair, arguments: argparse.Namespace) -> None:
    print("| Network | Steps | Seconds | Mean IoU |")
    for name in arguments.architectures:
        started = time.monotonic()
        trained = flair.train(name, architecture=name, encoder=LIGHT_ENCODER, minutes=arguments.minutes or 10)
        seconds, score = time.monotonic() - started, flair.mean_iou(flair.classify(trained["output"]))
        print(f"| `{name}` | {trained['steps']} | {seconds:.0f} | {score:.1f} |", flush=True)


def covers(flair: Flair, arguments: argparse.Namespace) -> None:
    """Two noisy colours side by side, with four polygons in each."""
    image, truth = flair.work / "covers.tif", np.indices((SIDE_PX, SIDE_PX))[1] * 2 // SIDE_PX
    values = np.random.default_rng(0).normal(_COVER_COLOURS[truth].transpose(2, 0, 1), 10)
    place = {"crs": "EPSG:32631", "transform": rasterio.Affine(1, 0, 500_000, 0, -1, 5_000_000 + SIDE_PX)}
    with rasterio.open(image, "w", "GTiff", SIDE_PX, SIDE_PX, 3, dtype="uint8", **place) as written:
        written.write(values.astype(np.uint8))
    centres = [(500_000 + x, 5_000_000 + y) for x in (80, 190, 320, 430) for y in (130, 380)]
    squares = shapely.buffer(shapely.points(centres), 40, cap_style="square")
    labels = write_labels(flair.work / "covers.gpkg", squares, [1] * 4 + [2] * 4, image)
    print("| Network | Steps | Seconds | Pixels that are right, % |")
    for name in arguments.architectures:
        model, started = flair.work / f"covers_{name}.onnx", time.monotonic()
        minutes = arguments.minutes or 2
        trained = landweave("train", images=image, labels=labels, architecture=name, minutes=minutes, output=model)
        seconds, mapped = time.monotonic() - started, read(flair.classify(model, [image])["output"])[0]
        print(
            f"| `{name}` | {trained['steps']} | {seconds:.0f} | {100 * (mapped == truth + 1).mean():.1f} |", flush=True
        )


def sizes(flair: Flair, arguments: argparse.Namespace) -> None:
    print("| Network | Encoder | Parameters, M | kFLOP a pixel | Mpx/s |")
    for name in arguments.architectures:
        model = open_model(str(flair.work / f"covers_{name}.onnx"))
        card, record = model.card, model.card.network
        inputs = [np.zeros((len(each.channels), *[SIDE_PX // each.scale] * 2), np.float32) for each in card.inputs]
        channels, options = tuple(len(each) for each in inputs), record.options or {}
        with torch.device("meta"), FlopCounterMode(display=False) as counter:
            spec = NetworkSpec(name, channels, len(card.classes), str(record.encoder), options, card.inputs[-1].scale)
            Segmenter(spec).eval()(*(torch.zeros(1, *each.shape) for each in inputs))
        runtime, seconds = choose_runtime(model, Hardware(precision="fp32"), Reporter()), []
        for _ in range(4):
            started = time.monotonic()
            runtime.run(inputs)
            seconds.append(time.monotonic() - started)
        cells = (
            f"{(record.parameters or 0) / 1e6:.1f}",
            f"{counter.get_total_flops() / SIDE_PX**2 / 1e3:.0f}",
            f"{SIDE_PX**2 / 1e6 / np.median(seconds[1:]):.2f}",
        )
        print(f"| `{name}` | {record.encoder} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    options, parts = parser(__doc__), {"flair": on_flair, "covers": covers, "sizes": sizes}
    options.add_argument("part", nargs="?", choices=parts, default="flair")
    options.add_argument("--minutes", type=float, help="10 for FLAIR and 2 for the covers, if not given")
    options.add_argument("--architectures", nargs="+", default=list(ARCHITECTURES))
    given = options.parse_args()
    parts[given.part](Flair(given), given)
