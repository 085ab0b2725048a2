"""The role and the wavelength that a band's description, its tags or its file's name spell out."""

from __future__ import annotations

import re

from ....jobs.addresses import name_without_folders
from ..roles import BY_ALIAS, ROLES, kind_of, role_named
from .conventions import CONVENTIONS, tagged, tagged_number, words_of
from .header import BandHeader

_MEANINGLESS = re.compile(r"(band|layer|lyr|channel|gr[ae]y|undefined)?[\W_]*\d*", re.IGNORECASE)
_WAVELENGTH = re.compile(r"(?:(\d+(?:\.\d+)?)\s*-\s*)?(\d+(?:\.\d+)?)\s*(?:nm|nanomet|[uµμ]m\b|microm)", re.IGNORECASE)
_NOT_LENGTHS = ("index", "wavenumber", "ghz", "mhz")
_NEAR_ITS_RANGE_NM = 25
_LONGEST_ROLE_WORDS = 3


def is_meaningless(description: str) -> bool:
    return bool(_MEANINGLESS.fullmatch(description))


def description_of(band: BandHeader) -> str:
    """Where the description says nothing, a tag may."""
    return (
        is_meaningless(band.description) and name_without_folders(tagged("band_name", band.tags) or "")
    ) or band.description


def role_described(text: str) -> str | None:
    """'Blue-444', 'NIR reflectance' and 'Sigma0_VV_db' all name a role."""
    ignored = (*CONVENTIONS.filler_words, *CONVENTIONS.radar_words, *CONVENTIONS.radar_units)
    words = [word for word in words_of(text) if word not in ignored and not re.fullmatch(r"\d+c?m", word)]
    # What is left may be the n of n_composite, or the surface of surface reflectance.
    left = " ".join(word for word in words if word != "surface")
    role = (_spelt(left.replace(" ", "")) or role_named(left)) if len(left) > 1 else None
    abbreviated = re.fullmatch(r"[^()]*\((\w{3,})\)", text)  # Near Infrared (NIR)
    return role or role_named(text) or (_spelt(abbreviated[1].lower()) if abbreviated else None)


def role_in_file_name(stem: str) -> str | None:
    """A height anywhere in the name, as is a radar's polarisation. Any other role only at its end.

    So red_river.tif is not a red band, and site_red_clipped.tif is.
    """
    words = words_of(stem)
    heights = _roles_of_kind("height", [word for word in words if word != "surface"])
    if len(heights) == 1:
        return heights.pop()
    polarisations = _roles_of_kind("radar", words)
    if len(polarisations) == 1 and set(words) & {*CONVENTIONS.radar_words, *CONVENTIONS.radar_units}:
        return polarisations.pop()
    while words:
        if role := _role_ending(words):
            return role if kind_of(role) != "height" else None
        if words[-1] not in CONVENTIONS.filler_words and not re.fullmatch(r"\d+(c?m|nm)?", words[-1]):
            break
        words.pop()
    return None


def _role_ending(words: list[str]) -> str | None:
    if words[-2:] == ["qa", "aerosol"]:
        return None
    for count in range(min(len(words), _LONGEST_ROLE_WORDS), 0, -1):
        joined = "".join(words[-count:])
        # In nir_2.tif the number may count tiles, while swir_2.tif has no other meaning.
        numbered_tile = len(words[-1]) == 1 and "".join(words[-count:-1]) in BY_ALIAS
        role = _spelt(joined)
        if role and not numbered_tile and (len(joined) > 2 or joined in ROLES):
            return role
    return None


def _spelt(word: str) -> str | None:
    return CONVENTIONS.spellings.get(word.removesuffix("nm")) or BY_ALIAS.get(word)


def _roles_of_kind(kind: str, words: list[str]) -> set[str]:
    return {BY_ALIAS[word] for word in words if kind_of(BY_ALIAS.get(word)) == kind}


def stated_wavelength_nm(band: BandHeader) -> float | None:
    """From a tag, or from a description that gives it with its unit."""
    if band.tags.get("wavelength_units", "").lower() in _NOT_LENGTHS:
        return None
    number = tagged_number("wavelength", band.tags)
    if not number and (described := _WAVELENGTH.search(band.description)):
        low, high = float(described[1] or described[2]), float(described[2])
        # "Band 4 - 665 nm" gives no range.
        number = (low + high) / 2 if high / 2 < low <= high else high
    return in_nm(number) if number and number > 0 else None


def in_nm(wavelength: float) -> float:
    """No imaging band is shorter than 100 nm or longer than 100 micrometres, so the number tells its own unit."""
    return round(wavelength * (1000 if wavelength < 100 else 1), 3)


def wavelength_beside(role: str | None, name: str) -> float | None:
    """The 650 of Red-650. A number that no such band could have is something else."""
    span = ROLES[role].range_nm if role else None
    found = re.search(r"[a-z][\W_]{0,2}([4-9]\d\d)(nm)?\W*$", name, re.IGNORECASE)
    if span and found and span[0] - _NEAR_ITS_RANGE_NM <= int(found[1]) <= span[1] + _NEAR_ITS_RANGE_NM:
        return float(found[1])
    return None
