"""How a tool's parameters are declared, and how a value from any of the three doors is checked against one."""

from __future__ import annotations

import dataclasses
import enum
import math
import os
import re
from dataclasses import dataclass
from typing import Any

from .errors import InputError, listed


class Kind(enum.Enum):
    """What a parameter holds. The value is how the reference page words it."""

    RASTER = "raster"
    RASTERS = "rasters"
    LAYERS = "rasters or vector layers"
    MAP = "raster or layer of objects"
    MAPS = "rasters or layers of objects"
    POLYGONS = "polygon layer"
    VECTOR = "vector layer"
    FILE = "file"
    FOLDER = "folder"
    TEXT = "text"
    TERMS = "list of names or formulas"
    FIELD = "field name"
    NUMBER = "number"
    INTEGER = "whole number"
    SWITCH = "switch"
    CHOICE = "choice"
    CRS = "CRS"
    EXTENT = "extent"
    NEW_RASTER = "raster to write"
    NEW_VECTOR = "vector layer to write"
    NEW_FILE = "file to write"


LAYER_LISTS = (Kind.RASTERS, Kind.LAYERS, Kind.MAPS)
LISTS = (*LAYER_LISTS, Kind.TERMS)
DESTINATIONS = (Kind.NEW_RASTER, Kind.NEW_VECTOR, Kind.NEW_FILE)
INPUT_FILES = (*LAYER_LISTS, Kind.RASTER, Kind.MAP, Kind.POLYGONS, Kind.VECTOR, Kind.FILE)


@dataclass(frozen=True)
class Parameter:
    name: str
    kind: Kind
    label: str
    help: str
    default: Any = None
    required: bool = False
    advanced: bool = False
    choices: tuple[str, ...] = ()
    limits: tuple[float, float] = (-math.inf, math.inf)
    extensions: tuple[str, ...] = ()
    parent: str = ""  # the layers whose fields a FIELD chooses from
    usual: bool = False  # of an output that may be left empty, and that a dialog fills in all the same
    picker: str = ""  # what a dialog offers beside the text: bands, or the name of a pick-list

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    @property
    def title(self) -> str:
        """How messages name it, for users of the dialog and of the command alike."""
        return f'"{self.label}" ({self.name.upper()})'

    @property
    def default_text(self) -> str:
        """A sentence to follow the help, where there is a default worth telling."""
        if self.default in (None, ()) or self.kind is Kind.SWITCH:
            return ""
        return f" Default: {', '.join(self.default) if self.kind in LISTS else str(self.default).removesuffix('.0')}."

    def checked(self, value: Any) -> Any:
        """The value in its declared type, or the default if it is empty. Raises InputError."""
        if hasattr(value, "tolist"):  # NumPy's arrays and scalars
            value = value.tolist()
        if hasattr(value, "__iter__") and not isinstance(value, (str, dict)):
            value = list(value)
        if value is not None and value != "" and value != []:
            value = self._converted(value)
            if value != ():
                return value
        if self.required:
            raise InputError(f"{self.title} is empty, and this tool needs it. {self.help}")
        return self.default

    def _converted(self, value: Any) -> Any:
        if self.kind in LISTS:
            items = [_text(item) for item in (value if isinstance(value, list) else [value])]
            return tuple(items if self.kind in LAYER_LISTS else (term for item in items for term in split_terms(item)))
        if self.kind in (Kind.NUMBER, Kind.INTEGER):
            return self._number(value)
        if self.kind is Kind.SWITCH:
            return self._one_of(value, ("false", "true", "0", "1")) in ("true", "1")
        if self.kind is Kind.CHOICE:
            return self._one_of(value, self.choices)
        if isinstance(value, dict):
            return ";".join(f"{key}={self._converted(item)}" for key, item in value.items())
        if isinstance(value, (list, tuple)):
            items = [_text(item) for item in value]
            return (";" if any("=" in item for item in items) else ",").join(items)
        text = _text(value)
        if self.kind in DESTINATIONS and not text.lower().endswith(tuple(f".{end}" for end in self.extensions)):
            endings = listed((f".{end}" for end in self.extensions), last="or")
            raise InputError(f"{self.title} is {text}, but its name must end in {endings}. Rename it.")
        return text

    def _one_of(self, value: Any, choices: tuple[str, ...]) -> str:
        choice = str(value).strip().lower()
        if choice not in choices:
            raise InputError(f"{self.title} is '{value}', but must be {listed(choices, most=30, last='or')}.")
        return choice

    def _number(self, value: Any) -> float:
        try:
            number = float(value)
        except (TypeError, ValueError):
            number = math.nan
        low, high = self.limits
        whole = self.kind is Kind.INTEGER
        if not low <= number <= high or (whole and not number.is_integer()):
            raise InputError(f"{self.title} is {value}, but must be a {self.kind.value} from {low:g} to {high:.10g}.")
        return int(number) if whole else number


def parameter(kind: Kind, label: str, help: str, **options: Any) -> Any:
    """A field of a job's dataclass that carries its own declaration."""
    if kind is Kind.SWITCH:
        options.setdefault("default", False)
    elif kind in LISTS:
        options.setdefault("default", ())
    declared = Parameter("", kind, label, help, **options)
    return dataclasses.field(default=declared.default, metadata={"declared": declared})


def split_terms(text: str) -> list[str]:
    """'NDVI, EVI ratio = nir / red' as three terms.

    Commas, semicolons and spaces separate terms, except inside brackets and beside an operator.
    """
    terms, depth = [""], 0
    pieces = re.findall(r"\s+|.", text.strip())
    for position, piece in enumerate(pieces):
        depth += (piece == "(") - (piece == ")")
        beside_operator = piece.isspace() and (pieces[position - 1] in "+-*/^=" or pieces[position + 1] in "+-*/^=")
        if depth <= 0 and (piece in ",;" or (piece.isspace() and not beside_operator)):
            terms.append("")
        else:
            terms[-1] += piece
    return [term.strip() for term in terms if term.strip()]


def _text(value: Any) -> str:
    return str(os.fspath(value) if isinstance(value, os.PathLike) else value)
