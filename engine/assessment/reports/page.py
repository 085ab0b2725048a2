"""The one look of all reports: a single HTML file that needs nothing else. Plain strings are always escaped."""

from __future__ import annotations

import base64
import datetime
import html
import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from ....jobs.addresses import without_folders
from ....jobs.folders import RESOURCES
from ....jobs.legend import Legend, MapClass
from ....jobs.version import VERSION

Picture = NDArray[np.uint8]  # (rows, columns, 3), as image libraries have it
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MOST_HEAT_CLASSES = 40
_ROOMY_HEAT_CLASSES = 14  # more need smaller print to fit across a page


class Markup(str):
    """Text that is already HTML."""


def tag(name: str, /, *children: object, **attributes: object) -> Markup:
    """An attribute's trailing underscore is dropped, and any other becomes a hyphen."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(str(value))}"' for key, value in attributes.items()
    )
    inner = "".join(each if isinstance(each, Markup) else html.escape(str(each)) for each in children)
    return Markup(f"<{name}{written}>" + ("" if name in ("img", "meta", "link") else f"{inner}</{name}>"))


def percent(share: float | None, decimals: int = 1) -> str:
    return "\N{EN DASH}" if share is None or math.isnan(share) else f"{100 * share:.{decimals}f}\N{NO-BREAK SPACE}%"


def named(each: MapClass) -> Markup:
    return tag("span", tag("span", class_="swatch", style=f"background:{each.color}"), each.name)


def bar(share: float) -> Markup:
    return tag("span", class_="bar", style=f"width:{12 * min(max(share, 0), 1):.2f}rem")


def image(picture: Picture) -> Markup:
    return tag("img", alt="", src=encoded(picture))


def encoded(picture: Picture) -> str:
    """A data address. As PNG if it has the few colours of a map, else as JPEG."""
    written, drawn = io.BytesIO(), Image.fromarray(picture)
    kind = "png" if drawn.getcolors(1024) else "jpeg"
    drawn.save(written, kind, quality=88)
    return f"data:image/{kind};base64,{base64.b64encode(written.getvalue()).decode()}"


class Page:
    def __init__(self, title: str, answer: str, warnings: Iterable[str] = (), alarm: str | None = None) -> None:
        """An `alarm` stands before all else."""
        self._title = title
        self._parts = [
            tag("h1", title),
            *[tag("p", alarm, class_="warning")] * bool(alarm),
            tag("p", answer, class_="lead"),
        ]
        self._parts += [tag("p", without_folders(each), class_="warning") for each in warnings if each != alarm]

    def heading(self, text: str) -> None:
        self._parts.append(tag("h2", text))

    def text(self, text: str, leads_on: bool = False) -> None:
        """Text that leads on is printed on one page with what follows it."""
        self._parts.append(tag("p", text, class_="leads") if leads_on else tag("p", text))

    def note(self, text: str) -> None:
        self._parts.append(tag("p", text, class_="note"))

    def table(
        self,
        headings: Sequence[str],
        rows: Iterable[Sequence[object]],
        figures: bool = True,
        total: Sequence[object] = (),
    ) -> None:
        """`total` holds a last row's cells, all but its heading."""
        body = [tag("tr", tag("th", first), *(tag("td", cell) for cell in rest)) for first, *rest in rows]
        body += [_total_row(total)] if total else []
        self._table([tag("th", each) for each in headings], body, "figures" if figures else "words")

    def _table(self, headings: Sequence[Markup], rows: Sequence[Markup], kind: str) -> None:
        head = [tag("thead", tag("tr", *headings))] if headings else []
        self._parts.append(tag("div", tag("table", *head, tag("tbody", *rows), class_=kind), class_="scroll"))

    def figures(self, figures: Iterable[tuple[Markup, str]], small: bool = False) -> None:
        shown = [tag("figure", content, tag("figcaption", caption)) for content, caption in figures]
        self._parts.append(tag("div", *shown, class_="row small" if small else "row"))

    def wide_figure(self, content: Markup, caption: str) -> None:
        self._parts.append(tag("figure", content, tag("figcaption", caption), style="max-width:none"))

    def shaded_table(self, headings: Sequence[Markup], rows: Sequence[Markup]) -> None:
        """As `heat_map` looks, of finished cells."""
        self._table(headings, rows, "heat")

    def key(self, legend: Legend) -> None:
        self._parts.append(tag("p", *map(named, legend), class_="key"))

    def heat_map(self, confusion: NDArray[np.int64], legend: Legend) -> None:
        """Counts, shaded by their share of the row."""
        shown = np.sort(np.argsort(-confusion.sum(axis=1), kind="stable")[:_MOST_HEAT_CLASSES])
        rows = []
        for row in shown:
            cells = []
            for col in shown:
                count, share = int(confusion[row, col]), confusion[row, col] / max(confusion[row].sum(), 1)
                colour = f"rgba({'29,107,84' if row == col else '200,70,30'},{share**0.6:.2f})"
                style = f"background:{colour};color:#fff" if share > 0.55 else f"background:{colour}"
                cells.append(tag("td", _short(count), style=style, title=f"{count:,} ({percent(share)})"))
            whole = tag("td", _short(int(confusion[row].sum())), class_="total")
            rows.append(tag("tr", tag("th", named(legend[row])), *cells, whole))
        rows.append(_total_row([_short(int(each)) for each in (*confusion.sum(axis=0)[shown], confusion.sum())]))
        corner = tag("th", "Reference \N{DOWNWARDS ARROW}  Map \N{RIGHTWARDS ARROW}")
        headings = [tag("th", tag("span", name)) for name in (*(legend[at].name for at in shown), "Total")]
        self._table([corner, *headings], rows, "heat crowded" if len(shown) > _ROOMY_HEAT_CLASSES else "heat")
        cut = (
            f" Only the {len(shown)} commonest classes are shown; totals count all." if len(shown) < len(legend) else ""
        )
        self.note(f"Each row is a reference class, and its shading shows where the map put it.{cut}")

    def write(self, path: Path) -> None:
        head = tag(
            "head",
            tag("meta", charset="utf-8"),
            tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
            tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
            tag("link", rel="icon", href="data:,"),
            tag("title", self._title),
            tag("style", Markup((RESOURCES / "report.css").read_text(encoding="utf-8"))),
        )
        body = tag("body", *self._parts, tag("footer", f"Made with Landweave {VERSION} on {datetime.date.today()}."))
        path.write_text("<!DOCTYPE html>\n" + tag("html", head, body, lang="en"), encoding="utf-8", errors="replace")


def _total_row(cells: Iterable[object]) -> Markup:
    return tag("tr", tag("th", "Total"), *(tag("td", cell) for cell in cells), class_="total")


def _short(count: int) -> str:
    return f"{count / 1e6:.1f}M" if count >= 10**6 else f"{count / 1e3:.0f}k" if count >= 10**4 else str(count or "")
