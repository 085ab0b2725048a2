"""Sets out the page: the title on top, and the legend and notes beside the map or below it. Lengths are millimetres."""

from __future__ import annotations

import datetime
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from qgis import core
from qgis.core import QgsLayoutItem, QgsLayoutItemMap, QgsPrintLayout
from qgis.PyQt.QtCore import QRectF, QSizeF, Qt

from ...jobs.tools.layout import PAGES_MM
from ...jobs.version import VERSION
from .estimates import NOTE, Table
from .frame import add_frame, add_north_arrow, add_scale_bar, crs_name, fill_frame, printed_extent
from .legend import Entry, Legend, size_text
from .lettering import GREY, add_label, move, text_format

# On A4. All of them grow with the page.
_MARGIN, _GAP, _NOTES_WIDTH, _SCALE_HEIGHT, _AREA_NOTE_HEIGHT = 11.0, 5.0, 72.0, 11.0, 14.0
_TITLE_HEIGHT, _USUAL_NOTES_HEIGHT, _METHODS_HEIGHT = 12.0, 70.0, 20.0
_ROW_HEIGHT, _COLUMN_SHARES = 5.5, (0.26, 0.11, 0.13, 0.17, 0.15, 0.18)


@dataclass(frozen=True)
class PageSpec:
    layers: Sequence[core.QgsMapLayer]  # from the top down, to the map
    entries: Sequence[Entry]
    title: str
    accuracy: str
    credits: str = ""
    page_size: str = "a4"
    orientation: str = "auto"
    more_pages: bool = True  # for a legend that is too long for the first, and for the estimates
    imagery: Sequence[core.QgsMapLayer] = ()  # under the map
    methods: str = ""
    estimates: Table = ()


def make_layout(project: core.QgsProject, spec: PageSpec) -> QgsPrintLayout:
    return _Page(project, spec).compose()


