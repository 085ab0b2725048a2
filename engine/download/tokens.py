"""Planetary Computer's anonymous tokens. They are kept in memory alone, and added to an address as it is requested."""

from __future__ import annotations

import datetime
import json
import math
import threading
import time
from urllib.parse import quote, urlsplit

from .connection import Connection, FetchError, UnavailableError

REFUSALS = (401, 403, 404, 409)  # Azure hides a private file behind the last two
_SPARE_S = 60


class Tokens:
    """Of one collection. None is asked for until a host has refused, so other catalogues never meet this."""

    def __init__(self, connection: Connection, catalogue: str, collection: str) -> None:
        parts = urlsplit(catalogue)
        root = f"{parts.scheme}://{parts.netloc}{parts.path.partition('/api/stac')[0] * ('/api/stac' in parts.path)}"
        self._connection, self._lock = connection, threading.Lock()
        self._service: str | None = f"{root}/api/sas/v1/token/{quote(collection, safe='')}"
        self._hosts: set[str] = set()
        self._query, self._renewal = "", math.inf

    def signed(self, address: str) -> str:
        with self._lock:
            if urlsplit(address).netloc not in self._hosts or urlsplit(address).query:
                return address
            if time.monotonic() > self._renewal:
                self._renew()
            return f"{address}?{self._query}"

    def renewed_after(self, address: str, refused: str) -> bool:
        """Whether another try may do better than the `refused` form of this address did."""
        with self._lock:
            if urlsplit(address).query or not self._service:
                return False
            if not self._query or refused.endswith(self._query):  # or another thread has renewed it already
                self._renew()
            if self._query:
                self._hosts.add(urlsplit(address).netloc)
            return bool(self._query)

    def _renew(self) -> None:
        try:
            reply = json.loads(self._connection.content(str(self._service)))
            self._query, expiry = str(reply["token"]), datetime.datetime.fromisoformat(reply["msft:expiry"])
        except UnavailableError:
            raise
        except (FetchError, ValueError, KeyError, TypeError):
            self._service = self._service if self._query else None
            return
        left_s = expiry.replace(tzinfo=expiry.tzinfo or datetime.UTC).timestamp() - time.time()
        # Where this machine's clock is wrong, a refusal still renews it.
        self._renewal = time.monotonic() + max(left_s - _SPARE_S, left_s / 2) if left_s > 0 else math.inf
