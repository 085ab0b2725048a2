"""The change report."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...jobs.errors import listed
from ...jobs.legend import Legend
from ..assessment.mapped_area import MappedArea
from ..assessment.reports.page import Markup, Page, named, percent, tag
from ..assessment.reports.pictures import map_image, painted
from .comparing import Comparison
from .flow_diagram import flow_diagram
from .from_to import change_name
from .map_pair import ChangeSpec
from .transitions import Transitions

_CHANGES_LISTED = 12
_MOST_MATRIX_CLASSES = 30
_FIGURES = 4  # of the area that changed
_LOSS_COLOUR, _GAIN_COLOUR = "#c8461e", "#1d6b54"
ERRORS_LOOK_LIKE_CHANGE = (
    "Every error in either map looks like change, so these areas usually overstate it. For areas with confidence "
    'intervals, give the change map to "Draw a validation sample" (sample), check each point on both dates, and run '
    '"Assess a map" (assess).'
)


@dataclass(frozen=True)
class ShownMap:
    label: str
    area: MappedArea
    legend: Legend


def area_format(transitions: Transitions) -> Callable[[float], str]:
    """With one number of decimals for the whole report, so that columns line up."""
    digits = math.floor(math.log10(transitions.changed or transitions.compared or 1)) + 1
    decimals = max(_FIGURES - digits, 0) if transitions.has_hectares else 0
    return lambda area: f"{area:,.{decimals}f}"


def summary_sentence(transitions: Transitions) -> str:
    number, unit, changes = area_format(transitions), transitions.unit, transitions.changes
    whole = f"the {number(transitions.compared)} {unit} that were compared"
    if not transitions.changed:
        return f"The maps show no change on {whole}."
    share = percent(transitions.share(transitions.changed))
    one, other = np.unravel_index(changes.argmax(), changes.shape)
    return (
        f"The maps differ on {number(transitions.changed)} {unit}, or {share} of {whole}. The largest change is "
        f"{change_name(transitions.legend[one], transitions.legend[other])}, on {number(changes[one, other])} {unit}."
    )


def change_page(
    title: str | None,
    spec: ChangeSpec,
    comparison: Comparison,
    transitions: Transitions,
    maps: Sequence[ShownMap],
    warnings: Sequence[str],
) -> Page:
    """`maps` are the earlier, the later and that of change."""
    before, after, change = maps
    title = title or f"Change from {before.label} to {after.label}"
    page = Page(title, summary_sentence(transitions), [ERRORS_LOOK_LIKE_CHANGE, *warnings])
    page.figures([_figure(before, f"Before: {before.label}"), _figure(after, f"After: {after.label}")])
    page.key(transitions.legend)
    page.heading("Where it changed")
    page.figures([_figure(change, "Pale ground is unchanged. Changed ground has about the colour of what it became.")])
    if transitions.changed:
        _add_largest_changes(page, transitions, change.legend)
    if transitions.legend:
        _add_balance(page, transitions)
    if transitions.changed:
        number = area_format(transitions)
        page.heading("What became what")
        diagram = flow_diagram(
            transitions.changes, transitions.legend, lambda area: f"{number(area)} {transitions.unit}"
        )
        page.wide_figure(diagram, "Each ribbon is as thick as its area. Unchanged ground is left out.")
        _add_matrix(page, transitions)
    page.heading("Methods")
    page.text(_methods(spec, comparison, transitions))
    return page


def _figure(shown: ShownMap, caption: str) -> tuple[Markup, str]:
    return map_image(painted(shown.area.picture, shown.legend), shown.area.picture_grid), caption


def _add_largest_changes(page: Page, transitions: Transitions, from_to: Legend) -> None:
    changes, legend, number = transitions.changes, transitions.legend, area_format(transitions)
    by_name = {each.name: each for each in from_to}
    pairs = sorted(map(tuple, np.argwhere(changes)), key=lambda pair: -changes[pair])
    rows: list[tuple[object, float]] = [
        (named(by_name[change_name(legend[one], legend[other])]), changes[one, other])
        for one, other in pairs[:_CHANGES_LISTED]
    ]
    if rest := pairs[_CHANGES_LISTED:]:
        rows.append((f"{len(rest):,} smaller changes", sum(changes[pair] for pair in rest)))
    rows.append((tag("b", "All change"), transitions.changed))
    page.table(
        ("Change", f"Area, {transitions.unit}", "Share of all change"),
        ((name, number(area), percent(area / transitions.changed)) for name, area in rows),
    )


def _add_balance(page: Page, transitions: Transitions) -> None:
    balance, number = transitions.balance(), area_format(transitions)
    longest = max(balance["loss"].max(), balance["gain"].max()) or 1

    def bar(area: float, colour: str, side: str) -> Markup:
        length = tag("span", class_="bar", style=f"width:{100 * area / longest:.1f}%;background:{colour}")
        return tag("span", length, style=f"display:inline-block;width:5.5rem;text-align:{side}")

    rows = []
    for at, each in enumerate(transitions.legend):
        before, loss, gain, after, net = (column[at] for column in balance.values())
        signed = ("+" if net > 0 else "\N{MINUS SIGN}" if net < 0 else "") + number(abs(net))
        bars = tag("span", bar(loss, _LOSS_COLOUR, "right"), bar(gain, _GAIN_COLOUR, "left"))
        rows.append((named(each), *map(number, (before, loss, gain, after)), signed, bars))
    totals = (transitions.compared, transitions.changed, transitions.changed, transitions.compared)
    page.heading(f"Gains and losses, in {transitions.unit}")
    page.table(
        ("Class", "Before", "Lost", "Gained", "After", "Net", "Lost and gained"),
        [*rows, (tag("b", "Total"), *map(number, totals), "", "")],
    )


def _add_matrix(page: Page, transitions: Transitions) -> None:
    matrix, legend, number = transitions.matrix, transitions.legend, area_format(transitions)
    page.heading(f"Transition matrix, in {transitions.unit}")
    if len(legend) > _MOST_MATRIX_CLASSES:
        page.note(f"With {len(legend)} classes it is too wide for a page. The table (TABLE) has it, as a workbook.")
        return

    def cell(one: int, other: int) -> Markup:
        share = 0 if one == other else matrix[one, other] / transitions.changes.max()
        shade = "#e6eaec" if one == other else f"rgba(200,70,30,{0.6 * share**0.6:.2f})"
        return tag("td", number(matrix[one, other]) if matrix[one, other] else "", style=f"background:{shade}")

    rows = [
        [
            tag("th", named(each)),
            *(cell(at, other) for other in range(len(legend))),
            tag("td", number(matrix[at].sum())),
        ]
        for at, each in enumerate(legend)
    ]
    totals = [tag("td", number(area)) for area in (*matrix.sum(axis=0), transitions.compared)]
    headings = [tag("th", tag("span", name)) for name in (*(each.name for each in legend), "Total before")]
    page.shaded_table(
        [tag("th", "Before \N{DOWNWARDS ARROW}  After \N{RIGHTWARDS ARROW}"), *headings],
        [tag("tr", *row) for row in (*rows, [tag("th", tag("b", "Total after")), *totals])],
    )
    page.note("Each row shows what a class became. The grey cells are unchanged.")


def _methods(spec: ChangeSpec, comparison: Comparison, transitions: Transitions) -> str:
    number, unit = area_format(transitions), transitions.unit
    sentences = ["The maps were compared pixel by pixel, on the grid of the finer one, wherever both have a class."]
    dropped = []
    if spec.tolerance:
        dropped.append(f"borders that moved by {spec.tolerance:g} m or less ({number(comparison.shifted_area)} {unit})")
    elif comparison.shifted_area:
        dropped.append(f"detail that the coarser map cannot show ({number(comparison.shifted_area)} {unit})")
    if spec.min_area:
        dropped.append(f"patches of change under {spec.min_area:,g} m\u00b2 ({number(comparison.small_area)} {unit})")
    if dropped:
        sentences.append(f"These count as unchanged, and keep their earlier class: {listed(dropped)}.")
    if spec.before_confidence or spec.after_confidence:
        sentences.append(f"A change needs a confidence of at least {comparison.min_confidence:g}.")
    if transitions.uncertain:
        sentences.append(f"{number(transitions.uncertain)} {unit} are uncertain, and are left out of the tables.")
    sentences.append(
        "The areas are counts of pixels, and are not corrected for the maps' errors (Olofsson et al. 2014)."
    )
    return " ".join(sentences)
