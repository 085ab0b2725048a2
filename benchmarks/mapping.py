"""How much a shifted tile grid changes a real map, and 200 Mpx against 2 Gpx. Run accuracy.py first."""

import os
import subprocess
import time

import numpy as np

from flair import SITES, Flair, command, parser
from rasters import read, tiled


def main() -> None:
    flair = Flair(parser(__doc__).parse_args())
    model, changes = flair.work / "auto0.onnx", []
    for site in SITES:
        images = flair.files("test", "ortho", "height", sites=[site])
        usual, shifted = (read(flair.classify(model, images, **each)["output"]) for each in ({}, {"tile_size": 427}))
        changes.append((usual != shifted).mean())
    print(
        f"pixels changed by another tile grid: {100 * np.mean(changes):.3f} % (worst site {100 * max(changes):.3f} %)",
        flush=True,
    )
    for side in (14_143, 44_722):
        images = [
            tiled(flair.files("test", kind), flair.work / f"large_{kind}.tif", side, compress=None)
            for kind in ("ortho", "height")
        ]
        started = time.monotonic()
        process = subprocess.Popen(
            command("classify", images=images, model=model, output=flair.work / "large.tif"),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, megapixels = time.monotonic() - started, side**2 / 1e6
        print(
            f"{megapixels:.0f} Mpx: status {status}, {seconds:.0f} s, peak {usage.ru_maxrss / 1024:.0f} MB, "
            f"{megapixels / seconds:.1f} Mpx/s",
            flush=True,
        )
        for each in images:
            each.unlink()


if __name__ == "__main__":
    main()
