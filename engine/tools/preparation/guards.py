"""What is checked around every tool, so that no job harms the user's files or mixes two versions of one."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ....jobs.addresses import is_address
from ....jobs.card import ModelCard
from ....jobs.errors import EngineError, InputError, listed
from ....jobs.events import Reporter
from ....jobs.layer_reference import LayerReference
from ....jobs.parameters import Kind
from ....jobs.tool import Job
from ...geo.files.sources import Stamp, changed_since, files_behind, stamps_of
from ...geo.vectors import is_vector

# What Landweave's own files hold, of the kinds that are written beside OUTPUT without being asked for.
_OWN_MARKS = {".html": rb"<footer>Made with Landweave ", ".json": rb'\A\{\s*"format_version"'}


@dataclass(frozen=True)
class InputStamps:
    """Every file that a job reads, as it was when the job began."""

    rasters: dict[str, Stamp]  # read window by window, all through the job
    others: dict[str, Stamp]  # read once: vector layers, legends and models

    @property
    def files(self) -> list[str]:
        return [*self.rasters, *self.others]


def stamp_inputs(job: Job) -> InputStamps:
    rasters, others = [], []
    for kind, text in job.input_files():
        layer = LayerReference.parse(text)
        if is_address(layer.path):
            continue
        if kind in (Kind.RASTER, Kind.RASTERS) or (kind in (Kind.LAYERS, Kind.MAP, Kind.MAPS) and not is_vector(layer)):
            rasters.append(layer.path)
        else:
            others.append(layer.path)
        if layer.legend:
            others.append(layer.legend)
    return InputStamps(stamps_of(files_behind(rasters)), stamps_of(files_behind(others, rasters=False)))


def require_unchanged(stamps: InputStamps, job: Job, reporter: Reporter) -> None:
    if mixed := changed_since(stamps.rasters):
        found = f"{_names(mixed)} changed while the job ran, so the result may mix the old pixels with the new"
        if not job.trains:
            raise EngineError(f"{found}. Nothing was written. Run it again once the files stay as they are.")
        # Hours of training are not thrown away for it.
        reporter.warn(f"{found}. Check the model, or train it again.")
    if outdated := changed_since(stamps.others):
        reporter.warn(f"{_names(outdated)} changed while the job ran. The result may not reflect that change.")


def refuse_harmful_outputs(job: Job) -> None:
    for name, destination in job.destinations().items():
        path = Path(destination)
        if path.suffix.lower() == ".vrt":
            _refuse_signed_addresses(job, path)
        if not getattr(job, name) and path.is_file() and not _is_own(path):
            raise InputError(
                f"{name.upper()} is empty, so it would be written to {path}, which is not a file of Landweave's. "
                f"Give {name.upper()} a name, or choose another OUTPUT."
            )


def refuse_unless_default(job: Job, names: Sequence[str], reason: str) -> None:
    """For parameters that do not apply. `reason` begins the message."""
    values = job.values()
    given = [each.name.upper() for each in job.parameters() if each.name in names and values[each.name] != each.default]
    if given:
        raise InputError(f"{reason}, so leave {listed(given)} at the default.")


def _refuse_signed_addresses(job: Job, vrt: Path) -> None:
    for _, text in job.input_files():
        layer = LayerReference.parse(text)
        if layer.public_path != layer.path:
            raise InputError(
                f"The address of {layer.label} has a query or a password, which {vrt.name} would have to store for "
                "anyone to read. Write a .tif."
            )


def _is_own(path: Path) -> bool:
    content = path.read_bytes()
    return not content or bool(re.search(_OWN_MARKS[path.suffix], content))


def _names(files: list[str]) -> str:
    return listed((Path(each).name for each in files), most=4)


def say_if_not_learnt(card: ModelCard, reporter: Reporter) -> dict[str, str]:
    """With the result that a tool gives first."""
    if card.not_learnt:
        reporter.warn(card.not_learnt, first=True)
    return {"not_learnt": card.not_learnt} if card.not_learnt else {}
