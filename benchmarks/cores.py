"""One core against two, and two jobs at once against one. Linux only. Run `speed.py models` first."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Callable

from flair import Flair, command, parser
from rasters import tiled

Job = Callable[[str], list[str]]  # the command, for a name that its output takes


def timed(job: Job, cores: list[int], at_once: int = 1) -> tuple[float, float]:
    """Seconds until the last has ended, and the largest peak of memory in MB."""
    os.sched_setaffinity(0, cores)  # which the jobs inherit
    started = time.monotonic()
    running = [
        subprocess.Popen(job(f"job{at}"), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) for at in range(at_once)
    ]
    ended = [os.wait4(each.pid, 0) for each in running]
    if any(status for _, status, _ in ended):
        sys.exit(f"This failed: {' '.join(job('job'))}")
    return time.monotonic() - started, max(usage.ru_maxrss for _, _, usage in ended) / 1024


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--side", type=int, default=20_000, help="of the scene, in pixels")
    options.add_argument("--steps", type=int, default=150, help="of training")
    options.add_argument("--jobs", nargs="+", choices=["mapping", "training"], default=["mapping", "training"])
    arguments = options.parse_args()
    flair, cores = Flair(arguments), sorted(os.sched_getaffinity(0))[:2]
    scene = tiled(flair.files("test", "ortho"), flair.work / "large.tif", arguments.side)
    learning = {"images": flair.files("train", "ortho", "height"), "labels": flair.files("train", "labels")}
    jobs: dict[str, Job] = {
        "mapping": lambda name: command(
            "classify", images=scene, model=flair.work / "speed_auto.onnx", output=flair.work / f"{name}.tif"
        ),
        "training": lambda name: command(
            "train",
            **learning,
            steps=arguments.steps,
            checkpoints=flair.work / name,
            output=flair.work / f"{name}.onnx",
        ),
    }
    for name in arguments.jobs:
        (one, _), (two, peak_mb) = timed(jobs[name], cores[:1]), timed(jobs[name], cores)
        both, _ = timed(jobs[name], cores, at_once=2)
        serial = 2 * two / one - 1  # by Amdahl's law
        print(
            f"{name}: {one:.1f} s on one core and {two:.1f} s on two, so {100 * serial:.0f} % is serial; peak "
            f"{peak_mb:.0f} MB; two jobs at once take {both / two:.2f} times as long",
            flush=True,
        )


if __name__ == "__main__":
    main()
