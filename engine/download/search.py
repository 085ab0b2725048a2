"""Finds a collection's items in a STAC API, and says which filter left none."""

from __future__ import annotations

import datetime
import itertools
import json
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

import pystac
from pystac_client import Client
from pystac_client.stac_api_io import StacApiIO

from ...jobs.errors import InputError, listed
from ...jobs.events import Reporter
from ...jobs.limits import MAX_SCENES
from ..geo.dates import date_in_text
from .collections import SCENES, STATIC, Collection
from .connection import Connection, FetchError, UnavailableError, is_web_address
from .items import Item, Json, read_item
from .place import Place

_NO_LICENCE = ("other", "various", "proprietary")
_PAGE = 100  # Earth Search fails on pages of over 267
_THROTTLED = (403,)  # as Earth Search seems to mean it
_MALFORMED = (ValueError, TypeError, KeyError, AttributeError, IndexError, InputError)


class NothingFoundError(InputError):
    """Another catalogue may do better."""


@dataclass(frozen=True)
class Dates:
    start: str
    end: str  # the last day that is wanted
    given: bool

    @classmethod
    def of(cls, start: str | None, end: str | None) -> Dates:
        for name, text in (("START", start), ("END", end)):
            if text and not date_in_text(text):
                raise InputError(f"{name} is '{text}', but must be a year, month and day, as in 2024-03-01.")
        last = datetime.date.fromisoformat(date_in_text(end or "") or datetime.date.today().isoformat())
        first = date_in_text(start or "") or (last - datetime.timedelta(364)).isoformat()
        if first > last.isoformat():
            raise InputError(f"START is {first}, which is after {'END' if end else 'today'}, {last}. Correct it.")
        return cls(first, last.isoformat(), bool(start or end))

    def __str__(self) -> str:
        return f"from {self.start} to {self.end}"


def latest_edition(items: Sequence[Item], collection: Collection, dates: Dates) -> list[Item]:
    """Those of one year, of a collection that has editions. Raises NothingFoundError."""
    if collection.kind == STATIC:
        return list(items)
    years = sorted({each.date[:4] for each in items})
    wanted = [each for each in years if not dates.given or dates.start[:4] <= each <= dates.end[:4]]
    if not wanted:
        raise NothingFoundError(
            f"{collection.title} has nothing here {dates}, but it has {listed(years)}. Change START and END, or "
            "leave them empty for the latest."
        )
    return [each for each in items if each.date[:4] == wanted[-1]]


class _Requests(StacApiIO):
    """pystac-client's own would not wait for a server, and would open a file that a reply names."""

    def __init__(self, connection: Connection) -> None:
        super().__init__(max_retries=None)
        self._connection = connection

    def read_text(self, source: Any, *arguments: Any, **options: Any) -> str:
        if not is_web_address(source.href if isinstance(source, pystac.Link) else source):
            raise FetchError("it names something that is not a web address")
        return super().read_text(source, *arguments, **options)

    def request(self, href: str, method: str | None = None, headers: Any = None, parameters: Any = None) -> str:
        sent = {"json" if (method or "").upper() == "POST" else "params": parameters}
        return self._connection.content(href, method or "GET", _THROTTLED, headers=headers, **sent).decode()


