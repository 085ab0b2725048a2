"""The quick model: its file, and its speed and accuracy with the encoder in int8 and in fp32.

`--before` names a folder that holds an earlier checkout as `landweave`, which then trains and maps too.
"""

from __future__ import annotations

import os
import time
from pathlib import Path

from flair import Flair, parser


def measure(flair: Flair, name: str, precisions: tuple[str, ...]) -> None:
    polygons = flair.folder / "train" / "sparse_polygons.gpkg"
    model = Path(flair.train(name, labels=polygons, architecture="quick", minutes=3)["output"])
    for precision in precisions:
        started = time.perf_counter()
        mapped = flair.classify(model, precision=precision)
        seconds, megabytes = time.perf_counter() - started, model.stat().st_size / 1e6
        print(
            f"{name}, {precision}: {megabytes:.0f} MB, {seconds:.1f} s, mean IoU {flair.mean_iou(mapped):.1f}",
            flush=True,
        )


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--before", type=Path)
    given = options.parse_args()
    flair = Flair(given)
    measure(flair, "now", ("auto", "fp32"))
    if given.before:
        os.environ["PYTHONPATH"] = str(given.before)
        measure(flair, "before", ("auto",))


if __name__ == "__main__":
    main()
