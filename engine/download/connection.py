"""Requests that get there in the end: they wait as a server asks, try again, and go on from where a reply was cut.

Every byte goes through here, and none through GDAL's own client, which knows neither Retry-After nor the system's
certificates.
"""

from __future__ import annotations

import re
import ssl
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar
from urllib.parse import urlsplit

import requests
import truststore
import urllib3
from requests.adapters import HTTPAdapter

from ...jobs.errors import CancelledError
from ...jobs.version import VERSION

AT_ONCE = 16  # requests
WAITS_S: Sequence[float] = (0.25, 0.5, 1, 2, 4, 8)
_PATIENCE_S = 900  # with a server that only ever asks us to wait
_TIMEOUTS_S = (15, 60)  # to connect, and between two parts of a reply
_PASSING = (408, 500, 502, 503, 504)
_CHUNK_BYTES = 2**16

Made = TypeVar("Made")


class FetchError(Exception):
    """Its text is the cause alone, for a message to quote. `status` is that of a server's refusal."""

    def __init__(self, cause: str, status: int | None = None) -> None:
        super().__init__(cause)
        self.status = status


class UnavailableError(FetchError):
    """It failed each time, in a way that may pass."""


def is_web_address(address: object) -> bool:
    return isinstance(address, str) and bool(re.match(r"(?i)https?://[^/\s]", address))


class _SystemCertificates(HTTPAdapter):
    """Among them is that of an employer who inspects traffic."""

    def __init__(self) -> None:
        self._context = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        super().__init__(pool_maxsize=AT_ONCE)

    def init_poolmanager(self, *arguments: Any, **options: Any) -> None:
        super().init_poolmanager(*arguments, ssl_context=self._context, **options)

    def proxy_manager_for(self, proxy: str, **options: Any) -> Any:
        return super().proxy_manager_for(proxy, ssl_context=self._context, **options)


class Connection:
    """For any number of threads. It takes the proxy from the environment, where QGIS puts its own."""

    def __init__(self) -> None:
        self._session = requests.Session()
        self._session.headers["User-Agent"] = f"Landweave/{VERSION}"
        self._session.mount("http://", HTTPAdapter(pool_maxsize=AT_ONCE))
        self._session.mount("https://", _SystemCertificates())
        self._closed = threading.Event()
        self._not_before: dict[str, float] = {}  # by host, as one thread's 429 is meant for all
        self._last_success = time.monotonic()
        self.received_bytes = 0

    def close(self) -> None:
        """Whatever waits, in any thread, raises CancelledError."""
        self._closed.set()
        self._session.close()

    def content(self, address: str, method: str = "GET", throttles_with: Sequence[int] = (), **request: Any) -> bytes:
        """A whole reply. `throttles_with` are statuses that this server may mean as a 429."""

        def attempt() -> bytes:
            with self._send(method, address, **request) as reply:
                self.received_bytes += len(reply.content)
                return reply.content

        return self._persistently(address, attempt, throttles_with)

    def part(self, signed: Callable[[], str], start: int, count: int) -> tuple[bytes, int]:
        """So many bytes of a file, or those up to its end, and its size. The address is asked for at each try."""
        got, size = bytearray(), 0

        def attempt() -> None:
            nonlocal size
            first = start + len(got)
            headers = {"Range": f"bytes={first}-{start + count - 1}", "Accept-Encoding": "identity"}
            with self._send("GET", signed(), headers=headers) as reply:
                unwanted, size = _place_of(reply, first)
                wanted = min(count, size - start)
                for chunk in reply.iter_content(_CHUNK_BYTES):
                    self.received_bytes += len(chunk)
                    got.extend(chunk[unwanted:][: wanted - len(got)])
                    unwanted = max(unwanted - len(chunk), 0)
                    if len(got) >= wanted and reply.status_code != 206:
                        break
                if len(got) < wanted:
                    raise requests.ConnectionError("the reply was cut short")

        self._persistently(signed(), attempt, progress=lambda: len(got))
        return bytes(got), size

    def _send(self, method: str, address: str, **request: Any) -> requests.Response:
        if not is_web_address(address):
            raise FetchError("it is not a web address")
        reply = self._session.request(method, address, timeout=_TIMEOUTS_S, stream=True, **request)
        if not reply.ok:
            reply.close()
            reply.raise_for_status()
        return reply

    def _persistently(
        self,
        address: str,
        attempt: Callable[[], Made],
        throttles_with: Sequence[int] = (),
        progress: Callable[[], int] = lambda: 0,
    ) -> Made:
        host, failures, throttled = urlsplit(address).netloc, 0, 0
        while True:
            while self._wait(self._not_before.get(host, 0) - time.monotonic()):
                pass  # another thread may have been told to wait for longer
            before = progress()
            try:
                made = attempt()
            except requests.RequestException as error:
                status = None if error.response is None else error.response.status_code
                cause, asked_s = _cause_of(error), _asked_wait_s(error.response)
                if isinstance(error, ValueError) or status not in (None, 429, *_PASSING, *throttles_with):
                    raise FetchError(cause, status) from None
                if status == 429 or asked_s:
                    wait_s = asked_s or WAITS_S[min(throttled, len(WAITS_S) - 1)]
                    if time.monotonic() + wait_s > self._last_success + _PATIENCE_S:
                        raise UnavailableError(f"{cause}, and asks to wait for too long", status) from None
                    throttled, self._not_before[host] = throttled + 1, time.monotonic() + wait_s
                elif progress() > before:
                    failures = 0
                elif failures == len(WAITS_S) or "CERTIFICATE_VERIFY_FAILED" in str(error):
                    raise UnavailableError(cause, status) from None
                else:
                    self._wait(WAITS_S[failures])
                    failures += 1
            else:
                self._last_success = time.monotonic()
                return made

    def _wait(self, seconds: float) -> bool:
        if self._closed.wait(max(seconds, 0)):
            raise CancelledError("The download was stopped.")
        return seconds > 0


def _place_of(reply: requests.Response, first: int) -> tuple[int, int]:
    """How many of its bytes lie before the `first` that is wanted, and the file's size. Some servers send it all."""
    if stated := re.fullmatch(r"bytes (\d+)-\d+/(\d+)", reply.headers.get("Content-Range", "")):
        return first - int(stated[1]), int(stated[2])
    if not reply.headers.get("Content-Length", "").isdecimal():
        raise FetchError("the server does not send parts of files")
    return first, int(reply.headers["Content-Length"])


def _asked_wait_s(reply: requests.Response | None) -> float:
    try:
        return 0 if reply is None else urllib3.Retry().parse_retry_after(reply.headers.get("Retry-After", "0"))
    except urllib3.exceptions.InvalidHeader:
        return 0


def _cause_of(error: requests.RequestException) -> str:
    """Never the library's own words, which hold the address with its token."""
    if error.response is not None:
        return f"the server answered {error.response.status_code}"
    causes = {
        requests.exceptions.SSLError: "its certificate is not one that this computer trusts",
        requests.exceptions.ProxyError: "the proxy did not let the request through",
        requests.Timeout: "the server did not answer in time",
        requests.exceptions.ChunkedEncodingError: "the reply was cut short",
        ValueError: "the address is malformed",
    }
    return next((cause for kind, cause in causes.items() if isinstance(error, kind)), "the connection failed")
