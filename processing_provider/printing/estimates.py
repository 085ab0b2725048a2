"""The table of areas as a checked sample estimates them, with each class's accuracy."""

from __future__ import annotations

from collections.abc import Sequence

from ...jobs.figures import ClassFigures, Figures

Table = Sequence[Sequence[str]]  # the first row is the headings
NOTE = (
    "Mapped areas count the map's pixels, errors included. Estimated areas correct those by the checked sample "
    "(Olofsson et al. 2014), and are the ones to quote. User's accuracy is how much of what is mapped as a class "
    "really is that class. Producer's accuracy is how much of the real class the map finds."
)
_HEADINGS = ("Class", "Mapped, ha", "Estimated, ha", "95 % interval, ha", "User's accuracy", "Producer's accuracy")
_LONGEST_NAME = 34


def estimates_table(figures: Figures) -> Table:
    """Empty unless the reference was a random sample."""
    classes = [each for each in figures.classes if each.area_ha is not None and len(each.area_interval_ha or ()) == 2]
    total = sum(each.area_ha or 0 for each in classes)
    decimals = 0 if total >= 1000 else 1 if total >= 100 else 2 if total >= 1 else 4
    return [_HEADINGS, *(_row(each, decimals) for each in classes)] if classes else []


def _row(of_class: ClassFigures, decimals: int) -> list[str]:
    areas = (of_class.mapped_area_ha, of_class.area_ha, *(of_class.area_interval_ha or ()))
    mapped, estimated, low, high = (f"{each or 0:,.{decimals}f}" for each in areas)
    shares = (of_class.users_accuracy, of_class.producers_accuracy)
    name = of_class.name if len(of_class.name) <= _LONGEST_NAME else f"{of_class.name[: _LONGEST_NAME - 1]}…"
    return [
        name,
        mapped,
        estimated,
        f"{low} to {high}",
        *("\N{EN DASH}" if each is None else f"{100 * each:.0f} %" for each in shares),
    ]
