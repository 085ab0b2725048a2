"""The roles that a band can have, and how to tell one from a name or a wavelength."""

from __future__ import annotations

import re
from dataclasses import dataclass

from .products.masks import MASKS


@dataclass(frozen=True)
class Role:
    words: str  # for messages
    kind: str  # light, radar, height, embedding or quality
    range_nm: tuple[float, float] | None = None
    aliases: str = ""


EMBEDDING = "embedding"
ROLES = {
    "coastal": Role("coastal", "light", (400, 449), "aerosol aerosols coastalblue coastalaerosol"),
    "blue": Role("blue", "light", (450, 510), "b"),
    "green1": Role("short green", "light", None, "greeni green05"),
    "green": Role("green", "light", (520, 590), "g gre"),
    "yellow": Role("yellow", "light", (595, 619)),
    "red": Role("red", "light", (620, 690), "r"),
    "rededge": Role("red-edge", "light", (695, 736), "re reg re1 rededge1"),
    "rededge2": Role("second red-edge", "light", (737, 755), "re2"),
    "rededge3": Role("third red-edge", "light", None, "re3"),
    "nir": Role("near-infrared", "light", (760, 900), "n ir nir1 nearinfrared infrared nearir"),
    "nir2": Role("narrow near-infrared", "light", None, "n2 nir08 narrownir"),
    "watervapour": Role("water-vapour", "light", (930, 960), "watervapor nir09"),
    "cirrus": Role("cirrus", "light", (1360, 1390)),
    "swir1": Role("first short-wave infrared", "light", (1550, 1750), "swir16"),
    "swir2": Role("second short-wave infrared", "light", (2080, 2350), "swir22"),
    "thermal": Role("thermal", "light", (8000, 11499), "thermal1 lwir lwir11 tir"),
    "thermal2": Role("second thermal", "light", (11500, 14000), "lwir12"),
    "pan": Role("panchromatic", "light", None, "panchro panchromatic"),
    "vv": Role("VV radar", "radar"),
    "vh": Role("VH radar", "radar"),
    "hh": Role("HH radar", "radar"),
    "hv": Role("HV radar", "radar"),
    "dsm": Role("surface-model (dsm)", "height", None, "surface highesthit"),
    "dtm": Role("ground-model (dtm)", "height", None, "bareearth"),
    "ndsm": Role("height-above-ground (ndsm)", "height", None, "chm hag"),
    **{name: Role(mask.title, "quality", None, mask.aliases) for name, mask in MASKS.items()},
}
# Stored models depend on these aliases. A vendor's further spellings go in resources/conventions.json.
BY_ALIAS = {alias: name for name, role in ROLES.items() for alias in (name.replace("_", ""), *role.aliases.split())}
ROLES[EMBEDDING] = Role(EMBEDDING, EMBEDDING)  # a whole file has it, so no band is known by that name


def kind_of(role: str | None) -> str | None:
    return ROLES[role].kind if role in ROLES else None


def is_reflected(role: str | None) -> bool:
    """Whether it is sunlight, and so has a reflectance."""
    return kind_of(role) == "light" and role not in ("thermal", "thermal2")


def role_named(text: str) -> str | None:
    """'Red edge', 'NIR' and 'Band 4 (red, 665 nm)' all name a role."""
    bare = re.sub(r"\b(band|b)\s*\d+a?\b|\bband\b|\d{3,5}(\.\d+)?\s*(nm)?", "", text.lower())
    return BY_ALIAS.get(re.sub(r"[\W_]", "", bare))


def roles_at(wavelengths_nm: list[float | None]) -> list[str | None]:
    """Of several bands within a role's range, the one nearest its middle takes it."""
    found: list[str | None] = [None] * len(wavelengths_nm)
    for name, role in ROLES.items():
        low, high = role.range_nm or (0, 0)
        inside = [(abs(nm - (low + high) / 2), at) for at, nm in enumerate(wavelengths_nm) if nm and low <= nm <= high]
        if inside:
            found[min(inside)[1]] = name
    return found
