"""Keeps the log short where there are hundreds of scenes."""

from __future__ import annotations

import collections
import re
from collections.abc import Callable, Sequence

from ...jobs.events import Reporter
from ...jobs.layer_reference import LayerReference

_MOST_ALIKE = 3


class BriefLog(Reporter):
    """What holds for many layers is said of the first few."""

    def __init__(self, reporter: Reporter, images: Sequence[str]) -> None:
        super().__init__()
        self._reporter, self._counts = reporter, collections.Counter[str]()
        labels = sorted({LayerReference.parse(each).label for each in images}, key=len, reverse=True)
        self._particulars = re.compile("|".join([*map(re.escape, labels), r"\d+"]))

    def _say(self, say: Callable[[str], None], message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self._counts[kind := self._particulars.sub("", message)] += 1
            if self._counts[kind] <= _MOST_ALIKE:
                say(message + " Any further layers like it are not listed." * (self._counts[kind] == _MOST_ALIKE))

    def log(self, message: str) -> None:
        self._say(self._reporter.log, message)

    def warn(self, message: str, first: bool = False) -> None:
        self._say(self._reporter.warn, message)

    def progress(self, fraction: float, stage: str, seconds_left: float | None = None) -> None:
        self._reporter.progress(fraction, stage, seconds_left)
