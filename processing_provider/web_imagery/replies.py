"""Listens to a web service's answers. QGIS draws a tile that failed as it does one that does not exist: as nothing."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Iterator

from qgis.core import QgsNetworkAccessManager, QgsNetworkReplyContent
from qgis.PyQt.QtCore import QCoreApplication, QObject, QThread, pyqtSignal, pyqtSlot
from qgis.PyQt.QtNetwork import QNetworkReply, QNetworkRequest

_NOTHING_THERE, _OUT_OF_RANGE = (204, 404), 400  # the last is WMTS's answer for a tile, and a plain WMS's refusal
_BUSY = (429, 503)
_NEWS_LAG_S = 0.05  # the picture may be finished just before the last reply is announced
_PATIENCE_S = 5  # with a main thread that is busy. Gaps are then only warned of


class Replies(QObject):
    """Make it in the main thread. QGIS fetches tiles in a thread of its own, and tells only the main one of them."""

    _asked = pyqtSignal(object)

    def __init__(self, has_tiles: bool) -> None:
        super().__init__()
        self._nothing_there = (*_NOTHING_THERE, _OUT_OF_RANGE) if has_tiles else _NOTHING_THERE
        self.asked_to_wait_s: int | None = None  # 0 if it is busy, and does not say for how long
        self._network = QgsNetworkAccessManager.instance()
        self._failures: dict[str, str] = {}  # by address, which may hold a key and is never shown
        self._asked.connect(self._answer)

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        self._failures, self.asked_to_wait_s = {}, None
        self._network.finished.connect(self._note)
        try:
            yield
        finally:
            self._network.finished.disconnect(self._note)

    def failures(self) -> list[str]:
        """The reasons, once the main thread has heard of every reply so far."""
        time.sleep(_NEWS_LAG_S)
        if QThread.currentThread() == self.thread():
            QCoreApplication.sendPostedEvents(self._network)
        heard = threading.Event()
        self._asked.emit(heard)
        heard.wait(_PATIENCE_S)
        return sorted(set(self._failures.copy().values()))

    @pyqtSlot(object)
    def _answer(self, heard: threading.Event) -> None:
        heard.set()

    def _note(self, reply: QgsNetworkReplyContent) -> None:
        address = reply.request().url().toString()
        self._failures.pop(address, None)  # QGIS tries some again
        status = reply.attribute(QNetworkRequest.Attribute.HttpStatusCodeAttribute)
        headers = {bytes(name).lower(): bytes(reply.rawHeader(name)) for name in reply.rawHeaderList()}
        if status not in self._nothing_there and (reason := _failure_of(reply, status, headers)):
            self._failures[address] = reason
        if status in _BUSY:
            seconds = headers.get(b"retry-after", b"").strip()
            self.asked_to_wait_s = max(self.asked_to_wait_s or 0, int(seconds[:9]) if seconds.isdigit() else 0)


def _failure_of(reply: QgsNetworkReplyContent, status: int | None, headers: dict[bytes, bytes]) -> str | None:
    if reply.error() == QNetworkReply.NetworkError.ContentNotFoundError:
        return None
    if reply.error() != QNetworkReply.NetworkError.NoError:
        return f"HTTP status {status}" if status and status != 200 else "no answer"
    is_text = any(each in headers.get(b"content-type", b"") for each in (b"text/", b"xml", b"json"))
    return "a message in place of a picture" if status == 200 and is_text else None