class Catalogue:
    """Its methods raise FetchError."""

    def __init__(self, address: str, connection: Connection, reporter: Reporter) -> None:
        self._address, self._requests, self._reporter = address.rstrip("/"), _Requests(connection), reporter
        try:
            self._client = Client.open(address, stac_io=self._requests)
        except (*_MALFORMED, pystac.STACError, pystac.STACTypeError):
            raise FetchError("it is no STAC API") from None
        ways = {each.extra_fields.get("method", "GET") for each in self._client.get_links("search")}
        if not (ways and self._client.conforms_to("ITEM_SEARCH")):
            raise FetchError("it cannot be searched")
        self._method = "POST" if "POST" in ways else "GET"

    def items(self, collection: Collection, ids: Sequence[str], place: Place, dates: Dates) -> list[Item]:
        """Those of the first id come first. Raises NothingFoundError."""
        found = self._over(collection, ids, place, dates) if collection.kind == SCENES else []
        if any(each.is_yearly for each in found):
            return latest_edition(found, collection, dates)
        # A collection that we do not know may have editions too.
        if not found and (collection.kind != SCENES or not (collection.served or dates.given)):
            found = self._over(collection, ids, place, None)
            found = found and latest_edition(found, collection, dates)
        if not found:
            raise NothingFoundError(self._why_none(collection, ids, place, dates))
        return found

    def credit(self, collection_id: str) -> str:
        described = self._described(collection_id) or {}
        makers = (
            each for each in described.get("providers", ()) if {"licensor", "producer"} & {*each.get("roles", ())}
        )
        names, licence = listed(dict.fromkeys(each.get("name") for each in makers)), described.get("license", "other")
        by, terms = "" if names == "none" else f", by {names}", "" if licence in _NO_LICENCE else f"; {licence}"
        return f"{described.get('title') or collection_id}{by}{terms}."

    def _over(self, collection: Collection, ids: Sequence[str], place: Place, dates: Dates | None) -> list[Item]:
        items = []
        for collection_id in ids:
            for feature in self._features(collection_id, place, dates):
                try:
                    items.append(read_item(feature, collection, collection_id))
                except _MALFORMED:
                    self._reporter.warn(f"The scene {feature.get('id')} is left out, as its record is malformed.")
                self._reporter.progress(0, f"Searching: {len(items):,} scenes so far")
                if len(items) > MAX_SCENES:
                    raise InputError(f"Over {MAX_SCENES:,} scenes were found. Choose a smaller place, or fewer dates.")
        return list(itertools.compress(items, place.touched_by([each.footprint for each in items]))) if items else []

    def _features(
        self, collection_id: str, place: Place | None, dates: Dates | None, page: int = _PAGE
    ) -> Iterator[Json]:
        when = dates and f"{dates.start}T00:00:00Z/{dates.end}T23:59:59Z"
        filters: dict[str, Any] = {"collections": [collection_id], "bbox": place and place.degrees, "datetime": when}
        seen: set[str] = set()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of conformance classes that a server does not list
                search = self._client.search(method=self._method, limit=page, **filters)
            for reply in search.pages_as_dicts():
                new = {str(each["id"]): each for each in reply["features"] if str(each["id"]) not in seen}
                if not new:  # a server that leads in a circle
                    return
                seen.update(new)
                yield from (each for each in new.values() if each.get("collection", collection_id) == collection_id)
        except FetchError as error:
            if seen or error.status not in (400, 404) or self._described(collection_id):
                raise
        except _MALFORMED:
            raise FetchError("its reply is no list of scenes") from None

    def _described(self, collection_id: str) -> Json | None:
        try:
            return dict(json.loads(self._requests.read_text(f"{self._address}/collections/{quote(collection_id)}")))
        except UnavailableError:
            raise
        except (FetchError, *_MALFORMED):
            return None

    def _why_none(self, collection: Collection, ids: Sequence[str], place: Place, dates: Dates) -> str:
        def some(where: Place | None) -> Json | None:
            return next((feature for each in ids for feature in self._features(each, where, None, 1)), None)

        if collection.kind == SCENES and (other := some(place)):
            day = date_in_text(str(other.get("properties", {}).get("datetime")))
            example = f", such as {day}" if day else ""
            return f"{collection.title} has no scene here {dates}, but has other dates{example}. Change START and END."
        if some(None) or any(map(self._described, ids)):
            west, south, east, north = place.degrees
            return (
                f"{collection.title} has no scene of this place on any date: longitude {west:.3f} to {east:.3f}, "
                f"latitude {south:.3f} to {north:.3f}. Check EXTENT or MASK, and its CRS."
            )
        return f"The catalogue has no collection {listed(ids, last='or')}. Check COLLECTION and CATALOGUE."
