"""How much a shifted tile grid changes a real map, and the memory that mapping takes. Run `speed.py models` first."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from flair import SITES, Flair, command, parser
from rasters import read, tiled

# The model, the scene's side in pixels, and the precision.
_JOBS = (("ddcm", 4096, "fp32"), ("auto", 14_143, "auto"), ("auto", 44_722, "auto"))


def grid_changes(flair: Flair, model: Path) -> None:
    changes = []
    for site in SITES:
        images = flair.files("test", "ortho", sites=[site])
        usual, shifted = (read(flair.classify(model, images, **each)["output"]) for each in ({}, {"tile_size": 427}))
        changes.append((usual != shifted).mean())
    print(
        f"pixels changed by another tile grid: {100 * np.mean(changes):.3f} % (worst site {100 * max(changes):.3f} %)",
        flush=True,
    )


def memory(flair: Flair, model: Path, side: int, precision: str) -> None:
    image = tiled(flair.files("test", "ortho"), flair.work / "large_ortho.tif", side, compress=None)
    job = command("classify", images=image, model=model, precision=precision, output=flair.work / "large_map.tif")
    started = time.monotonic()
    process = subprocess.Popen(job, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    seconds, megapixels = time.monotonic() - started, side**2 / 1e6
    image.unlink()
    if status:
        sys.exit(f"This failed: {' '.join(job)}")
    print(
        f"{model.stem}, {megapixels:.0f} Mpx: {seconds:.0f} s, peak {usage.ru_maxrss / 1024:.0f} MB, "
        f"{megapixels / seconds:.1f} Mpx/s",
        flush=True,
    )


def main() -> None:
    flair = Flair(parser(__doc__).parse_args())
    grid_changes(flair, flair.work / "speed_auto.onnx")
    for name, side, precision in _JOBS:
        memory(flair, flair.work / f"speed_{name}.onnx", side, precision)


if __name__ == "__main__":
    main()
