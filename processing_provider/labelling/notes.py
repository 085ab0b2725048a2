"""The panel's notes. They are in QGIS's own bar, over the canvas, so they move no control and can be closed."""

from __future__ import annotations

import html
from typing import Any

from qgis import core

_TITLE, _NEWS_S = "Landweave", 10


class Notes:
    """One note and one piece of news at a time. Each takes the place of the last."""

    def __init__(self, bar: Any) -> None:
        self._bar, self._note, self._news, self._text = bar, None, None, ""

    @property
    def text(self) -> str:
        return self._text if self._note in self._bar.items() else ""

    def say(self, text: str, is_problem: bool = False) -> None:
        self._withdraw(self._note)
        self._note, self._text = None, text
        if text:
            level = core.Qgis.MessageLevel.Warning if is_problem else core.Qgis.MessageLevel.Info
            self._note = self._push(html.escape(text), level, 0 if is_problem else _NEWS_S)

    def announce(self, markup: str) -> None:
        self._withdraw(self._news)
        self._news = self._push(markup, core.Qgis.MessageLevel.Success, _NEWS_S)

    def clear(self) -> None:
        self.say("")
        self._withdraw(self._news)
        self._news = None

    def _push(self, markup: str, level: Any, seconds: int) -> Any:
        item = self._bar.createMessage(_TITLE, markup)
        self._bar.pushWidget(item, level, seconds)
        return item

    def _withdraw(self, item: Any) -> None:
        if item is not None and item in self._bar.items():
            self._bar.popWidget(item)
