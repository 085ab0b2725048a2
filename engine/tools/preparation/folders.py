"""Puts its files in the place of each folder or pattern among a job's imagery."""

from __future__ import annotations

import dataclasses
from pathlib import Path

from ....jobs.errors import listed
from ....jobs.events import Reporter
from ....jobs.layer_reference import LayerReference
from ....jobs.parameters import Kind
from ....jobs.scene_files import files_in
from ....jobs.tool import AnyJob
from ...geo.datasets import opened
from ...imagery.products.conventions import CONVENTIONS, words_of

_MAP_TAGS = {"LANDWEAVE_LEGEND", "LANDWEAVE_PROVENANCE"}


def with_files_listed(job: AnyJob, reporter: Reporter) -> AnyJob:
    names = [each.name for each in job.parameters() if each.kind is Kind.RASTERS]
    taken = {Path(path).absolute() for path in job.destinations().values()}
    taken |= {_path_of(text) for kind, text in job.input_files() if kind is not Kind.RASTERS}
    lists = {
        name: tuple(each for text in getattr(job, name) for each in _imagery_in(text, taken, reporter))
        for name in names
    }
    return dataclasses.replace(job, **lists)


def _path_of(text: str) -> Path:
    return Path(LayerReference.parse(text).path).absolute()


def _imagery_in(text: str, taken: set[Path], reporter: Reporter) -> list[str]:
    """People keep their labels and their maps beside the scenes, and a model that is shown those only copies them."""
    files = files_in(text)
    if files is None:
        return [text]
    kept = [each for each in files if _path_of(each) not in taken and not _is_a_map(_path_of(each))] or files
    if others := [_path_of(each).name for each in sorted({*files} - {*kept})]:
        reporter.log(f"These are labels or maps, and are not taken as imagery: {listed(others, most=5)}.")
    return kept


def _is_a_map(file: Path) -> bool:
    words = words_of(file.stem)
    if words and words[-1] in CONVENTIONS.not_imagery and words[-1] not in ("mask", "classification"):  # may be clouds
        return True
    with opened(str(file)) as dataset:
        return bool(_MAP_TAGS & dataset.tags().keys())