class _Page:
    def __init__(self, project: core.QgsProject, spec: PageSpec) -> None:
        self._spec, self._layout = spec, QgsPrintLayout(project)
        # The methods go with the estimates where there are any, which leaves the map more room.
        self._methods = spec.methods and f"Methods. {spec.methods}"
        self._first_methods = "" if spec.estimates and spec.more_pages else self._methods
        short, long = PAGES_MM[spec.page_size]
        self._zoom = math.pow(short / PAGES_MM["a4"][0], 0.75)  # a poster is read from further off, but not far
        margin, self._gap = _MARGIN * self._zoom, _GAP * self._zoom
        extent = printed_extent(spec.layers[-1])
        self._aspect = extent.width() / extent.height()
        turns = {"landscape": (long, short), "portrait": (short, long)}
        pages = [size for name, size in turns.items() if spec.orientation in (name, "auto")]
        (width, height), self._beside = max(itertools.product(pages, (True, False)), key=self._width_of_map)
        self._size = core.QgsLayoutSize(width, height)
        self._inside = QRectF(margin, margin, width - 2 * margin, height - 2 * margin)

    def _width_of_map(self, arrangement: tuple[tuple[float, float], bool]) -> float:
        """About, on a page of that size with a short legend beside the map, or else below it."""
        (width, height), beside = arrangement
        width -= self._zoom * (2 * _MARGIN + (_NOTES_WIDTH + _GAP if beside else 0))
        notes = _USUAL_NOTES_HEIGHT + _METHODS_HEIGHT * bool(self._first_methods)
        height -= self._zoom * (2 * _MARGIN + _TITLE_HEIGHT + (0 if beside else notes))
        return min(width, height * self._aspect)

    def compose(self) -> QgsPrintLayout:
        self._layout.initializeDefaults()
        self._layout.pageCollection().page(0).setPageSize(self._size)
        self._layout.renderContext().setFlag(core.QgsLayoutRenderContext.Flag.FlagLosslessImageRendering)
        frame = add_frame(self._layout, self._spec.layers)
        body = self._below_title("Title", self._spec.title, page=0)
        legend = Legend(frame, self._spec.entries, self._zoom)
        (self._set_beside if self._beside else self._set_below)(frame, legend, body)
        if legend.left_out and self._spec.more_pages:
            self._add_whole_legend(frame)
        if self._spec.more_pages:
            self._add_estimates()
        frame.setLayers([*self._spec.layers, *self._spec.imagery])  # only now, as the last has so far been the map
        self._layout.undoStack().stack().clear()
        return self._layout

    def _below_title(self, name: str, text: str, page: int) -> QRectF:
        style = text_format((20 if len(text) < 50 else 15) * self._zoom, bold=True)
        title = add_label(self._layout, name, text, style, self._inside.width())
        move(title, self._inside.left(), self._inside.top(), page)
        return self._inside.adjusted(0, title.rect().height() + 0.7 * self._gap, 0, 0)

    def _set_beside(self, frame: QgsLayoutItemMap, legend: Legend, body: QRectF) -> None:
        width = _NOTES_WIDTH * self._zoom
        notes = self._notes(frame, width)
        room = body.height() - self._height_of(notes) - (_AREA_NOTE_HEIGHT + _GAP) * self._zoom
        spare = max(width, body.width() - body.height() * self._aspect - 2 * self._gap)  # which costs the map nothing
        legend.fit([QSizeF(spare, room), QSizeF(max(spare, 0.48 * body.width()), room)])
        width = max(width, legend.size.width())
        left = body.right() - width
        self._fill(frame, body.adjusted(0, 0, -width - 1.4 * self._gap, 0))
        self._place_legend(legend, left, body.top(), width)
        self._place_notes(frame, notes, left, body.bottom() - self._height_of(notes))

    def _set_below(self, frame: QgsLayoutItemMap, legend: Legend, body: QRectF) -> None:
        notes_width, area_note = _NOTES_WIDTH * self._zoom, _AREA_NOTE_HEIGHT * self._zoom
        notes, width = self._notes(frame, notes_width), body.width() - notes_width - self._gap
        spare = body.height() - body.width() / self._aspect - area_note - 2 * self._gap  # which costs the map nothing
        legend.fit([QSizeF(width, spare), QSizeF(width, max(spare, 0.33 * body.height()))])
        top = body.bottom() - max(legend.size.height() + area_note, self._height_of(notes))
        self._fill(frame, body.adjusted(0, 0, 0, top - self._gap - body.bottom()))
        self._place_legend(legend, body.left(), top, width)
        self._place_notes(frame, notes, body.right() - notes_width, top)

    def _fill(self, frame: QgsLayoutItemMap, box: QRectF) -> None:
        coordinates = 4 * self._zoom
        fill_frame(frame, box.adjusted(0, 0, 0, -coordinates * (not self._beside)), self._zoom)

    def _place_legend(self, legend: Legend, left: float, top: float, width: float) -> None:
        move(legend.item, left, top)
        if self._spec.entries:
            style = text_format(7 * self._zoom, colour=GREY)
            note = add_label(self._layout, "Areas", self._area_note(legend.left_out), style, width)
            move(note, left, top + legend.size.height() + 0.5 * self._gap)

    def _area_note(self, left_out: Sequence[Entry]) -> str:
        entries, rest = self._spec.entries, ""
        if left_out:
            where = "; see the next page" if self._spec.more_pages else ""
            rest = f"Not listed: the {len(left_out)} smallest classes, {size_text(left_out, entries)} in all{where}.\n"
        total = f"{rest}Total {size_text(entries, entries)}"
        if changed := [each for each in entries if each.is_change]:
            return (
                f"{total}, of which {size_text(changed, entries)} are mapped as changed. Errors look like change too."
            )
        return f"{total}. Areas are as mapped, and include the map's errors."

    def _notes(self, frame: QgsLayoutItemMap, width: float) -> list[QgsLayoutItem]:
        made = f"Made with Landweave {VERSION} on {datetime.date.today()}."
        if frame.layers()[-1].crs().isValid():
            made = f"Coordinates: {crs_name(frame.crs())}.\n{made}"
        small = text_format(7 * self._zoom, colour=GREY)
        parts = [
            ("Accuracy", f"Accuracy. {self._spec.accuracy}", text_format(8 * self._zoom)),
            ("Methods", self._first_methods, text_format(8 * self._zoom)),
            ("Credits", "\n".join(filter(None, [self._spec.credits, made])), small),
        ]
        return [add_label(self._layout, name, text, style, width) for name, text, style in parts if text]

    def _height_of(self, notes: Sequence[QgsLayoutItem]) -> float:
        return float(_SCALE_HEIGHT * self._zoom + sum(each.rect().height() + 0.6 * self._gap for each in notes))

    def _place_notes(self, frame: QgsLayoutItemMap, notes: Sequence[QgsLayoutItem], left: float, top: float) -> None:
        side = _SCALE_HEIGHT * self._zoom
        if frame.layers()[-1].crs().isValid():
            add_north_arrow(frame, QRectF(left, top, 0.7 * side, side))
            width = _NOTES_WIDTH * self._zoom - side
            add_scale_bar(frame, QRectF(left + side, top + 0.3 * side, width, 0.7 * side), self._zoom)
        top += side
        for note in notes:
            move(note, left, top + 0.6 * self._gap)
            top += note.rect().height() + 0.6 * self._gap

    def _add_page(self, subject: str) -> tuple[int, QRectF]:
        """Gives its number, and the room on it."""
        number, page = self._layout.pageCollection().pageCount(), core.QgsLayoutItemPage(self._layout)
        page.setPageSize(self._size)
        self._layout.pageCollection().addPage(page)
        return number, self._below_title(f"Title of page {number + 1}", f"{self._spec.title}: {subject}", number)

    def _add_estimates(self) -> None:
        headings, *waiting = self._spec.estimates or [()]
        row_height = _ROW_HEIGHT * self._zoom
        while waiting:
            number, body = self._add_page("areas and accuracy")
            text = "\n\n".join(filter(None, [self._methods, f"Accuracy. {self._spec.accuracy}", NOTE]))
            note = add_label(self._layout, "How to read", text, text_format(9 * self._zoom), body.width())
            move(note, body.left(), body.top(), number)
            top = body.top() + note.rect().height() + self._gap
            count = max(int((body.bottom() - top) / row_height) - 1, 1)
            rows, waiting, left = waiting[:count], waiting[count:], body.left()
            for column, share in enumerate(_COLUMN_SHARES):
                for row, cells in enumerate([headings, *rows]):
                    style = text_format(8.5 * self._zoom, bold=not row)
                    label = add_label(self._layout, "Estimates", cells[column], style, share * body.width())
                    label.setHAlign(Qt.AlignmentFlag.AlignRight if column else Qt.AlignmentFlag.AlignLeft)
                    move(label, left, top + row * row_height, number)
                left += share * body.width()

    def _add_whole_legend(self, frame: QgsLayoutItemMap) -> None:
        waiting = list(self._spec.entries)
        while waiting:
            number, body = self._add_page("all classes")
            legend = Legend(frame, self._spec.entries, self._zoom, f"Legend on page {number + 1}")
            legend.fit([body.size()], waiting)
            move(legend.item, body.left(), body.top(), number)
            waiting = legend.left_out
