"""Classes on the screen, in their groups, with their keys."""

from __future__ import annotations

from collections.abc import Mapping

from qgis.PyQt.QtCore import QSize, Qt
from qgis.PyQt.QtGui import QColor, QIcon, QPainter, QPixmap
from qgis.PyQt.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem

from ...jobs.legend import LEVELS, Legend, name_key
from ..translation import tr

KEYS = 9
_SWATCH_PX = 40


def swatch(colour: str, key: str = "") -> QIcon:
    """The class's colour, with its key written on it."""
    picture = QPixmap(_SWATCH_PX, _SWATCH_PX)
    picture.fill(Qt.GlobalColor.transparent)
    painter = QPainter(picture)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    painter.setPen(QColor(colour).darker(130))
    painter.setBrush(QColor(colour))
    painter.drawRoundedRect(picture.rect().adjusted(2, 2, -2, -2), 7, 7)
    font = painter.font()
    font.setPixelSize(26)
    font.setBold(True)
    painter.setFont(font)
    red, green, blue, _ = QColor(colour).getRgb()
    painter.setPen(QColor("black" if 0.3 * (red or 0) + 0.59 * (green or 0) + 0.11 * (blue or 0) > 150 else "white"))
    painter.drawText(picture.rect(), Qt.AlignmentFlag.AlignCenter, key)
    painter.end()
    icon = QIcon(picture)
    icon.addPixmap(picture, QIcon.Mode.Selected)  # or Qt tints it
    return icon


class ClassView(QTreeWidget):
    """Classes with their keys, and columns of figures beside them. One named "a / b" is b in the group a."""

    def __init__(self, headings: list[str]) -> None:
        super().__init__()
        self.setHeaderLabels([tr("Class"), *headings])
        self.setRootIsDecorated(False)
        self.setUniformRowHeights(True)
        self.setMinimumHeight(84)
        self.setIconSize(swatch("black").availableSizes()[0] / 2)
        self.header().setStretchLastSection(False)
        self.header().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.header().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self._classes: Legend = ()
        self._rows: list[QTreeWidgetItem] = []

    def fill(self, classes: Legend, *columns: Mapping[int, str]) -> None:
        """Rows are kept, so that the list does not scroll or flicker at each edit."""
        self.blockSignals(True)
        if [_group_of(each.name) for each in classes] != [_group_of(each.name) for each in self._classes]:
            self._make_rows(classes)
        self._classes, is_long = classes, len(classes) > KEYS
        for at, (each, row) in enumerate(zip(classes, self._rows)):
            row.setIcon(0, swatch(each.color, str(at + 1) if at < KEYS else ""))
            name = each.name.partition(LEVELS)[2] or each.name
            row.setText(0, f"{name} ({each.value})" if is_long and name != str(each.value) else name)
            row.setToolTip(0, tr("Value {0}").format(each.value))
            for column, texts in enumerate(columns, 1):
                row.setText(column, texts.get(each.value, ""))
                row.setTextAlignment(column, Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.blockSignals(False)

    def _make_rows(self, classes: Legend) -> None:
        self.clear()
        groups: dict[str, QTreeWidgetItem] = {}
        self._rows = []
        for group in (_group_of(each.name) for each in classes):
            if group and group not in groups:
                groups[group] = QTreeWidgetItem(self, [group])
                groups[group].setFlags(Qt.ItemFlag.ItemIsEnabled)
            self._rows.append(QTreeWidgetItem(groups.get(group, self)))
        self.setRootIsDecorated(bool(groups))
        self.expandAll()

    def narrow(self, text: str) -> list[int]:
        """Shows only the classes that have each word of it, or that value. Gives their positions, the best first."""
        wanted = name_key(text)
        keys = [(name_key(each.name), str(each.value)) for each in self._classes]
        found = [
            at
            for at, (name, value) in enumerate(keys)
            if wanted == value or all(word in name for word in wanted.split())
        ]
        for at, row in enumerate(self._rows):
            row.setHidden(at not in found)
        for group in filter(None, (row.parent() for row in self._rows)):
            group.setHidden(all(group.child(at).isHidden() for at in range(group.childCount())))
        return sorted(found, key=lambda at: wanted not in (*keys[at], keys[at][0].partition(LEVELS)[2]))

    def sizeHint(self) -> QSize:
        """It takes what room is left, so that the panel need not scroll on a laptop."""
        return QSize(super().sizeHint().width(), self.minimumHeight())

    def position_of(self, row: QTreeWidgetItem | None) -> int:
        """-1 for a group."""
        return next((at for at, each in enumerate(self._rows) if each is row), -1)

    def mark(self, position: int) -> None:
        self.blockSignals(True)
        self.setCurrentItem(self._rows[position])
        self.blockSignals(False)


def _group_of(name: str) -> str:
    group, _, own = name.partition(LEVELS)
    return group if own else ""
