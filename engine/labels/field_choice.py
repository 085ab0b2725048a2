"""Which field of a vector layer holds its classes: the one that the user names, or the only one that can be meant."""

from __future__ import annotations

import collections
import math
import re

import shapely

from ...jobs.errors import InputError, listed
from ...jobs.events import Reporter
from ...jobs.legend import name_key
from ..geo.tables import heading_key, number_in
from ..geo.vectors import VectorLayer

TO_MAP_VALUES = 'To map a measured value, train with "What to map" (TASK) set to values.'

Cell = int | str | None
Columns = dict[str, list[Cell]]

# Headings are matched as heading_key gives them. "mc" is the Semi-Automatic Classification Plugin's macroclass.
_CLASS_WORDS = "class|classification|classe|clase|klasse|label|category|landcover|landuse|cover|habitat|lulc|lc|mc"
_TRUTH_WORDS = "ref|reference|truth|groundtruth|gt|true|actual|observed|obs|verified|interpreted"
_QUALIFIERS = f"{_TRUTH_WORDS}|map|mapped|pred|predicted|field|macro|sub|main|new|old|final|level|l"
_ENDINGS = "names?|id|value|val|code|type|num|no|nr|info|desc"
_CLASS_HEADING = re.compile(rf"\d*({_QUALIFIERS})?({_CLASS_WORDS})({_CLASS_WORDS}|{_QUALIFIERS}|{_ENDINGS}|\d)*")
_TRUTH_HEADING = re.compile(rf"({_TRUTH_WORDS}|predicted|prediction)({_ENDINGS})?")
_COMPANION_HEADING = re.compile(rf"{_CLASS_HEADING.pattern}|value|code|id|cid|name|gridcode|dn")
_BOOKKEEPING = {"fid", "objectid", "date", "altitudemode", "tessellate", "extrude", "visibility", "draworder"}
_FEWEST_TO_TELL_IDS = 12  # a few polygons may well be one a class
_MOST_PLAIN_CODES = 20
_MOST_CODE_DECIMALS = 4
_MEASURED = "holds measurements"


def same(cell: Cell) -> Cell:
    """Equal for cells that mean one class."""
    return name_key(cell) if isinstance(cell, str) else cell


def named_field(layer: VectorLayer, columns: Columns, wanted: str, known: set[str], reporter: Reporter) -> str:
    """It is believed, unless it is empty or holds measurements. `known` are the keys of a legend's names."""
    name = layer.field_named(wanted)
    if name is None:
        raise InputError(
            f"{layer.label} has no field '{wanted}'. Its fields are {listed(layer.fields, most=30)}; "
            'choose one as "Class field" (CLASS_FIELD).'
        )
    cells = columns[name]
    _refuse(layer, name, _why_not_classes(cells, known))
    count, filled = len(_distinct(cells)), len(cells) - cells.count(None)
    if count >= max(_FEWEST_TO_TELL_IDS, filled / 2) and _is_serial(cells) and not _is_dissolved(layer):
        reporter.warn(
            f"The field {name} of {layer.label} has {count:,} different values in {filled:,} features, and each is "
            "taken as a class. If they are ids or measurements, choose another field. " + TO_MAP_VALUES
        )
    return name


def guessed_field(layer: VectorLayer, columns: Columns, usual: str, known: set[str]) -> str:
    """`usual` is taken wherever the layer has it, unless it holds ids. Raises InputError if several may be meant."""
    objections = {
        name: _why_not_classes(cells, known) or _why_ids(layer, name, cells) for name, cells in columns.items()
    }
    expected = layer.field_named(usual)
    if expected and not _why_ids(layer, expected, columns[expected]):
        _refuse(layer, expected, objections[expected])
        return expected
    filled = [name for name, cells in columns.items() if _distinct(cells) and heading_key(name) not in _BOOKKEEPING]
    if not filled:
        raise InputError(
            f"{layer.label} has no field with anything in it. Add one that holds each feature's class. If the whole "
            'layer is one class and is named for it, set "Class field" (CLASS_FIELD) to layer.'
        )
    possible = [name for name in filled if not objections[name]] or filled
    headed = [name for name in filled if _CLASS_HEADING.fullmatch(heading_key(name))]
    unnumbered = [name for name in possible if not _numbers_each_feature(columns[name])] or possible
    likely = [name for name in headed if name in possible] or headed or unnumbered
    first = likely[0]
    rivals = [name for name in possible if name not in likely and _is_rival(name, columns[name], columns[first])]
    if not all(_one_to_one(columns[first], columns[other]) for other in (*likely, *rivals)):
        choices = listed([*likely, *rivals] if headed else possible, most=30, last="or")
        raise InputError(
            f'It is not clear which field of {layer.label} holds the class. Choose {choices} as "Class field" '
            "(CLASS_FIELD)."
        )
    _refuse(layer, first, objections[first])
    return first


def may_hold_classes(layer: VectorLayer, name: str, cells: list[Cell]) -> bool:
    """By its heading, for layers that need have no classes at all. Many tools number objects in a field label."""
    key = heading_key(name)
    if len(cells) > 2 and _numbers_each_feature(cells) and not _is_dissolved(layer):
        return False
    return bool(_distinct(cells)) and (key in ("species", "type", "kind") or bool(_CLASS_HEADING.fullmatch(key)))


