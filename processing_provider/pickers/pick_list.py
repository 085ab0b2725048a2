"""A list to tick indices, features or a sensor in. What was typed and is not on the list, such as a formula, stays."""

from __future__ import annotations

from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QLineEdit, QTreeWidgetItem, QWidget

from ...jobs.offers import Findings
from ...jobs.parameters import split_terms
from ..translation import tr
from .chooser import Chooser

_TICKED, _UNTICKED = Qt.CheckState.Checked, Qt.CheckState.Unchecked


class PickList(Chooser):
    def __init__(self, title: str, typed: str, parent: QWidget, offers: str, several: bool) -> None:
        """`offers` names one of the findings' lists."""
        super().__init__(title, typed, [tr("Name"), tr("What it is")], parent)
        self._offers, self._several = offers, several
        self._items: dict[str, QTreeWidgetItem] = {}
        self.search = QLineEdit()
        self.search.setPlaceholderText(tr("Search"))
        self.search.setClearButtonEnabled(True)
        self.search.textChanged.connect(self._narrow)
        self._column.insertWidget(2, self.search)
        self.rows.setRootIsDecorated(False)
        self.rows.itemChanged.connect(self._untick_others)

    def _fill(self, findings: Findings) -> str:
        for offer in findings.offers.get(self._offers, ()):
            item = self._items[offer.name] = QTreeWidgetItem([offer.name, tr(offer.meaning)])
            item.setToolTip(1, offer.formula)
            item.setCheckState(0, _UNTICKED)
        for name in filter(None, map(self._listed_as, self._terms())):
            self._items[name].setCheckState(0, _TICKED)
        self.rows.addTopLevelItems(sorted(self._items.values(), key=lambda item: item.checkState(0) != _TICKED))
        self.rows.resizeColumnToContents(0)
        self._narrow(self.search.text())
        if not findings.offers or self._offers in ("terrain", "collections"):
            return ""
        if not findings.layers:
            return tr("No imagery is chosen yet, so all are listed.")
        if not self._items:
            return tr('None suits the chosen imagery. Check what its bands are taken to be, under "Band roles".')
        return tr("These {0} suit the chosen imagery.").format(len(self._items))

    def _terms(self) -> list[str]:
        return split_terms(self._typed) if self._several else [self._typed.strip()]

    def _listed_as(self, term: str) -> str | None:
        """In any letter case, unless that leaves a choice, as between BAI and BaI."""
        alike = [term] if term in self._items else [name for name in self._items if name.lower() == term.lower()]
        return alike[0] if len(alike) == 1 else None

    def _narrow(self, words: str) -> None:
        for item in self._items.values():
            item.setHidden(not all(word in f"{item.text(0)} {item.text(1)}".lower() for word in words.lower().split()))

    def _untick_others(self, changed: QTreeWidgetItem) -> None:
        if not self._several and changed.checkState(0) == _TICKED:
            for item in (each for each in self._items.values() if each is not changed):
                item.setCheckState(0, _UNTICKED)

    def text(self) -> str:
        ticked = [name for name, item in self._items.items() if item.checkState(0) == _TICKED]
        kept = [term for term in self._terms() if term and self._listed_as(term) in (None, *ticked)]
        added = [name for name in ticked if name not in map(self._listed_as, kept)]
        return ", ".join([*kept, *added] if self._several else added or kept)
