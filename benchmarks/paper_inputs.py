"""FLAIR and the weeds survey, with only the bands that a run may see, and at a coarser pixel size if asked."""

from __future__ import annotations

import functools
from pathlib import Path

import rasterio
from suite_tasks import Task, tested

from rasters import Values, changed

_RGB, _FALSE_COLOUR = ("red", "green", "blue"), ("nir", "red", "green")
_SECOND_SENSOR = 8  # pixels of the first across one of its own; at 4, DIFD would have nothing to upsample

# Each layer is the end of a file's name, its bands, and how much coarser than the map it is.
BANDS: dict[str, tuple[tuple[str, tuple[str, ...], int], ...]] = {
    "rgb": (("ortho", _RGB, 1),),
    "rgb and nir": (("ortho", (*_RGB, "nir"), 1),),
    "two sensors": (("ortho", _RGB, 1), ("ortho", ("nir",), _SECOND_SENSOR), ("height", ("ndsm",), _SECOND_SENSOR)),
    "false colour": (("ortho", _FALSE_COLOUR, 1),),
    "height": (("height", ("ndsm",), 1),),
    "false colour and height": (("ortho", _FALSE_COLOUR, 1), ("height", ("ndsm",), 1)),
    "visible weeds": (("image", ("red", "green"), 1),),
    "multispectral weeds": (("image", _FALSE_COLOUR, 1),),
}


def task_with(bands: str, scale: int, data: Path, work: Path) -> Task:
    task = tested(data, "weeds" if "weeds" in bands else "flair")

    def layers(files: list[Path]) -> list[Path]:
        return [
            _copy(file, names, scale * coarser, work)
            for ending, names, coarser in BANDS[bands]
            for file in files
            if file.stem.endswith(ending)
        ]

    labels, reference = ([_copy(file, (), scale, work) for file in files] for files in (task.labels, task.reference))
    return Task(layers(task.images), labels, layers(task.scored_images), reference)


@functools.cache
def _copy(source: Path, names: tuple[str, ...], scale: int, work: Path) -> Path:
    """The means of those bands. With no names it holds classes, and the middle pixels are taken."""
    with rasterio.open(source) as dataset:
        wanted = [dataset.descriptions.index(name) if dataset.count > 1 else 0 for name in names]

    def coarser(values: Values) -> Values:
        if not names:
            return values[:, scale // 2 :: scale, scale // 2 :: scale]
        rows, cols = (side // scale for side in values.shape[1:])
        squares = values[wanted, : rows * scale, : cols * scale].reshape(-1, rows, scale, cols, scale)
        return squares.mean(axis=(2, 4))

    target = work / f"{source.parent.name}_{source.stem}_{'_'.join(names)}_{scale}.tif"
    return changed(source, target, coarser, names or ("class",), scale)