def only_numbers_features(name: str, cells: list[Cell]) -> bool:
    """Whether it is an id, as QGIS gives a new Shapefile, with no number twice."""
    return heading_key(name) == "id" and _numbers_each_feature(cells)


def holds_measurements(cells: list[Cell]) -> bool:
    return (_why_not_classes(cells, set()) or "").startswith(_MEASURED)


def companion_of(name: str, columns: Columns) -> str | None:
    """The field of numbers that matches a field of names one to one, or the other way round."""

    def stem(heading: str) -> str:
        return re.sub(rf"({_ENDINGS})$", "", heading_key(heading))

    def goes_with(other: str) -> bool:
        kinds = [{type(cell) for cell in _distinct(columns[each])} for each in (name, other)]
        return kinds in ([{int}, {str}], [{str}, {int}]) and _one_to_one(columns[name], columns[other])

    akin = [other for other in columns if stem(other) == stem(name)]
    usual = [other for other in columns if _COMPANION_HEADING.fullmatch(heading_key(other))]
    return next(filter(goes_with, (*akin, *usual)), None)


def _distinct(cells: list[Cell]) -> set[Cell]:
    return {same(cell) for cell in set(cells)} - {None}


def _one_to_one(first: list[Cell], second: list[Cell]) -> bool:
    pairs = {(same(one), same(other)) for one, other in set(zip(first, second, strict=True)) if one is not None}
    return len(pairs) == len(_distinct(first)) == len({other for _, other in pairs} - {None})


def _is_rival(name: str, cells: list[Cell], chosen: list[Cell]) -> bool:
    """Whether it may be a second opinion: by its heading, or by agreeing with `chosen` far more than by chance."""
    if _TRUTH_HEADING.fullmatch(heading_key(name)):
        return True
    pairs = [(same(one), same(other)) for one, other in zip(cells, chosen, strict=True) if None not in (one, other)]
    if not pairs:
        return False
    ours, theirs = (collections.Counter(side) for side in zip(*pairs, strict=True))
    chance = sum(count * theirs[cell] for cell, count in ours.items()) / len(pairs) ** 2
    agreement = sum(one == other for one, other in pairs) / len(pairs)
    if isinstance(pairs[0][0], str):  # the same names do not turn up by chance, as the same numbers do
        return agreement > 0
    return agreement - chance > (1 - chance) / 3 and not _numbers_each_feature(cells)


def _is_serial(cells: list[Cell]) -> bool:
    """Numbers, or one word with a number, such as plot 1 and plot 2."""
    return len({re.sub(r"-?\d+", "0", str(cell)) for cell in _distinct(cells)}) == 1


def _numbers_each_feature(cells: list[Cell]) -> bool:
    return len(_distinct(cells)) == len(cells) > 1 and _is_serial(cells)


def _is_dissolved(layer: VectorLayer) -> bool:
    return bool((shapely.get_num_geometries(layer.shapes) > 1).mean() >= 0.5)


def _why_ids(layer: VectorLayer, name: str, cells: list[Cell]) -> str | None:
    count, filled = len(_distinct(cells)), len(cells) - cells.count(None)
    if filled < _FEWEST_TO_TELL_IDS or count < math.ceil(0.95 * filled):
        return None
    if _CLASS_HEADING.fullmatch(heading_key(name)) and (_is_dissolved(layer) or not _is_serial(cells)):
        return None
    return (
        f"has {count:,} different values in {filled:,} features, so it seems to hold ids (if they are classes, name it "
        "as CLASS_FIELD)"
    )


def _why_not_classes(cells: list[Cell], known: set[str]) -> str | None:
    distinct = _distinct(cells)
    if not distinct:
        return "is empty in every feature"
    numbers = [number for cell in distinct if (number := number_in(str(cell))) is not None]
    fractions = [cell for cell in distinct if isinstance(cell, str) and (number_in(cell) or 0) % 1]
    if set(fractions) <= known or len(numbers) < 0.8 * len(distinct):
        return None
    is_short = all(round(number, _MOST_CODE_DECIMALS) == number for number in numbers)
    repeats = len(distinct) <= min(_MOST_PLAIN_CODES, (len(cells) - cells.count(None)) / 2)
    if is_short and (repeats or _has_two_levels(numbers)):
        return None
    return f"{_MEASURED} such as {min(fractions)}"


def _has_two_levels(numbers: list[float]) -> bool:
    """As codes such as 3.1, 3.2 and 5.1 have: under most whole numbers, a short run that starts at 1."""
    under = collections.defaultdict(list)
    for number in numbers:
        whole, _, part = f"{number:.{_MOST_CODE_DECIMALS}f}".rstrip("0").partition(".")
        under[int(whole)].append(part)
    starts = [min(parts).strip("1") in ("", "0") for parts in under.values()]
    return min(under) > 0 and sum(starts) >= 0.75 * len(under) and len(numbers) <= 6 * len(under)


def _refuse(layer: VectorLayer, name: str, objection: str | None) -> None:
    if objection:
        others = [each for each in layer.fields if each != name]
        raise InputError(
            f"The field {name} of {layer.label} {objection}, and classes are needed. Fill in a class for each feature"
            + (f', or choose {listed(others, most=30, last="or")} as "Class field" (CLASS_FIELD).' if others else ".")
            + (f" {TO_MAP_VALUES}" if objection.startswith(_MEASURED) else "")
        )
