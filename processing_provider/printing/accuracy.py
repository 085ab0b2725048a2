"""What a printed map says of its accuracy. A figure never appears without what it was measured on."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable
from pathlib import Path

from ...jobs.errors import InputError, listed
from ...jobs.figures import AssessedMap, Figures, read_figures
from .areas import Areas

_LARGEST_FIGURES_BYTES = 2**22


def _same_map(assessed: AssessedMap, areas: Areas) -> bool:
    return assessed.pixels == {f"{value:.0f}": area.pixels for value, area in areas.items()}


def is_of_map(figures: Figures, areas: Areas) -> bool:
    return any(_same_map(each, areas) for each in figures.assessed.maps)


def assessments_of(files: Iterable[Path], areas: Areas) -> list[tuple[Path, Figures]]:
    """Of this very map. The best is the last: the latest that estimates the whole of it, or else the latest."""
    found = []
    for file in files:
        with contextlib.suppress(InputError, OSError):  # a folder holds other JSON files too
            if file.stat().st_size < _LARGEST_FIGURES_BYTES and is_of_map(figures := read_figures(file), areas):
                found.append(((figures.design == "stratified", file.stat().st_mtime), file, figures))
    return [(file, figures) for _, file, figures in sorted(found, key=lambda each: each[0])]


def accuracy_text(figures: Figures | None, areas: Areas | None) -> str:
    """Without `areas`, the figures are known to be the map's."""
    if figures is None:
        return "No assessment comes with this map."
    assessed, accuracy = figures.assessed, _percent(figures.overall_accuracy)
    if assessed.reference_is_map:
        return "Its accuracy is not known: the map was compared only with itself."
    low, high = (*figures.intervals.get("overall_accuracy", ()), None, None)[:2]
    if low is not None and high is not None and _percent(low) != _percent(high):
        accuracy += f" (95\N{NO-BREAK SPACE}% interval {100 * low:.1f} to {_percent(high)})"
    source = f" ({listed(assessed.reference, most=2)})" if assessed.reference else ""
    if figures.design == "stratified":
        finding = (
            f"Overall accuracy is an estimated {accuracy}, from a stratified random sample of {figures.count:,} "
            f"checked points{source}."
        )
    else:
        finding = (
            f"Agreement with {figures.count:,} reference {assessed.unit}{source} is {accuracy}. They are not a random "
            "sample, so this is no estimate for the whole map."
        )
    return " ".join(filter(None, ["" if areas is None else _whose(figures, areas), finding, *_caveats(figures)]))


def _whose(figures: Figures, areas: Areas) -> str:
    maps = figures.assessed.maps
    if not maps:
        return "These figures do not record which map they are of."
    if not is_of_map(figures, areas):
        names = listed((each.name for each in maps), most=2)
        return f"This map itself was not assessed: the figures are of a different one, {names}."
    return f"The figures are for this map and {len(maps) - 1} more together." if len(maps) > 1 else ""


def _caveats(figures: Figures) -> list[str]:
    assessed, caveats = figures.assessed, []
    # A random sample of the whole map rightly has some there, though earlier releases counted them.
    if assessed.trained_on > (figures.count / 2 if figures.design == "stratified" else 0):
        some = "All" if assessed.trained_on >= figures.count else f"{assessed.trained_on:,}"
        caveats.append(f"{some} of them lie where the model was trained, and a map is at its best there.")
    if assessed.margin_m:
        caveats.append(f"A margin of {assessed.margin_m:g} m along class borders was left out.")
    if len(figures.warnings) > bool(assessed.trained_on):
        caveats.append("See the warnings in the accuracy report.")
    return caveats


def _percent(share: float) -> str:
    return f"{100 * share:.1f}\N{NO-BREAK SPACE}%"
