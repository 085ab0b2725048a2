"""Charts as inline SVG."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from ....jobs.records import Curves
from .page import Markup, tag

_COLOURS = ("#1d6b54", "#c8461e", "#2b6cb0")
_WIDTH, _HEIGHT, _LEFT, _TOP, _BOTTOM = 430, 250, 44, 26, 38
_SCATTER_LEFT = 60


def line_chart(xs: Sequence[float], lines: Mapping[str, Sequence[float]], x_title: str) -> Markup:
    values = [value for line in lines.values() for value in line]
    x_ticks, y_ticks = _ticks(0, max(xs, default=1)), _ticks(min(values, default=0), max(values, default=1))

    def left(x: float) -> float:
        return round(_LEFT + (_WIDTH - _LEFT - 18) * x / x_ticks[-1], 1)

    def top(y: float) -> float:
        return round(_TOP + (_HEIGHT - _TOP - _BOTTOM) * (y_ticks[-1] - y) / (y_ticks[-1] - y_ticks[0]), 1)

    parts = [tag("text", x_title, x=(_WIDTH + _LEFT) / 2, y=_HEIGHT - 4, text_anchor="middle")]
    parts += [tag("text", f"{x:g}", x=left(x), y=_HEIGHT - _BOTTOM + 16, text_anchor="middle") for x in x_ticks]
    for y in y_ticks:
        parts.append(tag("line", x1=_LEFT, x2=left(x_ticks[-1]), y1=top(y), y2=top(y), stroke="#dde3e6"))
        parts.append(tag("text", f"{y:g}", x=_LEFT - 6, y=top(y) + 4, text_anchor="end"))
    for at, ((name, line), colour) in enumerate(zip(lines.items(), _COLOURS, strict=False)):
        points = [(left(x), top(y)) for x, y in zip(xs, line, strict=True)]
        parts.append(
            tag("polyline", points=" ".join(f"{x},{y}" for x, y in points), fill="none", stroke=colour, stroke_width=2)
        )
        parts += [tag("circle", cx=x, cy=y, r=2.5, fill=colour) for x, y in points]
        parts.append(tag("text", name, x=_LEFT + 130 * at, y=12, fill=colour, font_weight="bold"))
    return tag("svg", *parts, viewBox=f"0 0 {_WIDTH} {_HEIGHT}", role="img")


def season_chart(curves: Curves, colours: Sequence[str]) -> Markup:
    """Each class's median, over the band between its quartiles."""
    values = [value for rows in curves.quartiles for row in rows for value in row]
    ticks, count = _ticks(min(values, default=0), max(values, default=1)), len(curves.places)
    lefts = [round(_LEFT + (_WIDTH - _LEFT - 24) * at / max(count - 1, 1), 1) for at in range(count)]

    def top(y: float) -> float:
        return round(_TOP + (_HEIGHT - _TOP - _BOTTOM) * (ticks[-1] - y) / (ticks[-1] - ticks[0]), 1)

    def points(row: Sequence[float]) -> list[str]:
        return [f"{x},{top(y)}" for x, y in zip(lefts, row, strict=True)]

    parts = [tag("text", curves.name, x=_LEFT, y=12, font_weight="bold")]
    for at in range(0, count, math.ceil(count / 6)):
        parts.append(tag("text", curves.places[at][:7], x=lefts[at], y=_HEIGHT - _BOTTOM + 16, text_anchor="middle"))
    for y in ticks:
        parts.append(tag("line", x1=_LEFT, x2=lefts[-1], y1=top(y), y2=top(y), stroke="#dde3e6"))
        parts.append(tag("text", f"{y:g}", x=_LEFT - 6, y=top(y) + 4, text_anchor="end"))
    for (low, middle, high), colour in (
        (rows, colour) for rows, colour in zip(curves.quartiles, colours, strict=False) if rows
    ):
        parts.append(tag("polygon", points=" ".join(points(low) + points(high)[::-1]), fill=colour, fill_opacity=0.15))
        parts.append(tag("polyline", points=" ".join(points(middle)), fill="none", stroke=colour, stroke_width=2))
    return tag("svg", *parts, viewBox=f"0 0 {_WIDTH} {_HEIGHT}", role="img")


def scatter_chart(measured: Sequence[float], mapped: Sequence[float]) -> Markup:
    """On equal axes, with the line on which the two agree."""
    ticks, side = _ticks(min(*measured, *mapped), max(*measured, *mapped), least_span=1e-9), _WIDTH - 2 * _SCATTER_LEFT
    right, bottom = _SCATTER_LEFT + side, _TOP + side

    def along(value: float) -> float:
        return round(side * (value - ticks[0]) / (ticks[-1] - ticks[0]), 1)

    parts = [
        tag("text", "Measured", x=_WIDTH / 2, y=bottom + _BOTTOM - 4, text_anchor="middle"),
        tag("text", "Mapped", x=_SCATTER_LEFT, y=_TOP - 12, text_anchor="middle"),
    ]
    for tick in ticks:
        x, y = _SCATTER_LEFT + along(tick), bottom - along(tick)
        parts.append(tag("path", d=f"M{_SCATTER_LEFT} {y}H{right}M{x} {_TOP}V{bottom}", stroke="#dde3e6"))
        parts.append(tag("text", f"{tick:g}", x=x, y=bottom + 16, text_anchor="middle"))
        parts.append(tag("text", f"{tick:g}", x=_SCATTER_LEFT - 6, y=y + 4, text_anchor="end"))
    parts.append(tag("line", x1=_SCATTER_LEFT, y1=bottom, x2=right, y2=_TOP, stroke=_COLOURS[1]))
    dots = (
        tag("circle", cx=_SCATTER_LEFT + along(x), cy=bottom - along(y), r=2.5)
        for x, y in zip(measured, mapped, strict=True)
    )
    parts.append(tag("g", *dots, fill=_COLOURS[0], fill_opacity=0.3 if len(measured) > 300 else 0.6))
    return tag("svg", *parts, viewBox=f"0 0 {_WIDTH} {bottom + _BOTTOM}", role="img")


def _ticks(low: float, high: float, least_span: float = 0.01) -> list[float]:
    """About five round values that enclose the range."""
    rough = max(high - low, least_span) / 5
    power = 10 ** math.floor(math.log10(rough))
    step = next(each * power for each in (1, 2, 5, 10) if each * power >= rough)
    last = math.ceil(high / step - 1e-9)
    return [round(at * step, 10) for at in range(min(math.floor(low / step + 1e-9), last - 1), last + 1)]
