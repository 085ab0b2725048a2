"""The collections that have a short name, and who serves them without an account, from resources/collections.json."""

from __future__ import annotations

import json
from dataclasses import dataclass, field

from ...jobs.folders import RESOURCES

SCENES, YEARLY, STATIC = "scenes", "yearly", "static"


@dataclass(frozen=True)
class Collection:
    title: str
    source: str  # what its bands call it
    served: dict[str, list[str]] = field(default_factory=dict)  # its ids at each catalogue, the better first
    kind: str = SCENES
    resolution_m: float | None = None
    usual_bands: list[str] = field(default_factory=list)  # all of them, if empty
    credit: str = ""  # with a place for the years
    sensor: str | None = None  # the preset that knows its bands' numbers and scalings
    role: str | None = None  # of its one band, where the items do not say
    classes: list[tuple[int, str, str]] = field(default_factory=list)  # value, name and colour
    index: str = ""  # the file that lists its tiles, where no STAC API does

    @property
    def ids(self) -> list[str]:
        return list(dict.fromkeys(each for ids in self.served.values() for each in ids))


_TABLE = json.loads((RESOURCES / "collections.json").read_text("utf-8"))
CATALOGUES: dict[str, str] = _TABLE["catalogues"]
COLLECTIONS = {name: Collection(**each) for name, each in _TABLE["collections"].items()}


def collection_named(name: str) -> tuple[Collection, dict[str, list[str]]]:
    """With the ids to search for at each catalogue. One that is named by its id is searched for under that alone."""
    short = name.strip().lower().replace("-", "").replace(" ", "")
    if short in COLLECTIONS:
        return COLLECTIONS[short], COLLECTIONS[short].served
    for known in COLLECTIONS.values():
        if name in known.ids:
            return known, {catalogue: [name] for catalogue, ids in known.served.items() if name in ids}
    return Collection(name, name), {catalogue: [name] for catalogue in ("Earth Search", "Planetary Computer")}
